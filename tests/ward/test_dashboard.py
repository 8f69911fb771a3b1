"""The dashboard in headless Chromium."""

import pytest
from browsing import launched, watched_page
from playwright.sync_api import expect
from ward import kit
from ward.kit import NOW, batch, change, send

from coughkit.counting.periods import DAY_MS, HOUR_MS, MINUTE_MS
from coughkit.ward.server import beds

MARKUP = '<img src=x onerror="document.title=1">' + "W" * 26


@pytest.fixture
def page(address, ward, token):
    """Logged in."""
    send(ward, token, *kit.hour(NOW - 10 * HOUR_MS, 12), *kit.hour(NOW - DAY_MS - 10 * HOUR_MS, 6))
    send(ward, token, *kit.hour(NOW - 4 * HOUR_MS), batch(NOW - 2 * HOUR_MS, 10, [1, 2]))
    send(ward, token, *kit.hour(NOW - HOUR_MS, 8), battery_percent=64)
    with launched() as browser, watched_page(browser, address) as page:
        page.clock.install()
        page.goto("/")
        page.get_by_label("Name").fill("admin")
        page.get_by_label("Password").fill(kit.PASSWORD)
        page.get_by_role("button", name="Log in").click()
        page.wait_for_url("/")
        yield page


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
        for hour in page.locator(".hour:has(b)").all():
            assert hour.locator("b").bounding_box()["width"] <= hour.bounding_box()["width"] + 2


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
    last_hour = page.locator("[data-title='Last hour']")
    expect(last_hour).to_have_text("8")
    ward.now_ms = lambda: NOW + 2 * MINUTE_MS
    send(ward, token, batch(NOW, 2, [0, 1]))
    page.clock.fast_forward(30_000)
    expect(last_hour).to_have_text("2")
    page.route("**/*", lambda route: route.abort())
    page.clock.fast_forward(30_000)
    expect(page.get_by_role("alert")).to_contain_text("out of date")
    page.unroute("**/*")
    ward.now_ms = lambda: NOW + 2 * DAY_MS
    page.clock.fast_forward(30_000)
    expect(page.get_by_role("heading")).to_have_text("Log in")


def test_export_handover_and_deletion(page, ward):
    page.get_by_role("link", name="B1").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="every cough").click()
    assert len(kit.rows(download.value.path().read_text())) == 28
    page.get_by_text("Admit a new patient").click()
    page.get_by_label("New patient's code").fill("P2")
    page.get_by_label("In the bed since").fill("2026-03-10T11:00")
    page.get_by_role("button", name="Admit").click()
    expect(page.locator("h2 .count small")).to_contain_text("8 in")
    page.get_by_role("link", name="P1 in bed B1").click()
    expect(page.locator("h2 .count small")).to_contain_text("14 in")
    page.get_by_text("Delete this patient's data").click()
    page.get_by_label("Type their code").fill("P1")
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("strong")).to_have_text("P2")
    assert kit.totals(ward) == {"P2": (8, 3600)}
