"""A model saved in format 1 must give these scores in every release. Never regenerate it."""

import shutil
from pathlib import Path

import pytest
import skops.io
from helpers import write_noise

import coughkit

MODEL = Path(__file__).parents[1] / "fixtures" / "model-format-1"


def test_it_predicts_and_counts_as_it_did(tmp_path):
    sound = write_noise(tmp_path / "noise.wav", seconds=2)
    rows = coughkit.predict(MODEL, sound).rows
    assert [(row["task"], row["predicted"]) for row in rows] == [
        ("disease", 1),
        ("cough", 1),
        ("severity", "severe"),
    ]
    assert [row["score"] for row in rows] == pytest.approx([0.70579, 0.60985, 0.35373], abs=1e-4)
    events = coughkit.count(sound, model=MODEL, threshold=0.25).events
    assert [event.start_s for event in events] == [0, 1.952]
    assert [event.score for event in events] == pytest.approx([0.6098, 0.3186], abs=2e-4)


def test_an_estimator_file_that_names_a_function_is_refused(tmp_path):
    model = shutil.copytree(MODEL, tmp_path / "model")
    skops.io.dump({"severity": {"model": shutil.which}}, model / "member-0.skops")
    with pytest.raises(coughkit.CoughkitError, match="cannot be loaded safely"):
        coughkit.predict(model, write_noise(tmp_path / "noise.wav"))
