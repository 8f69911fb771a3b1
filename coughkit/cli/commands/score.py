"""coughkit score."""

from pathlib import Path
from typing import Annotated

import typer

import coughkit
from coughkit.cli.options import Out, Overwrite
from coughkit.errors import CoughkitError
from coughkit.system.fresh import fresh_folder
from coughkit.system.progress import log

SIDE = "a label file, a folder of them, or the results of 'coughkit count'."
Reference = Annotated[Path, typer.Argument(help=f"The coughs taken as true: {SIDE}")]
Found = Annotated[Path, typer.Argument(help="The counter's or second rater's, in the same forms.")]
Tolerance = Annotated[float, typer.Option(help="Onsets this many seconds apart still match.")]
Recordings = Annotated[
    Path | None,
    typer.Option(metavar="TABLE", help="Those to score: file, and any of subject, start, seconds."),
]
AudioFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The recordings, for their lengths.")
]
Length = Annotated[
    str | None,
    typer.Option(metavar="SECONDS", help="Of each recording with no other length; or as 8:00:00."),
]
Zone = Annotated[str | None, typer.Option(help="Of the starts in --recordings, as Europe/Zurich.")]
Missing = Annotated[
    str,
    typer.Option(
        metavar="auto|skip|empty",
        help="A recording that one side lacks is left out (skip) or has no coughs there (empty).",
    ),
]
CoughLabels = Annotated[
    list[str] | None, typer.Option(metavar="WORD", help="Another label that means a cough.")
]
NotCoughLabels = Annotated[
    list[str] | None, typer.Option(metavar="LABEL", help="A label that is never to count.")
]
LabelColumn = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="The tables' column of labels; 'none' if all are coughs."),
]
Tier = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="The tier or annotator to read.")
]
FoundTier = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="The found side's, if it is another.")
]
Encoding = Annotated[
    str | None, typer.Option(help="Code page of text that is not Unicode, as cp1251.")
]


def score(
    reference: Reference,
    found: Found,
    out: Out = None,
    tolerance: Tolerance = 0.25,
    recordings: Recordings = None,
    audio: AudioFolder = None,
    length: Length = None,
    timezone: Zone = None,
    missing: Missing = "auto",
    cough_label: CoughLabels = None,
    not_cough_label: NotCoughLabels = None,
    label_column: LabelColumn = None,
    tier: Tier = None,
    found_tier: FoundTier = None,
    encoding: Encoding = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare a counter, or a second rater, with reference labels."""
    out = out or fresh_folder("score")
    metrics = coughkit.score(
        reference,
        found,
        tolerance_s=tolerance,
        recordings=recordings,
        audio=audio,
        length_s=None if length is None else _seconds(length),
        timezone=timezone,
        missing=missing.lower(),
        cough_labels=cough_label or (),
        not_cough_labels=not_cough_label or (),
        label_column=label_column or (),
        tier=tier or (),
        found_tier=found_tier or (),
        encoding=encoding,
        out=out,
        overwrite=overwrite,
    )
    for problem in [*(failure["error"] for failure in metrics["failed"]), *metrics["warnings"]]:
        log.warning("%s", problem)
    print(*metrics["summary"], f"Report: {out / 'report.html'}", sep="\n")
    raise typer.Exit(int(bool(metrics["failed"])))


def _seconds(length: str) -> float:
    from coughkit.data.text import parse_seconds

    if (seconds := parse_seconds(length)) is None:
        raise CoughkitError(f"--length must be seconds, as 28800, or 8:00:00; not '{length}'.")
    return seconds
