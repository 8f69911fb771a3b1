"""Every earlier database opens whole. Runs on PostgreSQL with COUGHKIT_TEST_POSTGRES."""

import shutil
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from ward import kit
from ward.kit import NOW, at, batch, change, send, totals

from coughkit import CoughkitError
from coughkit.counting.periods import DAY_MS, HOUR_MS, MINUTE_MS, Calendar
from coughkit.ward.server import accounts, beds, corrections, expiry, export, tables
from coughkit.ward.server.audit_log import Actor
from coughkit.ward.server.database import FORMAT_TABLE, WARD_FORMAT, Database
from coughkit.ward.server.overview import overview
from coughkit.ward.server.ward import Ward, calendar_of

BEFORE = NOW - HOUR_MS
NIGHT = at("2026-02-01 23:00Z")
NURSE = Actor("nurse", NOW)
FIXTURES = Path(__file__).parents[1] / "fixtures"


def copy_to_postgresql(file, location):
    source = sa.create_engine(f"sqlite:///{file}")
    target = sa.create_engine(sa.make_url(location).set(drivername="postgresql+psycopg"))
    schema = sa.MetaData()

    @sa.event.listens_for(schema, "column_reflect")
    def portable(_inspector, _table, column):
        column.update(type=column["type"].as_generic(), default=column["default"] and "false")

    with source.connect() as reading, target.begin() as writing:
        schema.reflect(reading)
        schema.create_all(writing)
        for table in schema.sorted_tables:
            if rows := reading.execute(table.select()).mappings().all():
                writing.execute(table.insert(), rows)
            if rows and "id" in table.c:
                writing.execute(
                    sa.func.setval(f"{table.name}_id_seq", max(row.id for row in rows)).select()
                )
    source.dispose()
    target.dispose()


@pytest.fixture
def opened(location, tmp_path):
    """Opens a copy of a format's fixture, after `script` has added to it in that format."""

    def opened(version, script=""):
        file = shutil.copy(FIXTURES / f"ward-format-{version}.db", tmp_path / "ward.db")
        with closing(sqlite3.connect(file)) as older:
            older.executescript(script)
        if location != file:
            copy_to_postgresql(file, location)
        database = stack.enter_context(closing(Database(location)))
        return Ward(database, Calendar.parse("UTC"), now_ms=lambda: NOW)

    with ExitStack() as stack:
        yield opened


def stay(number, patient, start_ms, end_ms, thresholds):
    """SQL for a stay in a new bed, with a night of two coughs for each threshold."""
    script = f"""
    INSERT INTO devices (id, bed, token_prefix) VALUES ({number}, 'B{number}', '{number}');
    INSERT INTO stays VALUES ({number}, {number}, '{patient}', {start_ms}, {end_ms});
    """
    for night, threshold in enumerate(thresholds):
        first_ms = NIGHT + night * DAY_MS
        script += f"""
        INSERT INTO monitored VALUES ({number}, {first_ms + HOUR_MS}, {first_ms});
        INSERT INTO candidates VALUES ({number}, {first_ms + 5}, 0.9, {threshold}),
            ({number}, {first_ms + 9000}, 0.9, {threshold});
        """
    return script


@pytest.mark.parametrize("version", range(1, WARD_FORMAT + 1))
def test_the_migrations_build_the_tables_that_the_code_uses(opened, version):
    with opened(version).database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": FORMAT_TABLE})
        assert compare_metadata(context, tables.metadata) == []


def test_a_database_of_format_1_opens_whole(opened):
    ward = opened(1)
    assert totals(ward) == {"P1": (5, 7200), "P2": (2, 600), "P3": (1, 120)}
    assert [(bed.device.patient, bed.alerts) for bed in overview(ward, NOW)] == [
        ("P2", ["Battery low", "Not listening"]),
        (None, ["Token revoked", "Clock wrong: 1 h ahead"]),
    ]
    counted = [row for row in kit.hourly(ward) if row["coughs"]] + kit.coughs(ward)
    assert {(row["model"], row["threshold"]) for row in counted} == {("unknown", "0.5")}
    assert str(change(ward, calendar_of).zone) == "Europe/Zurich"
    assert change(ward, accounts.list_users) == {"admin": True, "screen": False}
    assert change(ward, accounts.check_password, "admin", kit.PASSWORD)
    made_up_token = "0" * 12 + "." + "a" * 43
    assert send(ward, made_up_token, batch(BEFORE, 10)).repeated_ms == 10 * MINUTE_MS
    ward.threshold = 0.1
    assert totals(ward)["P2"][0] == 3


