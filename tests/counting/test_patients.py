"""Recorders' folders: starts, files that follow one another, nights, and their change."""

import json
import struct
from datetime import UTC, date, datetime
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from helpers import FAINT, calls_to, noise, read_csv, write_noise
from hypothesis import given, settings
from hypothesis import strategies as st

import coughkit
from coughkit.contracts import Event
from coughkit.counting import batch
from coughkit.counting.batch import Source
from coughkit.counting.nights import nights_of
from coughkit.counting.periods import Calendar
from coughkit.counting.starts import Clock, on_the_clock
from coughkit.counting.trend import nightly_change, rate_ratio
from coughkit.data.stamps import stamp_in_metadata, stamps_in_names
from coughkit.errors import CoughkitError
from coughkit_plugins.datasets.synthetic import Synthetic

RATE, EVENING = 16000, datetime(2026, 3, 1, 22, 30)


@pytest.fixture(scope="module")
def sound():
    return coughkit.read_audio(next(Synthetic(seconds=20).recordings()).path)


def save(path, sound):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, sound, RATE, "FLOAT")


@pytest.mark.parametrize(
    "name",
    [
        *(
            "20260301_223000",
            "REC_2026-03-01_22-30-00",
            "S4A01234_20260301T223000",
            "p7 202603012230",
        ),
        *("Recording 2026-03-01 at 22.30.00", "2026.03.01 10.30 PM", "2026-03-01/223000"),
        "PXL_20260301_223000123",
    ],
)
def test_starts_in_names(name):
    assert stamps_in_names([Path(f"{name}.wav")], None)[0].moment == EVENING


def test_an_ambiguous_date_is_settled_by_its_neighbours_or_the_user_or_refused():
    first, later, short = map(
        Path, ("01-03-2026_2230.wav", "14-03-2026_2230.wav", "260301_2230.mp3")
    )
    assert stamps_in_names([first, later], None)[0].moment == EVENING
    assert stamps_in_names([first], "mdy")[0].moment == datetime(2026, 1, 3, 22, 30)
    assert stamps_in_names([short], "ymd")[0].moment == EVENING
    for name in (first, Path("240311_2230.mp3")):
        with pytest.raises(CoughkitError, match="could be .* or .*--date-order"):
            stamps_in_names([name], None)
    assert stamps_in_names([Path("ZOOM0001.WAV"), Path("20000101_000000.wav")], None) == [None] * 2


def with_chunk(path, name, content):
    whole = write_noise(path).read_bytes()
    path.write_bytes(whole[:12] + struct.pack("<4sI", name, len(content)) + content + whole[12:])
    return stamp_in_metadata(path).moment


def test_starts_in_metadata(tmp_path):
    assert (
        with_chunk(tmp_path / "a.wav", b"bext", bytes(320) + b"2026-03-0122:30:00" + bytes(264))
        == EVENING
    )
    comment = b"Recorded at 22:30:00 01/03/2026 (UTC-3:30) by AudioMoth 24"
    assert with_chunk(tmp_path / "a.wav", b"LIST", comment) == datetime(2026, 3, 2, 2, tzinfo=UTC)
    for tags, second in (({}, 30), ({"com.android.version": "14"}, 25)):
        with av.open(
            str(tmp_path / "a.m4a"), "w", options={"movflags": "use_metadata_tags"}
        ) as file:
            file.metadata.update(tags | {"creation_time": "2026-03-01T22:30:30Z"})
            stream = file.add_stream("aac", RATE, layout="mono")
            frame = av.AudioFrame.from_ndarray(noise(5)[None], "flt", "mono")
            frame.sample_rate, frame.time_base, frame.pts = RATE, Fraction(1, RATE), 0
            file.mux(stream.encode(frame) + stream.encode())
        lag = stamp_in_metadata(tmp_path / "a.m4a").moment - EVENING.replace(tzinfo=UTC)
        assert lag.total_seconds() == pytest.approx(second, abs=0.2)


@pytest.mark.parametrize(
    ("day", "times", "first_utc"),
    [
        ("20260329", "0100 0130 0300 0330", 0),  # the recorder follows the clocks
        ("20260329", "0100 0130 0200 0230 0300", 0),  # and here it does not
        ("20261025", "0130 0200 0230 0200b 0230b 0300", -0.5),
        ("20261025", "0130 0200 0230 0300 0330", -0.5),
    ],
)
def test_half_hour_files_run_on_across_a_clock_change(monkeypatch, day, times, first_utc):
    monkeypatch.setattr("coughkit.counting.starts._length_s", lambda _: 1800)
    names = [f"{day}_{time[:4]}00{time[4:]}.wav" for time in times.split()]
    placed, _ = on_the_clock(
        [Source(n, Path(n)) for n in sorted(names)], Clock(zone="Europe/Zurich"), True, []
    )
    midnight = datetime.strptime(day, "%Y%m%d").replace(tzinfo=UTC)
    hours = {file.name: (file.start - midnight).total_seconds() / 3600 for file in placed}
    assert [hours[name] for name in names] == [first_utc + n / 2 for n in range(len(names))]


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
    assert "20.0 s of =a's audio lies outside" in notices and "Change from baseline: +0%" in printed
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
    assert 'href="patients/2-b_i_.html"' in (out / "report.html").read_text()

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


def made_up_nights(rng, bouts_a_night):
    """Bouts of one to a dozen coughs, at random times."""
    calendar, coughs = Calendar(UTC), []
    spans = [calendar.night(date(2026, 3, day + 1)) for day in range(len(bouts_a_night))]
    for span, mean in zip(spans, bouts_a_night, strict=True):
        for at_s in rng.uniform(span.start_ms / 1000, span.end_ms / 1000 - 20, rng.poisson(mean)):
            coughs += [Event(at_s + n / 2, at_s + n / 2 + 0.3) for n in range(rng.geometric(0.25))]
    return nights_of(spans, sorted(coughs, key=lambda event: event.start_s), calendar, 2, 2)


@pytest.mark.parametrize("bouts", [15, 80])
def test_the_intervals_hold_though_coughs_come_in_bouts(bouts):
    rng, held = np.random.default_rng(bouts), []
    for _ in range(200):
        nights = made_up_nights(rng, [bouts * 0.8**day for day in range(4)])
        change, trend = rate_ratio(nights[-1:], nights[:1]), nightly_change(nights)
        held.append(
            [change["low"] <= 0.8**3 <= change["high"], trend["low"] <= 0.8 <= trend["high"]]
        )
    assert 0.92 <= np.mean(held, axis=0)[0] <= 0.985 and np.mean(held, axis=0)[1] >= 0.93


def test_the_trend_is_poisson_regressions():
    from sklearn.linear_model import PoissonRegressor

    nights = made_up_nights(np.random.default_rng(0), [90, 70, 75, 30, 20])
    fit = PoissonRegressor(alpha=0, tol=1e-9).fit(np.arange(5)[:, None], [n.coughs for n in nights])
    assert nightly_change(nights)["value"] == pytest.approx(np.exp(fit.coef_[0]), rel=1e-4)
