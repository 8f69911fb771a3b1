"""The 105 hand-made features of Drugman et al."""

import torch
from torch import Tensor
from torch.nn.functional import pad
from torchaudio.functional import compute_deltas

from coughkit.contracts.nn import FeatureShape, Frontend
from coughkit_plugins.frontends.handcrafted.spectrum import RATE, SPECTRUM_NAMES, WINDOW, Spectrum
from coughkit_plugins.frontends.handcrafted.voicing import LONG_WINDOW, VOICING_NAMES, Voicing

HOP = RATE // 100
BLOCK_FRAMES = 256  # small enough for a block's spectra to stay in the processor's cache


class Handcrafted(Frontend):
    """35 measures of spectrum, noise and prosody every 10 ms, with two derivatives of each.

    Frame i is centred on i * 10 ms, and depends on nothing further than 70 ms away.
    """

    def __init__(self) -> None:
        super().__init__()
        self.sample_rate = RATE
        self.spectrum, self.voicing = Spectrum(), Voicing()
        measures = (*SPECTRUM_NAMES, *VOICING_NAMES)
        names = tuple(prefix + name for prefix in ("", "d_", "dd_") for name in measures)
        self.shape = FeatureShape(1, len(names), HOP / RATE, names)

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) -> (batch, 1, 105, 1 + samples // 160)."""
        with torch.autocast(waveforms.device.type, enabled=False):
            # The measures of change compare the first frame with one more before it.
            padded = pad(waveforms.float(), (LONG_WINDOW // 2 + HOP, LONG_WINDOW // 2))
            frames = padded.unfold(1, LONG_WINDOW, HOP)
            blocks = [
                self._measure(frames[:, first : first + BLOCK_FRAMES + 1])
                for first in range(0, frames.shape[1] - 1, BLOCK_FRAMES)
            ]
            measures = torch.cat(blocks, dim=1).transpose(1, 2).contiguous()
            slopes = compute_deltas(measures)
            return torch.cat([measures, slopes, compute_deltas(slopes)], dim=1).unsqueeze(1)

    def _measure(self, frames: Tensor) -> Tensor:
        short = frames.narrow(2, (LONG_WINDOW - WINDOW) // 2, WINDOW)
        return torch.cat([self.spectrum(short), self.voicing(frames[:, 1:])], dim=2)
