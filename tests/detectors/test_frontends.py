import librosa
import numpy as np
import pytest
import torch
from matplotlib import colormaps
from PIL import Image
from scipy import signal

from coughkit_plugins.backbones.ward_cnn import WardCnn
from coughkit_plugins.frontends.logmel import LogMel
from coughkit_plugins.frontends.stft_image import StftImage
from coughkit_plugins.frontends.ward_mel import WardMel


def bursts(samples, rate):
    """Three clips of decaying noise over a chirp, 20 dB apart in level."""
    clock = np.arange(samples) / rate
    noise = np.random.default_rng(0).normal(0, 0.2, (3, samples)) * np.exp(-12 * clock)
    sound = noise + 0.1 * signal.chirp(clock, 200, 1, 3000)
    return torch.from_numpy(sound * [[1], [0.1], [0.01]]).float()


@pytest.mark.parametrize(
    ("seconds", "frame", "overlap", "shape"),
    [(0.5, 256, 0.5, (129, 30)), (0.75, 128, 0.75, (65, 184)), (1.0, 64, 0.75, (33, 497))],
)
def test_the_picture_is_what_librosa_matplotlib_and_pillow_make(seconds, frame, overlap, shape):
    frontend, clips = StftImage(frame=frame, overlap=overlap), bursts(round(8000 * seconds), 8000)
    levels, pictures = frontend.levels(clips).numpy(), frontend(clips)
    assert levels.shape[1:] == shape  # the sizes that the paper gives
    for clip, level, picture in zip(clips.numpy(), levels, pictures, strict=True):
        spectrum = librosa.stft(clip, n_fft=frame, hop_length=frontend.hop, center=False)
        decibels = librosa.amplitude_to_db(np.abs(spectrum), ref=np.max, amin=1e-9, top_db=80)
        assert np.abs(level - (decibels + 80) / 80 * 255).max() < 0.52
        coloured = colormaps["jet"](level[::-1], bytes=True)[..., :3]
        expected = Image.fromarray(coloured).resize((224, 224), Image.Resampling.BICUBIC)
        error = np.abs(((picture.permute(1, 2, 0) + 1) * 127.5).round().numpy() - expected)
        assert error.max() <= 2 and error.mean() < 0.02


def test_full_scale_is_the_level_of_a_full_scale_sine():
    sine = torch.sin(2 * torch.pi * 1000 * torch.arange(4000) / 8000)
    levels = StftImage(reference="full_scale").levels(torch.stack([sine, sine / 10]))
    assert levels.amax(dim=(1, 2)).tolist() == [255, round(255 * 60 / 80)]


def test_ward_mel_is_what_scipy_and_librosa_make():
    clips = bursts(round(0.65 * 22050), 22050)
    features = WardMel()(clips).numpy()
    assert features.shape == (3, 1, 80, 128)
    high_pass = signal.butter(5, 10, "highpass", fs=22050, output="sos")
    for clip, image in zip(clips.double().numpy(), features, strict=True):
        tapered = (clip - clip.min()) / np.ptp(clip) * np.hanning(len(clip))
        mel = librosa.feature.melspectrogram(
            y=signal.sosfilt(high_pass, tapered), sr=22050, n_fft=2048, hop_length=112, n_mels=80
        )
        np.testing.assert_allclose(image[0], librosa.power_to_db(mel, ref=np.max), atol=0.05)


@pytest.mark.parametrize("frontend", [StftImage(), WardMel()], ids=["stft-image", "ward-mel"])
@pytest.mark.parametrize("samples", [1, 100, 30000])
def test_any_length_works_and_clips_are_independent(frontend, samples):
    clips = torch.cat([bursts(samples, 8000), torch.zeros(1, samples)])
    features = frontend(clips)
    assert features.isfinite().all()
    assert (features[1] - frontend(clips[1:2])[0]).abs().mean() < 1e-3


def test_digital_silence_is_at_the_bottom_of_the_scale():
    assert StftImage().levels(torch.zeros(1, 4000)).max() == 0
    assert WardMel()(torch.zeros(1, 4000)).max() == pytest.approx(-80)


@pytest.mark.parametrize(("frames", "steps"), [(128, 8), (1, 1)])
def test_ward_cnn_halves_time_between_its_five_layers(frames, steps):
    backbone = WardCnn(WardMel().shape).eval()
    encoding = backbone(torch.randn(2, 1, 80, frames))
    assert len(backbone.layers()) == 5
    assert encoding.sequence.shape == (2, steps, backbone.dim)
    assert encoding.pooled.shape == (2, backbone.dim)


@pytest.mark.parametrize(("window_ms", "rate"), [(32, 16000), (25, 16000), (32, 8000)])
def test_declipping_gives_back_the_level_that_noise_had(window_ms, rate):
    plain, restoring = (
        LogMel(sample_rate=rate, window_ms=window_ms, n_mels=40, declip=on) for on in (False, True)
    )
    deviations = torch.tensor([0.001, 0.1, 0.5, 1, 2, 4, 6])[:, None]
    noise = deviations * torch.randn(7, 2 * rate, generator=torch.Generator().manual_seed(0))

    def decibels(features):
        return 10 * features.exp().sum(dim=(1, 2)).log10().median(dim=1).values

    true = decibels(plain(noise))
    assert (true - decibels(plain(noise.clamp(-1, 1))))[-1] > 15
    error = (true - decibels(restoring(noise.clamp(-1, 1)))).abs()
    assert error.max() < 1.5 and error[:2].max() < 0.01
