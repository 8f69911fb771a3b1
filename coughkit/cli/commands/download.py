"""coughkit download."""

from pathlib import Path
from typing import Annotated

import typer

import coughkit


def download(
    dataset: Annotated[str, typer.Argument(help="A dataset plugin, as coughvid or coughseg.")],
    edition: Annotated[
        str | None, typer.Option(help="Where there are several, as v3 of coughvid.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the data; data/DATASET by default."),
    ] = None,
) -> None:
    """Fetch, check and unpack an open data set, or say how to apply for it."""
    result = coughkit.download(dataset, edition=edition, out=out)
    if result.failed:
        print(f"{result.folder} is incomplete. Run the same command again to resume.")
        raise typer.Exit(1)
    print(result.credit, f"Ready: dataset.root={result.folder}", sep="\n")
