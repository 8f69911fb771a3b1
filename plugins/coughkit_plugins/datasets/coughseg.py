"""Sharan's cough boundaries for 400 COUGHVID recordings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from coughkit.annotations import LabelRules, read_dataset_labels
from coughkit.annotations.finding import label_files_beside
from coughkit.contracts import NEGATIVE, POSITIVE, Event, Recording
from coughkit.contracts.sources import GitHubRepository, PublishedDataset
from coughkit.data.locating import AudioIndex, find_table


class CoughSeg(PublishedDataset):
    """COUGHVID recordings with the start and end of every cough, and an official test part."""

    credit = (
        "Audio: COUGHVID, by Orlandic, Teijeiro and Atienza (EPFL). Segmented by R. V. Sharan "
        "(github.com/roneelsharan/CoughSegmentation). CC BY 4.0."
    )
    sources = {"latest": GitHubRepository("roneelsharan/CoughSegmentation")}

    def __init__(
        self,
        *,
        root: Annotated[Path, "the folder with Datasheet.xlsx and Data"],
        coughvid: Annotated[
            Path | None, "a folder with COUGHVID's table; recordings with coughs get the label sex"
        ] = None,
    ) -> None:
        super().__init__()
        self.root, self.coughvid = root, coughvid

    def recordings(self) -> Iterator[Recording]:
        """Timed coughs, and the label `cough` for whether there are any."""
        table = find_table(self.root, "Datasheet.xlsx", "ID", "coughseg")
        index = AudioIndex(table.path.parent)
        has_cough = table.require("Cough (Yes (1)/No (0))")
        is_test = table.require("Test Recording (Yes (1)/No (0))")
        paths = [index.find(row["id"]) for row in table.rows]
        beside = label_files_beside(filter(None, paths), self.notes)
        batch = read_dataset_labels(filter(None, beside.values()), LabelRules(), self.notes)
        sexes = self._sexes()
        for row, path in zip(table.rows, paths, strict=True):
            if path is None:
                continue
            # A cough recording without its label file is unmarked, not free of coughs.
            events: tuple[Event, ...] | None = None if row[has_cough] == "1" else ()
            if marks := beside.get(path):
                events = tuple(batch.of(marks).events[""])
            labels = {"cough": POSITIVE if row[has_cough] == "1" else NEGATIVE}
            if row[has_cough] == "1" and row["id"] in sexes:
                labels["sex"] = sexes[row["id"]]
            yield Recording(
                path, None, labels, events, split="test" if row[is_test] == "1" else "train"
            )
        if absent := paths.count(None):
            self.notes.append(
                f"{absent} of the {len(table.rows)} recordings in {table.path.name} have no audio "
                "in this copy."
            )

    def _sexes(self) -> dict[str, str]:
        """By a recording's id, as its maker reported it."""
        if self.coughvid is None:
            return {}
        table = find_table(self.coughvid, "metadata_compiled.csv", "uuid", "coughvid")
        gender = table.require("gender")
        return {row["uuid"]: row[gender] for row in table.rows if row[gender] in ("female", "male")}
