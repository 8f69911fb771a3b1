"""The server's answers, to the welcome and the unwelcome."""

import json
import re
from types import SimpleNamespace

import pytest
from ward import kit
from ward.kit import NOW, batch, change, report

from coughkit.counting.periods import HOUR_MS
from coughkit.ward.protocol import MAX_BODY_BYTES, REPORTS_PATH
from coughkit.ward.server import accounts, beds, limits

BEFORE = NOW - HOUR_MS
READS = (
    "/api/v1/nights.csv",
    "/api/v1/log.csv",
    "/api/v1/beds",
    "/api/v1/hourly.csv",
    "/api/v1/coughs.csv?stay=1",
)


@pytest.fixture
def browser(address):
    with kit.client(address) as client:
        yield client


@pytest.fixture
def device(address, token):
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    with kit.client(address, headers=headers) as client:
        yield client


@pytest.fixture
def clock(monkeypatch):
    """The rate limits' clock, which stands still."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(limits, "time", clock)
    return clock


def test_a_report_reaches_the_overview_and_the_exports(device, browser):
    sent = report(*kit.hour(BEFORE, 4), battery_percent=80, free_disk_bytes=1 << 40)
    assert device.post(REPORTS_PATH, json=sent).json()["stored_ms"] == HOUR_MS
    assert device.post(REPORTS_PATH, json=sent).json()["repeated_ms"] == HOUR_MS
    kit.log_in(browser)
    [bed] = browser.get("/api/v1/beds").json()
    assert (bed["last_hour"]["coughs"], bed["last_night"]["coughs"]) == (4, None)
    assert (bed["last_seen"], bed["status"]["battery_percent"]) == ("2026-03-10T11:00:00Z", 80)
    assert browser.get("/api/v1/hourly.csv").text == (
        "bed,patient,hour,hour_utc,monitored_s,coughs,coughs_per_hour,model,threshold\n"
        "B1,P1,2026-03-10T11:00:00+01:00,2026-03-10T10:00:00+00:00,3600.0,4,4.0,unknown,0.5\n"
    )
    assert len(kit.rows(browser.get("/api/v1/coughs.csv?stay=1").text)) == 4


def test_viewing_needs_a_login_and_writing_a_token(device, browser):
    for client in (device, browser):
        assert {client.get(path).status_code for path in READS} == {401}
        assert {client.get(path).headers["location"] for path in ("/", "/beds/1")} == {"/login"}
    kit.log_in(browser)
    assert {browser.get(path).status_code for path in READS} == {200}
    assert browser.post(REPORTS_PATH, json=report()).status_code == 401


@pytest.mark.parametrize("action", [beds.revoke, beds.new_token])
def test_a_token_stops_working_at_once(ward, device, action):
    assert device.post(REPORTS_PATH, json=report()).status_code == 200
    change(ward, action, "B1")
    assert device.post(REPORTS_PATH, json=report()).status_code == 401


def test_every_way_in_which_a_login_ends(ward, browser):
    for end in (
        lambda key: browser.post("/logout", data={"form_key": key}),
        lambda _: change(ward, accounts.set_password, "admin", kit.PASSWORD),
        lambda _: setattr(ward, "now_ms", lambda: NOW + accounts.LOGIN_MS),
        lambda _: change(ward, accounts.remove_user, "admin"),
    ):
        key = kit.log_in(browser)
        cookie = {"Cookie": f"coughkit_login={browser.cookies['coughkit_login']}"}
        end(key)
        assert browser.get(READS[0], headers=cookie).status_code == 401


def test_malformed_reports_are_refused_by_name(ward, device):
    good = json.dumps(report(batch(BEFORE, coughs=[1])))
    for body, cause in (
        (good[:-5], "JSON"),
        ("[" * 100_000, "pars"),
        (b"\xff\xfe\xfd", "pars"),
        ("[]", "body"),
        (good.replace("0.9", "NaN"), "score"),
        (good.replace("0.9", "1.5"), "score"),
        (good.replace('"one"', '"\\ud800"'), "stream"),
        (good.replace('"status"', '"\\ud800"'), "unicode"),
        (good.replace('"origin_ms": 0', f'"origin_ms": {10**30}'), "origin_ms"),
        (json.dumps(report(batch(BEFORE, -1))), "must follow"),
        (json.dumps(report(batch(BEFORE, 2, [2]))), "must lie between"),
        (json.dumps(report(batch(BEFORE, audio="AAAA"))), "audio"),
        (json.dumps(report(*[batch(BEFORE)] * 101)), "at most 100"),
        (json.dumps(report(batch(NOW + 30 * HOUR_MS))), "clock"),
    ):
        answer = device.post(REPORTS_PATH, content=body)
        assert answer.status_code in (400, 422) and cause in answer.json()["detail"], body[:80]
    assert kit.coughs(ward) == []


def test_a_report_with_very_many_faults_is_refused_at_the_first(device):
    answer = device.post(REPORTS_PATH, json=report(*[batch(BEFORE, candidates=[{}] * 9000)] * 25))
    assert answer.status_code == 422 and answer.json()["detail"].count("body.") == 2


def test_oversized_bodies_are_refused_whether_or_not_they_say_so(device):
    for body in (b" " * (MAX_BODY_BYTES + 1), (b" " * 65536 for _ in range(17))):
        assert device.post(REPORTS_PATH, content=body).status_code == 413
    assert device.post("/login", content=b" " * 10_000).status_code == 413


def test_a_device_that_reports_too_often_holds_up_no_other(ward, device, clock):
    answers = [device.post(REPORTS_PATH, json=report()) for _ in range(31)]
    assert [answer.status_code for answer in answers] == [200] * 30 + [429]
    wrong = [device.post(REPORTS_PATH, json={}, headers={"Authorization": ""}) for _ in range(61)]
    assert [answer.status_code for answer in wrong] == [401] * 60 + [429]
    other = {"Authorization": f"Bearer {change(ward, beds.add_device, 'B2')}"}
    assert device.post(REPORTS_PATH, json=report(), headers=other).status_code == 200
    clock.now += int(answers[-1].headers["retry-after"])
    assert device.post(REPORTS_PATH, json=report()).status_code == 200


def test_wrong_logins_are_throttled_and_right_ones_are_not(browser, clock):
    for _ in range(12):
        kit.log_in(browser)
    passwords = ["wrong"] * 10 + [kit.PASSWORD]
    answers = [browser.post("/login", data={"name": "admin", "password": p}) for p in passwords]
    assert [answer.status_code for answer in answers] == [401] * 10 + [429]
    clock.now += 10
    kit.log_in(browser)


def test_a_change_needs_this_sites_form_and_the_right_to_edit(ward, token, browser):
    change(ward, accounts.add_user, "screen", kit.PASSWORD, False)
    viewers_key = kit.log_in(browser, "screen")
    paths = ("/beds/1/admit", "/stays/1/discharge", "/stays/1/delete")

    def statuses(key, **headers):
        form = {"form_key": key, "patient": "P1"}
        return {browser.post(path, data=form, headers=headers).status_code for path in paths}

    assert statuses(viewers_key) == {403}
    key = kit.log_in(browser)
    assert statuses("") == statuses(viewers_key) == statuses("é") == {403}
    assert statuses(key, Origin="null") == statuses(key, **{"Sec-Fetch-Site": "same-site"}) == {403}
    assert browser.get("/api/v1/beds").json()[0]["patient"] == "P1"
    assert browser.post(paths[1], data={"form_key": key}).status_code == 303
    assert browser.get("/api/v1/beds").json()[0]["patient"] is None


def test_mistakes_in_forms_and_addresses_change_nothing(token, browser):
    key = kit.log_in(browser)
    for path, form in (
        ("/beds/1/admit", {"patient": " "}),
        ("/beds/1/admit", {"patient": "a\0b"}),
        ("/beds/1/admit", {"patient": "x" * 65}),
        ("/beds/1/admit", {"patient": "P2", "since": "0001-01-01T00:00"}),
        ("/beds/1/admit", {"patient": "P2", "since": "soon"}),
        ("/stays/1/delete", {"patient": "P2"}),
    ):
        assert browser.post(path, data={"form_key": key, **form}).status_code == 422
    for path in ("/beds/9", f"/beds/{10**20}", "/beds/1?stay=7", "/beds/1?day=0001-01-01"):
        assert browser.get(path).status_code in (404, 422)
    assert browser.post("/login", data={"name": "\0", "password": "x"}).status_code == 401
    assert browser.get("/api/v1/beds").json()[0]["patient"] == "P1"


def test_names_stay_text_in_the_csv(ward, browser):
    kit.send(ward, change(ward, beds.add_device, "=1+1", '@x,"y" é'), batch(BEFORE, coughs=[1]))
    kit.log_in(browser)
    for name in ("hourly", "coughs"):
        [row] = kit.rows(browser.get(f"/api/v1/{name}.csv").text)
        assert (row["bed"], row["patient"]) == ("'=1+1", '\'@x,"y" é')


def test_the_api_page_shows_every_route_and_loads_nothing_from_outside(browser):
    page, document = browser.get("/docs"), browser.get("/openapi.json").json()
    assert set(document["paths"]) == {REPORTS_PATH, *(path.partition("?")[0] for path in READS)}
    assert all(path in page.text for path in document["paths"]) and "by_device_clock" in page.text
    assert not re.search(r'(src|href)="(https?:)?//', page.text)
    assert "default-src 'none'" in page.headers["content-security-policy"]
