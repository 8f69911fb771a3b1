"""The mixture that the shipped counter is trained on."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from coughkit.contracts import POSITIVE, Dataset, Recording
from coughkit.data.locating import require_folder
from coughkit.data.tables import read_table
from coughkit_plugins.datasets.coughseg import CoughSeg
from coughkit_plugins.datasets.covid19_cough import Covid19Cough

HUMAN_SOUNDS = ("sneezing", "laughing", "snoring", "breathing")


class CounterMix(Dataset):
    """coughseg's training part, sounds without coughs, and covid19-cough as unmarked coughs."""

    credit = (
        f"{CoughSeg.credit} Unmarked coughs: {Covid19Cough.credit} "
        "Sounds without coughs: credited file by file in their manifest."
    )

    def __init__(
        self,
        *,
        root: Annotated[Path, "holds coughseg, non-cough (with manifest.csv) and covid19-cough"],
        unmarked: Annotated[bool, "include covid19-cough, for self-labelling"] = True,
    ) -> None:
        super().__init__()
        self.root, self.unmarked = root, unmarked

    def recordings(self) -> Iterator[Recording]:
        """The attribute `kind` tells the parts apart; sounds are grouped by their source."""
        for recording in CoughSeg(root=require_folder(self.root) / "coughseg").recordings():
            if recording.split == "train":
                yield replace(recording, labels={}, attributes={"kind": "coughseg"}, split=None)
        table = read_table(self.root / "non-cough" / "manifest.csv", ["path"])
        kind, label, group = (table.require(name) for name in ("kind", "label", "group"))
        for row in table.rows:
            attributes = {"kind": "human" if row[label] in HUMAN_SOUNDS else row[kind]}
            yield Recording(
                table.path.parent / row["path"], row[group], events=(), attributes=attributes
            )
        if self.unmarked:
            for recording in Covid19Cough(root=self.root / "covid19-cough").recordings():
                yield Recording(
                    recording.path, labels={"cough": POSITIVE}, attributes={"kind": "unmarked"}
                )
