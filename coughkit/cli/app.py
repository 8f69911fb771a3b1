"""The `coughkit` command. Exit 0: all done; 1: done, but some inputs failed; 2: could not."""

import errno
import importlib
import io
import logging
import os
import pkgutil
import sys
from typing import Annotated

import typer

import coughkit
from coughkit.cli import commands
from coughkit.errors import CoughkitError
from coughkit.system.extras import needs_full_install
from coughkit.system.fresh import drop_unused_folders
from coughkit.system.launcher import is_helper
from coughkit.system.progress import bar_eraser, log


class _Notices(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        kind = "Warning: " if record.levelno >= logging.WARNING else ""
        return bar_eraser() + kind + record.getMessage()


def new_app(help: str | None = None) -> typer.Typer:
    """An application with plain help and errors, and no commands yet."""
    return typer.Typer(
        help=help,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def build_app(wanted: str = "") -> typer.Typer:
    """The application: with the `wanted` command alone, for a quick start, or else with all."""
    app = new_app()

    @app.callback(invoke_without_command=True)
    def options(
        version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
    ) -> None:
        """Detect, count and classify coughs. Research software, not a medical device."""
        if version:
            print(coughkit.__version__)
            raise typer.Exit

    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [wanted] if wanted in names else names:
        module = importlib.import_module(f"{commands.__name__}.{name}")
        if isinstance(command := getattr(module, name), typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command()(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run one of coughkit's commands."""
    arguments = sys.argv[1:] if arguments is None else arguments
    run_app(build_app(*arguments[:1]), arguments, "coughkit")


def run_app(app: typer.Typer, arguments: list[str] | None, name: str) -> None:
    """Run a command, and turn a user's mistake into one line."""
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    handler = logging.StreamHandler()
    handler.setFormatter(_Notices())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.ERROR if is_helper() else logging.INFO)
    try:
        # Given None, Click expands *.wav on Windows, where the shell does not.
        with needs_full_install():
            app(None if arguments == sys.argv[1:] else arguments, prog_name=name)
    except CoughkitError as error:
        _fail(str(error))
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            _fail(f"{cause}. Free some space and run the same command again.")
        _fail(f"{cause}. Check the path and its permissions." if error.filename else f"{cause}.")
    finally:
        drop_unused_folders()


def _fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)
