import librosa
import numpy as np
import pytest
import torch
from backbones.support import assert_close, sound
from scipy import signal
from torchaudio.compliance import kaldi

from coughkit_plugins.frontends.fbank import Fbank
from coughkit_plugins.frontends.hear_pcen import HearPcen
from coughkit_plugins.frontends.opera_mel import OperaMel


@pytest.mark.parametrize("seconds", [0.025, 1.234, 10])
def test_fbank_is_kaldis(seconds):
    waveforms = sound(seconds)
    for waveform, features in zip(waveforms, Fbank(mean=-3, std=5)(waveforms), strict=True):
        expected = kaldi.fbank(
            (waveform - waveform.mean())[None],
            htk_compat=True,
            window_type="hanning",
            num_mel_bins=128,
            dither=0,
        )
        assert_close(features[0].T, (expected + 3) / 10)


def opera_by_librosa(waveform, samples):
    trimmed = librosa.effects.trim(waveform, frame_length=1600, hop_length=800)[0]
    repeated = np.tile(trimmed, samples // len(trimmed) + 1)[-samples:]
    mel = librosa.feature.melspectrogram(
        y=repeated, sr=16000, n_mels=64, fmin=50, fmax=8000, n_fft=1024, hop_length=512
    )
    decibels = librosa.power_to_db(mel, ref=np.max)
    return (decibels - decibels.min()) / np.ptp(decibels)


@pytest.mark.parametrize(("min_s", "samples"), [(8, 128000), (8.18, 130880), (0, 36800)])
def test_opera_mel_trims_and_repeats_each_clip_as_librosa_does(min_s, samples):
    waveforms = sound(2.3, clips=3)
    waveforms[0, :7000] *= 1e-4
    waveforms[1, 21000:] = 0
    for waveform, features in zip(waveforms, OperaMel(min_s=min_s)(waveforms), strict=True):
        assert_close(features[0], opera_by_librosa(waveform.numpy(), samples))


def hear_by_hand(waveform):
    """HeAR's published steps, one frame at a time and in double precision."""
    clip = np.pad(waveform.double().numpy(), (0, 32000 - len(waveform)))
    clip = np.pad(2 * (clip - clip.min()) / (np.ptp(clip) + 1e-8) - 1, (0, 400))
    taper = signal.get_window("hann", 400)
    power = np.abs([np.fft.rfft(clip[i : i + 400] * taper) for i in range(0, 32000, 160)]) ** 2
    mels = 1127 * np.log1p(np.linspace(0, 8000, 201) / 700)
    edges = np.linspace(0, mels[-1], 130)
    energy = power @ np.array([np.interp(mels, edges[i : i + 3], [0, 1, 0]) for i in range(128)]).T
    smooth = energy.copy()
    for frame in range(1, 200):
        smooth[frame] = 0.04 * energy[frame] + 0.96 * smooth[frame - 1]
    pcen = np.sqrt(energy / (1e-8 + smooth) ** 0.8 + 2) - np.sqrt(2)
    centres = (np.arange(192) + 0.5) * 200 / 192 - 0.5
    return np.array([np.interp(centres, np.arange(200), band) for band in pcen.T])


@pytest.mark.parametrize("seconds", [0.7, 2])
def test_hear_pcen_follows_the_published_steps(seconds):
    waveforms = sound(seconds)
    for waveform, features in zip(waveforms, HearPcen()(waveforms), strict=True):
        assert_close(features[0], hear_by_hand(waveform), 2e-3)


def test_hear_pcen_covers_a_long_clip_with_whole_windows():
    frontend, waveforms = HearPcen(), sound(3)
    expected = torch.cat([frontend(waveforms[:, :32000]), frontend(waveforms[:, -32000:])], dim=3)
    assert_close(frontend(waveforms), expected)
