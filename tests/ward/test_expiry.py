"""Counts under no patient last 14 days. Runs on PostgreSQL with COUGHKIT_TEST_POSTGRES."""

import socket
import threading

import pytest
from ward import kit
from ward.kit import NOW, batch, change, send, totals

from coughkit.counting.periods import DAY_MS, HOUR_MS, MINUTE_MS
from coughkit.ward.server import app, beds, corrections, expiry, tables
from coughkit.ward.server.audit_log import Actor

MIDNIGHT = kit.at("2026-03-10 00:00Z")
NURSE = Actor("nurse", NOW)


def expire(ward, now_ms):
    ward.now_ms = lambda: now_ms
    expiry.drop_expired(ward)


def stored(ward, table):
    return len(change(ward, lambda connection: connection.execute(table.select()).all()))


@pytest.fixture
def empty_bed(ward, token):
    """P1 coughed once and left. Then came 2 coughs before midnight, and 1 after."""
    send(ward, token, batch(MIDNIGHT - 2 * HOUR_MS, 10, [1]))
    change(ward, beds.discharge, "B1", MIDNIGHT - HOUR_MS)
    send(ward, token, batch(MIDNIGHT - 5 * MINUTE_MS, 10, [1, 2, 7]))


@pytest.mark.parametrize(("days", "kept"), [(13, (4, 1200)), (14, (2, 900)), (15, (1, 600))])
def test_a_discharge_can_be_undone_whole_for_14_days(ward, empty_bed, days, kept):
    expire(ward, NOW + days * DAY_MS)
    assert stored(ward, tables.candidates) == kept[0]
    change(ward, corrections.undo_last, "B1", Actor("nurse", ward.now_ms()))
    assert totals(ward) == {"P1": kept}


def test_a_drop_is_logged_once_and_a_replay_brings_the_time_back(ward, token, empty_bed):
    for hours in (0, 1):
        expire(ward, NOW + 15 * DAY_MS + hours * HOUR_MS)
    [entry] = [row for row in kit.log(ward) if row["action"] == "dropped counts"]
    assert entry["bed"] == "B1" and entry["detail"].startswith("10 min")
    assert stored(ward, tables.instruments) == stored(ward, tables.monitored) == 1
    change(ward, corrections.undo_last, "B1", NURSE)
    send(ward, token, batch(MIDNIGHT - 2 * HOUR_MS, 10, [1]))
    send(ward, token, batch(MIDNIGHT - 5 * MINUTE_MS, 10, [1, 2, 7]))
    assert totals(ward) == {"P1": (4, 1200)}


@pytest.mark.parametrize(("days", "kept"), [(14, {"P2": 5}), (15, {})])
def test_old_nights_that_a_correction_sets_aside_get_14_days_from_then(ward, token, days, kept):
    send(ward, token, *kit.hour(NOW - 40 * DAY_MS, 5))
    effects = change(ward, corrections.undo_last, "B1", NURSE)
    assert "dropped after 14 days" in effects[-1].what
    change(ward, beds.delete_patient, "P1", NURSE)
    expire(ward, NOW + days * DAY_MS)
    change(ward, beds.admit, "B1", "P2", ward.now_ms(), NOW - 50 * DAY_MS)
    assert kit.patients(ward) == kept


def test_a_correction_within_another_does_not_shorten_its_days(ward, token):
    first, second, third = (NOW - days * DAY_MS for days in (42, 41, 40))
    send(ward, token, *(batch(night, 10, [1]) for night in (first, second, third)))
    change(ward, corrections.undo_last, "B1", NURSE)
    change(ward, beds.admit, "B1", "P2", NOW, second)
    stay_id = change(ward, corrections.find_stay, "B1", None)
    change(ward, corrections.correct, stay_id, corrections.Correction(until_ms=third), NURSE)
    change(ward, corrections.undo_admission, stay_id, NURSE)
    expire(ward, NOW + 14 * DAY_MS)
    assert stored(ward, tables.candidates) == 3


def test_the_server_drops_them_though_no_request_comes(ward, empty_bed):
    ward.now_ms = lambda: NOW + 15 * DAY_MS
    server = app.web_server(ward, None, None)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            kit.until(lambda: stored(ward, tables.candidates) == 1, seconds=20)
        finally:
            server.should_exit = True
            thread.join()
