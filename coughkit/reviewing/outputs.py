"""The files that follow from a review. They lie beside the count's own, which never change."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from coughkit.counting.patients import patients_of
from coughkit.counting.rates import hourly_rate
from coughkit.counting.report import duration
from coughkit.counting.result import track_names
from coughkit.data.tracks import audacity_text
from coughkit.report.page import Page, Section, Table, interval, number
from coughkit.reviewing.corrections import OUTCOMES, Reviewed, accuracy
from coughkit.reviewing.counted import Counted
from coughkit.system.dataframes import Tabular, estimate_rows
from coughkit.system.files import jsonable, write_json, write_records, write_text
from coughkit.system.results import ResultFiles

REVIEW_FORMAT, MAX_LISTED = 1, 500
TRACKS = "corrected-labels"
OUTPUTS = ResultFiles(
    "review", "review.json", ("review.html", "corrected.csv", TRACKS), editable=TRACKS
)


@dataclass(frozen=True)
class ReviewResult(Tabular):
    """The count's `folder`, and its review.json: `counts` and each patient's `accuracy`."""

    folder: Path
    summary: dict[str, Any]

    def __str__(self) -> str:
        total: Counter[str] = Counter()
        for row in self.summary["counts"]:
            total.update({name: row[name] for name in ("coughs", "corrected_coughs", *OUTCOMES)})
        parts = ", ".join(f"{total[name]:,} {name}" for name in OUTCOMES)
        return (
            f"Of {total['coughs']:,} coughs counted, {total['corrected_coughs']:,} after "
            f"correction: {parts}."
        )

    def _tables(self) -> Mapping[str, Any]:
        each = (
            estimate_rows(own["metrics"], patient=own["patient"])
            for own in self.summary["accuracy"]
        )
        return {"counts": lambda: self.summary["counts"], "accuracy": lambda: sum(each, [])}


def summarise(counted: Counted, recordings: Sequence[Reviewed]) -> ReviewResult:
    """From each of the count's recordings, with its decisions."""
    by_patient = defaultdict(list)
    for one in recordings:
        by_patient[one.counted.patient].append(one)
    instrument = {"model": counted.model_name, "threshold": counted.settings.threshold}
    rows = _by_night(counted, by_patient) if counted.settings.calendar else _by_file(recordings)
    summary = {
        "format": REVIEW_FORMAT,
        **instrument,
        "counts": [row | instrument for row in rows],
        "accuracy": [{"patient": name, **accuracy(own)} for name, own in by_patient.items()],
    }
    return ReviewResult(counted.folder, jsonable(summary))


def write(folder: Path, result: ReviewResult, recordings: Sequence[Reviewed]) -> None:
    """Into `folder`. Only a recording with decisions gets a track."""
    tracks = track_names([one.counted.file for one in recordings])
    for one, track in zip(recordings, tracks, strict=True):
        if one.decisions:
            write_text(folder / TRACKS / track, audacity_text(one.track))
    write_records(folder / "corrected.csv", result.summary["counts"], ())
    Page("Review of a count", [str(result)], sections=sections(result)).write(
        folder / "review.html"
    )
    write_json(folder / OUTPUTS.main, result.summary)


def sections(result: ReviewResult) -> list[Section]:
    """The accuracy, the counts, and how they were made."""
    summary = result.summary
    sampled = [own for own in summary["accuracy"] if own["stretches"]]
    measured = Table(
        ["Patient", "Heard", "Coughs in it", "Sensitivity", "Precision", "False positives an hour"],
        [
            [own["patient"] or "All", duration(own["heard_s"]), own["hits"] + own["misses"]]
            + [interval(own["metrics"][name], 2) for name in ("sensitivity", "precision")]
            + [interval(own["metrics"]["false_per_hour"], 1)]
            for own in sampled
        ],
        "From the random sample alone, on the nights that were sampled. Brackets are 95% CIs.",
    )
    names = [name for name in ("patient", "night", "file") if name in [*summary["counts"], {}][0]]
    counts = Table(
        [*map(str.capitalize, names), "Automatic", "Corrected", "An hour", "Corrected, an hour"]
        + [*map(str.capitalize, OUTCOMES)],
        [
            [row[name] for name in (*names, "coughs", "corrected_coughs")]
            + [number(row[f"{kind}coughs_per_hour"], 1) for kind in ("", "corrected_")]
            + [row[name] for name in OUTCOMES]
            for row in summary["counts"][:MAX_LISTED]
        ],
        f"The first {MAX_LISTED}; corrected.csv has all." * (len(summary["counts"]) > MAX_LISTED),
        len(names),
    )
    method = (
        f"The model '{summary['model']}' counted at threshold {summary['threshold']:g}. The "
        "corrected count is the automatic one, minus the rejected coughs, plus the added ones. "
        "Where the reviewer was unsure, or has not listened, the counter's decision stands."
    )
    nothing = "Listen to some of a night's random sample to measure it."
    return [
        Section("The counter's accuracy", [measured if sampled else nothing]),
        Section("Counts", [counts]),
        Section("Method", [method]),
    ]


def _by_file(recordings: Sequence[Reviewed]) -> Iterator[dict[str, Any]]:
    for one in recordings:
        outcomes = [outcome for _, outcome, _ in one.outcomes]
        counts = one.counted.coughs, len(one.coughs)
        yield {"file": one.counted.file} | _cells(one.counted.monitored_s, *counts, outcomes)


def _by_night(
    counted: Counted, by_patient: Mapping[str | None, Sequence[Reviewed]]
) -> Iterator[dict[str, Any]]:
    settings = counted.settings
    assert settings.calendar
    for name, own in by_patient.items():
        corrected = [replace(one.counted, events=one.coughs) for one in own]
        before, after = (
            patients_of(files, settings.calendar, settings.bout_gap_s, settings.bout_size, 1)[0]
            for files in ([one.counted for one in own], corrected)
        )
        timed = [
            (round(1000 * (one.counted.start.timestamp() + event.start_s)), outcome)
            for one in own
            if one.counted.start
            for event, outcome, _ in one.outcomes
        ]
        for night, mended in zip(before.nights, after.nights, strict=True):
            outcomes = [outcome for ms, outcome in timed if night.span[0] <= ms < night.span[1]]
            cells = _cells(night.monitored_s, night.coughs, mended.coughs, outcomes)
            yield {"patient": name, "night": night.evening.isoformat()} | cells


def _cells(monitored_s: float, coughs: int, corrected: int, outcomes: list[str]) -> dict[str, Any]:
    return {
        "monitored_s": round(monitored_s, 3),
        "coughs": coughs,
        "coughs_per_hour": hourly_rate(coughs, monitored_s),
        "corrected_coughs": corrected,
        "corrected_coughs_per_hour": hourly_rate(corrected, monitored_s),
        **{name: outcomes.count(name) for name in OUTCOMES},
    }
