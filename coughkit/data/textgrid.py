"""Praat's TextGrid. Its long and short forms hold the same run of strings and numbers."""

import re
from collections.abc import Iterator

from coughkit.contracts import Event
from coughkit.data.text import parse_number, tidy

# A string, then an index or a comment (which are skipped), then a number.
TOKEN = re.compile(
    r'"((?:[^"]|"")*+)"|\[[^][\n]*\]|![^\n]*|(?<![\w.])(-?\.?\d[\d.,]*(?:[eE][-+]?\d+)?)'
)
HEADER_TOKENS = 4  # the file type, the class, the start and the end


def read_tiers(text: str, max_seconds: float) -> list[tuple[str, list[Event]]]:
    """Each tier's name and its labelled intervals or points; ValueError if the text is damaged."""
    found = [match[match.lastindex] for match in TOKEN.finditer(text) if match.lastindex]
    tokens = iter(found[HEADER_TOKENS:])
    try:
        tiers = [_tier(tokens, max_seconds) for _ in range(int(next(tokens)))]
    except StopIteration:
        raise ValueError("it is cut short") from None
    if next(tokens, None) is not None:
        raise ValueError("it holds more than its sizes say")
    return tiers


def _tier(tokens: Iterator[str], max_seconds: float) -> tuple[str, list[Event]]:
    kind, name, _start, _end, size = [next(tokens) for _ in range(5)]
    marks = []
    for _ in range(int(size)):
        start = parse_number(next(tokens))
        end = parse_number(next(tokens)) if kind == "IntervalTier" else start
        label = tidy(next(tokens).replace('""', '"'))
        if start is None or end is None or (label and not 0 <= start <= end <= max_seconds):
            raise ValueError("a time is impossible")
        if label:
            marks.append(Event(start, end, label))
    return name, marks
