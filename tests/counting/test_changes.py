"""Comparing a patient's nights: like with like, intervals that hold, and the pages."""

import runpy
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from browsing import fits, launched
from helpers import read_csv

from coughkit.contracts import Event
from coughkit.counting.patient_pages import page_name, patients_section, write_nights
from coughkit.counting.patient_report import (
    latest_sentence,
    night_table,
    patient_warnings,
    verdict_sentence,
)
from coughkit.counting.periods import Calendar
from coughkit.counting.recording import FileCount
from coughkit.counting.settings import CountSettings
from coughkit.counting.trend import USUAL_DEVIATION
from coughkit.report.page import Page

SIMULATION = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/night_changes.py"))
STEADY = np.arange(0.01, 8, 1 / 20)
AT_BEDTIME = np.concatenate([np.arange(0.01, 0.9, 0.01), np.arange(1.1, 7, 0.5), STEADY[-20:]])


def settings(zone=UTC, baseline_nights=1, night="23-7"):
    return CountSettings(
        0.5, 2, 2, None, False, None, zone, Calendar.of(zone, night), baseline_nights
    )


def recording(day, cough_hours, first=0, last=8, zone=UTC):
    """From `first` to `last` hours after 23:00 on this day of March."""
    start = datetime(2026, 3, day, 23, tzinfo=zone).astimezone(UTC) + timedelta(hours=first)
    onsets = [3600 * (hour - first) for hour in cough_hours if first <= hour < last]
    events = [Event(at_s, at_s + 0.3) for at_s in onsets]
    return FileCount(f"{day}.wav", 3600 * (last - first), events, start=start, patient="P")


def patient_of(*files, **keys):
    (patient,) = settings(**keys).patients_in(files)
    return patient


@pytest.mark.parametrize("baseline_nights", [1, 2])
def test_a_late_start_is_no_recovery(baseline_nights):
    files = [recording(day, AT_BEDTIME) for day in (1, 2, 3)]
    files += [recording(4, AT_BEDTIME, 0.75), *(recording(d, AT_BEDTIME, 1, 7) for d in (5, 6))]
    patient = patient_of(*files, baseline_nights=baseline_nights)
    rows = list(patient.rows())[2:]
    assert [row["rate_ratio"] for row in rows] == [1] * 4
    hours = ["23:00-07:00", "23:45-07:00", "00:00-06:00", "00:00-06:00"]
    assert [row["compared_hours"] for row in rows] == hours
    assert [rows[-1][key] for key in ("compared_s", "baseline_per_hour")] == [6 * 3600, 2]
    assert patient.trend["value"] == pytest.approx(1) and patient.verdict == "no change shown"
    assert "+0%" in latest_sentence(patient) and "00:00-06:00" in latest_sentence(patient)
    assert "do not all cover the same hours" in patient_warnings(patient)[0]
    assert "chance alone could explain" in verdict_sentence(patient)
    assert patients_section([patient]).blocks[0].rows[0][2:4] == ["2.0", "2.0"]


def test_nights_line_up_by_the_wall_clock_when_it_changes():
    zone = ZoneInfo("Europe/Zurich")
    at_six = np.arange(0.01, 1, 0.1)
    usual, short = recording(27, 7 + at_six, zone=zone), recording(28, 6 + at_six, 0, 7, zone)
    row = list(patient_of(usual, short, zone=zone).rows())[1]
    assert (row["rate_ratio"], row["compared_hours"]) == (1, "23:00-02:00, 03:00-07:00")


def test_seconds_of_audio_are_neither_a_baseline_nor_a_point_of_the_trend():
    brief = [recording(day, [0.001, 0.002, 0.003], 0, 13 / 3600) for day in (1, 5)]
    patient = patient_of(*brief, *(recording(day, STEADY) for day in (2, 3, 4)))
    assert [(row["too_short"], row["baseline"], row["rate_ratio"]) for row in patient.rows()] == [
        *((1, 0, None), (0, 1, None), (0, 0, 1), (0, 0, 1), (1, 0, None))
    ]
    assert patient.fit.nights == 3 and patient.trend["value"] == pytest.approx(1)
    assert "20.0 coughs an hour on the night of 04 March" in latest_sentence(patient)


def test_a_change_that_has_no_ratio_is_put_in_words():
    patient = patient_of(
        recording(1, [], 0, 4), recording(2, [], 4), recording(3, []), recording(4, STEADY)
    )
    _, apart, quiet, risen = patient.rows()
    assert "in common" in apart["note"] and apart["rate_ratio"] is None
    assert quiet["note"] == "no coughs in either"
    assert risen["nights_differ_low"] > risen["rate_ratio_low"] > 1
    assert "up from no coughs to 20.0 an hour (95% CI +" in latest_sentence(patient)
    slight = patient_of(recording(1, []), recording(2, [1, 2]))
    assert "up from no coughs to 0.2 an hour (could be usual variation)" in latest_sentence(slight)
    unlike = patient_of(recording(1, STEADY, 0, 4), recording(2, STEADY, 4))
    assert "cannot be compared with the baseline" in latest_sentence(unlike)
    assert patients_section([unlike]).blocks[0].rows[0][2:4] == ["", ""]


