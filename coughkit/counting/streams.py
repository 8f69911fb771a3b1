"""Files that follow one another as one stream, and time that two files both cover."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import tzinfo
from itertools import accumulate, pairwise

from coughkit.audio.decoding import Span, listed_spans
from coughkit.contracts import Event
from coughkit.counting import periods
from coughkit.counting.rates import clock_time
from coughkit.counting.recording import FileCount

# Into a file: its own count has had enough audio by then, and the last one's still has.
HANDOVER_S = 4.0
CLEAR_S = 0.15  # two counts place one cough a frame or two apart
MAX_DRIFT_S = 2.0


def chains_of(files: Sequence[FileCount]) -> list[list[FileCount]]:
    """The counted files, in runs of which each was `followed_by` the next."""
    by_name = {counted.file: counted for counted in files if not counted.error}
    followers = {counted.followed_by for counted in by_name.values()}
    chains = [[counted] for name, counted in by_name.items() if name not in followers]
    for chain in chains:
        while following := by_name.get(chain[-1].followed_by or ""):
            chain.append(following)
    return chains


def mend_cuts(chain: Sequence[FileCount], zone: tzinfo | None) -> None:
    """Give each cough once, to the file that it starts in, and each file its start in `zone`.

    A file's count listened on into the next, whose own count began with no sound before it. So the
    first one's coughs stand until a quiet moment a little way in.
    """
    offsets = [0.0, *accumulate(counted.seconds for counted in chain[:-1])]
    counts = [[e.shifted(at_s) for e in f.events] for f, at_s in zip(chain, offsets, strict=True)]
    handovers = [0.0]
    for at_s, (before, after) in zip(offsets[1:], pairwise(counts), strict=True):
        moments = [max(at_s + HANDOVER_S + step / 10, handovers[-1]) for step in range(20)]
        near = [e.start_s for e in (*before, *after) if abs(e.start_s - moments[10]) < 2]
        quiet = (time for time in moments if all(abs(time - onset) > CLEAR_S for onset in near))
        handovers.append(next(quiet, moments[0]))
    owned: list[list[Event]] = [[] for _ in chain]
    for events, (first, last) in zip(counts, pairwise([*handovers, math.inf]), strict=True):
        for event in (event for event in events if first <= event.start_s < last):
            place = bisect_right(offsets, event.start_s) - 1
            start_s, end_s = event.start_s - offsets[place], event.end_s - offsets[place]
            owned[place].append(replace(event, start_s=round(start_s, 3), end_s=round(end_s, 3)))
    for place, counted in enumerate(chain):
        counted.events = owned[place]
        if place and (before_start := chain[place - 1].start):
            due = clock_time(before_start, chain[place - 1].seconds)
            if counted.start is None or counted.start.timestamp() - due.timestamp() <= MAX_DRIFT_S:
                counted.start = due
        if counted.start and zone:
            counted.start = counted.start.astimezone(zone)


def drop_overlaps(files: Sequence[FileCount]) -> None:
    """Time that an earlier file of the same patient monitored is not counted in a later one."""
    monitored: dict[str | None, list[Span]] = defaultdict(list)
    for zero_s, file in sorted(_timed(files), key=lambda pair: pair[0]):
        earlier = [span for span in monitored[file.patient] if span[1] > zero_s]
        shared = (
            (max(first, start - zero_s), min(last, end - zero_s))
            for first, last in monitored_spans(file)
            for start, end in earlier
        )
        if twice := sorted((start, end) for start, end in shared if end - start > 0.01):
            file.events = [e for e in file.events if not any(a <= e.start_s < b for a, b in twice)]
            file.unheard = sorted([*file.unheard, *twice])
            file.overlap_s = sum(end - start for start, end in twice)
            file.warnings.append(f"overlaps another file {listed_spans(twice)}, which counts once")
        monitored[file.patient] = earlier + monitored_spans(file, zero_s)


def by_patient(files: Iterable[FileCount]) -> dict[str, list[FileCount]]:
    """Each one's files, in order."""
    groups = defaultdict(list)
    for counted in files:
        groups[counted.patient or ""].append(counted)
    return groups


def on_one_clock(files: Iterable[FileCount]) -> tuple[list[periods.Span], list[Event]]:
    """What files that do not overlap monitored, and their coughs in order, all since 1970."""
    monitored, coughs = [], []
    for zero_s, counted in _timed(files):
        for first, last in monitored_spans(counted, zero_s):
            monitored.append(periods.Span(round(1000 * first), round(1000 * last)))
        coughs += [event.shifted(zero_s) for event in counted.events]
    return monitored, sorted(coughs, key=lambda event: event.start_s)


def _timed(files: Iterable[FileCount]) -> list[tuple[float, FileCount]]:
    """Those that were counted and have a start, each after that start in seconds since 1970."""
    return [(file.start.timestamp(), file) for file in files if file.start and not file.error]


def monitored_spans(counted: FileCount, zero_s: float = 0.0) -> list[Span]:
    """The parts of a file that were monitored, on a clock at whose `zero_s` it starts."""
    edges = [0.0, *(time for span in counted.unheard for time in span), counted.seconds]
    spans = zip(edges[::2], edges[1::2], strict=True)
    return [(zero_s + first, zero_s + last) for first, last in spans if last > first]


def as_one(chain: Sequence[FileCount]) -> FileCount:
    """A chain as one recording, under its first file's name and on its clock."""
    first = chain[0]
    whole = FileCount(first.file, start=first.start, patient=first.patient)
    events: list[Event] = []
    for file in chain:
        at_s = file.start.timestamp() - first.start.timestamp() if file.start and first.start else 0
        if at_s > whole.seconds + 0.01:
            whole.unheard.append((whole.seconds, at_s))
        else:
            at_s = whole.seconds
        events += [event.shifted(at_s) for event in file.events]
        whole.unheard += [(at_s + start, at_s + end) for start, end in file.unheard]
        whole.seconds = at_s + file.seconds
    whole.events = events
    return whole
