"""The files that follow from a review. They lie beside the count's own."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from coughkit.counting.patient_pages import patients_section
from coughkit.counting.rates import ENOUGH_S, Night, hourly_rate
from coughkit.counting.recording import FileCount
from coughkit.counting.report import duration, first_rows
from coughkit.counting.result import track_names
from coughkit.data.tracks import audacity_text
from coughkit.formats.review import REVIEW_FORMAT, Accuracy, CountRow, Outcome, Place, ReviewSummary
from coughkit.report.page import UNDEFINED, Page, Section, Table, interval, number
from coughkit.reviewing.corrections import Reviewed, accuracy
from coughkit.reviewing.counted import Counted
from coughkit.system.dataframes import Tabular, estimate_rows
from coughkit.system.files import jsonable, write_json, write_records, write_text
from coughkit.system.results import ResultFiles

OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
MAX_LISTED = 500
TRACKS = "corrected-labels"
OUTPUTS = ResultFiles(
    "review", "review.json", ("review.html", "corrected.csv", TRACKS), editable=TRACKS
)


@dataclass(frozen=True)
class ReviewResult(Tabular):
    """The count's `folder`, and its review.json: `counts` and each patient's `accuracy`."""

    folder: Path
    summary: ReviewSummary

    def __str__(self) -> str:
        rows = self.summary["counts"]
        parts = ", ".join(f"{sum(row[name] for row in rows):,} {name}" for name in OUTCOMES)
        return (
            f"Of {sum(row['coughs'] for row in rows):,} coughs counted, "
            f"{sum(row['corrected_coughs'] for row in rows):,} after correction: {parts}."
        )

    def _tables(self) -> Mapping[str, Any]:
        samples = self.summary["accuracy"]
        rows = [row for s in samples for row in estimate_rows(s["metrics"], patient=s["patient"])]
        return {"counts": lambda: self.summary["counts"], "accuracy": lambda: rows}


def summarise(counted: Counted, recordings: Sequence[Reviewed]) -> ReviewResult:
    """From each of the count's recordings, with its decisions."""
    by_patient = defaultdict(list)
    for recording in recordings:
        by_patient[recording.counted.patient].append(recording)
    if counted.settings.calendar:
        rows = [row for theirs in by_patient.values() for row in _night_rows(counted, theirs)]
    else:
        rows = []
        for recording in recordings:
            file, outcomes = recording.counted, [outcome for _, outcome, _ in recording.outcomes]
            rows.append(_row(counted, {"file": file.file}, file, len(recording.coughs), outcomes))
    summary: ReviewSummary = {
        "format": REVIEW_FORMAT,
        "model": counted.model_name,
        "threshold": counted.settings.threshold,
        "counts": rows,
        "accuracy": [accuracy(theirs) for theirs in by_patient.values()],
    }
    return ReviewResult(counted.folder, jsonable(summary))


def write(
    folder: Path, counted: Counted, result: ReviewResult, recordings: Sequence[Reviewed]
) -> None:
    """Into `folder`. Only a recording with decisions gets a track."""
    tracks = track_names([recording.counted.file for recording in recordings], TRACKS)
    for recording in recordings:
        if recording.decisions:
            write_text(folder / tracks[recording.counted.file], audacity_text(recording.track))
    write_records(folder / "corrected.csv", [dict(row) for row in result.summary["counts"]], ())
    page = Page("Review of a count", [str(result)], sections=sections(result.summary))
    if corrected := {r.counted.patient for r in recordings if r.decisions and r.counted.patient}:
        files = [r.corrected for r in recordings if r.counted.patient in corrected]
        patients = patients_section(counted.settings.patients_in(files))
        page.sections.insert(0, replace(patients, title="Reviewed patients, after correction"))
    page.write(folder / "review.html")
    write_json(folder / OUTPUTS.main, result.summary)


