"""No slip loses or misplaces a night. Runs on PostgreSQL with COUGHKIT_TEST_POSTGRES."""

import contextlib
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ward import kit
from ward.kit import NOW, at, batch, change, patients, send

from coughkit import CoughkitError
from coughkit.counting.periods import DAY_MS, HOUR_MS, MINUTE_MS
from coughkit.ward.server import beds, corrections, expiry, tables, timeline
from coughkit.ward.server.audit_log import Actor
from coughkit.ward.server.corrections import Correction
from coughkit.ward.server.overview import overview

NIGHT = at("2026-03-08 23:00+01:00")
LAST_NIGHT = NIGHT + DAY_MS
NURSE = Actor("nurse", NOW)


@pytest.fixture
def nights(ward, token):
    """P1 has 5 coughs in one night, and 3 in the next."""
    send(ward, token, *kit.hour(NIGHT, 5), *kit.hour(LAST_NIGHT, 3))


@pytest.fixture
def command(cli, location):
    return lambda words: cli("ward", *words.split(), "--database", location)


@pytest.fixture
def post(address):
    with kit.client(address) as client:
        key = kit.log_in(client)

        def post(path, **fields):
            return client.post(path, data={"form_key": key, **fields})

        post.seen = lambda: re.search(r'name="seen" value="(\w+)"', client.get("/beds/1").text)[1]
        yield post


def correct(ward, stay_id, **changes):
    return change(ward, corrections.correct, stay_id, Correction(**changes), NURSE)


def test_a_script_is_told_of_a_move_and_can_undo_it(ward, nights, command):
    code, _, err = command("admit B1 P2 --since 2026-03-01T12:00")
    assert code == 0 and "from patient 'P1' to patient 'P2': 2 h monitored" in err
    assert command("undo B1")[0] == 2 and patients(ward) == {"P2": 8}
    assert command("undo B1 --yes")[0] == command("delete-patient P2 --yes")[0] == 0
    assert patients(ward) == {"P1": 8} and overview(ward, NOW)[0].device.patient == "P1"
    assert "P2" not in command("log")[1]


@pytest.mark.parametrize("remedy", ["undo B1", "correct B1 --stay 1 --until 2026-03-10T11:00"])
def test_deleting_a_mistaken_patient_spares_the_nights_they_took(ward, nights, command, remedy):
    command("admit B1 P2 --since 2026-03-01T12:00")
    code, _, err = command("delete-patient P2 --yes")
    assert code == 0 and "took counts from patient 'P1'" in err and patients(ward) == {}
    expiry.drop_expired(ward)
    assert command(f"{remedy} --yes")[0] == 0 and patients(ward) == {"P1": 8}


@pytest.mark.parametrize(("answer", "owner"), [(False, "P1"), (True, "P2")])
def test_a_terminal_is_asked_first(ward, nights, command, monkeypatch, answer, owner):
    def confirm(*_, **__):
        assert patients(ward) == {"P1": 8}
        change(ward, beds.revoke, "B1")  # the question holds no lock
        return answer

    monkeypatch.setattr("coughkit.cli.commands.ward._is_attended", lambda: True)
    monkeypatch.setattr("typer.confirm", confirm)
    code, _, err = command("admit B1 P2 --since 2026-03-01T12:00")
    assert code == (0 if answer else 2) and "'P1' to patient 'P2'" in err
    assert patients(ward) == {owner: 8}


def test_the_commands_correct_times_and_codes(ward, nights, command):
    command("admit B1 P2 --since 2026-03-01T12:00")
    assert "--yes" in command("correct B1 --since 2026-03-09T12:00")[2]
    assert command("correct B1 --since 2026-03-09T12:00 --patient P3 --yes")[0] == 0
    assert command("rename-patient p1 P9")[0] == 0 and patients(ward) == {"P9": 5, "P3": 3}
    assert "(P3), 1 (P9)" in command("correct B1 --stay 99 --patient P4")[2]
    assert "'P3' to patient 'P9'" in command("rename-patient P3 P9")[2]
    assert command("correct B1 --stay 1 --until 2026-03-05T12:00 --yes")[0] == 0
    assert patients(ward) == {"P3": 3}


