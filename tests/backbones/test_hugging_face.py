"""The backbone `transformers` against the library's own output, on tiny random models."""

import json
import math
import shutil
import warnings

import numpy as np
import pytest
import torch
import transformers as hf
from backbones.support import whisper_at_own_length
from helpers import TINY, calls_to, noise, write_noise

import coughkit
from coughkit.experiment.preparation import prepare
from coughkit.recipe.loading import load_recipe
from coughkit_plugins.backbones.hugging_face import Transformers

SPEECH = {
    "hidden_size": 16,
    "num_hidden_layers": 2,
    "num_attention_heads": 2,
    "intermediate_size": 16,
}
CONVOLUTIONS = {
    "conv_dim": [8] * 7,
    "num_conv_pos_embeddings": 4,
    "num_conv_pos_embedding_groups": 2,
}
STABLE = {"do_stable_layer_norm": True, "feat_extract_norm": "layer"}
WHISPER = {"d_model": 16, "encoder_layers": 2, "decoder_layers": 1, "max_source_positions": 200}
WHISPER |= {
    f"{part}_{k}": v
    for part in ("encoder", "decoder")
    for k, v in (("attention_heads", 2), ("ffn_dim", 16))
}
CLAP = {
    "patch_embeds_hidden_size": 8,
    "hidden_size": 64,
    "depths": [1] * 4,
    "num_attention_heads": [1] * 4,
}


def clap(fusion):
    audio = CLAP | {"enable_fusion": fusion, "fusion_type": "aff_2d" if fusion else None}
    config = hf.ClapConfig(
        text_config=SPEECH | {"vocab_size": 9}, audio_config=audio, projection_dim=8
    )
    return hf.ClapModel(config), hf.ClapFeatureExtractor(
        truncation="fusion" if fusion else "rand_trunc"
    )


# As they are published: inside a model with a head. Each has preprocessing off its defaults.
MAKERS = {
    "wav2vec2": lambda: (
        hf.Wav2Vec2ForCTC(hf.Wav2Vec2Config(**SPEECH, **CONVOLUTIONS)),
        hf.Wav2Vec2FeatureExtractor(),
    ),
    "hubert": lambda: (
        hf.HubertModel(hf.HubertConfig(**SPEECH, **CONVOLUTIONS, **STABLE)),
        hf.Wav2Vec2FeatureExtractor(),
    ),
    "wavlm": lambda: (
        hf.WavLMModel(hf.WavLMConfig(**SPEECH, **CONVOLUTIONS, **STABLE)),
        hf.Wav2Vec2FeatureExtractor(do_normalize=False),
    ),
    "whisper": lambda: (
        hf.WhisperForConditionalGeneration(hf.WhisperConfig(**WHISPER)),
        hf.WhisperFeatureExtractor(chunk_length=4),
    ),
    "ast": lambda: (
        hf.ASTForAudioClassification(hf.ASTConfig(**SPEECH, max_length=256, num_mel_bins=32)),
        hf.ASTFeatureExtractor(max_length=256, num_mel_bins=32, mean=-3, std=2),
    ),
    "clap": lambda: clap(False),
    "clap-fusion": lambda: clap(True),
}
every_kind = pytest.mark.parametrize("kind", MAKERS)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    models = {}
    for kind, make in MAKERS.items():
        torch.manual_seed(5)
        with warnings.catch_warnings(action="ignore"):
            model, extractor = make()
        for part in (model, extractor):
            part.save_pretrained(folder := tmp_path_factory.getbasetemp() / f"hf-{kind}")
        inner = {
            "wav2vec2": "wav2vec2",
            "whisper": "model.encoder",
            "ast": "audio_spectrogram_transformer",
        }
        path = "audio_model" if "clap" in kind else inner.get(kind, "")
        models[kind] = folder, model.eval().get_submodule(path), extractor
    return models


def encoder(folder, **settings):
    return coughkit.load_module("transformers", {"weights": folder, **settings})


