"""coughkit predict."""

from pathlib import Path
from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Channel, Out, Overwrite
from coughkit.system.fresh import fresh_folder


def predict(
    model: Annotated[str, typer.Argument(help="A saved model's folder.")],
    audio: Annotated[
        list[Path],
        typer.Argument(
            metavar="AUDIO...",
            help="Files, folders, or tables that list files.",
            readable=False,
        ),
    ],
    out: Out = None,
    channel: Channel = None,
    overwrite: Overwrite = False,
) -> None:
    """Score new recordings with a saved model."""
    out = out or fresh_folder("predict")
    result = coughkit.predict(model, audio, channel=channel, out=out, overwrite=overwrite)
    print(result, f"All the scores: {out / 'predictions.csv'}", sep="\n")
    raise typer.Exit(int(bool(result.failed)))
