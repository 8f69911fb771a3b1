"""coughkit count."""

import os
from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import (
    Audio,
    Channel,
    Cluster,
    Model,
    NoiseGate,
    Out,
    Overwrite,
    Threshold,
    Workers,
)
from coughkit.writing import fresh_folder


def register(app: typer.Typer) -> None:
    """Add the command."""

    @app.command()
    def count(
        audio: Audio,
        out: Out = None,
        model: Model = "counter",
        threshold: Threshold = None,
        channel: Channel = None,
        noise_gate: NoiseGate = False,
        start: Annotated[
            str | None, typer.Option(help="When the recording began, as '2026-03-01 22:30'.")
        ] = None,
        timezone: Annotated[
            str | None, typer.Option(help="Of --start, as Europe/Zurich; follows clock changes.")
        ] = None,
        bout_gap: Annotated[
            float, typer.Option(min=0, help="Longest gap within a bout, in seconds.")
        ] = 2.0,
        bout_size: Annotated[int, typer.Option(min=1, help="Fewest coughs in a bout.")] = 2,
        frames: Annotated[
            bool, typer.Option("--frames", help="Also write the cough probability over time.")
        ] = False,
        embed_audio: Annotated[
            bool, typer.Option("--embed-audio", help="Put the example coughs' sound in the report.")
        ] = False,
        overwrite: Overwrite = False,
        workers: Workers = None,
        cluster: Cluster = None,
    ) -> None:
        """Find and count the coughs in files or folders. The same command resumes a count."""
        # Counting has its own threads; idle BLAS ones would spin beside them at start-up.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        from coughkit.counting.resuming import is_unfinished

        out = out or fresh_folder("count", lambda folder: is_unfinished(folder, audio))
        result = coughkit.count(
            audio,
            model=model,
            threshold=threshold,
            channel=channel,
            start=start,
            timezone=timezone,
            bout_gap_s=bout_gap,
            bout_size=bout_size,
            out=out,
            frames=frames,
            embed_audio=embed_audio,
            overwrite=overwrite,
            workers=workers,
            cluster=cluster,
            noise_gate=noise_gate,
        )
        print(result)
        if result.failed:
            print(f"{len(result.failed)} of {len(result.files)} files could not be read.")
        print(f"Report: {out / 'report.html'}")
        raise typer.Exit(int(bool(result.failed)))
