"""Whether two recordings, laid side by side, share a sound and not merely a background."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array
from coughkit.data.copies.landmarks import MOMENT_TICKS, PROBE, PROBES, Landmarks, cells

MIN_SURPRISE = 30  # nats; independent peaks would reach it less than once in 1e13 tries
MIN_CHANCE, MIN_SIMILARITY = 0.04, 0.35
MIN_PROBES, MIN_SPREAD = 10, 10
MAX_MOMENTS, LOUD_DB, FAINT_DB, NEAR_LOUDEST_DB = 8, 15, 35, 9
# The share of a moment's probes that must land, where the best moment's all do.
WEAK_SHARE, LOUD_SHARE, FAINT_SHARE = 0.78, 0.45, 0.12
EDGE = 3  # ticks at the end of a cut, where the window reaches past it
ASTRAY = np.array([0, *(256 * np.array([-9, -5, 5, 9])), -7, -4, 4, 7])[:, None]


class Shared(NamedTuple):
    """The middle of the shared moment, in ticks of the first recording; and how alike it is.

    `spliced` says that they share another loud moment too, at another shift, and `contained` that
    all the loud moments of one are in the other.
    """

    tick: int
    similarity: float
    spliced: bool = False
    contained: bool = False


class Fate(Enum):
    """What the other recording has where one has a loud moment."""

    SAME = auto()
    WEAK = auto()  # alike, but less so than its other moments are
    MOVED = auto()  # the same sound, at another time
    DIFFERENT = auto()
    PAUSE = auto()  # nothing, between its sounds
    LOST = auto()  # as PAUSE, but the moment is faint
    MARGIN = auto()  # nothing, before its first sound or after its last
    OUTSIDE = auto()  # it has not begun, or has ended


PRESENT = {Fate.SAME, Fate.WEAK, Fate.MOVED}


class _Side(NamedTuple):
    """One recording's view: its loudest shared moment, and the fates of all its loud ones."""

    shared: Shared | None
    drop: int
    fates: set[Fate]


def compare(first: Landmarks, second: Landmarks, shift: int) -> Shared | None:
    """What they share, if tick t of `first` is tick t + `shift` of `second`."""
    ours, theirs = cells(first.peaks), cells(second.peaks)
    if not len(ours) or not len(theirs):
        return None
    if not _beyond_chance(ours, theirs - 256 * shift, min(first.top, second.top)):
        return None
    forward = _side(first, ours, second, theirs, shift)
    backward = _side(second, theirs, first, ours, -shift)
    spliced = Fate.MOVED in forward.fates | backward.fates
    views = [
        Shared(one.shared.tick - back, one.shared.similarity, spliced, one.fates <= PRESENT)
        for one, other, back in ((forward, backward, 0), (backward, forward, shift))
        if one.shared and _is_copy(one, other)
    ]
    return max(views, key=lambda shared: (shared.contained, shared.similarity), default=None)


def _is_copy(one: _Side, other: _Side) -> bool:
    """Two coughs over one background agree too, but not at their loud moments."""
    if {Fate.WEAK, Fate.MARGIN} <= one.fates | other.fates:  # a soft cough here, another there
        return False
    if one.fates <= PRESENT:  # all of it is in the other
        return Fate.MOVED in one.fates or not {Fate.DIFFERENT, Fate.PAUSE} & other.fates
    return (  # they overlap, as two cuts from one recording do
        one.drop <= NEAR_LOUDEST_DB
        and not {Fate.DIFFERENT, Fate.PAUSE, Fate.LOST} & (one.fates | other.fates)
        and Fate.MARGIN not in one.fates & other.fates
    )


def _beyond_chance(ours: Array, theirs: Array, top: int) -> bool:
    """Whether far more peaks coincide than do a little earlier or later, or lower or higher."""
    inside = [
        one[slice(*np.searchsorted(one, [other[0] - 512, other[-1] + 512]))]
        for one, other in ((ours, theirs), (theirs, ours))
    ]
    fewer, more = sorted((places[places & 255 < top] for places in inside), key=len)
    if len(fewer) < MIN_SPREAD:
        return False
    landed = _lands(fewer + ASTRAY, more)
    agreed = fewer[landed[0]]
    share = len(agreed) / (len(fewer) + 0.5)
    # Harmonics coincide at any time, and onsets at any frequency.
    astray = max(np.count_nonzero(landed[1:5]), np.count_nonzero(landed[5:]))
    chance = max(MIN_CHANCE, astray / (4 * len(fewer)))
    if share <= chance:
        return False
    divergence = share * math.log(share / chance)
    divergence += (1 - share) * math.log((1 - share) / (1 - chance))
    return len(fewer) * divergence >= MIN_SURPRISE and _spread(agreed) >= MIN_SPREAD


