"""The review's page in headless Chromium, and the model that a review leads to."""

import json

import pytest
import soundfile
from browsing import fits, launched, watched_page
from helpers import read_csv
from playwright.sync_api import expect
from review.kit import link_to
from ward.kit import RATE, bursts

import coughkit
from coughkit.authoring.testing import assert_keeps_contract
from coughkit.reviewing import nights

QUICK = [
    "train.epochs=1",
    "train.clips_per_epoch=64",
    "evaluate.bootstrap=50",
    "split.near_copies=false",
]


def test_candidates_and_the_sample_by_keyboard(counted, monkeypatch):
    monkeypatch.setattr(nights, "STRETCH_S", 2)
    with (
        link_to(counted) as link,
        launched() as browser,
        watched_page(browser, link.partition("/#")[0]) as page,
    ):
        page.goto(link)
        expect(page.locator("#nights b").first).to_have_text("<b>, 2026-03-01")
        assert fits(page, 360) and "#" not in page.url
        page.keyboard.press("Enter")
        expect(page.locator(".mark.selected")).to_be_visible()
        expect(page.locator("#picture")).not_to_have_js_property("naturalWidth", 0)
        assert fits(page, 360) and fits(page, 1280)
        for key in ("y", "N", "u", "n"):
            page.keyboard.press(key)
        expect(page.locator("#progress")).to_contain_text("4 decided")
        page.keyboard.press("z")
        expect(page.locator("#progress")).to_contain_text("3 decided")
        page.reload()
        expect(page.locator("#nights li").first).to_contain_text("Decided: 3")
        page.get_by_role("button", name="Random sample").nth(2).click()
        expect(page.locator("#heard")).to_be_visible()
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("Hear it to the end")
        page.wait_for_function(
            "() => parseFloat(document.getElementById('cursor').style.left) > 99"
        )
        page.locator("#clip").click(position={"x": 200, "y": 100})
        for key in (".", "m", "n", "Enter"):
            page.keyboard.press(key)
        expect(page.locator("#progress")).to_contain_text("1 of 21 stretches")
        page.keyboard.press("Escape")
        expect(page.locator("#results")).to_contain_text("Sensitivity")
        with watched_page(browser, link.partition("/#")[0]) as stranger:
            stranger.goto(link)
            expect(stranger.get_by_role("alert")).to_contain_text("belongs to the browser")
        page.get_by_role("button", name="Finish").click()
        expect(page.get_by_role("status")).to_contain_text("Finished")
    lines = map(json.loads, (counted / "decisions.jsonl").read_text().splitlines())
    verdicts = [line["verdict"] for line in lines if "verdict" in line]
    assert verdicts == ["cough", "not", "unsure", "not", "cough", "not", "heard"]
    assert json.loads((counted / "review.json").read_text())["accuracy"][1]["misses"] == 1


@pytest.mark.usefixtures("quick_runs")
def test_a_review_of_one_patient_leads_to_a_fine_tuned_counter(counted, tmp_path):
    with (
        link_to(counted) as link,
        launched() as browser,
        watched_page(browser, link.partition("/#")[0]) as page,
    ):
        page.goto(link)
        for night in (2, 3):
            page.get_by_role("button", name="Candidates").nth(night).click()
            expect(page.locator("#progress")).to_contain_text("0 decided")
            for key in "yynyyn":
                page.keyboard.press(key)
            expect(page.locator("#progress")).to_contain_text("6 decided")
            page.keyboard.press("Escape")
    assert_keeps_contract("reviewed", {"root": counted})
    result = coughkit.run(
        "detection/from-review", [f"dataset.root={counted}", *QUICK], out=tmp_path / "mine"
    )
    task, shipped = result.metrics["tasks"]["cough"], coughkit.load_model()
    for metrics in (task, task["start"]):
        assert metrics["events"]["hits"] + metrics["events"]["misses"] == 8
    assert task["start"]["name"] == shipped.name and shipped.name in result.summary[-1]
    assert task["unit"] == "nights" and "says nothing of a new patient" in str(
        result.metrics["warnings"]
    )
    parts = {
        (row["fold"], row["subject"], row["part"]) for row in read_csv(tmp_path / "mine/splits.csv")
    }
    assert len(parts) == 4 and {part for *_, part in parts} == {"train", "test"}
    counted_again = coughkit.count(tmp_path / "ward/A", model=tmp_path / "mine")
    assert counted_again.settings.threshold == shipped.detection_task().event_threshold
    assert "before and after fine-tuning" in (tmp_path / "mine/report.html").read_text()


@pytest.mark.usefixtures("quick_runs")
@pytest.mark.parametrize("nights_each", [1, 2])
def test_two_patients_marked_nights_fine_tune(tmp_path, nights_each):
    rows = ["file,subject,events"]
    for seed in range(2 * nights_each):
        soundfile.write(tmp_path / f"{seed}.wav", bursts(8, seed), RATE)
        (tmp_path / f"{seed}.txt").write_text("1\t1.3\tcough\n3\t3.3\tcough\n")
        rows.append(f"{seed}.wav,p{seed % 2},{seed}.txt")
    (tmp_path / "manifest.csv").write_text("\n".join(rows))
    keys = [f"dataset.root={tmp_path}", *QUICK]
    with pytest.raises(coughkit.CoughkitError, match="set split.few_subjects=by-night"):
        coughkit.run(
            "detection/fine-tune", [*keys, "split.few_subjects=refuse"], out=tmp_path / "no"
        )
    coughkit.run("detection/fine-tune", keys, out=tmp_path / "out")
    parts = {row["part"] for row in read_csv(tmp_path / "out/splits.csv")}
    assert parts == ({"train", "test", "val"} if nights_each > 1 else {"train", "test"})