def test_a_program_may_ask_first_and_a_released_one_goes_on_working(ward, nights, token, post):
    late = {"patient": "P2", "since": "2026-03-09T12:00"}
    question = post("/beds/1/admit", **late, confirm="ask")
    assert question.status_code == 409 and "'P1' to patient 'P2'" in question.json()["detail"]
    key = question.json()["confirm"]
    assert post("/beds/1/admit", **late | {"patient": "P3"}, confirm=key).status_code == 409
    send(ward, token, batch(NOW - HOUR_MS, coughs=[1]))  # the device goes on meanwhile
    assert patients(ward) == {"P1": 9}
    assert post("/beds/1/admit", **late, confirm=key).status_code == 303
    assert post("/beds/1/admit", patient="P3", since="2026-03-10T10:00").status_code == 303
    stay_id = overview(ward, NOW)[0].device.stay_id
    assert post(f"/stays/{stay_id}/delete", patient="P3", confirm="ask").status_code == 409
    assert post(f"/stays/{stay_id}/undo-admission").status_code == 409
    assert patients(ward) == {"P1": 5, "P2": 3, "P3": 1}
    assert post(f"/stays/{stay_id}/delete", patient="P3").status_code == 303


@pytest.mark.parametrize("path", ["/beds/1/admit", "/stays/1/discharge"])
@pytest.mark.parametrize("from_a_page", [True, False])
def test_a_form_that_arrives_several_times_at_once_acts_once(ward, token, post, path, from_a_page):
    fields = {"patient": "P2"} | ({"seen": post.seen()} if from_a_page else {})
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: post(path, **fields).status_code, range(4)))
    assert answers == [303] * 4
    assert [row["action"] for row in kit.log(ward)].count("discharged") == 1


def test_a_night_after_a_mistaken_discharge_comes_back(ward, token):
    change(ward, beds.discharge, "B1", NIGHT - HOUR_MS)
    assert send(ward, token, *kit.hour(NIGHT, 5)).unassigned_ms == HOUR_MS and not patients(ward)
    effects = change(ward, corrections.undo_last, "B1", NURSE)
    assert "gives patient 'P1' what bed 'B1' counted while empty" in effects[-1].what
    assert kit.totals(ward) == {"P1": (5, 3600)}
    assert {row["threshold"] for row in kit.coughs(ward)} == {"0.5"}


def test_a_deleted_patients_late_batch_is_not_set_aside(ward, token):
    change(ward, beds.delete_patient, "P1", NURSE)
    send(ward, token, *kit.hour(NIGHT, 5))
    change(ward, beds.admit, "B1", "P2", NOW, NIGHT)
    assert not patients(ward)


def test_undoing_an_admission_keeps_the_discharge_before_it(ward, nights):
    change(ward, beds.discharge, "B1", NOW - HOUR_MS)
    change(ward, beds.admit, "B1", "P2", NOW, NIGHT - DAY_MS)
    change(ward, corrections.undo_last, "B1", NURSE)
    [stay] = change(ward, timeline.stays_in, 1)
    assert stay.end_ms == NOW - HOUR_MS and patients(ward) == {"P1": 8}


def test_a_backdated_admission_never_overlaps_the_patients_other_stay(ward, nights):
    change(ward, beds.add_device, "B2", "P2")
    change(ward, beds.discharge, "B1", NOW)
    [effect] = change(ward, beds.admit, "B2", "P1", NOW, LAST_NIGHT)
    assert "from patient 'P1' and sets them aside" in effect.what and patients(ward) == {"P1": 5}
    change(ward, corrections.undo_last, "B2", NURSE)
    assert patients(ward) == {"P1": 8}
    change(ward, beds.admit, "B1", "P3", NOW - HOUR_MS)
    change(ward, beds.discharge, "B1", NOW)
    with pytest.raises(CoughkitError, match="'P3' was in bed 'B1'"):
        change(ward, beds.admit, "B2", "P3", NOW, NIGHT)


def test_impossible_corrections_change_nothing(ward, nights):
    change(ward, beds.add_device, "B2", "P3")
    change(ward, beds.admit, "B1", "P2", NOW, LAST_NIGHT)
    second, log = overview(ward, NOW)[0].device.stay_id, kit.log(ward)
    for stay_id, changes, cause in (
        (second, {"since_ms": NOW + 1}, "future"),
        (second, {"until_ms": NOW + 1}, "future"),
        (second, {"until_ms": NIGHT}, "before it begins"),
        (second, {"code": "p3"}, "'P3' was in bed 'B2'"),
        (1, {"until_ms": NOW}, "later admission"),
        (1, {"until_ms": corrections.STILL_THERE}, "later admission"),
        (1, {"code": " "}, "needs a name"),
    ):
        with pytest.raises(CoughkitError, match=cause):
            correct(ward, stay_id, **changes)
    assert patients(ward) == {"P1": 5, "P2": 3} and kit.log(ward) == log


