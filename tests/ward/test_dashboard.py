"""The dashboard in headless Chromium."""

import pytest
from browsing import fits, launched, watched_page
from playwright.sync_api import expect
from ward import kit
from ward.kit import NOW, batch, change, send

from coughkit.counting.periods import DAY_MS, HOUR_MS, MINUTE_MS
from coughkit.ward.server import accounts, beds, corrections
from coughkit.ward.server.access import COOKIE
from coughkit.ward.server.audit_log import Actor

MARKUP = '<img src=x onerror="document.title=1">' + "W" * 26


@pytest.fixture(scope="module")
def browser():
    with launched() as browser:
        yield browser


@pytest.fixture
def page(browser, address, ward, token):
    """Logged in. P1 has 28 coughs, and 12 of them last night."""
    send(ward, token, *kit.hour(NOW - 10 * HOUR_MS, 12), *kit.hour(NOW - DAY_MS - 10 * HOUR_MS, 6))
    send(ward, token, *kit.hour(NOW - 4 * HOUR_MS), batch(NOW - 2 * HOUR_MS, 10, [1, 2]))
    send(ward, token, *kit.hour(NOW - HOUR_MS, 8), battery_percent=64)
    with watched_page(browser, address, has_touch=True) as page:
        cookie = change(ward, accounts.log_in, 1, NOW)
        page.context.add_cookies([{"name": COOKIE, "value": cookie, "url": address}])
        yield page


def filled(page, title, **fields):
    """Opens a form and fills it in; returns its button."""
    form = page.locator("details", has=page.get_by_text(title, exact=True))
    form.locator("summary").click()
    for name, value in fields.items():
        form.locator(f"[name={name}]").fill(value)
    return form.get_by_role("button")


def go_ahead(page, warning):
    expect(page.get_by_role("alert")).to_contain_text(warning)
    page.get_by_role("button", name="Yes, go ahead").click()


def test_counts_gaps_and_names_at_desk_and_phone_widths(page, ward):
    change(ward, beds.add_device, MARKUP, MARKUP)
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        for path in ("/docs", "/log", "/beds/2", "/", "/beds/1"):
            page.goto(path)
            assert page.evaluate("document.documentElement.scrollWidth") <= width, path
            assert page.locator("img").count() == 0
        hours = page.locator("#day .hour")
        assert hours.locator("b").all_inner_texts()[-4:] == ["0", "–", "2*", "8"]
        quiet, unmonitored = (hours.nth(n).locator(".plot") for n in (20, 21))
        expect(quiet).to_have_css("background-image", "none")
        expect(unmonitored).not_to_have_css("background-image", "none")
        earlier, later = (
            page.locator("#nights .hour.whole i").nth(n).bounding_box() for n in (0, 1)
        )
        assert later["height"] == pytest.approx(2 * earlier["height"], abs=1)
        assert later["y"] < earlier["y"] and later["x"] > earlier["x"]
    page.goto("/")
    assert page.locator("tbody tr > *").all_inner_texts() == [
        *(MARKUP, MARKUP, "not monitored", "not monitored", "never", "unknown", "Never connected"),
        *("B1", "P1", "8", "12 an hour 12 in only 1 h", "0 s ago", "64%", ""),
    ]


def test_hatching_lies_on_the_gap_and_large_counts_do_not_collide(page, ward, token):
    for hours in (9, 8, 7):
        starts = range(NOW - hours * HOUR_MS, NOW - (hours - 1) * HOUR_MS, 10 * MINUTE_MS)
        many = [number / 10 for number in range(90)]
        send(ward, token, *(batch(start, 10, many) for start in starts[3 * (hours == 8) :]))
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto("/beds/1")
        plot = page.locator("#day .partial .plot").first
        whole, gap = plot.bounding_box(), plot.locator("s").bounding_box()
        assert (gap["x"], gap["width"]) == pytest.approx((whole["x"], whole["width"] / 2), abs=1)
        overhangs = page.locator(".hour b").evaluate_all(
            "all => all.map(b => b.getBoundingClientRect().width - b.closest('.hour').clientWidth)"
        )
        assert max(overhangs) <= 2


