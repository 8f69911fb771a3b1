"""coughkit segment."""

import re
from pathlib import Path
from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Channel, Out, Overwrite
from coughkit.system.fresh import fresh_folder


def register(app: typer.Typer) -> None:
    """Add the command."""

    @app.command()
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
        settings = [a for a in arguments if re.match(r"[\w.]+=", a) and not Path(a).exists()]
        out = out or fresh_folder("segment")
        result = coughkit.segment(
            [argument for argument in arguments if argument not in settings],
            settings,
            sample_rate=sample_rate,
            channel=channel,
            out=out,
            overwrite=overwrite,
        )
        print(
            f"{len(result.rows)} clips from {len({row['file'] for row in result.rows})} "
            f"recording(s); {len(result.without_segments)} had no segment, {len(result.failed)} "
            f"failed: {out / 'segments.csv'}"
        )
        raise typer.Exit(int(bool(result.failed)))
