"""Praat's TextGrid. Its text forms all hold a run of strings and numbers."""

import re
from collections.abc import Iterator
from pathlib import Path

from coughkit.annotations.marks import MAX_SECONDS, TEXT, LabelFile, Mark
from coughkit.data.text import parse_number, tidy
from coughkit.errors import CoughkitError

# A string, then an index or a comment (which are skipped), then a number.
TOKEN = re.compile(
    r'"((?:[^"]|"")*+)"|\[[^][\n]*\]|![^\n]*|(?<![\w.])(-?\.?\d[\d.,]*(?:[eE][-+]?\d+)?)'
)
CHRONOLOGICAL = "Praat chronological TextGrid"


def read_textgrid(path: Path, text: str) -> LabelFile:
    """The labelled intervals and points of every tier; an empty interval is a gap."""
    tokens = [match[match.lastindex] for match in TOKEN.finditer(text) if match.lastindex]
    is_by_time = bool(tokens) and tokens[0].startswith(CHRONOLOGICAL)
    if len(tokens) > 1 and not is_by_time and tokens[1].isalpha() and tokens[1] != "TextGrid":
        raise CoughkitError(f"{path} is Praat's {tokens[1][:40]}. Save the labels as a TextGrid.")
    file = LabelFile(path, "TextGrid")
    try:
        # First come the file's type, its class unless chronological, its start and its end.
        if is_by_time:
            _by_time(file, iter(tokens[3:]))
        else:
            _by_tier(file, iter(tokens[4:]))
    except (ValueError, StopIteration, KeyError):
        raise CoughkitError(
            f"{path} is a TextGrid that is cut short or damaged. Save it again from Praat."
        ) from None
    return file


def _by_tier(file: LabelFile, tokens: Iterator[str]) -> None:
    for _ in range(int(next(tokens))):
        tier = _tier(file, tokens)
        for _ in range(int(next(tokens))):
            _mark(file, tokens, *tier)
    if next(tokens, None) is not None:
        raise ValueError("it holds more than its sizes say")


def _by_time(file: LabelFile, tokens: Iterator[str]) -> None:
    tiers = {str(index + 1): _tier(file, tokens) for index in range(int(next(tokens)))}
    for number in tokens:
        _mark(file, tokens, *tiers[number])


def _tier(file: LabelFile, tokens: Iterator[str]) -> tuple[str, str]:
    kind, name, _start, _end = [next(tokens) for _ in range(4)]
    name = _text(name)
    # Praat lets tiers share a name, or have none.
    if not name or name in file.tiers:
        name = f"{name or 'tier'} {len(file.tiers) + 1}"
    file.tiers.append(name)
    return kind, name


def _mark(file: LabelFile, tokens: Iterator[str], kind: str, tier: str) -> None:
    start = parse_number(next(tokens))
    end = parse_number(next(tokens)) if kind == "IntervalTier" else start
    label = _text(next(tokens))
    if start is None or end is None or (label and not 0 <= start <= end <= MAX_SECONDS):
        raise ValueError("a time is impossible")
    if label or kind != "IntervalTier":
        file.marks.append(Mark(start, end, {TEXT: label}, tier=tier))


def _text(token: str) -> str:
    return tidy(token.replace('""', '"'))
