"""The review's page in headless Chromium."""

import json
import shutil
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import soundfile
from browsing import fits, launched, watched_page
from helpers import read_csv
from playwright.sync_api import expect
from review.kit import link_to
from ward.kit import RATE, bursts, until

import coughkit
from coughkit.reviewing import nights
from coughkit.reviewing.counted import open_count
from coughkit.reviewing.decisions import Decision, Decisions

PHONE = {"viewport": {"width": 360, "height": 640}, "has_touch": True, "is_mobile": True}
# Onsets and gains. The counter takes the first and the third, and never notices the last two.
BOUT = {0.2: 0.2, 0.6: 0.035, 1.0: 0.2, 1.4: 0.005, 1.8: 0.005}


@pytest.fixture(scope="module")
def browser():
    with launched() as browser:
        yield browser


@pytest.fixture
def bout(tmp_path, loudness_model):
    """A count of one stretch, which holds `BOUT`."""
    rng = np.random.default_rng(0)
    audio = rng.normal(0, 0.0002, round(2.2 * RATE))
    for at_s, gain in BOUT.items():
        burst = rng.normal(0, gain, 3000) * np.exp(-np.arange(3000) / 800)
        audio[round(at_s * RATE) :][:3000] += burst
    soundfile.write(tmp_path / "bout.wav", audio, RATE)
    coughkit.count(tmp_path / "bout.wav", model=loudness_model, out=tmp_path / "bout")
    return tmp_path / "bout"


@contextmanager
def opened(browser, folder, **options):
    with (
        link_to(folder) as link,
        watched_page(browser, link.partition("/#")[0], **options) as page,
    ):
        page.goto(link)
        expect(page.locator("#overview")).to_be_visible()
        yield page


def button(page, name):
    return page.get_by_role("button", name=name)


def candidates(page, night=0):
    button(page, "Candidates").nth(night).click()
    expect(page.locator(".mark.selected")).to_be_visible()


def another_tab(page):
    tab = page.context.new_page()
    tab.goto("/")
    return tab


def has_decided(page, count):
    expect(page.locator("#progress")).to_contain_text(f"{count} decided")


def standing(folder):
    return list(Decisions(open_count(folder)).standing.values())


def answer_each_pause(page, keys):
    for done, key in enumerate(keys):
        expect(page.locator(".mark").nth(done)).to_contain_class("selected")
        page.keyboard.press(key)


def point_at(page, at_s):
    box = page.locator("#clip").bounding_box()
    page.locator("#clip").click(position={"x": box["width"] * at_s / 2.2, "y": 100})


def test_candidates_by_keyboard(browser, counted):
    with opened(browser, counted) as page:
        expect(page.locator("#nights b").first).to_have_text("<b>, 2026-03-01")
        assert fits(page, 360) and "#" not in page.url
        page.keyboard.press("Enter")
        expect(page.locator(".mark.selected")).to_be_visible()
        expect(page.locator("#picture")).not_to_have_js_property("naturalWidth", 0)
        assert fits(page, 360) and fits(page, 1280)
        for key in ("y", "N", "u", "n"):
            page.keyboard.press(key)
        has_decided(page, 4)
        page.keyboard.press("z")
        has_decided(page, 3)
        page.reload()
        expect(page.locator("#nights li").first).to_contain_text("Decided: 3")
        with watched_page(browser, page.url) as stranger:
            stranger.goto("/#guess")
            expect(stranger.get_by_role("alert")).to_contain_text("belongs to the browser")
        page.once("dialog", lambda dialog: dialog.accept())
        button(page, "Finish").click()
        expect(page.get_by_role("status")).to_contain_text("Finished")
        assert read_csv(counted / "corrected.csv")[0]["unsure"] == "1"
    assert [decision.verdict for decision in standing(counted)] == ["cough", "not", "unsure"]


