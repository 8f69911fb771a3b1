"""Which pairs are worth comparing: an index of loud moments, keyed by triplets of peaks."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from coughkit.contracts import Array
from coughkit.data.copies.landmarks import (
    ANCHOR,
    MOMENT_TICKS,
    PEAK,
    PROBE,
    PROBES,
    Landmarks,
)

FAN_OUT = 6
SECOND, THIRD = np.array(list(combinations(range(1, FAN_OUT + 1), 2))).T
BUCKET = 48  # entries read for one key, so that many copies of a sound cost no more than a few
MIN_HITS, MIN_EXCESS = 9, 9  # probes that land on peaks: in all, and above chance
NUDGES = np.array([0, -1, 1, -5, 5])  # the last two show what chance gives
BATCH_PEAKS, BATCH_HITS = 20_000, 1 << 14
NEIGHBOURS = (np.arange(-1, 2)[:, None] * 256 + np.arange(-1, 2)).ravel()
GAP = 2 * MOMENT_TICKS


class Index:
    """The few loudest moments of each recording, to be looked for all along other recordings."""

    def __init__(self, recordings: Sequence[Landmarks]) -> None:
        owners, starts, probes, entries = [], [], [], []
        for batch in _batches(recordings):
            pieces = []
            for owner in batch:
                marks = recordings[owner]
                ticks = marks.moments["tick"][: 3 + len(marks.peaks) // 500]
                bounds = np.searchsorted(marks.peaks["tick"], [ticks, ticks + MOMENT_TICKS])
                pieces += [marks.peaks[low:high] for low, high in bounds.T.tolist()]
                owners += [owner] * len(ticks)
                starts += ticks.tolist()
            first = len(starts) - len(pieces)
            peaks, piece = _joined(pieces)
            since = peaks["tick"] - np.array(starts[first:])[piece]
            keys, anchor, middle = _triplets(since + piece * GAP, peaks)
            place = middle - piece[anchor] * GAP + (piece[anchor] + first) * MOMENT_TICKS
            entries.append(keys << 32 | place)
            chosen = np.flatnonzero(peaks["role"] & PROBE)
            row = piece[chosen]
            table = np.zeros((len(pieces), PROBES), np.uint16)  # no peak is ever at step 0
            column = (np.arange(len(row)) - np.searchsorted(row, row)) % PROBES
            table[row, column] = since[chosen] * 256 + peaks["step"][chosen]
            probes.append(table)
        self.owners, self.starts = np.array(owners, np.int64), np.array(starts, np.int64)
        self.probes = np.concatenate(probes or [np.zeros((0, PROBES), np.uint16)])
        packed, filled = np.empty(sum(map(len, entries)), np.int64), 0
        while entries:  # not concatenated, so that they are never all held twice
            part = entries.pop()
            packed[filled : filled + len(part)] = part
            filled += len(part)
        packed.sort()
        self.places = packed.astype(np.uint32)
        packed >>= 32
        self.keys = packed.astype(np.uint32)

    def search(
        self, recordings: Sequence[Landmarks], itself: bool = False
    ) -> Iterator[tuple[int, list[tuple[int, int]]]]:
        """Each recording that may hold indexed moments, with its candidates, likeliest first.

        A candidate is an indexed recording, and the ticks to add to its times to reach the same
        sound in this one. `itself` says that these are the recordings that were indexed.
        """
        for batch in _batches(recordings) if len(self.keys) else ():
            peaks, piece = _joined([recordings[i].peaks for i in batch])
            # One timeline with the pauses shortened, so that a night takes little memory.
            pauses = np.minimum(np.diff(peaks["tick"], prepend=peaks["tick"][0]), GAP)
            pauses[np.diff(piece, prepend=-1) > 0] = GAP
            line = np.cumsum(pauses, dtype=np.int64)
            source = np.array(batch)[piece]
            columns = [np.zeros((4, 0), np.int64)]
            for moment, start, hits in self._hits(line, peaks):
                anchor = np.searchsorted(line, start - 2)  # a peak in the moment
                shift = start + peaks["tick"][anchor] - line[anchor] - self.starts[moment]
                columns.append(np.stack([source[anchor], self.owners[moment], shift, hits]))
            rows = np.concatenate(columns, axis=1)
            yield from _ranked(rows[:, rows[0] != rows[1]] if itself else rows)

    def _hits(self, line: Array, peaks: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Moments whose probes land on peaks: which, from what tick, and how many above chance."""
        near = np.zeros((int(line[-1]) + GAP) * 256, np.uint8)
        near[(line * 256 + peaks["step"])[:, None] + NEIGHBOURS] = 1
        collisions = self._collisions(line, peaks)
        for first in range(0, len(collisions), BATCH_HITS):
            part = collisions[first : first + BATCH_HITS]
            starts, moments = part >> 32, part & 0xFFFFFFFF
            places = self.probes.take(moments, axis=0) + 256 * starts[:, None]
            likely = np.flatnonzero(np.einsum("ij->i", near.take(places)) >= MIN_HITS)
            hits = np.einsum("nij->ni", near.take(places[likely] + 256 * NUDGES[:, None, None]))
            excess = (hits[:3].max(0) - hits[3:].mean(0)).astype(np.int64)
            good = excess >= MIN_EXCESS
            nudges = NUDGES[hits[:3, good].argmax(0)]
            yield moments[likely[good]], starts[likely[good]] + nudges, excess[good]

    def _collisions(self, line: Array, peaks: Array) -> Array:
        """Where keys agree, in order: the tick at which a moment would start << 32 | the moment."""
        keys, _, middles = _triplets(line, peaks)
        packed = np.sort(keys << 32 | middles)  # searching in order is faster
        keys, middles = (packed >> 32).astype(np.uint32), packed & 0xFFFFFFFF
        lows = np.searchsorted(self.keys, keys)
        counts = np.minimum(np.searchsorted(self.keys, keys, "right") - lows, BUCKET)
        entries = np.arange(counts.sum()) + np.repeat(lows - np.cumsum(counts) + counts, counts)
        places = self.places[entries]
        packed = (np.repeat(middles, counts) - places % MOMENT_TICKS) << 32 | places // MOMENT_TICKS
        packed.sort()
        return packed[np.diff(packed, prepend=-1) > 0]


