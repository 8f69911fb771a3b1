"""Arguments that several commands share."""

import re
from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help="Folder for the results; a new one under runs/ by default."
    ),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the results already in --out.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Argument(metavar="[KEY=VALUE]...", help="Settings, as dataset.root=PATH."),
]
Dataset = Annotated[str, typer.Argument(help="A dataset plugin, as manifest or folders.")]
ModelArgument = Annotated[str, typer.Argument(help="A saved model's folder, or 'counter'.")]
Audio = Annotated[
    list[Path], typer.Argument(metavar="AUDIO...", help="Files or folders.", readable=False)
]
Channel = Annotated[
    int | None,
    typer.Option(
        min=1,
        help="Microphone to use, counted from 1 through all the sound tracks. By default those "
        "of the first track are mixed.",
    ),
]
Workers = Annotated[int | None, typer.Option(min=1, help="Cores to use; all by default.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Model = Annotated[
    str, typer.Option(help="A saved model's folder, or 'counter' for the shipped one.")
]
Threshold = Annotated[
    float | None, typer.Option(help="Lowest score that counts; the model's own by default.")
]
NoiseGate = Annotated[
    bool,
    typer.Option(
        "--noise-gate", help="The recorder writes zeros when it is quiet: that time is monitored."
    ),
]
BaselineNights = Annotated[
    int, typer.Option(min=1, help="How many of a patient's first nights are the baseline.")
]


def audio_and_overrides(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Tell paths from KEY=VALUE, which a file that exists may be called too."""
    keys = [word for word in arguments if re.match(r"[\w.]+=", word) and not Path(word).exists()]
    return [word for word in arguments if word not in keys], keys
