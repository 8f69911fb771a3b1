"""A frozen encoder runs once for each recording, and is saved once."""

import numpy as np
import pytest
from helpers import TINY, calls_to, read_csv, write_noise

import coughkit
from coughkit.inference import saving
from coughkit.inference.scoring import Ensemble
from coughkit_plugins.backbones.counter import CounterNet
from coughkit_plugins.datasets.synthetic import Synthetic

pytestmark = pytest.mark.usefixtures("quick_runs", "no_signatures")

AUDIO = {"subjects": 16, "per_subject": 1, "seconds": 2}
FOLDS_AND_SEEDS = {"init": "counter", "split.method": "kfold", "split.folds": 2, "seeds": [0, 1]}
WINDOWS = {"segmenter": {"name": "sliding", "window_s": 1, "hop_s": 1}}
PROBES = {
    "estimator": ({"heads.disease.name": "logistic"}, 1),
    "torch head": ({"train.freeze_backbone": True}, 1),
    "windows too": (
        {"heads.disease.name": "logistic", "heads.cough": {"name": "logistic", "level": "window"}}
        | WINDOWS,
        2,
    ),
    "frames": ({"heads": {"disease": None, "cough": {"name": "logistic", "level": "frame"}}}, 1),
}


def clips_in(calls):
    return sum(len(features) for _, features in calls)


@pytest.mark.parametrize("name", PROBES)
def test_a_probe_encodes_and_saves_once(name, tmp_path, empty_cache, monkeypatch):
    (overrides, clips), encoded = PROBES[name], calls_to(monkeypatch, CounterNet, "forward")
    result = coughkit.run(TINY, FOLDS_AND_SEEDS | overrides, out=tmp_path / "first")
    assert clips_in(encoded) == 16 * clips
    coughkit.run(TINY, FOLDS_AND_SEEDS | overrides | {"split.seed": 1}, out=tmp_path / "second")
    assert clips_in(encoded) == 16 * clips

    sizes = sorted(file.stat().st_size for file in result.folder.glob("model/*.safetensors"))
    assert len(sizes) == 5 and sum(sizes[:-1]) < sizes[-1] / 20
    encoded.clear()
    coughkit.predict(result.folder, write_noise(tmp_path / "new.wav", seconds=2))
    assert clips_in(encoded) == clips

    # The cache gave the run the very scores that the saved model gives.
    files = [recording.path for recording in Synthetic(**AUDIO).recordings()]
    predicted = coughkit.predict(result.folder, files).rows
    expected = read_csv(result.folder / "predictions.csv")
    assert sorted(row["score"] for row in predicted) == pytest.approx(
        sorted(float(row["score"]) for row in expected), abs=1e-4
    )


def test_a_torch_probe_learns_what_it_would_from_the_audio(tmp_path, monkeypatch):
    def scores(folder):
        probe = {"init": "counter", "train.freeze_backbone": True, "train.lr": 0.01} | WINDOWS
        coughkit.run(TINY, probe, out=folder)
        return [float(row["score"]) for row in read_csv(folder / "predictions.csv")]

    cached = scores(tmp_path / "cached")
    for module in ("members", "scoring"):
        monkeypatch.setattr(f"coughkit.experiment.{module}.is_probe", lambda *_: False)
    assert scores(tmp_path / "direct") == pytest.approx(cached, abs=1e-4)


@pytest.mark.parametrize("change", ["heads.disease.name=last-step", "augment.spectrogram=true"])
def test_cached_vectors_are_not_trained_on_where_they_would_be_wrong(
    change, tmp_path, made_up_plugins, monkeypatch
):
    encoded = calls_to(monkeypatch, CounterNet, "forward")
    coughkit.run(TINY, ["train.freeze_backbone=true", "train.batch_size=3", change], out=tmp_path)
    assert sum(len(features) == 3 for _, features in encoded) == 3 * 2  # each batch of each epoch


def test_random_encoders_of_different_seeds_stay_apart(tmp_path):
    result = coughkit.run(TINY, ["heads.disease.name=logistic", "seeds=[0,1]"], out=tmp_path)
    first, second = coughkit.load_model(result.folder).networks
    assert first.encoder_digest() != second.encoder_digest()


def test_a_plugins_own_objects_are_stored_beside_plain_arrays(tmp_path, made_up_plugins):
    heads = ["heads.disease.name=logistic", "heads.severity.name=neighbours"]
    result = coughkit.run(TINY, heads, out=tmp_path)
    files = {file.suffix for file in result.folder.glob("model/member-0.*")}
    assert files == {".safetensors", ".npz", ".skops"}
    rows = coughkit.predict(result.folder, write_noise(tmp_path / "a.wav")).rows
    assert round(3 * rows[1]["score"], 5) in (1, 2, 3)


@pytest.mark.parametrize("name", ["member-0.npz", "encoder-*", "member-1.safetensors"])
def test_a_missing_or_cut_file_is_named(name, tmp_path):
    overrides = ["heads.disease.name=logistic", "init=counter", "seeds=[0,1]"]
    (file,) = coughkit.run(TINY, overrides, out=tmp_path).folder.glob(f"model/{name}")
    for damage in (lambda: file.write_bytes(file.read_bytes()[:20]), file.unlink):
        damage()
        with pytest.raises(coughkit.CoughkitError, match=f"{file.name} is missing or damaged"):
            coughkit.predict(tmp_path, write_noise(tmp_path / "a.wav"))


def test_saving_reads_each_member_once(tmp_path, monkeypatch):
    loaded = calls_to(monkeypatch, saving, "load_networks")
    frames = {"heads": {"disease": None, "cough": "events"}, "train.clips_per_epoch": 4}
    coughkit.run(TINY, frames | {"seeds": [0, 1]}, out=tmp_path)
    assert sum(len(files) for _, files in loaded) == 2


def test_several_tasks_share_each_encoded_window(tmp_path, monkeypatch):
    window = {"name": "linear", "level": "window"}
    heads = {"heads.cough": window, "heads.again": window, "heads.severity.name": "logistic"}
    model = coughkit.load_model(coughkit.run(TINY, heads | WINDOWS, out=tmp_path).folder)
    sound = coughkit.read_audio(write_noise(tmp_path / "a.wav", seconds=70))
    encoded = calls_to(monkeypatch, CounterNet, "forward")
    together = Ensemble(model.networks).score(sound)
    assert clips_in(encoded) == 70
    for name, scored in together.items():
        alone = Ensemble(model.networks).score(sound, [name])[name]
        np.testing.assert_allclose(scored.scores, alone.scores, atol=1e-4)
        np.testing.assert_array_equal(scored.spans, alone.spans)


def test_a_run_needs_no_validation_part(tmp_path):
    heads = {"disease": "logistic", "age": "ridge", "torch": {"name": "linear", "label": "disease"}}
    found = coughkit.run(TINY | {"heads": heads}, {"split.validation": 0}, out=tmp_path).metrics
    assert found["tasks"]["disease"]["thresholds"][0]["threshold"] == 0.5
    assert "val" not in {row["part"] for row in read_csv(tmp_path / "splits.csv")}
