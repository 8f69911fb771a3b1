"""The ward's rates and trend, what counted them, and the audit log."""

from datetime import date

import pytest
import soundfile
from ward import kit
from ward.kit import NOW, at, batch, change, send

import coughkit
from coughkit.counting.periods import DAY_MS, HOUR_MS, MINUTE_MS, Span, now_ms
from coughkit.ward.server import accounts, beds, export
from coughkit.ward.server.nights import course_of
from coughkit.ward.server.overview import overview

NIGHT = at("2026-03-07 23:00+01:00")


def nights(ward):
    return kit.rows("".join(export.nights_csv(ward, export.stays_to_export(ward, None))))


def test_nights_of_different_lengths_with_one_rate_are_no_change(ward, token, address):
    for night, hours in enumerate((2, 4, 3)):
        for hour in range(hours):
            send(ward, token, *kit.hour(NIGHT + night * DAY_MS + hour * HOUR_MS, 30))
    rows = nights(ward)
    assert [(row["night"], row["coughs"], row["coughs_per_hour"]) for row in rows] == [
        ("2026-03-07", "60", "30.0"),
        ("2026-03-08", "120", "30.0"),
        ("2026-03-09", "90", "30.0"),
    ]
    assert [row["rate_ratio"] for row in rows] == ["", "1.0", "1.0"]
    assert course_of(ward, "P1").patient.trend["value"] == pytest.approx(1)
    with kit.client(address) as browser:
        kit.log_in(browser)
        assert browser.get("/api/v1/beds").json()[0]["last_night"]["coughs_per_hour"] == 30
        assert kit.rows(browser.get("/api/v1/nights.csv?stay=1").text) == rows
        assert "The rate changes by +0%" in browser.get("/beds/1").text


def test_the_ward_and_count_give_the_same_nights(ward, token, address, loudness_model, tmp_path):
    ward.now_ms = now_ms
    (tmp_path / "ward/P1").mkdir(parents=True)
    for day, seconds in ((1, 60), (2, 90), (3, 40)):
        file = tmp_path / f"ward/P1/2026030{day}_233000.wav"
        soundfile.write(file, kit.bursts(seconds, day), kit.RATE)
        start = f"2026-03-0{day} 23:30+01:00"
        options = {"server": address, "token": token, "speed": 0, "state": tmp_path}
        coughkit.monitor(file, model=loudness_model, start=start, **options)
    counted = coughkit.count(
        tmp_path / "ward", model=loudness_model, patients=True, timezone="Europe/Zurich"
    )
    same = ("patient", "night", "monitored_s", "coughs", "coughs_per_hour", "rate_ratio", "model")
    assert [[row[name] for name in (*same, "threshold")] for row in nights(ward)] == [
        [str(row[name] or "") for name in (*same, "threshold")] for row in counted.nights
    ]


def test_a_patients_nights_follow_them_to_another_bed(ward, token):
    other = change(ward, beds.add_device, "B2", "P2")
    send(ward, token, *kit.hour(NIGHT, 10))
    change(ward, beds.discharge, "B1", NIGHT + 2 * HOUR_MS)
    change(ward, beds.admit, "B2", "P1", NIGHT + 2 * HOUR_MS)
    send(ward, other, *kit.hour(NIGHT + 3 * HOUR_MS, 20), *kit.hour(NIGHT + DAY_MS, 3))
    assert [(row["bed"], row["coughs_per_hour"], row["rate_ratio"]) for row in nights(ward)] == [
        ("B1; B2", "15.0", ""),
        ("B2", "3.0", "0.3"),  # over the one hour that both nights cover
    ]
    assert course_of(ward, "P1").patient.nights[0].evening == date(2026, 3, 7)


