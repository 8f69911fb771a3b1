"""The covid19-cough data set."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from coughkit.contracts import Recording
from coughkit.contracts.sources import GitHubRepository, PublishedDataset
from coughkit.data.locating import AudioIndex, find_file
from coughkit.data.tables import read_table
from coughkit.data.text import class_name


class Covid19Cough(PublishedDataset):
    """1,324 coughs from a call centre and from Telegram, labelled `covid`."""

    credit = "github.com/covid19-cough/dataset. CC0."
    caution = (
        "In covid19-cough even a result within one source may reflect how calls were collected. "
        "It says nothing of diagnosis."
    )
    sources = {"latest": GitHubRepository("covid19-cough/dataset")}

    def __init__(self, *, root: Annotated[Path, "the folder with metadata.json and raw"]) -> None:
        super().__init__()
        self.root = root

    def recordings(self) -> Iterator[Recording]:
        """`verified` and `asymptomatic` are not attributes: they restate the label."""
        metadata = find_file(self.root, "metadata.json", "covid19-cough")
        table, index = read_table(metadata, ["filename"]), AudioIndex(metadata.parent)
        label, source = table.require("covid19"), table.require("source")
        for row in table.rows:
            status = class_name(row[label])
            labels = {"covid": status} if status else {}
            yield Recording(
                index.locate(row["filename"]), labels=labels, attributes={"source": row[source]}
            )
