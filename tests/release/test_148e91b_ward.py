"""A ward and a phone that ran 148e91b lose nothing to an upgrade."""

import shutil
from importlib.util import find_spec

import httpx
import pytest
from release import kit
from release.kit import assert_holds, assert_same_table

WARD = kit.RELEASE / "ward"
ACCESS = kit.stored("ward/access.json")
HAS_PHONE = find_spec("coughkit_phone") is not None
PHONE_STAY = 4


@pytest.fixture(scope="module")
def admin(tmp_path_factory):
    """A client of a server on a copy of the database, logged in with a password stored there."""
    database = shutil.copy(WARD / "ward.db", tmp_path_factory.mktemp("ward"))
    with kit.serving(database, ACCESS["now_ms"]) as client:
        kit.log_in(client, "admin", ACCESS["password"])
        yield client


@pytest.fixture
def visitor(admin):
    with httpx.Client(base_url=admin.base_url, trust_env=False, timeout=60) as client:
        yield client


def assert_exports(client, route, file):
    export = client.get(f"/api/v1/{route}").raise_for_status().text
    assert_same_table((WARD / file).read_text(), export, 1e-6, file)


@pytest.mark.parametrize("table", ["hourly", "coughs", "nights"])
def test_the_whole_wards_export_is_the_same(admin, table):
    assert_exports(admin, f"{table}.csv", f"{table}.csv")


def test_a_finished_stays_export_is_the_same(admin):
    assert_exports(admin, "coughs.csv?stay=2", "coughs-stay-2.csv")


def test_the_overview_is_the_same(admin):
    released, today = kit.stored("ward/beds.json"), admin.get("/api/v1/beds").json()
    for bed in (*released, *today):
        bed["alerts"] = len(bed["alerts"])  # their wording may change
    assert_holds(released, today, 1e-6)


def test_the_audit_log_begins_as_it_did(admin):
    released = (WARD / "log.csv").read_text().splitlines()[:-1]  # the last is its own export
    today = admin.get("/api/v1/log.csv").text.splitlines()[: len(released)]
    assert_same_table("\n".join(released), "\n".join(today))


def test_the_command_line_lists_the_same_beds_and_users(cli, tmp_path):
    database = shutil.copy(WARD / "ward.db", tmp_path)
    assert cli("ward", "list", "--database", database)[:2] == (0, (WARD / "list.txt").read_text())


def test_a_viewer_may_still_only_view(visitor):
    kit.log_in(visitor, "screen", ACCESS["password"])
    assert visitor.get("/api/v1/beds").status_code == 200
    assert visitor.get("/api/v1/log.csv").status_code == 403


def test_every_route_takes_its_method_and_asks_for_the_same_login(visitor):
    released, today = kit.stored("ward/routes.json"), {}
    for route in released:
        method, path = route.split()
        url = path.format(device_id=1, stay_id=1, name="index.html")
        if HAS_PHONE or not (path.startswith("/phone") or path.endswith("/pair")):
            today[route] = visitor.request(method, url).status_code
    assert today == {route: released[route] for route in today}


@pytest.mark.skipif(not HAS_PHONE, reason="needs coughkit-phone")
def test_a_phones_waiting_reports_arrive_and_a_revoked_token_stays_so(tmp_path):
    """The reports change the ward, so it has a server of its own."""
    from browsing import launched, watched_page

    database, now_ms = shutil.copy(WARD / "ward.db", tmp_path), ACCESS["now_ms"]
    storage = kit.stored("ward/phone-storage.json")
    with (
        launched() as browser,
        kit.serving(database, now_ms) as client,
        watched_page(browser, str(client.base_url)) as page,
    ):
        page.clock.set_fixed_time(now_ms / 1000)
        page.goto("/login")
        page.evaluate("storage => Object.assign(localStorage, storage)", storage)
        with page.expect_response("**/api/v1/reports") as receipt:
            page.goto("/phone/")
        assert receipt.value.ok
        kit.log_in(client, "admin", ACCESS["password"])
        for table in ("coughs", "hourly"):
            assert_exports(client, f"{table}.csv?stay={PHONE_STAY}", f"phone-{table}.csv")
        for bed, status in (("1", 200), ("10", 401)):
            answer = client.post(
                "/api/v1/reports",
                json={"clock_ms": now_ms, "status": {}, "batches": []},
                headers={"Authorization": f"Bearer {ACCESS['tokens'][bed]}"},
            )
            assert answer.status_code == status
