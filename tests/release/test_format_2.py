"""A model of format 2 keeps giving the scores that it gave when it was saved."""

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
