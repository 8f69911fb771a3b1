"""coughkit review."""

from pathlib import Path
from typing import Annotated

import typer

import coughkit


def review(
    folder: Annotated[Path, typer.Argument(help="The --out folder of 'coughkit count'.")],
    audio: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the recordings are, if they moved."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(help="Where the count's model is, if it moved.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page, or only print its link.")] = True,
    listen: Annotated[
        bool, typer.Option(help="Serve the page, or only write the corrected counts again.")
    ] = True,
) -> None:
    """Hear and correct a count on a local page, and measure the counter's accuracy."""

    def show(link: str) -> None:
        print(f"Review at {link}\nThe link works once. Stop with Finish or Ctrl-C.", flush=True)

    result = coughkit.review(
        folder,
        audio=audio,
        model=model,
        port=port,
        browser=browser,
        listen=listen,
        on_ready=show,
    )
    print(result, f"Report: {result.folder / 'review.html'}", sep="\n")
