"""coughkit run."""

import sys
from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Cluster, Out, Overrides, Overwrite
from coughkit.errors import CoughkitError


def run(
    recipe: Annotated[str, typer.Argument(help="A name from 'coughkit recipes', or a YAML file.")],
    overrides: Overrides = None,
    out: Out = None,
    overwrite: Overwrite = False,
    cluster: Cluster = None,
) -> None:
    """Train and evaluate a recipe. The same command resumes an interrupted run."""
    try:
        result = coughkit.run(
            recipe, overrides or (), out=out, overwrite=overwrite, cluster=cluster
        )
    except KeyboardInterrupt:
        print(
            "\nStopped. Run the same command to resume from the last finished epoch.",
            file=sys.stderr,
        )
        raise typer.Exit(130) from None
    if result.metrics:
        print(*result.summary, f"Report: {result.folder / 'report.html'}", sep="\n")
        if result.metrics.get("pretraining", {}).get("collapsed"):
            raise CoughkitError("Pretraining collapsed, so its backbone must not be used.")
        pilots = result.metrics.get("sweep", {}).get("pilots", [])
        unreadable = "unreadable" in result.metrics["data"]["left_out"]
        raise typer.Exit(int(unreadable or any(pilot["error"] for pilot in pilots)))
