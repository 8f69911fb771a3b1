"""coughkit compare."""

from pathlib import Path
from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Out, Overwrite
from coughkit.system.fresh import fresh_folder
from coughkit.system.progress import log


def compare(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN RUN...", help="Folders of run or evaluate. The first is the reference."
        ),
    ],
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Find whether runs that tested the same people really differ."""
    out = out or fresh_folder("compare")
    comparison = coughkit.compare(runs, out=out, overwrite=overwrite)
    for warning in comparison["warnings"]:
        log.warning("%s", warning)
    print(*comparison["summary"], f"Report: {out / 'report.html'}", sep="\n")