def _side(one: Landmarks, places: Array, other: Landmarks, targets: Array, shift: int) -> _Side:
    """Look for the loudest moments of `one` in `other`."""
    fates: set[Fate] = set()
    examined: list[tuple[int, int, Array, float]] = []  # drop, dB below the first, probes, share
    targets = targets - 256 * shift
    for tick, drop in one.moments.tolist():
        below = drop - examined[0][0] if examined else 0
        if len(examined) == MAX_MOMENTS or below > (FAINT_DB if len(examined) < 3 else LOUD_DB):
            break
        low, high = max(tick, EDGE - shift), min(tick + MOMENT_TICKS, other.ticks - EDGE - shift)
        if high - low < MOMENT_TICKS // 2 and below <= LOUD_DB:
            fates.add(Fate.OUTSIDE)
        if high <= low:
            continue
        span = slice(*np.searchsorted(places, [256 * low, 256 * high]))
        peaks = one.peaks[span]
        probes = places[span][(peaks["role"] & PROBE > 0) & (peaks["step"] < other.top)]
        enough = MIN_PROBES + min(below, LOUD_DB)  # a faint moment needs more to be judged on
        within = probes[(probes >= targets[0]) & (probes <= targets[-1])]
        if len(within) < enough <= len(probes) and len(within):
            fates.add(Fate.MARGIN)
            continue
        probes = within if len(within) else probes  # a cut may begin or end inside the moment
        if len(probes) >= enough:
            examined.append((drop, below, probes, float(_lands(probes, targets).mean())))
    # A poor codec lowers every moment's share; a different sound lowers only its own.
    best = max((share * min(1, 1.5 * len(p) / PROBES) for *_, p, share in examined), default=0)
    if one.top != other.top:
        best /= 2  # with part of the band gone, other peaks are the strongest
    shared, shared_drop = None, 0
    for drop, below, probes, share in examined:
        if share >= FAINT_SHARE and (below > LOUD_DB or share >= LOUD_SHARE * best**2):
            fates.add(Fate.WEAK if best == 1 and share < WEAK_SHARE and not drop else Fate.SAME)
            if shared is None and share >= MIN_SIMILARITY and below <= LOUD_DB:
                shared, shared_drop = Shared(int(probes[0] + probes[-1]) >> 9, share), drop
        else:
            fate = _instead(probes, targets)
            fates.add(Fate.LOST if fate is Fate.PAUSE and below > LOUD_DB else fate)
    return _Side(shared, shared_drop, fates)


def _instead(probes: Array, targets: Array) -> Fate:
    """The fate of a moment that is not in its place in the other recording."""
    near = np.abs((probes & 255).astype(np.int16)[:, None] - (targets & 255).astype(np.int16)) <= 1
    probe, target = np.nonzero(near)
    shifts = np.sort((targets[target] >> 8) - (probes[probe] >> 8))
    if len(shifts):
        votes = np.searchsorted(shifts, shifts + 3) - np.arange(len(shifts))
        agreed = probes[_lands(probes + 256 * (shifts[votes.argmax()] + 1), targets)]
        if len(agreed) >= 0.6 * len(probes) and _spread(agreed) >= MIN_SPREAD:
            return Fate.MOVED
    begin, end = np.searchsorted(targets, probes[[0, -1]])
    if end - begin >= len(probes) / 2:
        return Fate.DIFFERENT
    return Fate.PAUSE if begin > 0 and end < len(targets) else Fate.MARGIN


def _lands(places: Array, targets: Array) -> Array:
    """Which places have a target within a tick and a step."""
    lowest = np.add.outer([-257, -1, 255], places)
    gaps = targets.take(np.searchsorted(targets, lowest), mode="clip") - lowest
    return np.logical_or.reduce(gaps.view(np.uint64) <= 2)


def _spread(places: Array) -> int:
    """How many peaks there are, counting those of a tone or a click once."""
    return min(len(set((places >> 8).tolist())), len(set((places & 255).tolist())))
