"""coughkit images."""

from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Out, Overrides, Overwrite
from coughkit.system.fresh import fresh_folder
from coughkit.system.progress import log


def images(
    recipe: Annotated[str, typer.Argument(help="A window recipe, as detection/vit.")],
    overrides: Overrides = None,
    by: Annotated[
        str | None,
        typer.Option(metavar="ATTRIBUTE", help="Names the top folders; 'category' by default."),
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a recipe's labelled windows as spectrogram pictures."""
    out = out or fresh_folder("images")
    written = coughkit.images(recipe, overrides or (), out=out, by=by, overwrite=overwrite)
    for file, cause in written["unreadable"].items():
        log.warning("%s: %s", file, cause)
    print(
        f"{written['positives']:,} positive and {written['negatives']:,} negative images are "
        f"listed in {out / 'images.csv'}"
    )
    raise typer.Exit(int(bool(written["unreadable"])))
