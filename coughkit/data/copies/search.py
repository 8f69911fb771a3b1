"""Near copies within one set of recordings."""

from collections.abc import Sequence
from dataclasses import dataclass

from coughkit.data.cache import CachedAudio
from coughkit.data.copies.comparison import compare
from coughkit.data.copies.index import Index
from coughkit.data.copies.landmarks import TICK_S
from coughkit.data.copies.store import cached_landmarks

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
    order = sorted(range(len(audios)), key=lambda i: (audios[i].digest, audios[i].sample_rate))
    recordings = cached_landmarks([audios[i] for i in order])
    parent = list(range(len(order)))

    def leader(member: int) -> int:
        while parent[member] != member:
            parent[member] = parent[parent[member]]
            member = parent[member]
        return member

    matches = []
    for one, candidates in Index(recordings).search(recordings, itself=True):
        refusals = 0
        for other, shift in candidates:
            if leader(one) == leader(other):
                continue
            if shared := compare(recordings[other], recordings[one], shift):
                parent[leader(one)] = leader(other)
                ends = sorted([(order[other], shared.tick), (order[one], shared.tick + shift)])
                first_s, second_s = (round(tick * TICK_S, 3) for _, tick in ends)
                matches.append(Match(ends[0][0], ends[1][0], first_s, second_s, shared.similarity))
            elif (refusals := refusals + 1) == MAX_REFUSALS:
                break
    return sorted(matches, key=lambda match: (match.first, match.second))
