"""What the front ends share: power spectra, and the fixed tensors that shape them."""

import torch
from torch import Tensor, nn
from torchaudio.compliance.kaldi import get_mel_banks


def constant(tensor: Tensor) -> Tensor:
    """As a module's attribute, it moves to the module's device and stays out of saved models."""
    return nn.Buffer(tensor, persistent=False)


def power_spectrum(tapered: Tensor, n_fft: int) -> Tensor:
    """(..., samples) -> (..., n_fft // 2 + 1)."""
    return _power(torch.fft.rfft(tapered, n_fft))


def spectrogram(
    waveforms: Tensor, n_fft: int, hop: int, taper: Tensor, pad_mode: str = "constant"
) -> Tensor:
    """(batch, samples) -> (batch, n_fft // 2 + 1, frames) power; frame i is centred on i * hop."""
    return _power(
        torch.stft(waveforms, n_fft, hop, len(taper), taper, pad_mode=pad_mode, return_complex=True)
    )


def _power(spectrum: Tensor) -> Tensor:
    parts = torch.view_as_real(spectrum).square()
    return parts[..., 0] + parts[..., 1]


def kaldi_filters(
    n_fft: int, sample_rate: int, n_mels: int, low_hz: float, high_hz: float
) -> Tensor:
    """(n_fft // 2 + 1, n_mels) triangles that are straight in mel, not in hertz, and peak at 1."""
    banks, _ = get_mel_banks(n_mels, n_fft, sample_rate, low_hz, high_hz, 100.0, -500.0, 1.0)
    return nn.functional.pad(banks, (0, 1)).T.contiguous()  # Kaldi has no Nyquist bin
