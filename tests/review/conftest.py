import pytest
import soundfile
from ward.kit import RATE, bursts

import coughkit


@pytest.fixture
def counted(tmp_path, loudness_model, monkeypatch):
    """The folder of a count of two patients' two nights. It was made from another folder."""
    for seed, (patient, day) in enumerate([("A", 1), ("A", 2), ("<b>", 1), ("<b>", 2)]):
        (folder := tmp_path / "ward" / patient).mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / f"2026030{day}_233000.wav", bursts(43, seed), RATE)
    with monkeypatch.context() as patch:
        patch.chdir(tmp_path)
        coughkit.count("ward", model=loudness_model, patients=True, timezone="UTC", out="runs/out")
    return tmp_path / "runs/out"
