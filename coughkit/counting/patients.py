"""`count --patients`: each subfolder is a patient, with nights and a change from a baseline."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from coughkit.counting.batch import Source
from coughkit.counting.nights import Patient, nights_of
from coughkit.counting.periods import Calendar, Span
from coughkit.counting.recording import FileCount
from coughkit.counting.streams import monitored_spans, timed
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


def by_patient(files: Sequence[FileCount]) -> dict[str, list[FileCount]]:
    """Each one's files, in order."""
    groups = defaultdict(list)
    for counted in files:
        groups[counted.patient or ""].append(counted)
    return groups


def patients_of(
    files: Sequence[FileCount], calendar: Calendar, gap_s: float, bout_size: int, baseline: int
) -> list[Patient]:
    """From counted files that have their starts, and that do not overlap."""
    patients = []
    for name, theirs in by_patient(files).items():
        monitored, coughs = [], []
        for zero_s, counted in timed(theirs):
            for first, last in monitored_spans(counted, zero_s):
                monitored.append(Span(round(1000 * first), round(1000 * last)))
            coughs += [event.shifted(zero_s) for event in counted.events]
        coughs.sort(key=lambda event: event.start_s)
        nights = nights_of(monitored, coughs, calendar, gap_s, bout_size)
        total_s = sum(span.length_ms for span in monitored) / 1000
        outside_s = max(0.0, total_s - sum(night.monitored_s for night in nights))
        patients.append(Patient(name, nights, baseline, outside_s))
    return patients
