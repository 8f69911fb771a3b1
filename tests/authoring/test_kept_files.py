"""A plugin that reads files as it is built."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import FAINT, TINY, write_noise
from torch import nn

import coughkit
from coughkit.contracts.nn import Backbone, Encoding


class Forgetful(Backbone):
    def __init__(self, features, *, config: Path):
        super().__init__()
        self.config, self.dim = config, json.loads((config / "sizes/width.json").read_text())
        self.linear = nn.Linear(features.bins, self.dim)

    def forward(self, features):
        sequence = self.linear(features[:, 0].transpose(1, 2))
        return Encoding(sequence.mean(1), sequence)


class Careful(Forgetful):
    def kept_files(self):
        return {"config": self.config}


def test_the_check_opens_the_model_with_its_sources_gone(tmp_path):
    (tmp_path / "sizes").mkdir()
    (tmp_path / "sizes/width.json").write_text("4")
    (failure,) = coughkit.check_plugin(Forgetful, {"config": tmp_path}).failures
    assert failure.check == "save and load" and "kept_files" in failure.detail
    assert not coughkit.check_plugin(Careful, {"config": tmp_path}).failures


@pytest.mark.usefixtures("quick_runs")
def test_a_model_keeps_its_own_detector_and_checks_it(tmp_path):
    detector = shutil.copytree(coughkit.load_model().folder, tmp_path / "detector")
    segmenter = {"name": "detector", "model": str(detector), "threshold": FAINT}
    coughkit.run(TINY | {"segmenter": segmenter}, ["train.epochs=1"], out=tmp_path / "run")
    sound = write_noise(tmp_path / "a.wav", seconds=2)
    before = coughkit.predict(tmp_path / "run", sound).rows
    shutil.rmtree(detector)
    assert coughkit.predict(tmp_path / "run", sound).rows == before
    (tmp_path / "run/model/kept/segmenter/model/heard.json").write_text("{}")
    with pytest.raises(coughkit.CoughkitError, match="heard.json is missing or damaged"):
        coughkit.load_model(tmp_path / "run")
    info = tmp_path / "run/model/model.json"
    info.write_text(info.read_text().replace('"kept/segmenter/model/heard.json"', '"../../a.wav"'))
    with pytest.raises(coughkit.CoughkitError, match="outside it"):
        coughkit.load_model(tmp_path / "run")
