"""The measures of a 25 ms frame: spectral shape, noisiness, change and level."""

import math

import torch
from torch import Tensor, nn
from torchaudio.functional import create_dct, melscale_fbanks

from coughkit_plugins.frontends.spectra import constant, power_spectrum

RATE, WINDOW, N_FFT = 16000, 400, 512
FLOOR = 1e-10  # a power, -100 dB of full scale: about the noise of 16-bit audio
MEL_BANDS, MFCCS = 26, 13
FLATNESS_BANDS_HZ = ((250, 500), (500, 1000), (1000, 2000), (2000, 4000))
LOUDNESS_EXPONENT = 0.23
CHIRP_RADIUS, CHIRP_LAGS, CHIRP_POINTS = 1.12, 96, 128
SPECTRUM_NAMES = (
    *(f"mfcc_{index}" for index in range(MFCCS)),
    *("centroid", "spread", "decrease"),
    *(f"flatness_{low}_{high}" for low, high in FLATNESS_BANDS_HZ),
    *("zero_crossings", "energy", "energy_a", "teager", "peak", "loudness"),
    *("variation", "flux", "chirp_gd"),
)


def decibels(power: Tensor) -> Tensor:
    """Of full scale, floored so that digital silence is finite."""
    return 10 * torch.log10(power + FLOOR)


def chirp_group_delay(amplitude: Tensor) -> Tensor:
    """(..., bins) -> (..., 65) group delay in samples, of the zero-phase signal, at radius 1.12.

    That circle is clear of the zeros which fill an ordinary group delay with spikes.
    """
    lags = torch.arange(CHIRP_LAGS, device=amplitude.device)
    damped = torch.fft.irfft(amplitude)[..., :CHIRP_LAGS] * CHIRP_RADIUS**-lags
    plain = torch.fft.rfft(damped, CHIRP_POINTS)
    ramped = torch.fft.rfft(damped * lags, CHIRP_POINTS)
    return (ramped / plain).real


class Spectrum(nn.Module):
    """The measures in `SPECTRUM_NAMES`."""

    def __init__(self) -> None:
        super().__init__()
        hz, taper = torch.fft.rfftfreq(N_FFT, 1 / RATE), torch.hann_window(WINDOW)
        bark = 13 * torch.atan(0.00076 * hz) + 3.5 * torch.atan((hz / 7500) ** 2)
        # Scaled so that the power spectrum sums to the frame's mean square.
        self.taper = constant(taper * math.sqrt(2 / N_FFT) / taper.norm())
        self.hz = constant(hz)
        self.mel = constant(melscale_fbanks(len(hz), 0, RATE / 2, MEL_BANDS, RATE))
        self.cosines = constant(create_dct(MFCCS, MEL_BANDS, "ortho"))
        self.a_weights = constant((_a_response(hz) / _a_response(torch.tensor(1000.0))).square())
        self.barks = constant(nn.functional.one_hot(bark.long()).float())

    def forward(self, frames: Tensor) -> Tensor:
        """(batch, 1 + frames, 400) -> (batch, frames, 29); the first is only compared with."""
        power = power_spectrum(frames * self.taper, N_FFT)
        amplitude = (power + FLOOR / N_FFT).sqrt()
        shares = amplitude / amplitude.sum(2, keepdim=True)
        frames, power = frames[:, 1:], power[:, 1:]
        measures = [
            *self._shape(shares[:, 1:]),
            *_noisiness(frames, power),
            *self._levels(frames, power),
            *_changes(shares),
        ]
        mfccs = decibels(power @ self.mel) @ self.cosines
        return torch.cat([mfccs, torch.stack(measures, dim=2)], dim=2)

    def _shape(self, shares: Tensor) -> list[Tensor]:
        centroid = shares @ self.hz
        spread = (shares * (self.hz - centroid[..., None]).square()).sum(2).sqrt()
        above, steps = shares[..., 1:], self.hz[1:] / self.hz[1]
        decrease = (above - shares[..., :1]) @ steps.reciprocal() / above.sum(2)
        return [centroid, spread, decrease]

    def _levels(self, frames: Tensor, power: Tensor) -> list[Tensor]:
        teager = frames[..., 1:-1].square() - frames[..., :-2] * frames[..., 2:]
        return [
            decibels(power.sum(2)),
            decibels(power @ self.a_weights),
            decibels(teager.mean(2).abs()),
            decibels(frames.abs().amax(2).square()),
            (power @ self.barks + FLOOR).pow(LOUDNESS_EXPONENT).sum(2),
        ]


def _noisiness(frames: Tensor, power: Tensor) -> list[Tensor]:
    bands = [
        power[..., low * N_FFT // RATE : high * N_FFT // RATE] + FLOOR / N_FFT
        for low, high in FLATNESS_BANDS_HZ
    ]
    negative = frames < 0
    crossings = (negative[..., 1:] ^ negative[..., :-1]).sum(2) * (RATE / (WINDOW - 1))
    return [*(band.log().mean(2).exp() / band.mean(2) for band in bands), crossings]


def _changes(shares: Tensor) -> list[Tensor]:
    unit = nn.functional.normalize(shares, dim=2)
    return [
        1 - (unit[:, 1:] * unit[:, :-1]).sum(2),
        shares.diff(dim=1).abs().sum(2) / 2,
        chirp_group_delay(shares).diff(dim=1).square().mean(2).sqrt(),
    ]


def _a_response(hz: Tensor) -> Tensor:
    """The amplitude response of A-weighting (IEC 61672), up to a constant."""
    square = hz.square()
    ends = square / (square + 20.6**2) / (square + 12194.0**2)
    return ends * square / ((square + 107.7**2) * (square + 737.9**2)).sqrt()