def test_the_trend_can_be_read_on_a_phone_and_seconds_give_no_rate(page, ward, token):
    send(ward, token, batch(NOW - 2 * DAY_MS - 10 * HOUR_MS, 0.25, [0, 0.05, 0.1]))
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto("/beds/1")
        latest, baseline, brief = page.locator("#course tbody tr").all_inner_texts()
        assert "+100%" in latest and "02:00-03:00" in latest and "baseline" in baseline
        assert "too little audio" in brief and "720" not in page.locator("main").inner_text()
        expect(page.locator("#verdict")).to_contain_text("too few nights to tell")
        change = page.locator("#course td", has_text="+100%").bounding_box()
        assert change["x"] + change["width"] <= width
        assert page.locator(".trend text").first.bounding_box()["height"] >= 12
        assert page.locator(".trend circle[fill='#fff']").count() == 2


def test_it_refreshes_itself_and_says_when_it_cannot(page, ward, token):
    page.clock.install()
    page.goto("/")
    page.get_by_role("link", name="B1").focus()
    last_hour = page.locator("[data-title='Last hour']")
    expect(last_hour).to_have_text("8")
    ward.now_ms = lambda: NOW + 2 * MINUTE_MS
    send(ward, token, batch(NOW, 2, [0, 1]))
    page.clock.fast_forward(30_000)
    expect(last_hour).to_have_text("2")
    expect(page.get_by_role("link", name="B1")).to_be_focused()
    page.route("**/*", lambda route: route.abort())
    page.clock.fast_forward(30_000)
    expect(page.get_by_role("alert")).to_contain_text("out of date")
    page.unroute("**/*")
    ward.now_ms = lambda: NOW + 2 * DAY_MS
    page.clock.fast_forward(30_000)
    expect(page.get_by_role("heading")).to_have_text("Log in")
    page.get_by_label("Name").fill("admin")
    page.get_by_label("Password").fill(kit.PASSWORD)
    page.get_by_role("button", name="Log in").click()
    expect(page.get_by_role("heading")).to_have_text("Coughs by bed")


def test_export_handover_and_deletion(page, ward):
    page.goto("/")
    page.get_by_role("link", name="B1").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="every cough").click()
    assert len(kit.rows(download.value.path().read_text())) == 28
    page.get_by_text("Admit a new patient").click()
    page.get_by_label("New patient's code").fill("P2")
    page.get_by_label("In the bed since").fill("2026-03-10T11:00")
    page.get_by_role("button", name="Admit").click()
    go_ahead(page, "from patient 'P1' to patient 'P2': 1 h monitored")
    expect(page.locator("h2 .count small")).to_contain_text("8 in")
    page.get_by_role("link", name="P1 in bed B1").click()
    expect(page.locator("h2 .count small")).to_contain_text("14 in")
    page.get_by_text("Delete this patient's data").click()
    page.get_by_label("Type their code").fill("P1")
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("strong")).to_have_text("P2")
    assert kit.totals(ward) == {"P2": (8, 3600)}


def test_a_wrong_date_is_questioned_and_can_be_corrected_and_undone(page, ward):
    page.set_viewport_size({"width": 360, "height": 800})
    page.goto("/beds/1")
    filled(page, "Admit a new patient", patient="P2", since="2026-03-01T11:00").tap()
    expect(page.get_by_role("link", name="No, go back")).to_be_focused()
    assert fits(page, 360) and kit.patients(ward) == {"P1": 28}
    go_ahead(page, "from patient 'P1' to patient 'P2'")
    filled(page, "Delete this patient's data", patient="P2").tap()
    expect(page.get_by_role("alert")).to_contain_text("took counts from patient 'P1'")
    expect(page.get_by_role("link", name="No, go back")).to_be_focused()
    page.keyboard.press("Enter")
    filled(page, "Correct this stay", patient="P3", since="2026-03-10T11:00").press("Enter")
    go_ahead(page, "from patient 'P2' to patient 'P1'")
    expect(page.locator("strong")).to_have_text("P3")
    assert kit.patients(ward) == {"P1": 20, "P3": 8}
    filled(page, "Undo this admission").tap()
    go_ahead(page, "from patient 'P3' to patient 'P1'")
    expect(page.locator("strong")).to_have_text("P1")
    page.goto("/log")
    expect(page.locator("tbody")).to_contain_text("from 2026-03-01 11:00+01:00 to 2026-03-10 11:00")
    expect(page.locator("tbody")).to_contain_text("the code, which was P2")
    expect(page.locator("tbody")).to_contain_text("added a user admin")
    assert kit.patients(ward) == {"P1": 28}


