"""A notice gets a line of its own, whatever a progress bar has drawn."""

import logging
import sys

import pytest
import typer

from coughkit.cli.app import run_app
from coughkit.system.progress import log, progress_bar


def as_displayed(line):
    """A carriage return goes back to the margin, and what follows overwrites."""
    shown = ""
    for part in line.split("\r"):
        shown = part + shown[len(part) :]
    return shown.strip()


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_warning_does_not_run_on_from_a_bar(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)
    app = typer.Typer()

    @app.command()
    def work():
        with progress_bar("Counting", total=2) as bar:
            bar.refresh()
            log.warning("clipped")

    try:
        with pytest.raises(SystemExit):
            run_app(app, [], "work")
    finally:
        log.setLevel(logging.NOTSET)
    written = capsys.readouterr().err
    assert "Counting" in written
    assert "Warning: clipped" in map(as_displayed, written.split("\n"))
