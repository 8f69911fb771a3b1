"""coughkit serve."""

from pathlib import Path
from typing import Annotated

import typer

import coughkit
from coughkit.cli.commands.ward import WardDatabase
from coughkit.cli.options import BaselineNights


def serve(
    database: WardDatabase = None,
    host: Annotated[
        str, typer.Option(help="The address to listen on; 0.0.0.0 lets other machines in.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    timezone: Annotated[
        str | None,
        typer.Option(help="The ward's, as Europe/Zurich; remembered. At first this computer's."),
    ] = None,
    night: Annotated[str, typer.Option(help="The hours of a night.")] = "23-7",
    baseline_nights: BaselineNights = 1,
    threshold: Annotated[
        float | None,
        typer.Option(help="Lowest score that counts, past counts too; else each device's own."),
    ] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="A PEM certificate, for https.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its private key.")] = None,
) -> None:
    """Receive the monitors' counts, and show them on a dashboard."""
    coughkit.serve(
        database,
        host=host,
        port=port,
        timezone=timezone,
        night=night,
        baseline_nights=baseline_nights,
        threshold=threshold,
        tls_cert=tls_cert,
        tls_key=tls_key,
        on_ready=lambda address: print(f"Dashboard: {address}", flush=True),
    )
