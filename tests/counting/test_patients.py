"""Recorders' folders: starts, files that follow one another, nights, and their change."""

import json
from datetime import datetime

import numpy as np
import pytest
import soundfile
from helpers import FAINT, calls_to, noise, read_csv, write_noise
from hypothesis import given, settings
from hypothesis import strategies as st

import coughkit
from coughkit.counting import batch
from coughkit.counting.patient_pages import page_name
from coughkit.errors import CoughkitError
from coughkit_plugins.datasets.synthetic import Synthetic

RATE, EVENING = 16000, datetime(2026, 3, 1, 22, 30)


@pytest.fixture(scope="module")
def sound():
    return coughkit.read_audio(next(Synthetic(seconds=20).recordings()).path)


def save(path, sound):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, sound, RATE, "FLOAT")


@settings(max_examples=12)
@given(st.lists(st.integers(1, 600), min_size=1, max_size=4, unique=True))
def test_wherever_a_recording_is_cut_each_cough_counts_once(sound, tmp_path_factory, frames):
    """The cuts are on the counter's own grid, so that the scores must agree too."""
    folder, whole = (
        tmp_path_factory.mktemp("cut"),
        coughkit.count(sound, sample_rate=RATE, threshold=FAINT),
    )
    for number, part in enumerate(np.split(sound, [512 * frame for frame in sorted(frames)])):
        save(folder / f"{number}.wav", part)
    result = coughkit.count(
        folder, start=EVENING, threshold=FAINT, frames=True, out=folder / ".out"
    )
    onsets = [
        (datetime.fromisoformat(row["clock"]) - EVENING).total_seconds()
        for row in read_csv(folder / ".out/events.csv")
    ]
    assert (
        onsets == pytest.approx([event.start_s for event in whole.events], abs=0.002)
        and len(onsets) > 3
    )
    (hour,) = read_csv(folder / ".out/hourly.csv")
    assert int(hour["coughs"]) == whole.coughs and result.summary["bouts"] == whole.summary["bouts"]
    assert len(read_csv(folder / ".out/frames.csv")) == pytest.approx(
        20 / 0.032, abs=len(frames) + 1
    )


def test_a_real_cough_across_a_cut(shared, tmp_path):
    sound = coughkit.read_audio(shared / "awkward/same-coughs/clean.wav")
    folder = tmp_path / "night"
    save(folder / "20260301_223000.wav", sound[: 2 * RATE])  # the second cough starts at 1.98 s
    save(folder / "20260301_223002.wav", sound[2 * RATE :])
    for keys in ({}, {"start": EVENING}, {"timezone": "UTC-5"}):
        assert coughkit.count(folder, out=tmp_path / "out", overwrite=True, **keys).coughs == 3
        assert [hour["clock"][:16] for hour in read_csv(tmp_path / "out/hourly.csv")] == [
            "2026-03-01T22:00"
        ]


def test_nights_by_patient(sound, cli, tmp_path, monkeypatch):
    each = coughkit.count(sound, sample_rate=RATE, model="counter-1", threshold=FAINT).coughs
    root, out = tmp_path / "ward", tmp_path / "out"
    for name in (
        "=a/20260301_233000",
        "=a/20260302_020000",
        "=a/20260302_120000",
        "=a/card 2/20260302_235900",
        "b<i>/20260301_233000",
    ):
        save(root / f"{name}.wav", sound)
    save(root / "b<i>/20260301_233010.wav", np.concatenate([sound[10 * RATE :], noise(5) / 100]))
    command = [
        "count",
        root,
        "--patients",
        "--model=counter-1",
        f"--threshold={FAINT}",
        "--timezone=Asia/Kolkata",
        "--out",
        out,
    ]
    code, printed, notices = cli(*command)
    assert code == 0 and "Starts are from file names (6), in the time zone Asia/Kolkata" in notices
    assert (
        "20.0 s of =a's audio lies outside" in notices
        and "=a: no night had enough audio" in printed
    )
    rows = read_csv(out / "nights.csv")
    assert [(r["patient"], r["night"], float(r["monitored_s"])) for r in rows] == [
        ("'=a", "2026-03-01", 40), ("'=a", "2026-03-02", 20), ("b<i>", "2026-03-01", 25),
    ]  # fmt: skip
    assert [int(row["coughs"]) for row in rows[:2]] == [2 * each, each] and each <= int(
        rows[2]["coughs"]
    ) <= each + 2
    assert float(rows[0]["coughs_per_hour"]) == 180 * each and rows[0]["threshold"] == str(FAINT)
    assert (
        len(read_csv(out / "events.csv"))
        == json.loads((out / "summary.json").read_text())["coughs"]
    )
    pages = [page.read_text() for page in (out / "patients").iterdir()]
    assert len(pages) == 2 and not any("b<i>" in page for page in pages)
    assert f'href="{page_name("b<i>")}"' in (out / "report.html").read_text()

    save(root / "=a/card 2/20260302_235920.wav", sound)
    calls = calls_to(monkeypatch, batch, "_count_one")
    assert cli(*command)[0] == 0 and len(calls) == 2  # the new file, and the one that runs into it
    days = coughkit.count(root, patients=True, night="day", timezone="UTC").nights
    assert [(row["night"], row["monitored_s"]) for row in days[:2]] == [
        ("2026-03-01", 20),
        ("2026-03-02", 80),
    ]


def test_a_table_gives_the_starts_that_nothing_else_does(tmp_path):
    for patient in "ab":
        write_noise(tmp_path / f"ward/{patient}/REC001.wav", seconds=1)
    with pytest.raises(CoughkitError, match="Nothing says when .*REC001.wav began"):
        coughkit.count(tmp_path / "ward", patients=True)
    (table := tmp_path / "starts.csv").write_text(
        "Patient;File;Start\na;REC001.WAV;13/03/2026 01:00\nb;REC001;04/03/2026 23:10\n"
    )
    nights = coughkit.count(tmp_path / "ward", patients=True, starts=table).nights
    assert [row["night"] for row in nights] == ["2026-03-12", "2026-03-04"]
    table.write_text("file,start\nREC001.wav,2026-03-20 23:10\n")
    with pytest.raises(CoughkitError, match="could be several files"):
        coughkit.count(tmp_path / "ward", patients=True, starts=table)


@pytest.mark.parametrize("written", ["04/03/2026 22:30", "04.03.2026 22:30"])
def test_the_order_of_dates_holds_for_start_too(written):
    summary = coughkit.count(noise(1), sample_rate=RATE, start=written, date_order="mdy").summary
    assert summary["settings"]["start"] == summary["files"][0]["start"] == "2026-04-03T22:30:00"


def test_a_page_keeps_its_name_and_an_empty_folder_is_named(sound, tmp_path):
    root, out = tmp_path / "ward", tmp_path / "ward/results"
    save(root / "b/20260301_233000.wav", sound[:RATE])
    coughkit.count(root, patients=True, timezone="UTC", out=out)
    (page,) = (out / "patients").iterdir()
    for patient in ("a", "B!", "B?"):
        save(root / patient / "20260301_233000.wav", sound[:RATE])
    for empty in ("c/card", ".trash"):
        (root / empty).mkdir(parents=True)
    result = coughkit.count(root, patients=True, timezone="UTC", out=out)
    assert "Coughs of b<" in page.read_text() and len(list(page.parent.iterdir())) == 4
    (named,) = [text for text in result.warnings if "holds no audio" in text]
    assert "patient c " in named and named in (out / "report.html").read_text()
