"""A patient's nights and trend, through all their stays, as `count --patients` works them out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from markupsafe import Markup

from coughkit.contracts import Event
from coughkit.counting.charts import PHONE_WIDTH
from coughkit.counting.night_charts import trend_chart
from coughkit.counting.nights import Patient, nights_of
from coughkit.counting.patient_report import TREND_CAPTION, night_table, verdict_sentence
from coughkit.counting.periods import Span
from coughkit.counting.rates import BOUT_GAP_S, BOUT_SIZE
from coughkit.data.targets import USUAL_COUGH_S
from coughkit.report.page import Table
from coughkit.ward.server.counts import ALL_TIME, History, Instrument, instrument_cells
from coughkit.ward.server.tables import stays
from coughkit.ward.server.timeline import STAYS_WITH_BEDS
from coughkit.ward.server.ward import Ward


@dataclass(frozen=True)
class Course:
    """The `patient`'s nights, with each stay's bed and history."""

    patient: Patient
    stays: list[tuple[str, History]]
    chart_caption = TREND_CAPTION

    def instruments(self, span: Span) -> set[Instrument]:
        """The models and thresholds that counted in it."""
        return {used for _, history in self.stays for used in history.instruments(span)}

    @property
    def changed_instrument(self) -> bool:
        """Whether the nights were not all counted alike, and so cannot be compared."""
        instruments = {
            used for night in self.patient.nights for used in self.instruments(night.span)
        }
        return len(instruments) > 1

    @property
    def verdict(self) -> str:
        """Whether the patient has changed."""
        return verdict_sentence(self.patient)

    @property
    def chart(self) -> Markup:
        """The rate night by night."""
        return Markup(trend_chart(self.patient, PHONE_WIDTH).decode())  # it escapes its text

    @property
    def table(self) -> Table:
        """The nights, the latest first, with what counted each."""
        table, rows = night_table(self.patient), []
        for night, cells in zip(self.patient.nights, table.rows, strict=True):
            model, threshold = instrument_cells(self.instruments(night.span))
            rows.append([*cells, f"{model} at {threshold}" if threshold else model])
        return replace(table, columns=[*table.columns, "Counted by"], rows=rows[::-1])

    def rows(self) -> Iterator[dict[str, Any]]:
        """Those of `count`'s nights.csv, and the bed."""
        for night, row in zip(self.patient.nights, self.patient.rows(), strict=True):
            model, threshold = instrument_cells(self.instruments(night.span))
            beds = (bed for bed, history in self.stays if history.tally(night.span).monitored_ms)
            bed = "; ".join(dict.fromkeys(beds))
            yield dict(row) | {"model": model, "threshold": threshold, "bed": bed}


def course_of(ward: Ward, patient: str) -> Course:
    """A device sends no cough's end, so for bouts each has the usual length."""
    with ward.database.reading() as connection:
        theirs = connection.execute(
            STAYS_WITH_BEDS.where(stays.c.patient == patient).order_by(stays.c.id)
        ).all()
        histories = [(stay.bed, History(ward, connection, stay.id, ALL_TIME)) for stay in theirs]
    monitored: list[Span] = []
    onsets: list[int] = []
    for _, history in histories:  # an admission that was dated back may overlap another stay
        onsets += [ms for ms in history.scores if not any(a <= ms < b for a, b in monitored)]
        monitored += [
            part for span in history.monitored for part in span.without(sorted(monitored))
        ]
    coughs = [Event(ms / 1000, ms / 1000 + USUAL_COUGH_S) for ms in sorted(onsets)]
    nights = nights_of(monitored, coughs, ward.calendar, BOUT_GAP_S, BOUT_SIZE)
    return Course(Patient(patient, nights, ward.calendar, ward.baseline_nights), histories)
