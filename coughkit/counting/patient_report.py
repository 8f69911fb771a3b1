"""What is said of a patient's nights, on their page of a count and on the ward's."""

import math
from functools import partial

import numpy as np

from coughkit.counting.charts import responsive
from coughkit.counting.night_charts import heat_map, trend_chart
from coughkit.counting.nights import TOO_LITTLE_SHARED, Change, Patient
from coughkit.counting.rates import WHOLE, Night
from coughkit.counting.report import duration, so_many
from coughkit.counting.trend import MIN_NIGHTS_TO_TELL
from coughkit.formats.estimate import Estimate
from coughkit.report.page import Section, Table, number

TREND_CAPTION = (
    "Coughs for each monitored hour. A hollow point with a star is a partly monitored night, whose "
    "rate depends on which hours it has: go by its change in the table. A cross is a night with "
    "too little audio."
)
TABLE_CAPTION = (
    "Each night is compared with the baseline over the clock hours that both cover. Even a stable "
    "patient's nights vary, so two nights can differ though the patient has not changed. The "
    "change's 95% CI, in brackets, allows for that usual variation, but not for the counter's "
    "errors."
)


def as_percent(ratio: Estimate, title: str = "") -> str:
    """A ratio as a change, '-35% (-52% to -11%)', with `title` before the interval; else ''."""
    value, low, high = ratio["value"] - 1, ratio["low"] - 1, ratio["high"] - 1
    return f"{value:+z,.0%} ({title}{low:+z,.0%} to {high:+z,.0%})" if math.isfinite(value) else ""


def change_text(change: Change, title: str = "") -> str:
    """The change from the baseline, or why there is none. Empty for a night of the baseline."""
    if not (change.comparison and math.isinf(change.ratio["value"])):
        return as_percent(change.ratio, title) or change.note
    least = change.ratio["low"] - 1
    limit = f"{title}{least:+z,.0%} or more" if least > 0 else "could be usual variation"
    return f"{change.note} to {number(change.comparison.rate, 1)} an hour ({limit})"


def latest_sentence(patient: Patient) -> str:
    """The latest night that had enough audio, and its change from the baseline."""
    if not patient.usable:
        cause = "had enough audio to give a rate" if patient.nights else "was monitored"
        return f"{patient.name}: no night {cause}."
    night = patient.usable[-1]
    change = patient.change_of(night)
    said = (
        f"{patient.name}: {number(night.per_hour, 1)} coughs an hour on the night of "
        f"{night.evening:%d %B %Y}, in {duration(night.monitored_s)}."
    )
    if change.note == TOO_LITTLE_SHARED:
        said += " It cannot be compared with the baseline: they have under an hour in common."
    elif text := change_text(change, "95% CI "):
        hours = f", over the hours that both cover, {change.hours}" if change.hours else ""
        said += f" Change from baseline: {text}{hours}."
    return said


def verdict_sentence(patient: Patient) -> str:
    """Whether the patient has changed, and the trend."""
    nights = so_many(patient.fit.nights, "comparable night")
    said = {
        "too few nights": "There are too few nights to tell whether the patient has changed: "
        f"that takes {MIN_NIGHTS_TO_TELL} with hours in common.",
        "too few coughs": f"Of {nights}, too few had any cough to give a trend.",
        "no change shown": f"Over {nights}, no change in the patient shows beyond how nights vary "
        "anyway. That does not rule one out.",
        "falling": f"The patient has changed: over {nights}, the cough rate is falling.",
        "rising": f"The patient has changed: over {nights}, the cough rate is rising.",
    }[patient.verdict]
    title = "approximate 95% CI " if patient.trend.get("approximate") else "95% CI "
    if not (trend := as_percent(patient.trend, title)):
        return said
    caution = {
        "too few nights": " so far, but it is too early to rely on that",
        "no change shown": ", which chance alone could explain",
    }.get(patient.verdict, "")
    return f"{said} The rate changes by {trend} each night{caution}."


def night_table(patient: Patient) -> Table:
    """A row for each night, with its change from the baseline."""
    columns = ["Night of", "Monitored", "Coughs", "An hour", "Bouts", "Cough-seconds"]
    columns += ["Hours compared", "Change from baseline", "Do the nights differ?"]
    rows = [
        [
            f"{night.evening:%a %d %b %Y}",
            _monitored(night),
            f"{night.coughs:,}",
            "" if night.is_too_short else number(night.per_hour, 1),
            night.bouts,
            night.cough_seconds,
            change.hours,
            "baseline" if night in patient.baseline else change_text(change),
            _do_they_differ(change),
        ]
        for night, change in zip(patient.nights, patient.changes, strict=True)
    ]
    return Table(columns, rows, TABLE_CAPTION, as_cards=True)


def _monitored(night: Night) -> str:
    return (
        f"only {duration(night.monitored_s)}" if night.is_partial else duration(night.monitored_s)
    )


def _do_they_differ(change: Change) -> str:
    if not change.comparison:
        return ""
    if change.comparison.ratio["high"] < 1:
        direction, is_unusual = "fewer", change.ratio["high"] < 1
    elif change.comparison.ratio["low"] > 1:
        direction, is_unusual = "more", change.ratio["low"] > 1
    else:
        return "not clearly"
    return f"yes, {direction}, {'beyond' if is_unusual else 'but could be'} usual variation"


def night_sections(patient: Patient) -> list[Section]:
    """The trend, each night beside the baseline, and the heat map."""
    hours = (
        "Coughs for each monitored hour. A star marks an hour that was partly monitored, and a "
        "dash one with under 10 minutes of audio."
    )
    return [
        Section("Trend", [responsive(partial(trend_chart, patient), TREND_CAPTION)]),
        Section("Night by night", [night_table(patient)]),
        Section("Hour by hour", [responsive(partial(heat_map, patient), hours)]),
    ]


def patient_warnings(patient: Patient) -> list[str]:
    """Audio that is in no night, and nights that are too short or cover other hours."""
    warnings, calendar = [], patient.calendar
    if patient.outside_s >= 1:
        warnings.append(
            f"{duration(patient.outside_s)} of {patient.name}'s audio lies outside the night, "
            f"{calendar.night_start}:00 to {calendar.night_end}:00. --night sets the hours, and "
            "--night day takes whole days."
        )
    if short := len(patient.nights) - len(patient.usable):
        warnings.append(f"{short} of {patient.name}'s nights were monitored for under an hour.")
    if patient.usable:
        in_all_s = np.min([night.minute_s for night in patient.usable], axis=0).sum()
        if in_all_s < WHOLE * max(night.monitored_s for night in patient.usable):
            warnings.append(
                f"{patient.name}'s nights do not all cover the same hours, so each change is over "
                "those that a night shares with the baseline. Do not compare the nights' own rates."
            )
    return warnings