def test_a_stretch_pauses_at_blue_and_grey_marks_and_counts_what_was_missed(browser, bout):
    with opened(browser, bout) as page:
        button(page, "Random sample").click()
        expect(page.locator(".mark.faint")).to_have_count(1)
        expect(page.get_by_text("Grey marks scored under the threshold")).to_be_visible()
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("Hear it to the end")
        answer_each_pause(page, "yyn")
        expect(page.locator("#about")).to_contain_text("go to the next stretch")
        page.keyboard.press("y")
        expect(page.get_by_role("alert")).to_contain_text("No mark is selected")
        page.keyboard.press("m")  # with the white line at the very end, after the last sound
        expect(page.locator(".mark.cough")).to_have_count(3)
        point_at(page, 1.48)  # in the middle of the one before
        page.keyboard.press("m")
        expect(page.locator(".mark.cough")).to_have_count(4)
        page.keyboard.press("m")
        expect(page.get_by_role("alert")).to_contain_text("marked already")
        page.keyboard.press("Enter")
        expect(page.locator("#progress")).to_contain_text("1 of 1 stretches")
        page.keyboard.press("Escape")
        expect(page.locator("#results")).to_contain_text("0.25 (one stretch, so no interval)")
    *sounds, _ = standing(bout)
    sounds.sort()
    assert [sound.start_s for sound in sounds] == pytest.approx(list(BOUT), abs=0.06)
    assert [sound.verdict for sound in sounds] == ["cough", "cough", "not", "cough", "cough"]
    (sample,) = json.loads((bout / "review.json").read_text())["accuracy"]
    assert (sample["hits"], sample["false_alarms"], sample["misses"]) == (1, 1, 3)


def test_a_sensitivity_of_one_is_shown_with_its_interval(browser, counted, monkeypatch):
    monkeypatch.setattr(nights, "STRETCH_S", 2)
    with opened(browser, counted) as page:
        button(page, "Random sample").first.click()
        expect(page.locator(".mark.selected")).to_be_visible()
        assert "and was counted" in page.locator("#about").inner_text()
        page.keyboard.press("y")
        expect(page.locator("#about")).to_contain_text("go to the next stretch")
        page.keyboard.press("Enter")
        page.keyboard.press("Escape")
        expect(page.locator("#results")).to_contain_text("1.00 (0.00 to 1.00)")


def test_undo_keeps_to_its_own_tab_and_shows_what_it_takes(browser, counted):
    with opened(browser, counted) as page:
        other, same = another_tab(page), another_tab(page)
        candidates(page)
        began = page.locator("#from").inner_text()
        page.keyboard.press("y")
        has_decided(page, 1)
        candidates(other, 2)
        other.keyboard.press("n")
        has_decided(other, 1)
        candidates(same)
        same.keyboard.press("u")
        has_decided(same, 2)
        page.keyboard.press("z")
        expect(page.get_by_role("status")).to_contain_text('Undone: "a cough"')
        expect(page.locator("#from")).to_have_text(began)
        assert [decision.verdict for decision in standing(counted)] == ["not", "unsure"]
        page.keyboard.press("Escape")
        button(page, "Random sample").first.click()
        expect(page.locator("#heard")).to_be_visible()
        page.keyboard.press("z")
        expect(page.get_by_role("status")).to_contain_text("in another tab")
        expect(page.locator(".mark.selected.unsure")).to_be_visible()
        assert len(standing(counted)) == 2
        page.keyboard.press("z")
        expect(page.get_by_role("status")).to_contain_text('Undone: "unsure"')
        page.keyboard.press("z")
        expect(page.get_by_role("alert")).to_contain_text("no decision to undo")
        other.keyboard.press("n")  # its night is still open
        has_decided(other, 2)


def test_with_the_server_gone_nothing_claims_to_be_done(browser, counted):
    with ExitStack() as server:
        link = server.enter_context(link_to(counted))
        with watched_page(browser, link.partition("/#")[0]) as page:
            page.goto(link)
            candidates(page)
            server.close()
            page.on("dialog", lambda dialog: dialog.accept())
            for name in ("Unsure", "Undo", "Missed cough", "All nights", "Finish"):
                page.evaluate("document.getElementById('problem').textContent = ''")
                button(page, name).click()
                expect(page.get_by_role("alert")).to_contain_text("has stopped")
            has_decided(page, 0)
            expect(page.locator("#status")).to_be_empty()


def test_double_clicks_focused_buttons_and_back(browser, counted):
    with opened(browser, counted) as page:
        candidates(page)
        button(page, "Not a cough").dblclick()
        page.keyboard.press("Space")  # plays, since a click leaves no button focused
        button(page, "Unsure").focus()
        page.keyboard.press("Enter")
        page.keyboard.press("Space")
        button(page, "All nights").focus()
        page.keyboard.press("Enter")
        expect(page.locator("#overview")).to_be_visible()
        assert [decision.verdict for decision in standing(counted)] == ["not", "unsure", "unsure"]
        page.go_back()
        expect(page.locator("#night")).to_be_visible()
        page.go_back()
        expect(page.locator("#overview")).to_be_visible()


