"""EAT's input: each clip's own features, padded or cut at the end to one window."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from coughkit.audio.clips import cut
from coughkit.contracts.nn import Frontend
from coughkit.sampling.samplers import Example
from coughkit.training.loading import Batch

LENGTHS = "samples"
MARGIN_S = 1.0  # more than the last frame of a window can reach


def samples_needed(frontend: Frontend, frames: int) -> int | None:
    """How much of a clip is enough for its first `frames`; None where frames have no rate."""
    hop_s = frontend.shape.hop_s
    return round((frames * hop_s + MARGIN_S) * frontend.sample_rate) if hop_s else None


def collate_with_lengths(examples: Sequence[Example], most: int | None) -> Batch:
    """At most `most` samples of each clip, with their (batch,) counts under `LENGTHS`."""
    clips = [clip[:most] for clip, _ in examples]
    lengths = [len(clip) for clip in clips]
    waveforms = np.stack([cut(clip, 0, max(lengths)) for clip in clips])
    return torch.from_numpy(waveforms), {LENGTHS: torch.tensor(lengths)}


class PaddedFrontend(Frontend):
    """`frontend` for one batch whose clips have these `lengths` in samples."""

    def __init__(self, frontend: Frontend, lengths: Sequence[int], frames: int) -> None:
        super().__init__()
        self.frontend, self.lengths, self.frames = frontend, lengths, frames
        self.sample_rate, self.shape = frontend.sample_rate, frontend.shape

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, channels, bins, `frames`)."""
        # A front end that normalises may say what the zeros that pad its raw features become.
        fill, rows = getattr(self.shape, "padding", 0.0), []
        for waveform, length in zip(waveforms, self.lengths, strict=True):
            features = self.frontend(waveform[None, :length])[..., : self.frames]
            rows.append(functional.pad(features, (0, self.frames - features.shape[3]), value=fill))
        return torch.cat(rows)
