"""The pages of `count --patients`: one for each patient, and a table of them all."""

import re
from collections.abc import Sequence

from coughkit.counting.night_charts import heat_map, trend_chart
from coughkit.counting.nights import Patient
from coughkit.counting.periods import Calendar
from coughkit.counting.report import duration, method_text
from coughkit.counting.trend import as_percent
from coughkit.formats.count import CountSummary
from coughkit.report.page import Figure, Link, Page, Section, Table, number

SHORT_NIGHT_S = 3600


def page_names(patients: Sequence[Patient]) -> list[str]:
    """Where each one's page is. The number keeps names apart on any file system."""
    stems = (re.sub(r"[^A-Za-z0-9_-]+", "_", patient.name)[:60] for patient in patients)
    return [f"patients/{place}-{stem}.html" for place, stem in enumerate(stems, 1)]


def patient_sentence(patient: Patient) -> str:
    """The latest night, and its change from the baseline."""
    if not patient.nights:
        return f"{patient.name}: no night was monitored."
    night, change = patient.nights[-1], as_percent(patient.changes[-1], "95% CI ")
    said = (
        f"{patient.name}: {number(night.per_hour, 1)} coughs an hour on the night of "
        f"{night.evening:%d %B %Y}, in {duration(night.monitored_s)}."
    )
    return f"{said} Change from baseline: {change}." if change else said


def patients_section(patients: Sequence[Patient]) -> Section:
    """A row for each, which leads to their page."""
    rows = [
        [
            Link(patient.name, page),
            len(patient.nights),
            number(patient.baseline_rate, 1),
            number(patient.nights[-1].per_hour if patient.nights else None, 1),
            as_percent(patient.changes[-1]) if patient.nights else "",
            as_percent(patient.trend),
        ]
        for patient, page in zip(patients, page_names(patients), strict=True)
    ]
    columns = ["Patient", "Nights", "Baseline", "Latest night", "Change", "Trend, each night"]
    return Section(
        "Patients", [Table(columns, rows, "Coughs for each monitored hour. Brackets are 95% CIs.")]
    )


def patient_page(
    patient: Patient, calendar: Calendar, summary: CountSummary, warnings: Sequence[str]
) -> Page:
    """The heat map, the trend, and each night beside the baseline."""
    limits = (
        f"A night runs from {calendar.night_start:02d}:00 to {calendar.night_end:02d}:00 in "
        f"{calendar.zone}, and has the date of its evening. The interval of a change allows for "
        "coughs coming in bouts. It does not allow for the counter's errors, or for how much one "
        "patient's nights differ anyway, so do not act on one night alone."
    )
    sections = _night_sections(patient, calendar) if patient.nights else []
    sections.append(Section("Method", [method_text(summary), limits]))
    warnings = [*patient_warnings(patient, calendar), *warnings]
    return Page(f"Coughs of {patient.name}", [patient_sentence(patient)], warnings, sections)


def _night_sections(patient: Patient, calendar: Calendar) -> list[Section]:
    nights, unit = patient.nights, "Coughs for each monitored hour."
    trend = as_percent(patient.trend, "95% CI ")
    slope = f" The rate changes by {trend} each night." if trend else ""
    marks = " A star marks an hour that was partly monitored, and a dash one that was not."
    columns = ["Night of", "Monitored", "Coughs", "An hour", "Bouts", "Cough-seconds", "Change"]
    rows = [
        [f"{night.evening:%a %d %b %Y}", duration(night.monitored_s), f"{night.coughs:,}"]
        + [number(night.per_hour, 1), night.bouts, night.cough_seconds]
        + ["baseline" if place < patient.baseline_nights else as_percent(change)]
        for place, (night, change) in enumerate(zip(nights, patient.changes, strict=True))
    ]
    caption = "The change is of the rate from the baseline's, with its 95% CI."
    chart = trend_chart(nights, patient.baseline_rate)
    return [
        Section("Trend", [Figure(chart, unit + slope, "wide")]),
        Section("Hour by hour", [Figure(heat_map(nights, calendar), unit + marks, "wide")]),
        Section("Night by night", [Table(columns, rows, caption)]),
    ]


def patient_warnings(patient: Patient, calendar: Calendar) -> list[str]:
    """Audio that is in no night, and nights too short to go by."""
    warnings = []
    if patient.outside_s >= 1:
        warnings.append(
            f"{duration(patient.outside_s)} of {patient.name}'s audio lies outside the night, "
            f"{calendar.night_start}:00 to {calendar.night_end}:00. --night sets the hours, and "
            "--night day takes whole days."
        )
    if short := sum(night.monitored_s < SHORT_NIGHT_S for night in patient.nights):
        warnings.append(f"{short} of {patient.name}'s nights were monitored for under an hour.")
    return warnings
