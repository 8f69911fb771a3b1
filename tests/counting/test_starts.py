"""When each file began: times in names, headers and tables, and this computer's zone."""

import struct
import time
from datetime import UTC, date, datetime, timedelta, timezone
from fractions import Fraction
from pathlib import Path

import av
import openpyxl
import pytest
import tzlocal
from helpers import noise, write_noise
from hypothesis import given
from hypothesis import strategies as st

from coughkit.counting.batch import Source
from coughkit.counting.periods import system_zone
from coughkit.counting.starts import Clock, on_the_clock
from coughkit.data.clock import parse_start
from coughkit.data.stamps import Stamp, recording_dates, stamp_in_metadata, stamps_in_names
from coughkit.errors import CoughkitError

RATE, EVENING = 16000, datetime(2026, 3, 1, 22, 30)


def in_name(name, order=None, zone=None):
    (stamp,) = stamps_in_names([Path(f"{name}.wav")], order, zone)
    return stamp and stamp.moment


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
        *("VID_20260301_223000123", "2026_0301_223000_001", "20260301_223000T", "20260301_2230_07"),
        *("2026-03-01_10-30-00_PM", "Rec 2026-03-01 at 10.30.00\u202fPM", "20260301_1030p.m."),
        *("2026-03-01 오후 10.30.00", "1 March 2026 22h30", "Mar 1, 2026 at 10.30 PM (2)"),
        *("20260301-223000-01", "20260301_223000-0001", "20260301_223000_AM01", "PM_20260301_2230"),
        *("20260301_223000-20260302_063000", "20260301_223000_wet_zone2", "01Mar2026_2230"),
        *("S4A09876_0+1_20260301$223000", "2026-03-01 10.30.00 μ.μ.", "2026-03-01_22_30_16bit"),
        "born 1990-05-05_2026-03-01_22-30",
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


@pytest.mark.parametrize(
    ("name", "moment"),
    [
        ("2026-03-02_12-30-00_AM", "2026-03-02 00:30"),
        ("2026-03-02_12-30-00_PM", "2026-03-02 12:30"),
        ("2026-03-01 at 9.30.00 PM", "2026-03-01 21:30"),
        ("2026-03-01 at 9.30.00", "2026-03-01 09:30"),
        ("20260301_930pm", "2026-03-01 21:30"),
        ("20260301 9PM", "2026-03-01 21:00"),
        ("20260302T043000+0000", "2026-03-02 04:30Z"),
        ("Bed4_20260302_043000_Z", "2026-03-02 04:30Z"),
        ("2026-03-02T04-30-00.000Z", "2026-03-02 04:30Z"),
        ("20260302_043000_UTC", "2026-03-02 04:30Z"),
        ("20260302_043000_bed4_utc", "2026-03-02 04:30Z"),
        ("20260302_043000-01_UTC+0100", "2026-03-02 04:30+01:00"),
        ("PXL_20260302_043000123", "2026-03-02 04:30Z"),
        ("UTC_20260302_043000", "2026-03-02 04:30Z"),
        ("20260302_043000 (GMT+5.30)", "2026-03-02 04:30+05:30"),
        ("2026-03-02T04-30-00+02-00", "2026-03-02 04:30+02:00"),
        ("20260302T043000-0500", "2026-03-02 04:30-05:00"),
        ("2026-03-02 4.30.00 PM UTC-5", "2026-03-02 16:30-05:00"),
        ("20261101_013000_EDT", "2026-11-01 01:30-04:00"),
        ("20261101_013000_EST", "2026-11-01 01:30-05:00"),
    ],
)
def test_what_stands_beside_a_time_is_understood(name, moment):
    read = in_name(name, zone="America/New_York")
    assert read.isoformat() == datetime.fromisoformat(moment).isoformat()


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("20260301_103000_bed4_PM", "'PM' could be part of the time"),
        ("20260301_103000P", "'P' could be part of the time"),
        ("20260301T223000-05", "'-05' could be an offset"),
        ("20260301_153000_AM", "hour 15 beside 'AM'"),
        ("20260301_2300-0700", "'-0700' could be an offset"),
        ("20260301_223000+9999", "could be an offset"),
        ("20260301_223000_bed4_+0200", "could be an offset"),
        ("20260301_223000_001_Z", "'Z' could be its time zone"),
        ("20260301_223000_IST", "zone IST"),
        ("20260301_223000_bed4_CET", "'CET' could be its time zone"),
        ("20260301_0007_223000", "'223000' could be the time"),
        ("20260305_101500_from_20260301_223000", "could be when it began"),
        ("REC_20260301_0001", "counter"),
        ("2026-03-01_04_22-30-00", "'30' could be the end of the time, after a counter"),
        ("20260301_223000_Europe-Zurich", "'Europe-Zurich' could be its time zone"),
    ],
)
def test_or_else_it_is_named(name, named):
    with pytest.raises(CoughkitError, match=named):
        in_name(name, zone="America/New_York")


