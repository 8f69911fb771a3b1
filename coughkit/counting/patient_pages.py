"""Writing nights.csv and a page for each patient, from a count's coughs or corrected ones."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from coughkit.counting.nights import Patient, night_columns
from coughkit.counting.patient_report import (
    as_percent,
    change_text,
    latest_sentence,
    night_sections,
    patient_warnings,
    verdict_sentence,
)
from coughkit.counting.recording import FileCount, problems_of
from coughkit.counting.report import few_warnings, method_text
from coughkit.counting.settings import CountSettings
from coughkit.counting.streams import by_patient
from coughkit.report.page import Link, Page, Section, Table, number
from coughkit.system.files import write_records

NIGHTS_TABLE, PAGES = "nights.csv", "patients"


def write_nights(
    folder: Path,
    files: Sequence[FileCount],
    settings: CountSettings,
    model: str,
    *,
    note: str = "",
    warnings: Sequence[str] = (),
    table: str | None = NIGHTS_TABLE,
) -> list[Patient]:
    """Write the `table` of nights, and the patients' pages, from the `events` of these files.

    `note` is a sentence for the top of each page, and `warnings` follow the patient's own.
    """
    patients, files_of = settings.patients_in(files), by_patient(files)
    instrument = {"model": model, "threshold": settings.threshold}
    rows = [{**row, **instrument} for patient in patients for row in patient.rows()]
    if table:
        write_records(folder / table, rows, night_columns(*instrument))
    for patient in patients:
        calendar = patient.calendar
        night = (
            f"A night runs from {calendar.night_start:02d}:00 to {calendar.night_end:02d}:00 in "
            f"{calendar.zone}, and has the date of its evening. One with under an hour of audio is "
            "neither a baseline nor a point of the trend. The trend compares each time of night "
            "only with the same time of the other nights."
        )
        sections = night_sections(patient) if patient.nights else []
        sections.append(Section("Method", [method_text(model, settings.to_plain()), night]))
        problems = few_warnings(problems_of(files_of[patient.name]))
        page = Page(
            f"Coughs of {patient.name}",
            list(filter(None, [note, latest_sentence(patient), verdict_sentence(patient)])),
            [*patient_warnings(patient), *problems, *warnings],
            sections,
            back=Link("All patients", "../report.html"),
        )
        page.write(folder / page_name(patient.name))
    return patients


def page_name(patient: str) -> str:
    """It depends on no other patient. The hash keeps names apart on any file system."""
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", patient)[:60]
    digest = hashlib.sha256(patient.encode(errors="backslashreplace")).hexdigest()
    return f"{PAGES}/{stem}-{digest[:8]}.html"


def patients_section(patients: Sequence[Patient]) -> Section:
    """A row for each, which leads to their page."""
    columns = ["Patient", "Nights", "Baseline", "Latest night", "Hours compared", "Change"]
    columns += ["Trend, each night", "Has the patient changed?"]
    caption = (
        "Baseline and latest night are in coughs an hour, over the hours that both cover. "
        "The trend, and not one night's change, tells whether the patient has changed. "
        "Brackets are 95% CIs, and a star marks an approximate one."
    )
    rows = [[Link(p.name, page_name(p.name)), *_overview(p)] for p in patients]
    return Section("Patients", [Table(columns, rows, caption, as_cards=True)])


def _overview(patient: Patient) -> list[object]:
    if not patient.usable:
        return [0, "", "", "", "", "", patient.verdict]
    latest = patient.usable[-1]
    change = patient.change_of(latest)
    trend = as_percent(patient.trend) + ("*" if patient.trend.get("approximate") else "")
    if compared := change.comparison:  # the nights' own rates would show a late start as recovery
        rates = number(compared.baseline_rate, 1), number(compared.rate, 1)
    elif latest in patient.baseline:
        rates = number(patient.baseline_rate, 1), number(latest.per_hour, 1)
    else:
        rates = "", ""
    return [len(patient.usable), *rates, change.hours, change_text(change), trend, patient.verdict]
