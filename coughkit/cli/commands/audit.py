"""coughkit audit."""

import typer

import coughkit
from coughkit.cli.options import Dataset, Out, Overrides, Overwrite
from coughkit.system.fresh import fresh_folder
from coughkit.system.progress import log
from coughkit.system.severity import SHOWN_FIRST


def audit(
    dataset: Dataset, overrides: Overrides = None, out: Out = None, overwrite: Overwrite = False
) -> None:
    """Check a data set for bad files, copies, leaks and confounders."""
    out = out or fresh_folder("audit")
    report = coughkit.audit(dataset, overrides or (), out=out, overwrite=overwrite)
    for row in report["unreadable"][:20]:
        log.warning("%s: %s", row["file"], row["detail"])
    print(report["summary"])
    worst, others = report["warnings"][:SHOWN_FIRST], report["warnings"][SHOWN_FIRST:]
    for title, texts in (("Read this first:", worst), ("Also:", others)):
        if texts:
            print(title, *(f"- {text}" for text in texts), sep="\n")
    print(f"Report: {out / 'report.html'}")
    raise typer.Exit(int(bool(report["unreadable"])))