@given(
    st.datetimes(datetime(2005, 1, 1), datetime(2026, 1, 1)),
    st.sampled_from(["%Y%m%d", "%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%d-%m-%y"]),
    st.sampled_from(["_%H%M%S", "T%H-%M-%S", " at %I.%M.%S %p", " %H:%M:%S", "_%I-%M-%S_%p"]),
    st.sampled_from([None, 0, 60, 330, -210, -480]),
)
def test_names_and_typed_times_read_what_strftime_writes(moment, day, clock, offset):
    zone = None if offset is None else timezone(timedelta(minutes=offset))
    moment = moment.replace(microsecond=0, tzinfo=zone, fold=0)
    text = f"{moment:{day}{clock} %z}".strip()
    for read in (parse_start(text, order="dmy"), in_name(f"bed 4_{text}_left", "dmy")):
        assert read.isoformat() == moment.isoformat()


def placed(folder, required=True, **clock):
    notices, files = [], sorted(folder.glob("*.wav"))
    sources, _ = on_the_clock([Source(f.name, f) for f in files], Clock(**clock), required, notices)
    return [source.start for source in sources], notices


@pytest.mark.parametrize(
    ("numbers", "seconds"), [("0001 0002 0003", 1), ("0117 0119", 300), ("000101 000102", 5)]
)
def test_a_counter_is_not_taken_for_a_time(tmp_path, numbers, seconds):
    for number in numbers.split():
        write_noise(tmp_path / f"REC_20260301_{number}.wav", seconds=seconds, rate=1000)
    with pytest.raises(CoughkitError, match="looks like a counter.*--starts"):
        placed(tmp_path, zone="UTC")
    starts, (notice,) = placed(tmp_path, required=False)
    assert not any(starts) and "No clock times" in notice


@pytest.mark.parametrize("ending", ["044100Hz", "16-44.1kHz", "2200 Hz", "1024kbps", "01_16bit"])
def test_a_number_with_a_unit_is_no_time(ending):
    assert in_name(f"2026-03-01_{ending}") is None


def test_a_counter_that_runs_on_from_night_to_night_is_no_time():
    def nightly(numbers):
        names = [f"2026030{day}_{number}.wav" for day, number in enumerate(numbers.split(), 1)]
        return stamps_in_names(list(map(Path, names)), None)

    for counter in ("0347 0348 0349", "0002 0004 0005"):
        with pytest.raises(CoughkitError, match="looks like a counter"):
            nightly(counter)
    for times in ("2230 2231", "2230 2232 2233", "0005 0020 0030", "223000 223001 223002"):
        assert all(nightly(times))


def test_a_name_is_checked_against_a_header_in_utc(tmp_path, monkeypatch):
    header = Stamp(EVENING.replace(tzinfo=UTC), "MP4 creation times")
    monkeypatch.setattr("coughkit.counting.starts.stamp_in_metadata", lambda _: header)
    write_noise(tmp_path / "20260301_233000.wav")
    assert placed(tmp_path, zone="Europe/Zurich")[1] == []
    assert "different starts" in placed(tmp_path, zone="America/New_York")[1][0]


@pytest.mark.parametrize("rows", ["", "20260301_223000.wav,\n"])
def test_a_table_with_no_start_is_not_passed_over(tmp_path, rows):
    write_noise(tmp_path / "20260301_223000.wav")
    (table := tmp_path / "starts.csv").write_text(f"file,start\n{rows}")
    with pytest.raises(CoughkitError, match="gives no file's start"):
        placed(tmp_path, zone="UTC", table=table)


def test_a_header_stands_in_for_a_name_with_a_counter(tmp_path):
    with_chunk(tmp_path / "20260301_0001.wav", b"bext", bytes(320) + b"2026:03:0122.30.00")
    starts, (notice,) = placed(tmp_path, zone="UTC")
    assert starts == [EVENING.replace(tzinfo=UTC)] and "headers were used" in notice


