"""The errors that a user can mend. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable


class CoughkitError(Exception):
    """A mistake in the input; the message names the cause and the way out."""


class AudioError(CoughkitError):
    """One recording cannot be read. A batch names it and goes on."""

    def __init__(self, path: object, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = str(path), cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


def suggest(wrong: str, valid: Iterable[str]) -> str:
    """A sentence offering the names nearest to `wrong`, or all of them when none is near."""
    names = sorted(valid)
    by_case = {name.lower(): name for name in names}
    near = [by_case[name] for name in difflib.get_close_matches(wrong.lower(), by_case, n=3)]
    if near:
        return f"Did you mean {' or '.join(repr(name) for name in near)}?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."
