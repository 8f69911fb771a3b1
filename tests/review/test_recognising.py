"""Decisions follow a recording's content, through copies and new names."""

import shutil

import numpy as np
import pytest
import soundfile
from review.kit import inside, reviewing
from ward.kit import RATE, bursts

import coughkit
from coughkit.counting.resuming import sampled_digest
from coughkit.reviewing.recognising import Contents

STEM = "20260301_233000"


@pytest.fixture
def night(tmp_path):
    (tmp_path / "ward/A").mkdir(parents=True)
    soundfile.write(path := tmp_path / f"ward/A/{STEM}.wav", bursts(43), RATE)
    return path


@pytest.fixture
def recount(night, tmp_path, loudness_model):
    """Counts the ward again, and gives the review's summary."""

    def run():
        options = {"model": loudness_model, "patients": True, "timezone": "UTC", "workers": 1}
        coughkit.count(tmp_path / "ward", out=tmp_path / "out", overwrite=True, **options)
        return coughkit.review(tmp_path / "out", listen=False).summary

    return run


@pytest.fixture
def reviewed(recount, tmp_path):
    """The summary once two stretches are done, with every mark taken for a cough."""
    recount()
    with reviewing(tmp_path / "out") as page:
        opened = page.ask("open", night=0)
        for stretch in opened["stretches"][:2]:
            for mark in inside(opened["marks"], stretch):
                page.decide(mark, "cough")
            page.decide(stretch, "heard")
    summary = coughkit.review(tmp_path / "out", listen=False).summary
    assert summary["counts"][0]["confirmed"] and summary["counts"][0]["added"]
    return summary


CHANGES = {
    "a copy that sorts first": lambda night: shutil.copy(night, night.with_stem(f"{STEM} (1)")),
    "a copy that sorts last": lambda night: shutil.copy(night, night.with_stem(f"{STEM}_copy")),
    "a new name": lambda night: night.rename(night.with_stem(f"bed4_{STEM}")),
    "a FLAC beside it": lambda night: soundfile.write(night.with_suffix(".flac"), bursts(43), RATE),
    "an early copy": lambda night: soundfile.write(
        night.with_stem(f"{STEM} (1)"), bursts(43)[: 20 * RATE], RATE
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_results_stay_as_they_were(night, recount, reviewed, change, tmp_path):
    CHANGES[change](night)
    again = recount()
    assert (again["counts"], again["accuracy"]) == (reviewed["counts"], reviewed["accuracy"])
    with reviewing(tmp_path / "out") as page:
        (listed,) = page.ask("overview")["nights"]
        assert (listed["heard"], listed["coughs"]) == (2, reviewed["counts"][0]["coughs"])


def test_a_copy_may_be_reviewed_and_then_deleted(night, recount, reviewed, tmp_path):
    copy = shutil.copy(night, night.with_stem(f"{STEM} (1)"))
    recount()
    with reviewing(tmp_path / "out") as page:
        marks = page.ask("open", night=0)["marks"]
        page.decide(next(mark for mark in marks if mark["counted"]), "not")
    copy.unlink()
    (row,) = recount()["counts"]
    assert row["corrected_coughs"] == reviewed["counts"][0]["corrected_coughs"] - 1


def test_a_file_that_was_renamed_after_counting_is_found(night, reviewed, tmp_path):
    night.rename(night.with_stem("monday"))
    assert coughkit.review(tmp_path / "out", listen=False).summary == reviewed


@pytest.mark.parametrize("stem", [STEM, f"{STEM} (1)"])
def test_other_audio_of_that_time_inherits_nothing(night, recount, reviewed, stem, caplog):
    soundfile.write(night.with_stem(stem), np.roll(bursts(44, 5), RATE // 2), RATE)
    (row,) = recount()["counts"]
    assert row["unreviewed"] == row["coughs"] == row["corrected_coughs"]
    assert "kept" in caplog.text and "not used" in caplog.text


def test_files_that_are_nearly_all_zeros_are_not_taken_for_each_other(tmp_path):
    (one := tmp_path / "one").write_bytes(bytes(20_000) + b"a" + bytes(1_000_000))
    (other := tmp_path / "other").write_bytes(bytes(30_000) + b"b" + bytes(990_000))
    size = one.stat().st_size
    assert sampled_digest(one, size) == sampled_digest(other, size)
    assert Contents([other]).like(size, sampled_digest(one, size)) == []
