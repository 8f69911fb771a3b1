"""coughkit evaluate."""

from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Out, Overrides, Overwrite


def register(app: typer.Typer) -> None:
    """Add the command."""

    @app.command()
    def evaluate(
        model: Annotated[str, typer.Argument(help="A saved model's folder, or 'counter'.")],
        dataset: Annotated[str, typer.Argument(help="A dataset plugin, as manifest or folders.")],
        overrides: Overrides = None,
        out: Out = None,
        overwrite: Overwrite = False,
    ) -> None:
        """Test a saved model on other labelled data, such as another site's."""
        result = coughkit.evaluate(model, dataset, overrides or (), out=out, overwrite=overwrite)
        print(*result.summary, f"Report: {result.folder / 'report.html'}", sep="\n")
        raise typer.Exit(int("unreadable" in result.metrics["data"]["left_out"]))
