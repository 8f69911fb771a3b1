"""Fetching weights by name: each mishap gets one line, and the next attempt works."""

import errno
import json
import logging

import pytest
import timm
import torch
import transformers as hf
from backbones.test_hugging_face import CONVOLUTIONS, SPEECH
from helpers import TINY, read_csv, write_noise
from safetensors.torch import save_file
from stand_in_hub import COMMIT, as_a_new_process

import coughkit
from coughkit.inference import hub as hub_module

CARD = "---\nlicense: mit\ndatasets:\n- synthetic\n- audiobooks\n---\n# A model\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    hf.HubertModel(hf.HubertConfig(**SPEECH, **CONVOLUTIONS)).save_pretrained(folder)
    hf.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    (folder / "README.md").write_text(CARD)
    return folder


@pytest.fixture
def embed(hub, folder, cli, tmp_path):
    """Runs the command as a new process would; gives its exit code and its lines of errors."""
    hub.publish("lab/tiny", folder)
    sound = write_noise(tmp_path / "a.wav")

    def command(name="lab/tiny"):
        as_a_new_process()
        keys = (f"weights={name}", "--out", tmp_path / "out", "--overwrite")
        code, _, errors = cli("embed", "transformers", sound, *keys)
        return code, errors.splitlines()

    return command


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("lab/tinny", "has no model lab/tinny"),
        ("lab/gated", "accept its terms"),
        ("lab/tiny@v9", "no revision 'v9'"),
        ("hf://lab", "Write hf://OWNER/NAME"),
    ],
)
def test_a_model_that_cannot_be_had_gets_one_line(name, cause, hub, embed):
    hub.gated.add("lab/gated")
    code, (line,) = embed(name)
    assert code == 2 and cause in line
    assert embed() == (0, [])