def test_two_nights_can_differ_before_the_patient_is_known_to_have_changed():
    files = [recording(day, np.arange(0.01, 8, 2 ** (day - 1) / 100)) for day in range(1, 6)]
    early = patient_of(*files[:2])
    row = list(early.rows())[1]
    assert row["nights_differ_high"] < 1 < row["rate_ratio_high"]
    assert "too few nights to tell" in verdict_sentence(early)
    assert "too early to rely on" in verdict_sentence(patient_of(*files[:4]))
    differences = [row[-1] for row in night_table(patient_of(*files)).rows]
    assert night_table(early).rows[1][-1] == "yes, fewer, but could be usual variation"
    assert differences[-1] == "yes, fewer, beyond usual variation"
    assert patient_of(*files[:4]).verdict == "too few nights"
    assert patient_of(*files).verdict == "falling"
    assert patient_of(*(recording(day, []) for day in range(1, 6))).verdict == "too few coughs"


def test_a_sudden_recovery_does_not_pass_for_nights_that_vary():
    patient = patient_of(*(recording(d, STEADY[:: 1 if d < 4 else 8]) for d in range(1, 6)))
    assert patient.verdict == "falling" and patient.changes[-1].ratio["high"] < 1


def test_the_trend_is_negative_binomial_regressions(monkeypatch):
    from scipy import optimize, stats

    days, counts = np.array([1, 2, 4, 5, 7]), np.array([190, 110, 120, 30, 20])
    size = 1 / USUAL_DEVIATION**2

    def misfit(line):
        means = np.exp(line[0] + line[1] * days)
        return -stats.nbinom.logpmf(counts, size, size / (size + means)).sum()

    slope = optimize.minimize(misfit, [5, 0]).x[1]
    files = [recording(d, np.linspace(0, 7.9, n)) for d, n in zip(days, counts, strict=True)]
    assert np.log(patient_of(*files).trend["value"]) == pytest.approx(slope, rel=0.02)
    monkeypatch.setattr("coughkit.counting.trend.REWEIGHTINGS", 10)
    assert np.log(patient_of(*files).trend["value"]) == pytest.approx(slope, rel=1e-4)


def test_a_true_trend_is_recovered_from_nights_with_different_hours():
    minutes = np.concatenate([np.arange(40), np.arange(60, 480, 30)])

    def halving(day):
        return ((minutes[:, None] + np.linspace(0.1, 0.9, 2 ** (5 - day))) / 60).ravel()

    files = [recording(day, halving(day), first) for day, first in enumerate((0, 0, 3, 1, 2), 1)]
    assert patient_of(*files).trend["value"] == pytest.approx(0.5)


@pytest.mark.parametrize("row", ["Five spells of 60 minutes", "SD 0.5, correlated 0.5, 14 nights"])
def test_no_change_is_seldom_taken_for_one(row):
    """The benchmark has every row, with enough patients to hold each to 8%."""
    coughing = SIMULATION["ROWS"][row]
    differs, changed, trend, _ = SIMULATION["claims"](coughing, 1, patients=100, seed=0)
    assert max(changed, trend) <= 0.1
    assert differs <= 0.11 if coughing.spells else differs > 0.25


def test_a_true_halving_is_found():
    _, _, trend, _ = SIMULATION["claims"](SIMULATION["ROWS"]["Bouts, 14 nights"], 0.5, 20, seed=0)
    assert trend >= 0.75


def test_the_pages_at_a_desks_width_and_a_phones(tmp_path):
    files = [recording(1, STEADY[::15]), recording(2, [0.001], 0, 13 / 3600)]
    files += [recording(3, STEADY, 1, 7), recording(4, STEADY[::4])]
    patients = write_nights(tmp_path, files, settings(), "mine", note="Corrected by a review.")
    assert [row["too_short"] for row in read_csv(tmp_path / "nights.csv")] == list("0100")
    Page("All", [], sections=[patients_section(patients)]).write(tmp_path / "report.html")
    with launched() as browser:
        page = browser.new_page()
        page.goto((tmp_path / "report.html").as_uri())
        for width in (1280, 360):
            for link, path in (("P", page_name("P")), ("All patients", "report.html")):
                page.get_by_role("link", name=link).click()
                page.wait_for_url((tmp_path / path).as_uri())
                assert fits(page, width)
                change = page.get_by_role("cell", name="+264%").bounding_box()
                assert change["x"] + change["width"] <= width
        page.get_by_role("link", name="P").click()
        text = page.locator("body").inner_text()
        assert "Corrected by a review." in text and "too little audio" in text
        assert "277" not in text  # one cough in 13 s
        for width in (1280, 820, 360):
            fits(page, width)
            page.reload()
            charts = page.locator("img").evaluate_all(
                "all => all.map(image => [image.width, atob(image.currentSrc.split(',')[1])])"
            )
            for shown, svg in charts:
                drawn = int(svg.split('viewBox="0 0 ')[1].split()[0])
                assert 'font-size="13"' in svg and 13 * shown / drawn >= 11
            trend = charts[0][1]
            assert trend.count("<circle") == 3 and trend.count('fill="#fff"') == 1
            assert ">20*<" in trend
