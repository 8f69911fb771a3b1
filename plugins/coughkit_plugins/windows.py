"""Fitting a clip of any length to a network that was trained on one."""

import math
from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn import functional

from coughkit.contracts.nn import Encoding


def padded(values: Tensor, length: int, fill: float) -> Tensor:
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
    starts = window_starts(total, frames, hop or frames)
    parts = [encode(features[..., start : start + frames]) for start in starts]
    # Where windows overlap, each gives the steps up to the middle of the overlap.
    cuts = [0, *((left + frames + right) // 2 for left, right in pairwise(starts)), total]
    rate = parts[0].sequence.shape[1] / frames
    pieces = [
        part.sequence[:, round((first - start) * rate) : round((last - start) * rate)]
        for part, start, (first, last) in zip(parts, starts, pairwise(cuts), strict=True)
    ]
    return Encoding(torch.stack([part.pooled for part in parts]).mean(0), torch.cat(pieces, dim=1))