def test_exports_name_the_model_and_threshold_through_a_change_and_a_handover(ward, token):
    send(ward, token, batch(NIGHT, 10, [1], model="=one"))
    assert not course_of(ward, "P1").changed_instrument
    send(ward, token, batch(NIGHT + 10 * MINUTE_MS, 10, [1, 8], model="two", threshold=0.6))
    send(ward, token, batch(NIGHT + 2 * HOUR_MS, 10, [1]))
    assert course_of(ward, "P1").changed_instrument

    def cells(rows):
        return [(row["patient"], row["model"], row["threshold"]) for row in rows]

    assert cells(kit.hourly(ward)[:3]) == [
        ("P1", "'=one; two", "0.5; 0.6"),
        ("P1", "", ""),
        ("P1", "unknown", "0.5"),
    ]
    change(ward, beds.admit, "B1", "P2", NOW, NIGHT + 15 * MINUTE_MS)
    assert cells(kit.coughs(ward)) == [
        ("P1", "'=one", "0.5"),
        ("P1", "two", "0.6"),
        ("P2", "two", "0.6"),
        ("P2", "unknown", "0.5"),
    ]
    ward.threshold = 0.8
    assert {row["threshold"] for row in kit.coughs(ward)} == {"0.8"}


def test_the_log_says_who_did_what_and_forgets_a_deleted_code(ward, token, address, cli, location):
    change(ward, accounts.add_user, "screen", kit.PASSWORD, False)
    send(ward, token, batch(NIGHT))
    with kit.client(address) as nurse, kit.client(address) as screen:
        key = {"form_key": kit.log_in(nurse)}
        kit.log_in(screen, "screen")
        nurse.post("/beds/1/admit", data=key | {"patient": "SECRET-2"})
        screen.get("/api/v1/coughs.csv?stay=2")
        nurse.post("/stays/2/discharge", data=key)
        assert nurse.post("/stays/2/delete", data=key | {"patient": "wrong"}).status_code == 422
        assert "SECRET-2" in nurse.get("/log").text
        nurse.post("/stays/2/delete", data=key | {"patient": "SECRET-2"})
        assert {screen.get(path).status_code for path in ("/log", "/api/v1/log.csv")} == {403}
        _, _, first, _, *rest = kit.rows(nurse.get("/api/v1/log.csv").text)
    assert first["who"].endswith("(command line)") and first["patient"] == "P1"
    assert [(row["who"], row["action"], row["stay"], row["patient"]) for row in rest] == [
        ("admin", "discharged", "1", "P1"),
        ("admin", "admitted", "2", ""),
        ("screen", "exported", "2", ""),
        ("admin", "discharged", "2", ""),
        ("admin", "deleted", "2", ""),
        ("admin", "exported", "", ""),
    ]
    assert rest[0]["time"] == "2026-03-10T12:00:00+01:00" and rest[2]["detail"] == "coughs.csv"
    assert len(kit.rows(cli("ward", "log", "--database", location)[1])) == 10


def test_the_log_has_users_and_tokens(cli):
    for command in (
        "add-device B1 --patient P1",
        "new-token B1",
        "revoke B1",
        "add-user a",
        "password a",
        "remove-user a",
        "add-user b --view-only",
        "delete-patient P1 --yes",
        "remove-device B1",
    ):
        assert cli("ward", *command.split())[0] == 0
    assert [
        (row["action"], row["bed"] or row["detail"]) for row in kit.rows(cli("ward", "log")[1])
    ] == [
        ("added a bed", "B1"),
        ("admitted", "B1"),
        ("replaced the token", "B1"),
        ("revoked the token", "B1"),
        ("added a user", "a"),
        ("changed a password", "a"),
        ("removed a user", "a"),
        ("added a view-only user", "b"),
        ("deleted", "B1"),
        ("removed a bed", "B1"),
    ]


def test_an_occupied_bed_that_never_connected_has_an_alert(ward, token):
    assert overview(ward, NOW)[0].alerts == ["Never connected"]
    change(ward, beds.discharge, "B1", NOW)
    assert overview(ward, NOW)[0].alerts == []


def test_what_a_span_lacks():
    assert Span(2, 9).without([Span(0, 3), Span(5, 6), Span(12, 14)]) == [(3, 5), (6, 9)]
