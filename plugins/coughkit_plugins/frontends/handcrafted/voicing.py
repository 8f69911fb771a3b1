"""The measures that need several pitch periods, and so a 48 ms frame: F0, HNR and CPP."""

import math

import torch
from torch import Tensor, nn

from coughkit_plugins.frontends.handcrafted.spectrum import FLOOR, RATE
from coughkit_plugins.frontends.spectra import constant, power_spectrum

LONG_WINDOW, N_FFT = 768, 1024
SHORTEST, LONGEST = RATE // 800, RATE // 65  # pitch periods, in samples
VOICED = 0.45  # the least correlation between periods
OCTAVE_COST = 0.05  # twice the period correlates as well as the period, and must lose
HNR_TOPS_HZ = (500, 1500, 2500, 3500)
HNR_RANGE = (0.01, 0.999)  # the harmonic share of the power: -20 to 30 dB
VOICING_NAMES = (*(f"hnr_{top}" for top in HNR_TOPS_HZ), "cpp", "f0")


class Voicing(nn.Module):
    """The measures in `VOICING_NAMES`. F0 and HNR follow Boersma, and CPP Hillenbrand."""

    def __init__(self) -> None:
        super().__init__()
        taper = torch.hann_window(LONG_WINDOW)
        correlation = torch.fft.irfft(power_spectrum(taper, N_FFT))
        hz = torch.fft.rfftfreq(N_FFT, 1 / RATE)[: HNR_TOPS_HZ[-1] * N_FFT // RATE]
        self.taper = constant(taper / taper.norm())
        self.taper_correlation = constant(correlation[: LONGEST + 2] / correlation[0])
        self.lags = constant(torch.arange(SHORTEST, LONGEST + 1.0))
        self.radians = constant(2 * math.pi * hz / RATE)
        self.bands = constant((hz[:, None] < torch.tensor(HNR_TOPS_HZ)).float())

    def forward(self, frames: Tensor) -> Tensor:
        """(batch, frames, 768) -> (batch, frames, 6): decibels, and F0 in Hz (0 if unvoiced)."""
        tapered = (frames - frames.mean(2, keepdim=True)) * self.taper
        power = power_spectrum(tapered, N_FFT) + FLOOR
        period, strength = self._period(power)
        f0 = torch.where(strength >= VOICED, RATE / period, 0)
        return torch.cat([self._hnr(power, period), self._cpp(power), f0], dim=2)

    def _period(self, power: Tensor) -> tuple[Tensor, Tensor]:
        """The best peak of the autocorrelation, between samples, and its height."""
        correlation = torch.fft.irfft(power)[..., : LONGEST + 2]
        correlation = correlation / (correlation[..., :1] * self.taper_correlation)
        around = correlation[..., SHORTEST - 1 :]
        before, at, after = around[..., :-2], around[..., 1:-1], around[..., 2:]
        offset = (0.5 * (after - before) / (2 * at - before - after).clamp(min=1e-9)).clamp(-1, 1)
        height = torch.where((at > before) & (at >= after), at + (after - before) * offset / 4, -1)
        best = (height - OCTAVE_COST * self.lags.log2()).argmax(2, keepdim=True)
        return self.lags[best] + offset.gather(2, best), height.gather(2, best)

    def _hnr(self, power: Tensor, period: Tensor) -> Tensor:
        """A band's correlation with itself one period later is its harmonic share."""
        power, whole = power[..., : len(self.radians)], period.long().clamp(max=LONGEST)
        taper = self.taper_correlation[whole].lerp(
            self.taper_correlation[whole + 1], period - whole
        )
        repeated = (power * torch.cos(period * self.radians)) @ self.bands
        share = (repeated / (power @ self.bands) / taper).clamp(*HNR_RANGE)
        return 10 * torch.log10(share / (1 - share))

    def _cpp(self, power: Tensor) -> Tensor:
        """The height of the cepstrum's peak over the straight line fitted to the cepstrum."""
        cepstrum = torch.fft.irfft(power.log())[..., SHORTEST : LONGEST + 1]
        level = 10 * torch.log10(cepstrum.square() + 1e-8)
        centred = self.lags - self.lags.mean()
        peak, place = level.max(2)
        line = level.mean(2) + level @ centred / centred.square().sum() * centred[place]
        return (peak - line)[..., None]
