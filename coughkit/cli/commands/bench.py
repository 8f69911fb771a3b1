"""coughkit bench."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Cluster, Out, Overrides, Overwrite, Workers


def bench(
    suite: Annotated[
        str,
        typer.Argument(
            help="demo, pretrained, open, opera, wang, a YAML file, or a folder of results."
        ),
    ],
    overrides: Overrides = None,
    out: Out = None,
    overwrite: Overwrite = False,
    merge: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Add another lab's results, if they are comparable."),
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
) -> None:
    """Compare models on shared tasks. Add one with models.mine.backbone.name=NAME."""
    try:
        result = coughkit.bench(
            suite,
            overrides or (),
            out=out,
            overwrite=overwrite,
            merge=merge or (),
            workers=workers,
            cluster=cluster,
        )
    except KeyboardInterrupt:
        print("\nStopped. Run the same command to resume; finished rows are kept.", file=sys.stderr)
        raise typer.Exit(130) from None
    print(result, f"Report: {result.folder / 'report.html'}", sep="\n")
    raise typer.Exit(int(bool(result.failed)))