def test_a_database_of_format_2_opens_whole(opened, location, cli):
    ward = opened(2)
    assert totals(ward) == {"P1": (2, 600), "P2": (1, 600)}
    assert {(row["patient"], row["model"], row["threshold"]) for row in kit.coughs(ward)} == {
        ("P1", "counter-1", "0.85"),
        ("P2", "mine", "0.5"),
    }
    log = kit.rows(cli("ward", "log", "--database", location)[1])
    assert [(row["who"], row["action"], row["patient"]) for row in log] == [
        ("admin", "admitted", "P1"),
        ("nurse", "discharged", "P1"),
        ("nurse", "admitted", "P2"),
    ]


def test_a_database_of_format_3_opens_whole(opened):
    """It has an admission that was undone, a corrected code, and an empty bed's counts."""
    ward = opened(3)
    assert totals(ward) == {"P1": (3, 600)}
    assert "the code, which was P7" in [row["detail"] for row in kit.log(ward)]
    change(ward, corrections.undo_last, "B1", NURSE)
    assert totals(ward) == {"P1": (5, 1200)}


def test_stored_counts_that_were_set_aside_get_their_14_days(opened):
    ward = opened(3)
    for days, stored in ((14, 5), (15, 3)):
        ward.now_ms = lambda days=days: NOW + days * DAY_MS
        expiry.drop_expired(ward)
        assert change(ward, lambda c: len(c.execute(tables.candidates.select()).all())) == stored
    assert totals(ward) == {"P1": (3, 600)}


@pytest.mark.parametrize(("version", "after"), [(1, {"P1": 7, "P3": 1}), (2, {"P1": 3})])
def test_an_admission_from_before_the_upgrade_can_be_undone(opened, version, after):
    ward = opened(version)
    bed = overview(ward, NOW)[0].device.bed
    change(ward, corrections.undo_last, bed, NURSE)
    assert kit.patients(ward) == after and overview(ward, NOW)[0].device.patient == "P1"


@pytest.mark.parametrize("version", [1, 2])
def test_a_threshold_that_came_back_is_not_given_to_the_night_between(opened, version):
    script = stay(8, "P8", 0, "NULL", [0.5, 0.7, 0.5])
    if version == 2:  # as its migration left them
        script += f"""INSERT INTO instruments VALUES
        (8, 'unknown', 0.5, {NIGHT + 2 * DAY_MS + 9001}, {NIGHT + 5}),
        (8, 'unknown', 0.7, {NIGHT + DAY_MS + 9001}, {NIGHT + DAY_MS + 5});"""
    ward = opened(version, script)
    nights = kit.rows("".join(export.nights_csv(ward, export.stays_to_export(ward, 8))))
    assert [row["threshold"] for row in nights] == ["0.5", "0.7", "0.5"]


@pytest.mark.parametrize("version", [1, 2])
def test_codes_that_differ_in_case_lose_nothing(opened, version):
    ward = opened(version, stay(8, "ab", 0, "NULL", [0.5]) + stay(9, "AB", 0, "NULL", [0.5] * 2))
    assert (kit.patients(ward)["ab"], kit.patients(ward)["AB"]) == (2, 4)
    with pytest.raises(CoughkitError, match="could be 'AB' or 'ab'"):
        change(ward, beds.delete_patient, "Ab")
    with pytest.raises(CoughkitError, match="two stays at once"):
        change(ward, corrections.rename, "ab", "AB", NURSE)
    change(ward, beds.delete_patient, "ab")
    assert (kit.patients(ward)["ab"], kit.patients(ward)["AB"]) == (0, 4)


def test_stays_that_already_overlap_count_once_and_can_be_corrected(opened):
    earlier = stay(8, "P8", NIGHT - HOUR_MS, NIGHT + 2 * HOUR_MS, [0.5])
    ward = opened(2, earlier + stay(9, "P8", NIGHT - DAY_MS, "NULL", [0.5, 0.5]))
    assert overview(ward, NIGHT + 12 * HOUR_MS, 9)[0].tallies["last_night"].coughs == 2
    assert change(ward, beds.discharge, "B9", NOW) == []
    change(ward, corrections.correct, 9, corrections.Correction(since_ms=NIGHT + DAY_MS), NURSE)
    assert kit.patients(ward)["P8"] == 4
