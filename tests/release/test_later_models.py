"""Models of formats 2 and 3 keep giving the scores that they gave when they were saved."""

import json
from pathlib import Path

import pytest

import coughkit

MODEL = Path(__file__).parents[1] / "fixtures" / "model-format-2"


def test_a_blend_with_covariates():
    found = coughkit.predict(MODEL, MODEL / "people.csv").rows
    expected = json.loads((MODEL / "scores.json").read_text())
    assert [row["task"] for row in found] == ["disease", "age"] * 2
    assert [row["score"] for row in found] == pytest.approx(expected, rel=1e-3)


def test_adapters_and_chosen_layers_on_a_shared_encoder():
    model = MODEL.with_name("model-format-3")
    rows = coughkit.predict(model, MODEL.with_name("format-1") / "audio/three-coughs.flac").rows
    expected = json.loads((model / "scores.json").read_text())
    assert [row["score"] for row in rows] == pytest.approx(expected, rel=1e-3)
