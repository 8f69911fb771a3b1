"""The smallest published model of each kind, against its library. They are fetched once."""

import socket

import pytest
import timm
import torch
import transformers as hf
from backbones.support import sound, whisper_at_own_length
from backbones.test_image_models import grey_picture
from helpers import TINY, write_noise
from huggingface_hub import constants
from stand_in_hub import as_a_new_process

import coughkit


@pytest.fixture
def online(monkeypatch):
    """Gives a backbone with its published weights, or skips."""
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)

    def load(backbone, **settings):
        try:
            return coughkit.load_module(backbone, settings)
        except coughkit.CoughkitError as error:
            if "Hugging Face hub" not in str(error):
                raise
            pytest.skip(f"needs the Hugging Face hub: {error}")

    return load


@torch.no_grad()
def test_whisper(online):
    name, clip = "openai/whisper-tiny", sound(1.5, clips=1)
    padded, short = (online("transformers", weights=name, pad=pad) for pad in (True, False))
    folder = padded.networks[0].backbone.source.folder
    model, extractor = (
        hf.WhisperModel.from_pretrained(folder).encoder,
        hf.WhisperFeatureExtractor.from_pretrained(folder),
    )
    whole = model(**extractor(clip[0].numpy(), sampling_rate=16000, return_tensors="pt"))
    torch.testing.assert_close(
        padded(clip), whole.last_hidden_state[:, :75].mean(1), atol=1e-3, rtol=0
    )
    expected = whisper_at_own_length(model, extractor, clip[0].numpy(), 75).mean(1)
    torch.testing.assert_close(short(clip), expected, atol=1e-3, rtol=0)
    backbone = short.networks[0].backbone
    assert backbone.licence == "apache-2.0" and len(backbone.revision) == 40


@torch.no_grad()
def test_dinov2(online):
    ours, clip = online("transformers", weights="facebook/dinov2-small"), sound(1, clips=1)
    folder = ours.networks[0].backbone.source.folder
    as_it_is = dict.fromkeys(("do_rescale", "do_resize", "do_center_crop"), False)
    processor, picture = (
        hf.AutoImageProcessor.from_pretrained(folder),
        grey_picture(ours, clip, (224, 224)),
    )
    output = hf.AutoModel.from_pretrained(folder)(
        **processor(picture, **as_it_is, return_tensors="pt")
    )
    torch.testing.assert_close(ours(clip), output.pooler_output, atol=1e-3, rtol=0)


@torch.no_grad()
def test_resnet18(online):
    ours, clip = online("timm", model="resnet18", weights="hub", normalise=True), sound(1)
    reference = timm.create_model("resnet18", pretrained=True, num_classes=0).eval()
    to_scale = timm.data.create_transform(
        **timm.data.resolve_model_data_config(reference)
    ).transforms[-1]
    torch.testing.assert_close(
        ours(clip), reference(to_scale(grey_picture(ours, clip))), atol=1e-3, rtol=0
    )


@pytest.mark.usefixtures("quick_runs")
@pytest.mark.parametrize("key", ["train.top_blocks=1", "train.lora.rank=4"])
def test_three_folds_of_whisper_are_small_and_load_with_no_network(
    key, online, tmp_path, monkeypatch
):
    backbone = {"name": "transformers", "weights": "openai/whisper-tiny", "pad": False}
    online("transformers", weights=backbone["weights"])
    split = {"method": "kfold", "folds": 3, "validation": 0, "near_copies": False}
    recipe = TINY | {
        "backbone": backbone,
        "split": split,
        "segmenter": {"name": "whole", "max_s": 0.5},
    }
    model = coughkit.run(recipe, [key, "train.max_steps=1"], out=tmp_path / "run").folder / "model"
    assert sum(file.stat().st_size for file in model.rglob("*")) < 60e6
    as_a_new_process()
    monkeypatch.setattr(constants, "HF_HUB_CACHE", tmp_path / "empty")
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("It used the network."))
    assert coughkit.predict(model, write_noise(tmp_path / "a.wav", seconds=1)).rows
