"""`count --patients`: each subfolder is a patient, with nights and a change from a baseline."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from coughkit.counting.batch import Source
from coughkit.counting.nights import Patient, nights_of
from coughkit.counting.periods import Calendar, Span
from coughkit.counting.recording import FileCount
from coughkit.counting.streams import heard_spans
from coughkit.errors import CoughkitError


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
