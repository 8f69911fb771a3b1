"""Warnings about a result, ranked by how much harm it does to overlook them."""

from collections.abc import Iterable
from enum import IntEnum

SHOWN_FIRST = 3


class Severity(IntEnum):
    """Worst first."""

    LEAK = 0
    CONFOUNDER = 1
    UNKNOWN_PEOPLE = 2
    DOUBTFUL_DATA = 3
    CHANCE = 4
    OTHER_CONFOUNDER = 5
    IGNORED_SETTING = 6
    UNCERTAIN = 7
    LEFT_OUT = 8
    NOTE = 9


class RankedWarning(str):
    """A warning's text, which ends with what to do. A plain string counts as a `NOTE`."""

    severity: Severity

    def __new__(cls, text: str, severity: Severity = Severity.NOTE) -> "RankedWarning":
        """A string that knows its severity."""
        warning = super().__new__(cls, text)
        warning.severity = severity
        return warning


def worst_first(warnings: Iterable[str]) -> list[str]:
    """Each once. Those of one severity keep their order."""
    return sorted(
        dict.fromkeys(warnings), key=lambda text: getattr(text, "severity", Severity.NOTE)
    )
