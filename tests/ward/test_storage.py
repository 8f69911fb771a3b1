"""What is stored, for whom, and only once. Runs on PostgreSQL with COUGHKIT_TEST_POSTGRES."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st
from ward import kit
from ward.kit import NOW, at, batch, change, send, totals

from coughkit import CoughkitError
from coughkit.counting.periods import HOUR_MS, MINUTE_MS
from coughkit.ward.server import accounts, beds, tables
from coughkit.ward.server.database import FORMAT_TABLE, Database
from coughkit.ward.server.overview import overview

BEFORE = NOW - HOUR_MS


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 10)), min_size=1, max_size=8))
def test_batches_count_once_however_they_overlap_or_are_ordered(ward, stretches):
    change(ward, lambda connection: connection.execute(tables.devices.delete()))
    token = change(ward, beds.add_device, "B1", "P1")
    for number, (first, minutes) in enumerate(stretches):
        # The origin shifts a little, so only the stream's own time can show what is repeated.
        sent = batch(BEFORE + first * MINUTE_MS, minutes, range(minutes), origin_ms=number)
        send(ward, token, sent)
    monitored = {minute for first, minutes in stretches for minute in range(first, first + minutes)}
    assert totals(ward)["P1"] == (len(monitored), pytest.approx(60 * len(monitored), abs=0.1))


def test_copies_that_arrive_together_count_once(ward, token):
    with ThreadPoolExecutor(6) as pool:
        receipts = list(pool.map(lambda _: send(ward, token, *kit.hour(BEFORE, 7)), range(6)))
    assert sorted(receipt.stored_ms for receipt in receipts) == [0] * 5 + [HOUR_MS]
    assert totals(ward) == {"P1": (7, 3600)}


def test_two_streams_over_the_same_time_count_it_once(ward, token):
    send(ward, token, batch(BEFORE + 2 * MINUTE_MS, 4, [0, 1, 2, 3]))
    receipt = send(ward, token, batch(BEFORE, 10, [m + 0.5 for m in range(10)], stream="two"))
    assert (receipt.stored_ms, receipt.overlapping_ms) == (6 * MINUTE_MS, 4 * MINUTE_MS)
    assert totals(ward) == {"P1": (10, 600)}


def test_batches_that_overlap_by_a_clocks_drift_lose_no_cough(ward, token):
    send(ward, token, batch(BEFORE, origin_ms=600), batch(BEFORE + 2 * MINUTE_MS, coughs=[0]))
    assert totals(ward)["P1"][0] == 1


def test_a_device_writes_only_its_own_bed(ward, token):
    other = change(ward, beds.add_device, "B2", "P2")
    send(ward, token, batch(BEFORE, coughs=[0, 1]))
    send(ward, other, batch(BEFORE, coughs=[1]))
    assert totals(ward) == {"P1": (2, 120), "P2": (1, 120)}


def test_the_servers_threshold_applies_to_the_past_too(ward, token):
    send(ward, token, batch(BEFORE, coughs=[(0, 0.2), (0.5, 0.5), (1, 0.7), (1.5, 0.95)]))
    for ward.threshold, expected in ((None, 3), (0.1, 4), (0.7, 2), (0.96, 0)):
        assert totals(ward)["P1"][0] == expected
        assert overview(ward, NOW)[0].tallies["last_hour"].coughs == expected


def test_an_unmonitored_hour_is_empty_and_a_quiet_one_zero(ward, token):
    send(ward, token, *kit.hour(NOW - 4 * HOUR_MS), batch(NOW - HOUR_MS - MINUTE_MS, 3, [0, 1, 2]))
    assert [(row["hour"][11:], row["monitored_s"], row["coughs"]) for row in kit.hourly(ward)] == [
        ("08:00:00+01:00", "3600.0", "0"),
        ("09:00:00+01:00", "0.0", ""),
        ("10:00:00+01:00", "60.0", "1"),
        ("11:00:00+01:00", "120.0", "2"),
    ]
    tallies = overview(ward, NOW)[0].tallies
    assert (tallies["last_hour"].state, tallies["last_night"].coughs) == ("partial", None)


def test_the_night_on_which_the_clocks_go_back(ward, token):
    ward.now_ms = lambda: at("2026-10-25 08:00+01:00")
    for number in range(11):
        send(ward, token, *kit.hour(at("2026-10-24 22:00+02:00") + number * HOUR_MS, number))
    counts = {row["hour"][11:]: row["coughs"] for row in kit.hourly(ward)}
    assert (counts["02:00:00+02:00"], counts["02:00:00+01:00"]) == ("4", "5")
    night = overview(ward, ward.now_ms())[0].tallies["last_night"]
    assert (night.coughs, night.monitored_ms) == (sum(range(1, 10)), 9 * HOUR_MS)


def test_a_late_batch_is_split_at_the_handover(ward, token):
    change(ward, beds.admit, "B1", "P2", BEFORE + 3 * MINUTE_MS)
    send(ward, token, batch(BEFORE, 10, [0, 2.99, 3, 5, 9]))
    assert totals(ward) == {"P1": (2, 180), "P2": (3, 420)}
    assert overview(ward, NOW)[0].tallies["last_hour"].coughs == 3


def test_a_handover_entered_late_moves_what_was_counted_since(ward, token):
    send(ward, token, batch(BEFORE, 10, [0, 2.99, 3, 5]), batch(BEFORE + 20 * MINUTE_MS, 1, [0]))
    change(ward, beds.admit, "B1", "P2", NOW, BEFORE + 3 * MINUTE_MS)
    assert totals(ward) == {"P1": (2, 180), "P2": (3, 480)}
    for impossible in (BEFORE, NOW + 1):
        with pytest.raises(CoughkitError, match="must not be"):
            change(ward, beds.admit, "B1", "P3", NOW, impossible)


def test_an_empty_beds_counts_are_no_patients(ward, token):
    change(ward, beds.discharge, "B1", BEFORE + MINUTE_MS)
    change(ward, beds.admit, "B1", "P2", BEFORE + 8 * MINUTE_MS)
    assert send(ward, token, batch(BEFORE, 10, [0, 4, 9])).unassigned_ms == 7 * MINUTE_MS
    assert totals(ward) == {"P1": (1, 60), "P2": (1, 120)}


def test_what_an_empty_bed_counted_is_not_doubled_by_sending_it_again(ward, token):
    change(ward, beds.discharge, "B1", BEFORE + MINUTE_MS)
    send(ward, token, batch(BEFORE, 10, [0, 4, 9]))
    change(ward, beds.admit, "B1", "P2", NOW, BEFORE + 2 * MINUTE_MS)
    send(ward, token, batch(BEFORE, 10, [0, 4, 9]))
    assert totals(ward) == {"P1": (1, 60), "P2": (2, 480)}


def test_an_admission_corrects_a_discharge_that_was_entered_late(ward, token):
    send(ward, token, batch(BEFORE, 10, [0, 4, 9]))
    change(ward, beds.discharge, "B1", NOW)
    change(ward, beds.admit, "B1", "P2", NOW, BEFORE + 3 * MINUTE_MS)
    send(ward, token, batch(BEFORE + 10 * MINUTE_MS, 1, [0]))
    assert totals(ward) == {"P1": (1, 180), "P2": (3, 480)}


def test_a_deletion_leaves_no_trace_of_a_recording_and_doubles_no_other(ward, token):
    change(ward, beds.admit, "B1", "P2", BEFORE + 3 * MINUTE_MS)
    send(ward, token, batch(BEFORE, 10, [0, 4, 9]))
    change(ward, beds.delete_patient, "P1")
    assert change(ward, lambda connection: connection.execute(tables.received.select()).all()) == []
    send(ward, token, batch(BEFORE, 10, [0, 4, 9], origin_ms=7))
    assert totals(ward) == {"P2": (2, pytest.approx(420, abs=0.1))}


def test_a_pasted_code_is_the_same_patient(ward):
    change(ward, beds.add_device, "B1", "\u202aP1\u200b")
    change(ward, beds.delete_patient, "P1")
    assert overview(ward, NOW)[0].device.patient is None


def test_the_first_admission_names_a_bed_that_has_sent_nothing(ward):
    token = change(ward, beds.add_device, "B1")
    change(ward, beds.admit, "B1", "P1", NOW)
    send(ward, token, batch(BEFORE, coughs=[1]))
    assert totals(ward) == {"P1": (1, 120)}


def test_a_deleted_patient_is_gone_from_every_bed_and_stays_gone(ward, token, tmp_path):
    first, second = change(ward, beds.add_device, "B2", "P-gone"), token
    send(ward, first, batch(BEFORE, coughs=[1]))
    with pytest.raises(CoughkitError, match="is in bed 'B2'"):
        change(ward, beds.admit, "B1", "P-gone", NOW)
    change(ward, beds.admit, "B2", "P3", BEFORE + 5 * MINUTE_MS)
    change(ward, beds.admit, "B1", "P-gone", BEFORE + 5 * MINUTE_MS)
    send(ward, second, batch(BEFORE, 10, [1, 6]))
    change(ward, beds.delete_patient, "P-gone")
    ward.database.scrub()
    send(ward, first, batch(BEFORE, 10, [1, 3, 7]))
    assert totals(ward) == {"P1": (1, 300), "P3": (1, 300)}
    assert (
        change(ward, lambda connection: len(connection.execute(tables.candidates.select()).all()))
        == 2
    )
    if ward.database.is_sqlite:
        stored = b"".join(path.read_bytes() for path in tmp_path.glob("ward.db*"))
        assert b"P3" in stored and b"P-gone" not in stored


@pytest.mark.parametrize(("hours", "alert"), [(3, "3 h ahead"), (-1000, "41 days behind")])
def test_a_wrong_clock_is_flagged_and_taken_out(ward, token, hours, alert):
    error_ms = hours * HOUR_MS
    send(ward, token, batch(BEFORE + error_ms, coughs=[1]), clock_error_ms=error_ms)
    send(ward, token, batch(BEFORE + error_ms, coughs=[1]), clock_error_ms=error_ms - 700)
    assert [row["time"] for row in kit.coughs(ward)] == ["2026-03-10T11:01:00.000+01:00"]
    assert f"Clock wrong: {alert}" in overview(ward, NOW)[0].alerts
    send(ward, token, batch(NOW - 2 * MINUTE_MS), clock_error_ms=5000)
    assert overview(ward, NOW)[0].alerts == []


def test_alerts(ward, token):
    send(ward, token, batch(BEFORE), battery_percent=9, plugged_in=False, free_disk_bytes=1)
    change(ward, beds.revoke, "B1")
    assert overview(ward, NOW + HOUR_MS)[0].alerts == [
        "Token revoked",
        "Not reporting",
        "Battery low",
        "Disk nearly full",
        "Not listening",
    ]


def test_a_device_that_reports_and_has_not_listened_for_days_is_flagged(ward, token):
    send(ward, token, batch(NOW - 72 * HOUR_MS))
    assert overview(ward, NOW)[0].alerts == ["No audio reported"]
    change(ward, beds.admit, "B1", "P2", NOW - MINUTE_MS)
    assert overview(ward, NOW)[0].alerts == []


def test_a_refused_report_stores_nothing(ward, token):
    with pytest.raises(CoughkitError, match="Set the device's clock"):
        send(ward, token, batch(BEFORE, coughs=[1]), batch(0))
    assert send(ward, token, batch(BEFORE)).repeated_ms == 0


def test_secrets_are_stored_only_as_hashes(ward, token):
    cookie = change(ward, accounts.log_in, 1, NOW)
    with ward.database.reading() as connection:
        stored = str([connection.execute(t.select()).all() for t in tables.metadata.sorted_tables])
    assert "admin" in stored
    assert not any(secret in stored for secret in (token[13:], cookie, kit.PASSWORD))


def test_a_newer_format_is_refused(ward, location):
    newer = sa.text(f"UPDATE {FORMAT_TABLE} SET version_num = '99'")
    change(ward, lambda connection: connection.execute(newer))
    with pytest.raises(CoughkitError, match="Upgrade coughkit"):
        Database(location)


def test_other_files_are_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE theirs (x)")
    (tmp_path / "notes.txt").write_text("not a database " * 20)
    for name, cause in (("other.db", "another program"), ("notes.txt", "not a database")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(CoughkitError, match=cause):
            Database(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
