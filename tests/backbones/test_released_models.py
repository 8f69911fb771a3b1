"""Models of the first release keep their scores, though new recipes give OPERA another input."""

import json
import shutil
from pathlib import Path

import pytest
import soundfile
from backbones.support import from_name, recording
from safetensors.torch import save_file

import coughkit
from coughkit.recipe.loading import load_recipe

PINNED = Path(__file__).parents[1] / "fixtures" / "format-1-backbones"
OUTPUTS = json.loads((PINNED / "outputs.json").read_text())


@pytest.mark.parametrize("name", OUTPUTS["scores"])
def test_it_gives_its_scores_on_padded_and_long_recordings(name, tmp_path):
    model = shutil.copytree(PINNED / name, tmp_path / name)
    tensors = json.loads((model / "tensors.json").read_text())
    gain = 1.25 if name == "opera-ce" else 1  # or the sound fades away in its convolutions
    weights = {n: from_name(n, *layout) for n, layout in tensors.items()}
    weights = {n: gain * t if t.ndim == 4 else t for n, t in weights.items()}
    save_file(weights, model / "member-0.safetensors")
    files = [tmp_path / f"{number}.wav" for number in range(len(OUTPUTS["recordings"]))]
    for file, lengths in zip(files, OUTPUTS["recordings"], strict=True):
        soundfile.write(file, recording(*lengths), 16000, "FLOAT")
    scores = [row["score"] for row in coughkit.predict(model, files).rows]
    assert scores == pytest.approx(OUTPUTS["scores"][name], abs=2e-5)


@pytest.mark.parametrize("name", OUTPUTS["scores"])
def test_its_recipe_and_init_keep_its_input(name):
    saved = coughkit.load_model(PINNED / name).spec
    for recipe in (
        load_recipe(PINNED / name / "recipe.yaml"),
        load_recipe("demo", [f"init={PINNED / name}"]),
    ):
        assert (recipe.frontend, recipe.backbone) == (saved.frontend, saved.backbone)