@pytest.mark.parametrize("file", ["model.safetensors", "config.json"])
@pytest.mark.parametrize(
    "spoil", [lambda b: b[: len(b) // 2], lambda b: b[:-2] + b"!!"], ids=["cut", "changed"]
)
def test_a_broken_download_is_not_kept(file, spoil, hub, embed):
    hub.spoil = lambda name, content: spoil(content) if name == file else content
    code, (line,) = embed()
    assert code == 2 and f"{file} of lab/tiny" in line and "run the command again" in line
    hub.spoil = lambda name, content: content
    assert embed() == (0, [])


def test_a_file_that_is_damaged_in_the_cache_is_fetched_again(hub, embed, tmp_path):
    embed()
    weights = next(tmp_path.rglob("model.safetensors")).resolve()
    weights.chmod(0o644)
    weights.write_bytes(weights.read_bytes()[:-2] + b"!!")
    assert embed() == (0, []) and hub.sent.count("model.safetensors") == 2


def test_a_full_disk_gets_one_line(embed, monkeypatch):
    def fill(url, file, **_):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("huggingface_hub.file_download.http_get", fill)
        code, (line,) = embed()
    assert code == 2 and "the cache for lab/tiny" in line and "Free some space" in line
    assert embed() == (0, [])


def test_offline_it_uses_the_cache_or_says_that_it_cannot(embed, monkeypatch):
    embed()
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    assert embed() == (0, [])
    code, (line,) = embed("lab/other")
    assert code == 2 and "cannot be reached" in line


@pytest.mark.parametrize("sharded", [False, True])
def test_only_one_set_of_weights_is_fetched_and_its_size_is_said(
    sharded, hub, folder, tmp_path, monkeypatch, caplog
):
    if sharded:
        model = hf.HubertModel.from_pretrained(folder)
        model.save_pretrained(folder := tmp_path / "shards", max_shard_size="10KB")
    hub.publish("lab/tiny", folder)
    weights = {name for name in hub.models["lab/tiny"] if "safetensors" in name}
    others = ("model.fp32-00001-of-00002.safetensors", "pytorch_model.bin", "modeling.py")
    hub.models["lab/tiny"] |= dict.fromkeys(others, b"unwanted")
    monkeypatch.setattr(hub_module, "ANNOUNCED_BYTES", 0)
    with caplog.at_level(logging.INFO, "coughkit"):
        for _ in range(2):
            assert coughkit.load_module("transformers", {"weights": "lab/tiny"}).dim == 16
    assert len(weights) > sharded and len(hub.sent) == len(set(hub.sent))
    assert weights <= set(hub.sent) and not set(others) & set(hub.sent)
    assert "Downloading lab/tiny from the Hugging Face hub" in caplog.text


@pytest.mark.usefixtures("quick_runs")
def test_a_leaderboard_says_where_weights_came_from_and_each_row_can_be_repeated(
    hub, folder, tmp_path
):
    hub.publish("lab/tiny", folder)
    backbone = {"name": "transformers", "weights": "lab/tiny", "layer": "auto"}
    suite = {
        "bootstrap": 100,
        "tasks": {
            "disease": {"dataset": TINY["dataset"], "split": {"method": "kfold", "folds": 2}}
        },
        "models": {
            "tiny": {"backbone": backbone, "pretrained_on": ["Podcasts"]},
            "absent": {"backbone": backbone | {"weights": "lab/absent"}},
        },
        "variants": {"strict": {"head": {"c": 1e-4}}},
    }
    out = coughkit.bench(suite, out=tmp_path / "bench", workers=1).folder
    rows = {row["model"]: row for row in read_csv(out / "leaderboard.csv")}
    tiny, strict = rows["tiny"], rows["tiny+strict"]
    assert (tiny["licence"], tiny["revision"]) == ("mit", COMMIT)
    assert tiny["pretrained_on"] == "synthetic; audiobooks; Podcasts"
    assert tiny["pretrained_on_task"] == "True" and "transformers 5" in tiny["versions"]
    assert rows["absent"]["status"] == "failed" and "no model lab/absent" in rows["absent"]["note"]
    gain = float(strict["auroc"]) - float(tiny["auroc"])
    assert float(strict["vs_plain"]) == pytest.approx(gain, abs=1e-5) and not tiny["vs_plain"]

    predictions = read_csv(out / "predictions.csv")
    for model in ("tiny", "mfcc", "no-audio"):
        recipe = out / f"recipes/disease.{model}.yaml"
        run = coughkit.run(recipe, ["evaluate.errors=0"], out=tmp_path / model)
        scores = {row["file"]: float(row["score"]) for row in predictions if row["model"] == model}
        task = run.metrics["tasks"]["disease"]
        assert len(scores) == 16
        if model == "no-audio":
            assert float(rows[model]["auroc"]) == pytest.approx(
                task["no_audio"]["all attributes"], abs=1e-5
            )
            continue
        again = {r["file"]: float(r["score"]) for r in read_csv(run.folder / "predictions.csv")}
        assert again == pytest.approx(scores)
        assert task["metrics"]["auroc"]["value"] == pytest.approx(float(rows[model]["auroc"]))
    assert f"hf://lab/tiny@{COMMIT}" in (out / "recipes/disease.tiny.yaml").read_text()
    assert str(tmp_path) not in json.dumps(json.loads((out / "results.json").read_text()))


@pytest.mark.parametrize("place", ["hub", "url"])
def test_timm_finds_its_weights_and_passes_over_any_classifier(place, hub, tmp_path, monkeypatch):
    """Its classifier is called 'logits' here, as inception_v4's is 'last_linear'."""
    reference = timm.create_model("test_resnet").eval()
    tensors = {n.replace("fc.", "logits."): t for n, t in reference.state_dict().items()}
    save_file(tensors, tmp_path / "model.safetensors")
    hub.models["timm/net.r1_in1k"] = {
        "model.safetensors": (tmp_path / "model.safetensors").read_bytes()
    }
    url = f"http://127.0.0.1:{hub.server_port}/timm/net.r1_in1k/resolve/main/model.safetensors"
    where = {"hf_hub_id": "timm/net.r1_in1k"} if place == "hub" else {"url": url}
    config = timm.models.PretrainedCfg(classifier="logits", tag="r1_in1k", license="mit", **where)
    monkeypatch.setattr(timm.models, "get_pretrained_cfg", lambda _: config)
    for _ in range(2):
        module = coughkit.load_module("timm", {"model": "test_resnet", "weights": "hub"})
    backbone = module.networks[0].backbone
    assert torch.equal(backbone.net.conv1[0].weight, reference.conv1[0].weight)
    assert (backbone.licence, backbone.pretrained_on) == ("mit", ("imagenet-1k",))
    assert hub.sent == ["model.safetensors"]