def test_the_list_has_the_nights_of_the_count_and_the_rest_apart(browser, tmp_path, loudness_model):
    (tmp_path / "ward/A").mkdir(parents=True)
    soundfile.write(tmp_path / "ward/A/20260301_225950.wav", bursts(20), RATE)
    options = {"model": loudness_model, "patients": True, "timezone": "UTC"}
    count = coughkit.count(tmp_path / "ward", out=tmp_path / "out", **options)
    coughs = count.nights[0]["coughs"]
    with opened(browser, tmp_path / "out") as page:
        expect(page.locator("#nights li")).to_contain_text([f"2026-03-01Counted: {coughs}."])
        expect(page.locator("#outside li")).to_contain_text([f"Counted: {count.coughs - coughs}."])


def test_corrections_outlast_a_copy_and_reach_the_patients_page(
    browser, counted, tmp_path, loudness_model
):
    coughs = int(read_csv(counted / "nights.csv")[2]["coughs"])
    first = open_count(counted).files[2].events[0]
    Decisions(open_count(counted)).add(Decision(2, first.start_s, first.end_s, "not"))
    night = tmp_path / "ward/A/20260301_233000.wav"
    shutil.copy(night, night.with_stem(f"{night.stem} (1)"))
    options = {"model": loudness_model, "patients": True, "timezone": "UTC", "workers": 1}
    coughkit.count(tmp_path / "ward", out=counted, overwrite=True, **options)
    with opened(browser, counted) as page:
        listed = f"Counted: {coughs}. Corrected: {coughs - 1}."
        expect(page.locator("#nights li").nth(2)).to_contain_text(listed)
    with watched_page(browser, counted.as_uri()) as page:
        page.goto((counted / "report.html").as_uri())
        page.get_by_role("link", name="A", exact=True).click()
        row = page.get_by_role("row").filter(has_text="01 Mar 2026")
        expect(row.get_by_role("cell", name=str(coughs - 1), exact=True).first).to_be_visible()
        expect(page.get_by_text("rejected 1 and added 0")).to_be_visible()


def test_a_tap_cannot_land_before_the_picture_has_come(browser, bout):
    with opened(browser, bout, **PHONE) as page:
        held = []
        page.route("**/picture*", lambda route: held.append(route))
        button(page, "Random sample").tap()
        until(lambda: page.evaluate("1") and held)
        expect(page.locator("#work")).to_be_hidden()
        held[0].continue_()
        width = page.locator("#clip:visible").bounding_box()["width"]
        page.locator("#clip").tap(position={"x": width * 1.45 / 2.2, "y": 100})
        button(page, "Missed cough").tap()
        expect(page.locator(".mark.cough")).to_be_visible()
    assert [made.start_s for made in standing(bout)] == [pytest.approx(1.4, abs=0.05)]


def test_by_touch(browser, counted):
    with opened(browser, counted, **PHONE) as page:
        page.evaluate("scrollTo(0, 300)")
        button(page, "Random sample").last.tap()
        expect(page.locator(".mark.selected")).to_be_in_viewport()
        for name in ("All nights", "Not a cough", "Next stretch", "Undo"):
            expect(button(page, name)).to_be_in_viewport(ratio=1)
        for target in page.locator(".mark, button:visible").all():
            box = target.bounding_box()
            assert min(box["width"], box["height"]) >= 44
        expect(page.locator("kbd:visible")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        button(page, "All nights").tap()
        button(page, "Candidates").first.tap()
        expect(page.locator("#progress")).to_contain_text("0 decided")
        expect(page.locator(".mark.selected")).to_be_visible()
        box = button(page, "Unsure").bounding_box()
        for _ in range(2):
            page.touchscreen.tap(box["x"] + 20, box["y"] + 20)
        asked = []
        page.on("dialog", lambda dialog: (asked.append(dialog.message), dialog.dismiss()))
        button(page, "Finish").tap()
        until(lambda: page.evaluate("1") and asked)
        has_decided(page, 1)
        page.keyboard.press("y")  # it did not finish
        has_decided(page, 2)
