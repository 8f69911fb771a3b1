"""`count --patients`: each subfolder is a patient, with nights and a change from a baseline."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from coughkit.counting.batch import Source
from coughkit.counting.nights import Night, nights_of
from coughkit.counting.periods import Calendar, Span
from coughkit.counting.recording import FileCount
from coughkit.counting.streams import heard_spans
from coughkit.counting.trend import nightly_change, rate_ratio
from coughkit.errors import CoughkitError
from coughkit.evaluation.intervals import Estimate, undefined
from coughkit.files import jsonable

NIGHT_COLUMNS = (
    *("patient", "night", "monitored_s", "coughs", "coughs_per_hour", "bouts", "cough_seconds"),
    *("coverage", "baseline", "rate_ratio", "rate_ratio_low", "rate_ratio_high"),
)


@dataclass(frozen=True)
class Patient:
    """The first `baseline_nights` of the `nights` are the baseline. `outside_s` is in no night."""

    name: str
    nights: list[Night]
    baseline_nights: int
    outside_s: float

    @cached_property
    def changes(self) -> list[Estimate]:
        """Each night's rate over the baseline's; undefined for the baseline's own."""
        baseline, later = self.nights[: self.baseline_nights], self.nights[self.baseline_nights :]
        return [undefined() for _ in baseline] + [rate_ratio([own], baseline) for own in later]

    @cached_property
    def trend(self) -> Estimate:
        """The factor by which the rate changes each night."""
        return nightly_change(self.nights)

    def rows(self) -> Iterator[dict[str, Any]]:
        """Its lines of nights.csv."""
        for place, (night, change) in enumerate(zip(self.nights, self.changes, strict=True)):
            values = (
                *(self.name, night.evening.isoformat(), night.monitored_s, night.coughs),
                *(night.per_hour, night.bouts, night.cough_seconds),
                round(1000 * night.monitored_s / night.span.length_ms, 6),
                int(place < self.baseline_nights),
                *(round(change[part], 4) for part in ("value", "low", "high")),  # type: ignore[literal-required]
            )
            yield jsonable(dict(zip(NIGHT_COLUMNS, values, strict=True)))

    def summary(self) -> dict[str, Any]:
        """Its part of summary.json."""
        about = {"patient": self.name, "outside_nights_s": round(self.outside_s, 3)}
        return jsonable(about | {"nights": list(self.rows()), "nightly_change": self.trend})


def with_patients(sources: Sequence[Source], request: Sequence[Path]) -> list[Source]:
    """Each with the name of the subfolder that it lies in."""
    if len(request) != 1 or not (root := request[0].expanduser().absolute()).is_dir():
        raise CoughkitError("--patients takes one folder, which has a subfolder for each patient.")
    below = [Path(source.name).absolute().relative_to(root).parts for source in sources]
    if stray := next((parts[0] for parts in below if len(parts) == 1), None):
        raise CoughkitError(
            f"{request[0] / stray} is in no patient's folder. Move it into one, or give the folder "
            "above."
        )
    return [replace(source, patient=parts[0]) for source, parts in zip(sources, below, strict=True)]


def patients_of(
    files: Sequence[FileCount], calendar: Calendar, gap_s: float, bout_size: int, baseline: int
) -> list[Patient]:
    """From counted files that have their starts, and that do not overlap."""
    by_patient: dict[str, list[tuple[float, FileCount]]] = defaultdict(list)
    for one in files:
        by_patient[one.patient or ""] += (
            [(one.start.timestamp(), one)] if one.start and not one.error else []
        )
    patients = []
    for name, own in by_patient.items():
        heard = [
            Span(round(1000 * (zero_s + first)), round(1000 * (zero_s + last)))
            for zero_s, one in own
            for first, last in heard_spans(one)
        ]
        coughs = [event.shifted(zero_s) for zero_s, one in own for event in one.events]
        coughs.sort(key=lambda event: event.start_s)
        nights = nights_of(heard, coughs, calendar, gap_s, bout_size)
        outside_s = sum(span.length_ms for span in heard) / 1000 - sum(
            n.monitored_s for n in nights
        )
        patients.append(Patient(name, nights, baseline, max(0.0, outside_s)))
    return patients
