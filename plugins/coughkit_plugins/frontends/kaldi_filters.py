"""Mel filters as Kaldi and TensorFlow make them."""

import torch
from torch import Tensor
from torchaudio.compliance.kaldi import get_mel_banks


def kaldi_filters(
    n_fft: int, sample_rate: int, n_mels: int, low_hz: float, high_hz: float
) -> Tensor:
    """(n_fft // 2 + 1, n_mels) triangles that are straight in mel, not in hertz, and peak at 1."""
    banks, _ = get_mel_banks(n_mels, n_fft, sample_rate, low_hz, high_hz, 100.0, -500.0, 1.0)
    return torch.nn.functional.pad(banks, (0, 1)).T.contiguous()  # Kaldi has no Nyquist bin
