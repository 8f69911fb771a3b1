"""The covid19-cough data set."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from coughkit.contracts import Recording
from coughkit.contracts.sources import GitHubRepository, PublishedDataset
from coughkit.data.locating import AudioIndex, find_table
from coughkit.data.text import class_name
from coughkit_plugins.datasets.cells import known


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
        table = find_table(self.root, "metadata.json", "filename", "covid19-cough")
        label, source = table.require("covid19"), table.require("source")
        index = AudioIndex(table.path.parent)
        for row in table.rows:
            path, labels = index.locate(row["filename"]), known(covid=class_name(row[label]))
            yield Recording(path, labels=labels, attributes={"source": row[source]})