@every_kind
@pytest.mark.parametrize("layer", [None, 0, 1])
@torch.no_grad()
def test_it_gives_the_librarys_own_output(made, kind, layer):
    folder, model, extractor = made[kind]
    clip = noise(2, rate=extractor.sampling_rate) + np.float32(0.05)
    inputs = extractor(clip, sampling_rate=extractor.sampling_rate, return_tensors="pt")
    output = model(**inputs, output_hidden_states=True)
    hidden = output.last_hidden_state if layer is None else output.hidden_states[layer]
    if "clap" in kind:
        expected = output.pooler_output if layer is None else hidden.mean((2, 3))
    elif kind == "ast":
        expected = output.pooler_output if layer is None else hidden[:, :2].mean(1)
    else:
        expected = hidden[:, :100].mean(1)
    ours = encoder(folder, layer=layer)
    assert ours.sample_rate == extractor.sampling_rate
    torch.testing.assert_close(ours(torch.from_numpy(clip)[None]), expected, atol=1e-5, rtol=1e-4)


@every_kind
def test_it_keeps_the_contract_with_its_sources_gone(made, kind):
    result = coughkit.check_plugin(
        "transformers",
        {"weights": made[kind][0], "layer": 1 if kind in ("hubert", "ast", "clap") else None},
    )
    assert not result.failures, result


