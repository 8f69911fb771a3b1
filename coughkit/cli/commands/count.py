"""coughkit count."""

import os
from pathlib import Path
from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import (
    Audio,
    BaselineNights,
    Channel,
    Cluster,
    Model,
    NoiseGate,
    Out,
    Overwrite,
    Threshold,
    Workers,
)
from coughkit.system.fresh import fresh_folder


def count(
    audio: Audio,
    out: Out = None,
    model: Model = "counter",
    threshold: Threshold = None,
    channel: Channel = None,
    noise_gate: NoiseGate = False,
    patients: Annotated[
        bool,
        typer.Option("--patients", help="Each subfolder is a patient: report their nights."),
    ] = False,
    night: Annotated[str, typer.Option(help="Its hours, or 'day' for whole days.")] = "23-7",
    baseline_nights: BaselineNights = 1,
    starts: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="With the columns file and start.")
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(help="Of dates that could be read two ways: ymd, dmy or mdy.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(help="When the first file began, as '2026-03-01 22:30'.")
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(help="As Europe/Zurich, which follows clock changes, or UTC-5."),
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
        patients=patients,
        starts=starts,
        date_order=date_order,
        night=night,
        baseline_nights=baseline_nights,
    )
    print(result)
    if result.failed:
        print(f"{len(result.failed)} of {len(result.files)} files could not be read.")
    print(f"Report: {out / 'report.html'}")
    raise typer.Exit(int(bool(result.failed)))
