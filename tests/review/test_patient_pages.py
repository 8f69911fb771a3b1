"""A patient's page shows what the review corrected."""

import pickle
import re
import shutil

import pytest
from helpers import read_csv
from review.kit import reviewing

import coughkit
from coughkit.counting.patient_pages import page_name

A_1 = 2  # the night's number: '<b>' sorts first


@pytest.fixture
def count_again(counted, tmp_path, loudness_model, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = ["--model", loudness_model, "--patients", "--timezone", "UTC", "--workers", 1]
    return lambda: cli("count", "ward", "--out", counted, *flags)


def reject_three(page):
    marks = [mark for mark in page.ask("open", night=A_1)["marks"] if mark["counted"]]
    return [page.decide(mark, "not") for mark in marks[:3]]


def coughs_shown(folder):
    """In the first row of A's nights."""
    row = re.search(r"<tr>(?=.*01 Mar 2026).*</tr>", (folder / page_name("A")).read_text())[0]
    return int(re.search(r'"Coughs"[^>]*>(\d+)<', row)[1])


def test_it_follows_decisions_a_new_count_and_undo(counted, tmp_path, count_again):
    (tmp_path / "ward/A/20260303_233000.wav").write_text("no audio")
    assert count_again()[0] == 1
    automatic = {path: path.read_bytes() for path in counted.glob("patients/*")}
    coughs = int(read_csv(counted / "nights.csv")[A_1]["coughs"])
    assert coughs_shown(counted) == coughs
    with reviewing(counted) as page:
        decisions = reject_three(page)
    text = (counted / page_name("A")).read_text()
    assert coughs_shown(counted) == coughs - 3
    assert "rejected 3 and added 0" in text and "not been reviewed" in text and "20260303" in text
    assert page_name("A") in (counted / "review.html").read_text()
    assert "3 rejected" in count_again()[2] and coughs_shown(counted) == coughs - 3
    with reviewing(counted) as page:
        for decision in decisions:
            page.ask("undo", **decision)
    assert {path: path.read_bytes() for path in counted.glob("patients/*")} == automatic
    assert not (counted / "set-aside").exists()


def test_counting_again_from_python_keeps_the_corrections(
    counted, tmp_path, loudness_model, monkeypatch
):
    with reviewing(counted) as page:
        reject_three(page)
    corrected = coughs_shown(counted)
    monkeypatch.chdir(tmp_path)
    shutil.copy("ward/A/20260301_233000.wav", "ward/<b>/20260303_233000.wav")
    options = {"model": loudness_model, "patients": True, "timezone": "UTC", "workers": 1}
    result = coughkit.count("ward", out=counted, **options)
    assert coughs_shown(counted) == corrected and len(read_csv(counted / "corrected.csv")) == 5
    assert "one recording" not in str(result.warnings)

    shutil.copy("ward/A/20260301_233000.wav", "ward/<b>/20260301_233000 (1).wav")
    (counted / "decisions.jsonl").write_text('{"format": 999}\n')
    warnings = " ".join(coughkit.count("ward", out=counted, **options).warnings)
    assert "corrections were not applied" in warnings
    assert "one recording, which is counted for both <b> and A" in warnings


def test_count_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(coughkit.count)) is coughkit.count


def test_a_page_that_was_edited_is_set_aside(counted):
    (counted / page_name("A")).write_text("my notes")
    with reviewing(counted) as page:
        reject_three(page)
    assert (counted / "set-aside" / page_name("A")).read_text() == "my notes"
    (counted / "decisions.jsonl").unlink()
    coughkit.review(counted, listen=False)
    assert "corrected" not in (counted / page_name("A")).read_text()
