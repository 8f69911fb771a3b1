"""The mixture that the shipped counters are trained on."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from coughkit.contracts import POSITIVE, Dataset, Part, Recording
from coughkit.data.locating import require_folder
from coughkit.data.tables import read_table
from coughkit_plugins.datasets.coughseg import CoughSeg
from coughkit_plugins.datasets.covid19_cough import Covid19Cough

HUMAN_SOUNDS = ("sneezing", "laughing", "snoring", "breathing")
RARE_KINDS = {
    "sneezing": "sneeze",
    "laughing": "laugh",
    "snoring": "snore",
    "breathing": "breath",
    "crying_baby": "baby",
    "shout": "grunt",
}
BURST_KINDS = {"random": "burst", "hard": "hard-burst"}
PARTS: tuple[Part, ...] = ("test", "val", "train", "train", "train")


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
        more: Annotated[
            bool, "add more-coughs and more-non-cough, finer kinds, and a fixed split by source"
        ] = False,
        bursts: Annotated[
            bool, "as 'more', and add vocal-bursts; its split has another test part"
        ] = False,
    ) -> None:
        super().__init__()
        self.root, self.unmarked, self.more, self.bursts = root, unmarked, more or bursts, bursts

    def recordings(self) -> Iterator[Recording]:
        """The attribute `kind` tells the parts apart; sounds are grouped by their source."""
        for recording in self._recordings():
            part = self._part(recording.subject or recording.path.stem)
            yield replace(recording, split=part if self.more else None)

    def _part(self, group: str) -> Part:
        """A fifth of the groups each for validation and the test, by a hash of their names.

        With `bursts`, the test part of `more` validates, and a new one is drawn from the rest.
        So counter-2, which learned from the training part of `more`, is fairly compared on `val`.
        """
        draw = int.from_bytes(hashlib.sha256(group.encode()).digest())
        new_draw, index = divmod(draw, len(PARTS))
        if not self.bursts:
            return PARTS[index]
        if PARTS[index] == "test":
            return "val"
        return "test" if new_draw % (len(PARTS) - 1) == 0 else "train"

    def _recordings(self) -> Iterator[Recording]:
        for recording in CoughSeg(root=require_folder(self.root) / "coughseg").recordings():
            if recording.split == "train":
                yield replace(recording, labels={}, attributes={"kind": "coughseg"})
        for folder in ("non-cough", "more-non-cough")[: 1 + self.more]:
            for path, group, kind, label in self._listed(folder):
                if self.more:
                    kind = RARE_KINDS.get(label) or RARE_KINDS.get(kind, kind)
                elif label in HUMAN_SOUNDS:
                    kind = "human"
                yield Recording(path, group, events=(), attributes={"kind": kind})
        if self.bursts:
            for path, group, _, chosen in self._listed("vocal-bursts", label_column="chosen"):
                kind = BURST_KINDS.get(chosen, chosen)
                yield Recording(path, group, events=(), attributes={"kind": kind})
        if self.unmarked:
            has_cough = {"cough": POSITIVE}
            for recording in Covid19Cough(root=self.root / "covid19-cough").recordings():
                yield Recording(recording.path, labels=has_cough, attributes={"kind": "unmarked"})
            for path, group, _, label in self._listed("more-coughs") if self.more else ():
                yield Recording(path, group, has_cough, attributes={"kind": label})

    def _listed(
        self, folder: str, label_column: str = "label"
    ) -> Iterator[tuple[Path, str, str, str]]:
        """Each file's path, group, kind and label, from the folder's manifest."""
        table = read_table(self.root / folder / "manifest.csv", ["path"])
        group, kind, label = (table.require(name) for name in ("group", "kind", label_column))
        for row in table.rows:
            yield table.path.parent / row["path"], row[group], row[kind], row[label]
