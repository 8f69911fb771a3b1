"""ESC-50: everyday sounds, coughing among them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from annotated_types import Ge, Le

from coughkit.contracts import NEGATIVE, POSITIVE, Recording
from coughkit.contracts.sources import GitHubRepository, PublishedDataset
from coughkit.data.locating import AudioIndex, find_table


class Esc50(PublishedDataset):
    """2,000 five-second clips of 50 sounds, labelled `cough` (40 are) and `category`."""

    credit = "ESC-50, by K. J. Piczak (github.com/karolpiczak/ESC-50). CC BY-NC 3.0."
    caution = "ESC-50 is for non-commercial use, and a clip's bandwidth may give its class away."
    sources = {"latest": GitHubRepository("karolpiczak/ESC-50")}

    def __init__(
        self,
        *,
        root: Annotated[Path, "the folder with meta and audio"],
        test_fold: Annotated[int, Ge(1), Le(5), "the publisher's fold that is the test part"] = 5,
    ) -> None:
        super().__init__()
        self.root, self.test_fold = root, test_fold

    def recordings(self) -> Iterator[Recording]:
        """Clips cut from one source share a subject. Coughs are not timed; the rest have none."""
        table = find_table(self.root, "esc50.csv", "filename", "ESC-50")
        category, source = table.require("category"), table.require("src_file")
        index = AudioIndex(self.root)
        for row, fold in zip(table.rows, table.numbers(table.require("fold")), strict=True):
            is_cough = row[category] == "coughing"
            yield Recording(
                index.locate(row["filename"]),
                row[source],
                {"cough": POSITIVE if is_cough else NEGATIVE, "category": row[category]},
                None if is_cough else (),
                split="test" if fold == self.test_fold else "train",
            )
