"""Progress and notices, on stderr. Quiet unless the `coughkit` logger shows INFO."""

import logging
import shutil
import sys
from collections.abc import Iterable
from typing import Any

log = logging.getLogger("coughkit")


def progress_bar(
    title: str, items: Iterable[Any] | None = None, total: float | None = None, done: int = 0
) -> Any:
    """A tqdm bar with the time left. It appears only for slow work, and seldom in a log file."""
    from tqdm import tqdm

    live = sys.stderr.isatty()
    line = "{desc} {percentage:3.0f}% |{bar:20}| {remaining} left{postfix}"
    return tqdm(
        items,
        desc=title,
        total=total,
        initial=done,
        disable=not log.isEnabledFor(logging.INFO),
        delay=1 if live else 10,
        mininterval=0.2 if live else 30,
        maxinterval=60,
        leave=not live,
        bar_format=line if live else f"{line}\n",
    )


def bar_eraser() -> str:
    """What blanks a terminal's line, so that a notice does not run on from a progress bar."""
    return f"\r{' ' * (shutil.get_terminal_size().columns - 1)}\r" if sys.stderr.isatty() else ""
