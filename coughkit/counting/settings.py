"""The settings of a count, and the nights that they make of its recordings."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

from coughkit.counting.nights import Patient, nights_of
from coughkit.counting.periods import Calendar
from coughkit.counting.recording import FileCount
from coughkit.counting.streams import by_patient, on_one_clock
from coughkit.formats.count import Settings


@dataclass(frozen=True)
class CountSettings:
    """What decides the counts, beside the model."""

    threshold: float
    bout_gap_s: float
    bout_size: int
    start: datetime | None
    noise_gate: bool = False
    channel: int | None = None
    zone: tzinfo | None = None
    calendar: Calendar | None = None
    baseline_nights: int = 1

    def to_plain(self) -> Settings:
        """As summary.json has them."""
        plain: Settings = {
            "threshold": self.threshold,
            "bout_gap_s": self.bout_gap_s,
            "bout_size": self.bout_size,
            "noise_gate": self.noise_gate,
            "channel": self.channel,
            "start": self.start.isoformat() if self.start else None,
            "timezone": str(self.zone) if self.zone else None,
        }
        if self.calendar:
            plain["night"] = f"{self.calendar.night_start}-{self.calendar.night_end}"
            plain["baseline_nights"] = self.baseline_nights
        return plain

    def patients_in(self, files: Sequence[FileCount]) -> list[Patient]:
        """Each with their nights, if the count is by patient."""
        if not self.calendar:
            return []
        patients = []
        for name, theirs in by_patient(files).items():
            monitored, coughs = on_one_clock(theirs)
            nights = nights_of(monitored, coughs, self.calendar, self.bout_gap_s, self.bout_size)
            total_s = sum(span.length_ms for span in monitored) / 1000
            outside_s = max(0.0, total_s - sum(night.monitored_s for night in nights))
            patients.append(Patient(name, nights, self.calendar, self.baseline_nights, outside_s))
        return patients
