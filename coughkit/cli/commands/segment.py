"""coughkit segment."""

from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Channel, Out, Overwrite, audio_and_overrides
from coughkit.system.fresh import fresh_folder


def segment(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="AUDIO... [KEY=VALUE]...",
            help="Files or folders, and settings, as segmenter.name=detector or clip_s=0.5.",
        ),
    ],
    out: Out = None,
    sample_rate: Annotated[int, typer.Option(help="Of the clips, in Hz.")] = 16000,
    channel: Channel = None,
    overwrite: Overwrite = False,
) -> None:
    """Cut recordings into clips, at onsets or with another segmenter."""
    audio, keys = audio_and_overrides(arguments)
    out = out or fresh_folder("segment")
    result = coughkit.segment(
        audio, keys, sample_rate=sample_rate, channel=channel, out=out, overwrite=overwrite
    )
    print(
        f"{len(result.rows)} clips from {len({row['file'] for row in result.rows})} "
        f"recording(s); {len(result.without_segments)} had no segment, {len(result.failed)} "
        f"failed: {out / 'segments.csv'}"
    )
    raise typer.Exit(int(bool(result.failed)))
