"""The count's page for each patient, written again with the review's corrections."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePosixPath

from coughkit.counting.patient_pages import page_name, write_nights
from coughkit.counting.recording import FileCount
from coughkit.counting.result import OUTPUTS as COUNT
from coughkit.formats.review import CountRow
from coughkit.reviewing.corrections import Reviewed
from coughkit.reviewing.counted import Counted
from coughkit.reviewing.decisions import Decision
from coughkit.system.results import ResultsFolder

CORRECTED = "corrected_pages"  # in the folder's record


class PatientPages:
    """Keeps them in step with the decisions. A page is written only when it would change."""

    def __init__(self, counted: Counted, folder: ResultsFolder) -> None:
        self._counted, self._folder = counted, folder
        # The decisions that each corrected page shows; None if an earlier review wrote it.
        self._shown: dict[str, list[Decision] | None] = dict.fromkeys(
            folder.earlier_notes.get(CORRECTED, ())
        )

    def publish(self, recordings: Sequence[Reviewed], rows: Sequence[CountRow]) -> None:
        """Together with the review's own files, which are staged already."""
        by_patient, decided, pages = defaultdict(list), {}, []
        for recording in recordings:
            if patient := recording.counted.patient:
                by_patient[patient].append(recording)
        for patient, theirs in by_patient.items():
            if decisions := [made for recording in theirs for made in recording.decisions]:
                decided[patient] = decisions
            if decisions != self._shown.get(patient, []):
                self._write(patient, theirs, [row for row in rows if row.get("patient") == patient])
                pages.append(page_name(patient))
        self._folder.notes = {CORRECTED: list(decided)}
        self._folder.publish(amending={COUNT.command: pages})
        self._shown = {**decided}

    def _write(self, patient: str, theirs: Sequence[Reviewed], nights: Sequence[CountRow]) -> None:
        counted, files = self._counted, [recording.corrected for recording in theirs]
        files += [
            FileCount(failure["file"], error=failure["error"], patient=patient)
            for failure in counted.failed
            if patient in PurePosixPath(failure["file"]).parent.parts
        ]
        note, warnings = "", counted.model_warnings
        if any(recording.decisions for recording in theirs):
            note, warnings = _note(nights), [*_partly_reviewed(nights), *warnings]
        folder, settings, model = self._folder.staging, counted.settings, counted.model_name
        write_nights(folder, files, settings, model, note=note, warnings=warnings, table=None)


def _note(nights: Sequence[CountRow]) -> str:
    coughs = sum(night["coughs"] for night in nights)
    rejected = sum(night["rejected"] for night in nights)
    added = sum(night["added"] for night in nights)
    return (
        f"These counts are corrected. The counter found {coughs:,} coughs; a review rejected "
        f"{rejected:,} and added {added:,}. The list of all patients and nights.csv have the "
        "automatic counts."
    )


def _partly_reviewed(nights: Sequence[CountRow]) -> list[str]:
    if not (left := sum(night["unreviewed"] for night in nights)):
        return []
    return [
        f"{left:,} of the counted coughs have not been reviewed. If some nights were corrected "
        "more thoroughly than others, part of a change between them comes from that."
    ]
