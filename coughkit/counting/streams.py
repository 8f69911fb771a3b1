"""Files that follow one another as one stream, and time that two files both heard."""

import itertools
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo

from coughkit.audio.decoding import Span, listed_spans
from coughkit.contracts import Event
from coughkit.counting.rates import clock_time
from coughkit.counting.recording import FileCount

# Into a file: its own count has heard enough by then, and the last one's still has.
HANDOVER_S = 4.0
CLEAR_S = 0.15  # two counts place one cough a frame or two apart
MAX_DRIFT_S = 2.0


def chains_of(files: Sequence[FileCount]) -> list[list[FileCount]]:
    """The counted files, in runs of which each was `followed_by` the next."""
    counted = {one.file: one for one in files if not one.error}
    followers = {one.followed_by for one in counted.values()}
    chains = []
    for one in (one for one in counted.values() if one.file not in followers):
        chains.append([one])
        while following := counted.get(chains[-1][-1].followed_by or ""):
            chains[-1].append(following)
    return chains


def mend_cuts(chain: Sequence[FileCount], zone: tzinfo | None) -> None:
    """Give each cough once, to the file that it starts in, and each file its start in `zone`.

    A file's count listened on into the next, whose own count began with no sound before it. So the
    first one's coughs stand until a quiet moment a little way in.
    """
    offsets = [0.0, *itertools.accumulate(one.seconds for one in chain)]
    heard = [
        [e.shifted(at_s) for e in one.events] for one, at_s in zip(chain, offsets, strict=False)
    ]
    handovers = [0.0]
    for at_s, (before, after) in zip(offsets[1:], itertools.pairwise(heard), strict=False):
        moments = [max(at_s + HANDOVER_S + step / 10, handovers[-1]) for step in range(20)]
        near = [e.start_s for e in (*before, *after) if abs(e.start_s - moments[10]) < 2]
        quiet = (time for time in moments if all(abs(time - onset) > CLEAR_S for onset in near))
        handovers.append(next(quiet, moments[0]))
    owned: list[list[Event]] = [[] for _ in chain]
    for events, (first, last) in zip(
        heard, itertools.pairwise([*handovers, float("inf")]), strict=True
    ):
        for event in (event for event in events if first <= event.start_s < last):
            place = min(bisect_right(offsets, event.start_s), len(chain)) - 1
            own = event.shifted(-offsets[place])
            owned[place].append(
                replace(own, start_s=round(own.start_s, 3), end_s=round(own.end_s, 3))
            )
    for place, (one, events) in enumerate(zip(chain, owned, strict=True)):
        one.events = events
        if place and (before_start := chain[place - 1].start):
            due = clock_time(before_start, chain[place - 1].seconds)
            if one.start is None or one.start.timestamp() - due.timestamp() <= MAX_DRIFT_S:
                one.start = due
        one.start = one.start.astimezone(zone) if one.start and zone else one.start


def drop_overlaps(files: Sequence[FileCount]) -> None:
    """Time that an earlier file of the same patient heard is not counted in a later one."""
    heard: dict[str | None, list[Span]] = defaultdict(list)
    timed = [(one.start.timestamp(), one) for one in files if one.start and not one.error]
    for zero_s, one in sorted(timed, key=lambda pair: pair[0]):
        earlier = heard[one.patient] = [span for span in heard[one.patient] if span[1] > zero_s]
        shared = (
            (max(first, start - zero_s), min(last, end - zero_s))
            for first, last in heard_spans(one)
            for start, end in earlier
        )
        if twice := sorted((start, end) for start, end in shared if end - start > 0.01):
            one.events = [e for e in one.events if not any(a <= e.start_s < b for a, b in twice)]
            one.unheard = sorted([*one.unheard, *twice])
            one.overlap_s = sum(end - start for start, end in twice)
            one.warnings.append(f"overlaps another file {listed_spans(twice)}, which counts once")
        earlier += [(zero_s + first, zero_s + last) for first, last in heard_spans(one)]


def heard_spans(one: FileCount) -> Iterator[Span]:
    """The parts of a file that were monitored."""
    edges = [0.0, *(time for span in one.unheard for time in span), one.seconds]
    return (span for span in zip(edges[::2], edges[1::2], strict=True) if span[1] > span[0])


def as_one(chain: Sequence[FileCount]) -> FileCount:
    """A chain as one recording, under its first file's name and on its clock."""
    first = chain[0]
    whole = FileCount(first.file, start=first.start, patient=first.patient)
    events: list[Event] = []
    for one in chain:
        at_s = one.start.timestamp() - first.start.timestamp() if one.start and first.start else 0
        if at_s > whole.seconds + 0.01:
            whole.unheard.append((whole.seconds, at_s))
        else:
            at_s = whole.seconds
        events += [event.shifted(at_s) for event in one.events]
        whole.unheard += [(at_s + start, at_s + end) for start, end in one.unheard]
        whole.seconds = at_s + one.seconds
    whole.events = events
    return whole