def test_a_stale_tab_a_double_click_and_a_lost_server_do_no_harm(page, ward):
    other = page.context.new_page()
    for tab in (page, other):
        tab.goto("/beds/1")
    stale = filled(other, "Admit a new patient", patient="P3")
    filled(page, "Admit a new patient", patient="P2").dblclick()
    expect(page.locator("strong")).to_have_text("P2")
    stale.click()
    expect(other.get_by_role("alert")).to_contain_text("Nothing was changed")
    expect(other.locator("strong")).to_have_text("P2")
    discharge = filled(page, "Discharge this patient")
    page.context.set_offline(True)
    discharge.click()
    expect(page.get_by_role("alert")).to_contain_text("nothing was changed")
    page.context.set_offline(False)
    discharge.dblclick()
    expect(page.locator("#live")).to_contain_text("The bed is empty")
    filled(page, "Undo the last discharge").click()
    go_ahead(page, "discharge of patient 'P2'")
    expect(page.locator("strong")).to_have_text("P2")
    assert [row["patient"] for row in kit.log(ward) if row["action"] == "admitted"] == ["P1", "P2"]


def test_back_after_a_question_and_a_form_of_an_undone_stay_lead_to_the_bed(page, ward):
    page.goto("/beds/1")
    filled(page, "Admit a new patient", patient="P2", since="2026-03-10T11:00").click()
    go_ahead(page, "to patient 'P2'")
    expect(page.locator("strong")).to_have_text("P2")
    page.go_back()
    expect(page.locator("strong")).to_have_text("P2")
    discharge = filled(page, "Discharge this patient")
    change(ward, corrections.undo_last, "B1", Actor("nurse", NOW))
    discharge.click()
    expect(page.get_by_role("alert")).to_contain_text("Nothing was changed")
    expect(page.locator("strong")).to_have_text("P1")


def test_a_moved_patient_keeps_their_night_and_their_new_bed(page, ward):
    change(ward, beds.add_device, "B2", "P2")
    change(ward, beds.discharge, "B1", NOW)
    page.goto("/beds/2")
    filled(page, "Admit a new patient", patient="p1", since="2026-03-10T11:30").click()
    go_ahead(page, "in bed 'B1' from patient 'P1' and sets them aside")
    expect(page.locator("strong")).to_have_text("P1")
    expect(page.locator("#nights section").last).to_contain_text("12 in only 1 h")
    page.goto("/")
    expect(page.locator("[data-title='Last night']").last).to_contain_text("12 in only 1 h")
    page.goto("/beds/1?stay=1")
    filled(page, "Delete this patient's data", patient="P1").click()
    expect(page.get_by_role("alert")).to_contain_text("is in bed 'B2' now, so this empties it")
    assert kit.patients(ward) == {"P1": 28}


def test_a_mistake_is_shown_in_its_form_with_what_was_typed(page):
    page.goto("/beds/1")
    filled(page, "Admit a new patient", patient=MARKUP, since="2027-03-10T11:00").click()
    expect(page.locator("details[open]").get_by_role("alert")).to_contain_text("future")
    expect(page.get_by_label("New patient's code")).to_have_value(MARKUP)
    expect(page).to_have_url("/beds/1")
