"""Fitting a clip of any length to a network that was trained on one."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn import functional

from coughkit.contracts.nn import Encoding


def padded(values: Tensor, length: int, fill: float = 0.0) -> Tensor:
    """`values` with the last axis filled up to at least `length`."""
    return functional.pad(values, (0, max(0, length - values.shape[-1])), value=fill)


def window_starts(total: int, length: int, hop: int) -> list[int]:
    """The fewest evenly spaced windows, at most `hop` apart, that cover `total` and end with it."""
    gaps = math.ceil(max(0, total - length) / hop)
    return [round(i * (total - length) / max(gaps, 1)) for i in range(gaps + 1)]


def in_windows(
    encode: Callable[[Tensor], Encoding], features: Tensor, frames: int, hop: int | None = None
) -> Encoding:
    """Encode at most `frames` at a time: the windows' mean, and their steps joined in order."""
    total = features.shape[3]
    if total <= frames:
        return encode(features)
    return at_starts(encode, features, frames, window_starts(total, frames, hop or frames))


def at_starts(
    encode: Callable[[Tensor], Encoding], features: Tensor, frames: int, starts: Sequence[int]
) -> Encoding:
    """As `in_windows`, for the windows that begin at `starts`. The last may be cut short."""
    total = features.shape[3]
    parts = [encode(features[..., start : start + frames]) for start in starts]
    # Where windows overlap, each gives the steps up to the middle of the overlap.
    cuts = [0, *((left + frames + right) // 2 for left, right in pairwise(starts)), total]
    rate = parts[0].sequence.shape[1] / min(frames, total)
    pieces = [
        part.sequence[:, round((first - start) * rate) : round((last - start) * rate)]
        for part, start, (first, last) in zip(parts, starts, pairwise(cuts), strict=True)
    ]
    return Encoding(torch.stack([part.pooled for part in parts]).mean(0), torch.cat(pieces, dim=1))


def at_own_lengths(
    encode: Callable[[Tensor], Encoding], features: Tensor, lengths: Tensor, steps: int
) -> Encoding:
    """Encode the first (batch,) `lengths` frames of each clip; those of one length go together.

    Every sequence is stretched to `steps`, so that none depends on the rest of its batch.
    """

    def of_length(clips: Tensor, length: Tensor) -> Encoding:
        frames = torch.arange(length.item(), device=clips.device)
        pooled, sequence = encode(clips.index_select(3, frames))
        nearest = torch.arange(steps, device=clips.device) * sequence.shape[1] // steps
        return Encoding(pooled, sequence.index_select(1, nearest))

    if len(features) == 1:  # as in an ONNX graph, which cannot loop
        return of_length(features, lengths[0])
    parts = [of_length(features[lengths == length], length) for length in lengths.unique()]
    back = lengths.argsort(stable=True).argsort()
    pooled, sequences = zip(*parts, strict=True)
    return Encoding(torch.cat(pooled)[back], torch.cat(sequences)[back])
