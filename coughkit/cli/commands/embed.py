"""coughkit embed."""

from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Channel, Out, Overwrite, audio_and_overrides
from coughkit.system.fresh import fresh_folder


def embed(
    model: Annotated[str, typer.Argument(help="A saved model, 'counter', or a backbone's name.")],
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="AUDIO... [KEY=VALUE]...",
            help="Files or folders; and settings, as backbone.weights=FOLDER.",
        ),
    ],
    out: Out = None,
    channel: Channel = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn each recording into one vector, for your own analysis."""
    audio, keys = audio_and_overrides(inputs)
    if not audio:
        raise coughkit.CoughkitError("Name the audio files, or their folder.")
    out = out or fresh_folder("embed")
    result = coughkit.embed(model, audio, keys, channel=channel, out=out, overwrite=overwrite)
    print(result, f"Vectors: {out / 'embeddings.npy'}; embeddings.csv names the rows.", sep="\n")
    if result.failed:
        print(f"{len(result.failed)} file(s) could not be read, and have no row.")
    raise typer.Exit(int(bool(result.failed)))