def _batches(recordings: Sequence[Landmarks]) -> Iterator[list[int]]:
    batch, size = [], 0
    for number, marks in enumerate(recordings):
        if len(marks.peaks) and len(marks.moments):
            batch.append(number)
            size += len(marks.peaks)
        if size >= BATCH_PEAKS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _joined(pieces: Sequence[Array]) -> tuple[Array, Array]:
    """The peaks end to end, and the piece that each is from."""
    peaks = np.frombuffer(b"".join(piece.tobytes() for piece in pieces), PEAK)
    return peaks, np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])


def _triplets(ticks: Array, peaks: Array) -> tuple[Array, Array, Array]:
    """Keys of three frequencies and two delays, with each one's first peak and mean tick."""
    anchors = np.flatnonzero(peaks["role"] & ANCHOR)
    time = np.concatenate([ticks[anchors], np.full(FAN_OUT, 1 << 40)])
    bins = peaks["step"][anchors].astype(np.int64) // 2
    rows = np.arange(len(anchors))[:, None]
    first, pair = np.nonzero(time[rows + THIRD] - time[rows] < MOMENT_TICKS)
    second, third = first + SECOND[pair], first + THIRD[pair]
    near, far = time[second] - time[first], time[third] - time[first]
    keys = bins[first] << 24 | bins[second] << 17 | bins[third] << 10 | near // 2 << 5 | far // 2
    return keys, anchors[first], time[first] + (near + far + 1) // 3


def _ranked(rows: Array) -> Iterator[tuple[int, list[tuple[int, int]]]]:
    """From columns of (recording, indexed recording, shift, hits): each pair's best shift."""
    rows = rows[:, np.lexsort((rows[2], -rows[3], rows[1], rows[0]))]
    rows = rows[:, np.diff(rows[:2], prepend=-1).any(0)]
    rows = rows[:, np.lexsort((-rows[3], rows[0]))]
    for part in np.split(rows, np.flatnonzero(np.diff(rows[0], prepend=-1)), axis=1)[1:]:
        yield int(part[0, 0]), list(zip(part[1].tolist(), part[2].tolist(), strict=True))
