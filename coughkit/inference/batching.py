"""Clips of one length go through a network together, from whichever recording they are."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from coughkit.audio.clips import cut_span, release_pages
from coughkit.contracts import Array

BATCH_SECONDS, BATCH_CLIPS = 120, 32
GROUP_SECONDS, GROUP_RECORDINGS = 300, 64  # each is an open file, and a Mac allows 256
Cut = tuple[Array, Array]
"""A (samples,) waveform, and the (clips, 2) spans of it that are wanted."""
Member = TypeVar("Member")


def in_groups(
    recordings: Iterable[Member], seconds: Callable[[Member], float]
) -> Iterator[list[Member]]:
    """In order, as many at a time as may be open together. A long one goes alone."""
    group: list[Member] = []
    total = 0.0
    for recording in recordings:
        if group and (len(group) == GROUP_RECORDINGS or total + seconds(recording) > GROUP_SECONDS):
            yield group
            group, total = [], 0.0
        group.append(recording)
        total += seconds(recording)
    if group:
        yield group


def clip_batches(
    places: Iterable[tuple[Array, Array]], rate: int, clip_s: float | None
) -> Iterator[Tensor]:
    """The clip of each (waveform, span), in order, as (batch, samples) of equal length."""
    batch: list[Array] = []
    for waveform, span in places:
        clip = cut_span(waveform, span, rate, clip_s)
        is_full = len(batch) >= min(BATCH_CLIPS, BATCH_SECONDS * rate / len(clip))
        if batch and (is_full or len(clip) != len(batch[0])):
            release_pages(waveform)
            yield torch.from_numpy(np.stack(batch))
            batch = []
        batch.append(clip)
    if batch:
        release_pages(waveform)
        yield torch.from_numpy(np.stack(batch))


@torch.no_grad()
def over_clips(
    work: Callable[[Tensor], Sequence[Array]], cuts: Sequence[Cut], rate: int, clip_s: float | None
) -> list[tuple[Array, ...]]:
    """For each recording, what `work` gives for its clips: arrays with a row for each.

    No clip is padded to another's length, so none depends on the rest of its batch.
    """
    places = [(waveform, span) for waveform, spans in cuts for span in spans]
    lengths = [0 if clip_s else round((end - start) * rate) for _, (start, end) in places]
    order = np.argsort(lengths, kind="stable")
    batches = map(work, clip_batches((places[i] for i in order), rate, clip_s))
    back, ends = np.argsort(order), np.cumsum([len(spans) for _, spans in cuts])[:-1]
    by_output = [
        np.split(np.concatenate(parts)[back], ends) for parts in zip(*batches, strict=True)
    ]
    return list(zip(*by_output, strict=True))