def sections(summary: ReviewSummary) -> list[Section]:
    """The accuracy, the counts, and how they were made."""
    measured = Table(
        [
            "Patient",
            "Sampled",
            "Coughs in it",
            "Sensitivity",
            "Precision",
            "False positives an hour",
        ],
        [
            [sample["patient"] or "All", duration(sample["heard_s"])]
            + [sample["hits"] + sample["misses"]]
            + [_measured(sample, "sensitivity", 2), _measured(sample, "precision", 2)]
            + [_measured(sample, "false_per_hour", 1)]
            for sample in summary["accuracy"]
            if sample["stretches"]
        ],
        "From the random sample alone, on the nights that were sampled. Brackets are 95% CIs, "
        "which stay wide until the sample holds some dozens of bouts.",
        as_cards=True,
    )
    counts = summary["counts"]
    places = [name for name in ("patient", "night", "file") if counts and name in counts[0]]
    columns = [*places, "Automatic", "Corrected", "An hour", "Corrected, an hour", *OUTCOMES]
    rows = [
        [*map(row.get, places), row["coughs"], row["corrected_coughs"]]
        + _rates(row)
        + [row[name] for name in OUTCOMES]
        for row in counts
    ]
    titles = [name.capitalize() for name in columns]
    method = (
        f"The model '{summary['model']}' counted at threshold {summary['threshold']:g}. The "
        "corrected count is the automatic one, minus the rejected coughs, plus the added ones. "
        "Where the reviewer was unsure, or has not listened, the counter's decision stands."
    )
    nothing = "Listen to some of a night's random sample to measure it."
    return [
        Section("The counter's accuracy", [measured if measured.rows else nothing]),
        Section("Counts", [first_rows(titles, rows, MAX_LISTED, "corrected.csv", len(places))]),
        Section("Method", [method]),
    ]


def _rates(row: CountRow) -> list[str]:
    """A night that is too short has none here, as on the patient's page."""
    if "night" in row and row["monitored_s"] < ENOUGH_S:
        return ["", ""]
    return [number(row["coughs_per_hour"], 1), number(row["corrected_coughs_per_hour"], 1)]


def _measured(sample: Accuracy, name: str, digits: int) -> str:
    """A figure never stands bare, as if it were certain."""
    estimate = sample["metrics"][name]
    text = interval(estimate, digits)
    if text == UNDEFINED or number(estimate["low"]) != UNDEFINED:
        return text
    return f"{text} (one stretch, so no interval)"


def _night_rows(counted: Counted, recordings: Sequence[Reviewed]) -> Iterator[CountRow]:
    """Of one patient."""
    (before,) = counted.settings.patients_in([r.counted for r in recordings])
    (after,) = counted.settings.patients_in([r.corrected for r in recordings])
    timed = [
        (round(1000 * (recording.counted.start.timestamp() + event.start_s)), outcome)
        for recording in recordings
        if recording.counted.start
        for event, outcome, _ in recording.outcomes
    ]
    for night, corrected in zip(before.nights, after.nights, strict=True):
        outcomes = [outcome for ms, outcome in timed if night.span[0] <= ms < night.span[1]]
        place = Place(patient=before.name, night=night.evening.isoformat())
        yield _row(counted, place, night, corrected.coughs, outcomes)


def _row(
    counted: Counted, place: Place, before: FileCount | Night, after: int, outcomes: list[Outcome]
) -> CountRow:
    return {
        **place,
        "monitored_s": round(before.monitored_s, 3),
        "coughs": before.coughs,
        "coughs_per_hour": hourly_rate(before.coughs, before.monitored_s),
        "corrected_coughs": after,
        "corrected_coughs_per_hour": hourly_rate(after, before.monitored_s),
        "confirmed": outcomes.count("confirmed"),
        "rejected": outcomes.count("rejected"),
        "added": outcomes.count("added"),
        "unsure": outcomes.count("unsure"),
        "unreviewed": outcomes.count("unreviewed"),
        "model": counted.model_name,
        "threshold": counted.settings.threshold,
    }