def test_starts_that_the_files_lengths_contradict_get_a_warning(tmp_path):
    for name in ("20260301_2230", "20260301_2231", "20260301_2232"):
        write_noise(tmp_path / f"{name}.wav", seconds=60, rate=1000)
    assert placed(tmp_path, zone="UTC")[1] == []
    (table := tmp_path / "starts.csv").write_text("file,start\n20260301_2231,2026-03-01 22:30:00")
    write_noise(tmp_path / "20260301_2230.wav", seconds=100, rate=1000)
    (notice,) = placed(tmp_path, zone="UTC", table=table)[1]
    assert "Going by starts.csv" in notice and "lasts 100.0 s" in notice


@pytest.mark.parametrize(
    "columns",
    [
        {"start": "46095.9791666667"},
        {"start": "3/14/26 23:30"},
        {"start": "Sat 14-Mar-26 11:30 PM"},
        {"start": "2026-03-14 22:30:00 UTC"},
        {"start": "23:30 14.03.2026"},
        {"Start (UTC)": "2026-03-14 22:30"},
        {"start": "2026-03-14 18:30", "Time zone": "America/New_York"},
        {"Start date": "2026-03-14", "Start time": "23:30"},
        {"Date": "14/03/2026", "Start": "11:30", "AM/PM": "PM"},
        {"Date": "46095", "Time": "0.979166667"},
        {"Date": "2026-03-15", "start": "2026-03-14 23:30", "time": "08:00:00"},
        {"start": datetime(2026, 3, 14), "time": datetime(2026, 3, 14, 23, 30).time()},
    ],
    ids=str,
)
def test_starts_in_tables(tmp_path, columns):
    write_noise(tmp_path / "a.wav")
    workbook = openpyxl.Workbook()
    workbook.active.append(["File", *columns])
    workbook.active.append(["a.wav", *columns.values()])
    workbook.save(table := tmp_path / "starts.xlsx")
    starts, _ = placed(tmp_path, zone="Europe/Zurich", table=table)
    assert starts == [datetime(2026, 3, 14, 22, 30, tzinfo=UTC)]


def test_no_other_column_stands_in_for_a_whole_start(tmp_path):
    for name in ("a", "b", "20260301_223000"):
        write_noise(tmp_path / f"{name}.wav")
    (table := tmp_path / "starts.csv").write_text(
        "file,start,time,date\n20260301_223000,,08:00,2026-05-05\n"
        "a,2026-03-03 00:00,08:00,2026-05-05\nb,2026-03-04 23:00,08:00,2026-05-05"
    )
    starts, _ = placed(tmp_path, zone="UTC", table=table)
    assert [f"{start:%d %H:%M}" for start in starts] == ["01 22:30", "03 00:00", "04 23:00"]


@pytest.mark.parametrize(
    "text", ["46095", "46095.98", "14/03/26 23:30", "2026-03-14 23:30 or so", "2026-03-14 1:30 CST"]
)
def test_a_typed_time_with_something_left_open_is_refused(text):
    with pytest.raises(CoughkitError, match=text):
        parse_start(text, "Europe/Zurich")


def test_the_date_of_a_recording_needs_no_time(tmp_path):
    with_chunk(tmp_path / "a.wav", b"bext", bytes(320) + b"2026-03-0122:30:00")
    names = ["p7_20260301", "01-03-2026", "14-03-2026_x", "2026-03-01/cough", "a", "03-01-06-01"]
    first, later = date(2026, 3, 1), date(2026, 3, 14)
    paths = [tmp_path / f"{name}.wav" for name in names]
    assert recording_dates(paths) == [first, first, later, first, first, None]
    assert recording_dates(paths[1:2]) == [None]


def test_this_computers_zone_is_found_or_asked_for(monkeypatch):
    monkeypatch.setattr(tzlocal, "get_localzone_name", lambda: "America/Los_Angeles")
    assert system_zone() == "America/Los_Angeles"
    monkeypatch.setattr(tzlocal, "get_localzone_name", lambda: None)
    monkeypatch.setattr(time, "localtime", lambda: time.gmtime())
    assert system_zone() == "UTC"
    monkeypatch.setattr(time, "localtime", lambda: time.struct_time((*time.gmtime(), "", -28800)))
    with pytest.raises(CoughkitError, match="--timezone"):
        system_zone()
