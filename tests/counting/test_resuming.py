"""`count` goes on where it stopped, and counts only what is new."""

import itertools
import os
import shutil
from pathlib import Path

import pytest
import soundfile
from helpers import FAINT, calls_to

import coughkit
from coughkit.counting import batch
from coughkit.errors import CoughkitError
from coughkit_plugins.datasets.synthetic import Synthetic

KEYS = {"threshold": FAINT, "frames": True}


@pytest.fixture
def nights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("nights").mkdir()
    for number, recording in enumerate(itertools.islice(Synthetic(seconds=20).recordings(), 8)):
        shutil.copy(recording.path, f"nights/{number}.wav")
    return Path("nights")


def outputs(folder):
    files = (path for path in Path(folder).rglob("*.*") if ".coughkit" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_a_stopped_count_ends_as_an_unbroken_one(nights, cli, monkeypatch):
    assert coughkit.count(nights, out="whole", **KEYS).coughs > 12
    command, count_one = ["count", nights, f"--threshold={FAINT}", "--frames"], batch._count_one

    def stop_at_the_sixth(job, model, source, *rest):
        if source.name.endswith("5.wav"):
            raise KeyboardInterrupt
        return count_one(job, model, source, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(batch, "_count_one", stop_at_the_sixth)
        assert cli(*command)[0] == 130 and not outputs("runs/count")
    kept = sorted(Path("runs/count/.coughkit/counted").glob("*.gz"))
    kept[0].write_bytes(kept[0].read_bytes()[:-9])
    calls = calls_to(monkeypatch, batch, "_count_one")
    assert cli(*command)[0] == 0 and len(calls) == 3 + 1
    assert outputs("runs/count") == outputs("whole")
    assert not any(b"UklGR" in path.read_bytes() for path in kept[0].parent.iterdir())  # no WAV


def test_a_grown_folder_needs_no_overwrite_and_keeps_a_corrected_track(nights, monkeypatch):
    shutil.move(nights / "3.wav", "3.wav")
    sound, rate = soundfile.read(nights / "4.wav", dtype="int16")
    soundfile.write(nights / "4.wav", sound[: len(sound) // 2], rate)  # still being recorded
    coughkit.count(nights, out="out", **KEYS)
    Path("out/labels/0.txt").write_text("corrected")
    shutil.move("3.wav", nights)
    soundfile.write(nights / "4.wav", sound, rate)
    calls = calls_to(monkeypatch, batch, "_count_one")
    coughkit.count(nights, out="out", **KEYS)
    coughkit.count(nights, out="out", **KEYS)
    assert [source.name for _, _, source, *_ in calls] == ["nights/3.wav", "nights/4.wav"]
    coughkit.count(nights, out="whole", **KEYS)
    wanted = outputs("whole") | {Path("labels/0.txt"): b"corrected"}
    assert outputs("out") | {Path("report.html"): b""} == wanted | {Path("report.html"): b""}


@pytest.mark.parametrize("change", ["replaced", "removed", "threshold", "bouts"])
def test_results_that_would_be_lost_need_overwrite_and_are_not_reused(nights, change):
    coughkit.count(nights, out="out", **KEYS)
    keys = KEYS | {"threshold": {"threshold": 0.9}, "bouts": {"bout_size": 3}}.get(change, {})
    if change == "replaced":  # by a file of the same size and time
        stat = (nights / "0.wav").stat()
        shutil.copy(nights / "1.wav", nights / "0.wav")
        os.utime(nights / "0.wav", ns=(stat.st_atime_ns, stat.st_mtime_ns))
    if change == "removed":
        (nights / "0.wav").unlink()
    with pytest.raises(CoughkitError, match="add --overwrite"):
        coughkit.count(nights, out="out", **keys)
    again = coughkit.count(nights, out="out", overwrite=True, **keys)
    assert again.summary == coughkit.count(nights, **keys | {"frames": False}).summary


def test_a_study_is_not_moved_to_a_newer_counter_unasked(nights):
    coughkit.count(nights, out="out", model="counter-1")
    with pytest.raises(CoughkitError, match="To keep its counter, add --model counter-1"):
        coughkit.count(nights, out="out")
    coughkit.count(nights, out="out", model="counter-1")


def test_a_corrected_track_stays_with_its_own_recording(nights, caplog):
    Path("all/p1").mkdir(parents=True)
    Path("other").mkdir()
    shutil.copy(nights / "0.wav", "all/p1/a.wav")
    shutil.copy(nights / "1.wav", "other/a.wav")
    coughkit.count("all", out="out")
    Path("out/labels/a.txt").write_text("corrected")
    with pytest.raises(CoughkitError, match="an earlier a.wav, and not for .*other/a.wav"):
        coughkit.count("other", out="out", overwrite=True)
    shutil.move("other", "all/p2")
    with pytest.raises(CoughkitError, match="Move it to out/labels/p1/a.txt"):
        coughkit.count("all", out="out")
    Path("out/labels/p1").mkdir()
    shutil.move("out/labels/a.txt", "out/labels/p1")
    coughkit.count("all", out="out")
    with Path("all/p1/a.wav").open("ab") as file:
        file.write(bytes(3200))
    coughkit.count("all", out="out")
    assert (
        Path("out/labels/p1/a.txt").read_text() == "corrected"
        and "covers only its start" in caplog.text
    )
