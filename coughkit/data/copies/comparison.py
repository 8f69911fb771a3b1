"""Whether two recordings, laid side by side, share a sound and not merely a background."""

from typing import NamedTuple

import numpy as np

from coughkit.contracts import Array
from coughkit.data.copies.landmarks import MOMENT_TICKS, PROBE, Landmarks, cells

MIN_SHARE, MIN_EVIDENCE = 0.5, 12
DISAGREES, MIN_PROBES = 0.35, 10
NEAR_LOUDEST_DB, COUNTS_DB, MAX_MOMENTS = 10, 20, 8
EDGE = 4  # ticks at the end of a cut, where the window reaches past it


class Shared(NamedTuple):
    """The middle of the shared moment, in ticks of the first recording; and how alike it is."""

    tick: int
    similarity: float


class _Side(NamedTuple):
    shared: Shared | None
    drop: int
    contradicts: bool
    whole: bool


def compare(first: Landmarks, second: Landmarks, shift: int) -> Shared | None:
    """What they share, if tick t of `first` is tick t + `shift` of `second`."""
    forward, backward = _side(first, second, shift), _side(second, first, -shift)
    found = []
    for one, other, back in ((forward, backward, 0), (backward, forward, shift)):
        if not one.shared or one.contradicts:
            continue
        if one.whole or (one.drop <= NEAR_LOUDEST_DB and not other.contradicts):
            found.append(Shared(one.shared.tick - back, one.shared.similarity))
    return max(found, key=lambda shared: shared.similarity, default=None)


def _side(one: Landmarks, other: Landmarks, shift: int) -> _Side:
    """Look for the loudest moments of `one` in `other`, where both have sound."""
    low, high = other.start - shift + EDGE, other.stop - shift - EDGE
    probes = one.peaks[(one.peaks["role"] & PROBE > 0) & (one.peaks["step"] < other.top)]
    places, targets = cells(probes), cells(other.peaks)
    ticks = places >> 8
    landed = _lands(places + 256 * shift, targets)
    agreed, best, whole, seen = [], None, True, []
    for tick, drop in one.moments.tolist():
        if len(seen) == MAX_MOMENTS or (seen and drop > seen[0] + COUNTS_DB):
            break
        begin, end = np.searchsorted(ticks, [max(tick, low), min(tick + MOMENT_TICKS, high)])
        if end - begin < MIN_PROBES:
            whole &= tick >= low - MOMENT_TICKS // 2 and tick + MOMENT_TICKS // 2 <= high
            continue
        seen.append(drop)
        share = float(landed[begin:end].mean())
        if share < DISAGREES and not _elsewhere(places[begin:end], targets):
            return _Side(None, 0, True, False)
        agreed.append(places[begin:end][landed[begin:end]])
        if best is None and share >= MIN_SHARE:
            best = Shared(int(ticks[begin] + ticks[end - 1]) // 2, share), drop
    if best is None or _evidence(np.concatenate(agreed)) < MIN_EVIDENCE:
        return _Side(None, 0, False, False)
    return _Side(*best, False, whole)


def _lands(places: Array, targets: Array) -> Array:
    """Which places have a target within a tick and a step."""
    rows = places + np.array([[-256], [0], [256]])
    return (np.searchsorted(targets, rows + 2) > np.searchsorted(targets, rows - 1)).any(0)


def _elsewhere(places: Array, targets: Array) -> bool:
    """Whether a moment is in the other recording at any shift, as after a splice."""
    probe, target = np.nonzero(np.abs((places & 255)[:, None] - (targets & 255)) <= 1)
    shifts = np.sort((targets[target] >> 8) - (places[probe] >> 8))
    most = (np.searchsorted(shifts, shifts + 3) - np.arange(len(shifts))).max(initial=0)
    return bool(most >= max(MIN_SHARE * len(places), MIN_EVIDENCE))


def _evidence(places: Array) -> int:
    """Peaks that agree, counting those of a tone or a click once."""
    return min(len(set((places >> 8).tolist())), len(set((places & 255).tolist())))
