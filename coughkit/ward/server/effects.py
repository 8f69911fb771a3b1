"""Saying first what a change would do to counts: the same for a page, a program and a command.

A change is carried out in a transaction and returns its effects. Unless just those have been
confirmed, it is rolled back. So what is announced is what the change does, and not a forecast.
"""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import sqlalchemy as sa

from coughkit.counting.periods import Calendar, Span
from coughkit.errors import CoughkitError
from coughkit.ward.server.counts import duration

MOMENT_FORM = "%a %d %b %Y, %H:%M"


class Effect(NamedTuple):
    """A sentence, less its full stop, and the `monitored` time that it is about."""

    what: str
    monitored: tuple[Span, ...] = ()

    def told(self, calendar: Calendar) -> str:
        """The whole sentence, with times on the ward's clock."""
        if not self.monitored:
            return f"{self.what}."
        length = duration(sum(span.length_ms for span in self.monitored))
        first = calendar.local(min(self.monitored).start_ms).strftime(MOMENT_FORM)
        last = calendar.local(max(self.monitored).end_ms).strftime(MOMENT_FORM)
        return f"{self.what}: {length} monitored, between {first} and {last}."


Change = Callable[[sa.Connection], list[Effect]]


class UnconfirmedError(CoughkitError):
    """The change has effects. To confirm them, make it again with `key`."""

    def __init__(self, effects: list[Effect], calendar: Calendar) -> None:
        self.sentences, self.key = [effect.told(calendar) for effect in effects], _key(effects)
        super().__init__(" ".join([*self.sentences, "Nothing was changed."]))


def carry_out(connection: sa.Connection, change: Change, calendar: Calendar, key: str) -> None:
    """Make a change that has no effects, or whose effects `key` confirms."""
    effects = change(connection)
    if effects and key != _key(effects):
        raise UnconfirmedError(effects, calendar)


def _key(effects: list[Effect]) -> str:
    """It leaves out how much was monitored, since devices go on reporting while someone reads."""
    return hashlib.sha256("\n".join(effect.what for effect in effects).encode()).hexdigest()[:16]