@pytest.mark.parametrize(
    ("kind", "seconds"), [("wav2vec2", 30), ("whisper", 4), ("ast", 2.56), ("clap", 10)]
)
@torch.no_grad()
def test_a_long_clip_is_processed_to_its_end(made, kind, seconds):
    ours = encoder(made[kind][0])
    clip = torch.from_numpy(noise(2 * seconds + 1, rate=ours.sample_rate))[None]
    changed = clip.clone()
    changed[:, -ours.sample_rate // 2 :] = 0
    assert torch.equal(ours(clip), ours(clip)) and not torch.equal(ours(clip), ours(changed))
    if step_s := ours.networks[0].backbone.step_s:
        assert ours.encode(clip).sequence.shape[1] == pytest.approx(
            (2 * seconds + 1) / step_s, abs=1
        )


@pytest.mark.usefixtures("quick_runs")
@pytest.mark.parametrize("kind", ["wav2vec2", "clap"])
def test_it_fine_tunes_with_sam_and_the_model_needs_no_folder(made, kind, tmp_path):
    folder = shutil.copytree(made[kind][0], tmp_path / "source")
    recipe = TINY | {"backbone": {"name": "transformers", "weights": str(folder)}}
    coughkit.run(
        recipe, ["train.sam=true", "train.epochs=1", "train.layer_decay=0.8"], out=tmp_path / "run"
    )
    sound = write_noise(tmp_path / "a.wav", seconds=1)
    before, start = (
        coughkit.predict(tmp_path / "run", sound).rows,
        coughkit.embed("transformers", sound, {"weights": folder}),
    )
    shutil.rmtree(folder)
    moved = (tmp_path / "run/model").rename(tmp_path / "moved")
    assert coughkit.predict(moved, sound).rows == before
    assert not np.allclose(coughkit.embed(moved, sound).vectors, start.vectors)
    assert str(tmp_path) not in (moved / "model.json").read_text()
    probe = {k: v for k, v in TINY.items() if k not in ("backbone", "train")}
    coughkit.run(
        probe | {"init": str(moved), "heads": {"disease": "logistic"}}, out=tmp_path / "again"
    )
    shutil.rmtree(moved)
    assert coughkit.predict(tmp_path / "again", sound).rows


def test_it_joins_a_leaderboard(made, tmp_path):
    task = {"dataset": TINY["dataset"], "split": TINY["split"], "label": "disease"}
    models = {
        kind: {"backbone": {"name": "transformers", "weights": str(made[kind][0])}}
        for kind in ("whisper", "clap")
    }
    result = coughkit.bench(
        {"bootstrap": 100, "tasks": {"a": task}, "models": models}, out=tmp_path, workers=1
    )
    assert not result.failed and set(models) <= set(result.to_frame()["model"])


def test_it_runs_no_code_and_never_starts_random_unasked(made, hub, tmp_path, monkeypatch):
    folder = shutil.copytree(made["hubert"][0], tmp_path / "model")
    (folder / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    config = json.loads((folder / "config.json").read_text())
    config |= {"auto_map": {"AutoModel": "own.Model"}, "_attn_implementation": "someone/kernel"}
    (folder / "config.json").write_text(json.dumps(config))
    assert encoder(folder).dim == 16
    for change, cause in (
        ({"model_type": "own"}, "runs no model's own code"),
        ({"num_hidden_layers": 3}, "lacks"),
        ({"hidden_size": 32}, "cannot be loaded"),
    ):
        (folder / "config.json").write_text(json.dumps(config | change))
        with pytest.raises(coughkit.CoughkitError, match=cause):
            encoder(folder)
    assert not (tmp_path / "ran").exists()
    with pytest.raises(coughkit.CoughkitError, match="has layers 0 to 2"):
        encoder(made["hubert"][0], layer=3)
    hub.publish("lab/hubert", made["hubert"][0])
    hub.models["lab/hubert"]["own.py"] = b"print()"
    monkeypatch.chdir(tmp_path)
    with pytest.raises(coughkit.CoughkitError, match="no config.json in model/typo"):
        encoder("model/typo")
    assert not hub.sent and encoder("lab/hubert").dim == 16
    assert "model.safetensors" in hub.sent and ".py" not in str(hub.sent)
    hub.sent.clear()
    assert encoder("lab/hubert").dim == 16 and not hub.sent


@every_kind
@torch.no_grad()
def test_all_the_layers_side_by_side_are_each_layer_alone(made, kind):
    every = encoder(made[kind][0], layer="auto")
    clip = torch.from_numpy(noise(1, rate=every.sample_rate))[None]
    parts = every(clip).split(every.networks[0].backbone.layer_widths, 1)
    for layer in (0, len(parts) - 1):
        torch.testing.assert_close(parts[layer], encoder(made[kind][0], layer=layer)(clip))


@pytest.mark.parametrize("kind", ["wav2vec2", "wavlm", "whisper", "ast"])
def test_no_block_after_the_layer_runs_or_is_counted(made, kind):
    early, whole = (encoder(made[kind][0], layer=layer) for layer in (1, None))
    backbone, ran = early.networks[0].backbone, []
    for name, module in backbone.model.named_modules():
        module.register_forward_hook(lambda *_, name=name: ran.append(name))
    early(torch.zeros(1, 16000))
    assert max(backbone.family.depth(name) for name in ran) == 1
    left_out = [p for n, p in backbone.model.named_parameters() if backbone.family.depth(n) > 1]
    saved = whole.networks[0].backbone.parameter_count() - backbone.parameter_count()
    assert saved == sum(p.numel() for p in left_out) > 0


@pytest.mark.parametrize("seconds", [0.003, 1.37, 4])
@torch.no_grad()
def test_whisper_at_a_clips_own_length_is_the_librarys_with_fewer_positions(made, seconds):
    folder, model, extractor = made["whisper"]
    clip, steps = noise(seconds), math.ceil(seconds * 50)
    expected = whisper_at_own_length(model, extractor, clip, steps)
    ours = encoder(folder, pad=False).encode(torch.from_numpy(clip)[None])
    torch.testing.assert_close(ours.sequence, expected, atol=1e-4, rtol=1e-4)


@pytest.mark.usefixtures("empty_cache")
@pytest.mark.parametrize("kind", ["whisper", "wav2vec2"])
def test_an_embedding_does_not_depend_on_the_rest_of_its_batch(made, kind, tmp_path, monkeypatch):
    files = [write_noise(tmp_path / f"{n}.wav", n, s) for n, s in enumerate([1, 0.3, 1, 2, 1, 0.3])]
    settings, batches = (
        {"weights": made[kind][0], "pad": False},
        calls_to(monkeypatch, Transformers, "forward"),
    )
    together = coughkit.embed("transformers", files, settings).vectors
    assert sorted(len(features) for _, features in batches) == [1, 2, 3]
    module = coughkit.load_module("transformers", settings)
    alone = [
        module(torch.from_numpy(coughkit.read_audio(file))[None]).detach()[0] for file in files
    ]
    np.testing.assert_allclose(together, np.stack(alone), atol=1e-5)


@pytest.mark.usefixtures("quick_runs")
@pytest.mark.parametrize("kind", ["whisper", "ast"])
def test_it_fine_tunes_in_bf16_and_a_run_says_what_its_settings_cost(made, kind, tmp_path):
    recipe = TINY | {"backbone": {"name": "transformers", "weights": str(made[kind][0])}}
    result = coughkit.run(recipe, ["train.precision=bf16", "train.epochs=1"], out=tmp_path)
    assert any("backbone.pad=false" in text for text in result.metrics["warnings"]) == (
        kind == "whisper"
    )
    probe = prepare(load_recipe(recipe, ["heads.disease=logistic"]))
    assert any("backbone.layer=auto" in text for text in probe.warnings)
    assert "backbone.layer" not in str(result.metrics["warnings"])
