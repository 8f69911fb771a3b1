"""Writing label tracks. Apart from `annotations`, whose readers a count need not load."""

from collections.abc import Iterable

from coughkit.contracts import Event


def audacity_text(events: Iterable[Event]) -> str:
    """A label track that Audacity imports."""
    return "".join(f"{event.start_s:.3f}\t{event.end_s:.3f}\t{event.label}\n" for event in events)
