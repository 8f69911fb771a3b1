"""Warnings about a result, ranked by how much harm it does to overlook them."""

from collections.abc import Iterable
from enum import IntEnum

SHOWN_FIRST = 3


class Harm(IntEnum):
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


class Caution(str):
    """A warning's text, which ends with what to do. A plain string counts as a `Harm.NOTE`."""

    harm: Harm

    def __new__(cls, text: str, harm: Harm = Harm.NOTE) -> "Caution":
        """A string that knows its rank."""
        caution = super().__new__(cls, text)
        caution.harm = harm
        return caution


def by_harm(warnings: Iterable[str]) -> list[str]:
    """Each once, worst first. Equals keep their order."""
    return sorted(dict.fromkeys(warnings), key=lambda text: getattr(text, "harm", Harm.NOTE))