def test_a_start_before_the_previous_admission_names_that_stay(ward, token):
    change(ward, beds.admit, "B1", "P2", NOW, LAST_NIGHT)
    with pytest.raises(CoughkitError, match=r"of patient 'P2'.*\(number 2\)"):
        change(ward, beds.admit, "B1", "P3", NOW, NIGHT)


def test_letter_case_makes_no_new_patient_but_can_be_corrected(ward, nights):
    change(ward, beds.discharge, "B1", NOW)
    change(ward, beds.add_device, "B2", "p1")
    assert overview(ward, NOW)[1].device.patient == "P1"
    assert change(ward, corrections.rename, "P1", "p1", NURSE) == [] and patients(ward) == {"p1": 8}


def test_an_undone_admission_in_another_case_does_not_hide_a_patient_from_deletion(ward, token):
    change(ward, beds.admit, "B1", "secret", NOW)
    change(ward, corrections.undo_last, "B1", NURSE)
    change(ward, beds.admit, "B1", "SECRET", NOW)
    [effect] = change(ward, beds.delete_patient, "secret")
    assert "give it back to 'P1'" in effect.what and "secret" not in str(kit.log(ward)).lower()


def test_the_log_has_each_correction_and_forgets_a_deleted_patients_former_code(ward, nights):
    change(ward, beds.admit, "B1", "SECRET", NOW, NIGHT - DAY_MS, NURSE)
    correct(ward, 2, since_ms=LAST_NIGHT, code="P2")
    assert [(row["action"], row["patient"], row["detail"]) for row in kit.log(ward)[-3:]] == [
        ("corrected", "P2", "the admission, from 2026-03-07 23:00+01:00 to 2026-03-09 23:00+01:00"),
        (
            "moved counts",
            "P2",
            "of stay 2 to stay 1, from 2026-03-08 23:00+01:00 to 2026-03-09 00:00+01:00",
        ),
        ("corrected", "P2", "the code, which was SECRET"),
    ]
    change(ward, beds.delete_patient, "P2")
    assert "SECRET" not in str(change(ward, lambda c: c.execute(tables.audit_log.select()).all()))


STEPS = st.tuples(
    st.sampled_from(["admit", "admit", "discharge", "since", "until", "code", "undo"]),
    st.sampled_from(["B1", "B2"]),
    st.sampled_from(["P1", "P2", "P3", "p3"]),
    st.integers(0, 10),
    st.integers(0, 2),
)


@settings(max_examples=25)
@given(st.lists(STEPS, min_size=3, max_size=6))
def test_after_any_changes_a_cough_is_theirs_who_had_the_bed_and_every_move_was_told(ward, steps):
    change(ward, lambda connection: connection.execute(tables.devices.delete()))
    minutes = [minute + 0.5 for minute in range(10)]
    for bed, patient in (("B1", "P1"), ("B2", "P2")):
        send(ward, change(ward, beds.add_device, bed, patient), batch(NIGHT, 10, minutes))

    def owners():
        return {(row["bed"], at(row["time"])): row["patient"] for row in kit.coughs(ward)}

    def act(connection, action, bed, code, minute, back):
        ms, here = (
            NIGHT + minute * MINUTE_MS,
            timeline.stays_where(connection, tables.devices.c.bed == bed),
        )
        if action == "admit":
            return beds.admit(connection, bed, code, NOW, ms)
        if action == "discharge":
            return beds.discharge(connection, bed, NOW)
        stay_id = here[back % len(here)].id if here else 0
        if action == "undo":
            return corrections.undo_admission(connection, stay_id, NURSE)
        changes = {"code": code} if action == "code" else {f"{action}_ms": ms}
        return corrections.correct(connection, stay_id, Correction(**changes), NURSE)

    now = owners()
    for step in steps:
        before, effects = now, []
        with contextlib.suppress(CoughkitError):
            effects = change(ward, act, *step)
        now, stays = owners(), change(ward, timeline.stays_where)
        assert now == {
            (stay.bed, ms): stay.patient
            for stay in stays
            for ms in (NIGHT + round(minute * MINUTE_MS) for minute in minutes)
            if stay.start_ms <= ms < (stay.end_ms or NOW)
        }
        for one, other in combinations(stays, 2):
            if one.bed == other.bed or one.patient == other.patient:
                assert not timeline.span_of(one).within(timeline.span_of(other)).length_ms
        for cough in before.keys() | now.keys():
            names = {before.get(cough), now.get(cough)}
            is_renamed = step[0] == "code" and not effects
            if len(names) == 2 and not is_renamed:
                assert any(all(f"'{n}'" in e.what for n in names - {None}) for e in effects)
    assert change(ward, lambda c: len(c.execute(tables.candidates.select()).all())) == 20
