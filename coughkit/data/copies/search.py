"""Near copies within one set of recordings."""

from collections.abc import Sequence
from dataclasses import dataclass

from coughkit.data.cache import CachedAudio
from coughkit.data.copies.comparison import Shared, compare
from coughkit.data.copies.index import Index
from coughkit.data.copies.landmarks import TICK_S, cached_landmarks
from coughkit.data.copies.verification import differ_where_loud, stands_out

MAX_REFUSALS = 16  # for one recording, so that a jingle in every file does not cost all pairs


@dataclass(frozen=True)
class Match:
    """Two recordings, `first` < `second`, and the middle of a sound that they share, in each.

    `similarity` is the share of that moment's strongest peaks found in both, from 0.35 to 1.
    """

    first: int
    second: int
    first_s: float
    second_s: float
    similarity: float


def find_copies(audios: Sequence[CachedAudio]) -> list[Match]:
    """Enough matches to connect each group of near copies: n - 1 for a group of n."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to load

    order = sorted(range(len(audios)), key=lambda i: (audios[i].digest, audios[i].sample_rate))
    recordings = cached_landmarks([audios[i] for i in order])
    groups = DisjointSet(range(len(recordings)))
    matches = []
    for one, candidates in Index(recordings).search(recordings, itself=True):
        refusals = 0
        for other, shift in candidates:
            if groups.connected(one, other):
                continue
            shared = compare(recordings[other], recordings[one], shift)
            if match := shared and _verified(audios, order[other], order[one], shared, shift):
                groups.merge(one, other)
                matches.append(match)
            elif (refusals := refusals + 1) == MAX_REFUSALS:
                break
    return sorted(matches, key=lambda match: (match.first, match.second))


def _verified(
    audios: Sequence[CachedAudio], one: int, other: int, shared: Shared, shift: int
) -> Match | None:
    """The match, unless the sounds themselves show that only a background is shared."""
    (first, first_s), (second, second_s) = sorted(
        (row, round(tick * TICK_S, 3))
        for row, tick in ((one, shared.tick), (other, shared.tick + shift))
    )
    moments = ((audios[first], first_s), (audios[second], second_s))
    if not shared.contained and not any(stands_out(audio, at_s) for audio, at_s in moments):
        return None
    if not shared.spliced and differ_where_loud(audios[first], audios[second], first_s, second_s):
        return None
    return Match(first, second, first_s, second_s, shared.similarity)
