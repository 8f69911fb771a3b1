"""coughkit export."""

from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Out, Overwrite
from coughkit.system.fresh import fresh_folder


def register(app: typer.Typer) -> None:
    """Add the command."""

    @app.command()
    def export(
        model: Annotated[
            str, typer.Argument(help="A saved model's folder, or 'counter'.")
        ] = "counter",
        out: Out = None,
        overwrite: Overwrite = False,
    ) -> None:
        """Write a saved model as ONNX, from waveform to scores."""
        print(coughkit.export(model, out or fresh_folder("export"), overwrite=overwrite))
