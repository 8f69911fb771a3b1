"""coughkit evaluate."""

import typer

import coughkit
from coughkit.cli.options import Dataset, ModelArgument, Out, Overrides, Overwrite


def evaluate(
    model: ModelArgument,
    dataset: Dataset,
    overrides: Overrides = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Test a saved model on other labelled data, such as another site's."""
    result = coughkit.evaluate(model, dataset, overrides or (), out=out, overwrite=overwrite)
    print(*result.summary, f"Report: {result.folder / 'report.html'}", sep="\n")
    raise typer.Exit(int("unreadable" in result.metrics["data"]["left_out"]))
