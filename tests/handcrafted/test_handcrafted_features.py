"""Every measure, on a signal whose answer is known."""

import numpy as np
import pytest
import torch
from scipy import fft, signal

from coughkit.inference.pieces import PieceScorer, ScoreStream, frame_spans
from coughkit.outputs.scores import Scored
from coughkit_plugins.frontends.handcrafted import Handcrafted
from coughkit_plugins.frontends.handcrafted.spectrum import chirp_group_delay

RATE = 16000
TIME = np.arange(RATE) / RATE
FRONTEND = Handcrafted()


def features(waveform):
    return FRONTEND(torch.tensor(waveform, dtype=torch.float32)[None])[0, 0].numpy()


def tracks(waveform):
    return dict(zip(FRONTEND.shape.names, features(waveform), strict=True))


def typical(waveform):
    return {name: np.median(track[10:-10]) for name, track in tracks(waveform).items()}


def tone(hz, amplitude=0.5, phase=0.3):
    return amplitude * np.sin(2 * np.pi * hz * TIME + phase)


def noise(deviation=0.1, seconds=1):
    return np.random.default_rng(0).normal(0, deviation, seconds * RATE)


def voice(f0, top=3400):
    return sum(tone(hz, 0.02, phase=hz**2) for hz in np.arange(f0, top, f0))


def test_there_are_105_distinct_names():
    assert len(set(FRONTEND.shape.names)) == FRONTEND.shape.bins == 105


@pytest.mark.parametrize("samples", [1, 159, 160, 256 * 160, 257 * 160])
@pytest.mark.parametrize("level", [0.0, 1.0])
def test_silence_and_a_constant_of_any_length_are_finite(samples, level):
    measures = features(np.full(samples, level))
    assert measures.shape == (105, 1 + samples // 160)
    assert np.isfinite(measures).all()


def test_frame_i_is_centred_on_i_times_10_ms():
    click = np.zeros(RATE)
    click[37 * 160] = 1
    energy = tracks(click)["energy"]
    assert energy.argmax() == 37
    assert energy[36] == pytest.approx(energy[38], abs=1e-3)


def test_levels_of_a_tone():
    measures = typical(tone(1000, phase=0))
    assert measures["energy"] == pytest.approx(10 * np.log10(0.5**2 / 2), abs=0.01)
    assert measures["peak"] == pytest.approx(20 * np.log10(0.5), abs=0.01)
    assert measures["teager"] == pytest.approx(20 * np.log10(0.5 * np.sin(np.pi / 8)), abs=0.01)


@pytest.mark.parametrize(("hz", "standard_db"), [(250, -8.6), (1000, 0.0), (4000, 1.0)])
def test_a_weighting_follows_the_standard(hz, standard_db):
    measures = typical(tone(hz))
    assert measures["energy_a"] - measures["energy"] == pytest.approx(standard_db, abs=0.15)


def test_loudness_follows_its_power_law():
    growth = typical(noise(0.1))["loudness"] / typical(noise(0.01))["loudness"]
    assert growth == pytest.approx(100**0.23, rel=0.01)


def test_shape_of_two_equal_tones():
    measures = typical(tone(1000) + tone(3000))
    assert measures["centroid"] == pytest.approx(2000, rel=0.01)
    assert measures["spread"] == pytest.approx(1000, rel=0.01)
    assert measures["decrease"] == pytest.approx((1 / 32 + 1 / 96) / 2, rel=0.03)  # bins 32 and 96


def test_a_tone_crosses_zero_twice_a_cycle():
    assert typical(tone(1234))["zero_crossings"] == pytest.approx(2468, abs=41)


@pytest.mark.parametrize("band", ["250_500", "500_1000", "1000_2000", "2000_4000"])
def test_a_click_is_flat_and_a_tone_spoils_only_its_own_band(band):
    click = np.zeros(RATE)
    click[50 * 160] = 1
    measures = tracks(click + tone(1.5 * int(band.split("_")[0]), 0.3))
    for name in (name for name in measures if name.startswith("flatness")):
        assert measures[name][50] < 0.3 if name.endswith(f"_{band}") else measures[name][50] > 0.9


def test_mfccs_match_the_textbook_steps():
    sound = noise() + voice(170)
    hz, density = signal.periodogram(sound[8000 - 200 : 8000 + 200], RATE, "hann", 512, False)
    edges = 700 * ((1 + 8000 / 700) ** np.linspace(0, 1, 28) - 1)
    mel = [np.interp(hz, edges[i : i + 3], [0, 1, 0]) @ density * hz[1] for i in range(26)]
    expected = fft.dct(10 * np.log10(mel), norm="ortho")[:13]
    np.testing.assert_allclose(features(sound)[:13, 50], expected, atol=0.01)


def test_change_is_zero_for_a_steady_sound_and_known_for_noise():
    steady, hiss = typical(voice(100)), typical(noise())
    for name in ("variation", "flux", "chirp_gd"):
        assert steady[name] == pytest.approx(0, abs=1e-3)
    # For independent Rayleigh amplitudes; frames overlap a little, so they are a little nearer.
    assert hiss["variation"] == pytest.approx(1 - np.pi / 4, rel=0.15)
    assert hiss["flux"] == pytest.approx(1 - np.sqrt(0.5), rel=0.1)
    assert hiss["chirp_gd"] > 0.05


def test_chirp_group_delay_is_that_of_a_known_pole():
    # This spectrum's zero-phase signal is 0.8 ** |n|, so at radius 1.12 the pole is 0.8 / 1.12.
    amplitude = np.abs(signal.freqz(1, [1, -0.8], 257, include_nyquist=True)[1]) ** 2
    expected = signal.group_delay((1, [1, -0.8 / 1.12]), np.linspace(0, np.pi, 65))[1]
    np.testing.assert_allclose(chirp_group_delay(torch.tensor(amplitude)), expected, atol=1e-4)


@pytest.mark.parametrize("f0", [70, 113, 220, 437, 760])
def test_f0_is_found_in_noise_and_without_its_fundamental(f0):
    sound = voice(f0) - tone(f0, 0.02, phase=f0**2) + noise(0.005)
    np.testing.assert_allclose(tracks(sound)["f0"][10:-10], f0, rtol=0.005)


def test_noise_and_silence_are_unvoiced():
    assert not tracks(noise())["f0"].any()
    assert not tracks(np.zeros(RATE))["f0"].any()


@pytest.mark.parametrize("deviation", [0.015, 0.05])
@pytest.mark.parametrize("top", [500, 1500, 2500, 3500])
def test_hnr_is_the_ratio_that_was_mixed(top, deviation):
    harmonic = len(np.arange(207, min(top, 3400), 207)) * 0.02**2 / 2
    mixed = 10 * np.log10(harmonic / (deviation**2 * top / 8000))
    assert typical(voice(207) + noise(deviation))[f"hnr_{top}"] == pytest.approx(mixed, abs=1)


def test_cpp_rises_6_db_when_an_echo_doubles():
    def prominence(gain):
        sound = noise(1e-4)
        sound[[8000 - 50, 8000 + 50]] += 1, gain
        return tracks(sound)["cpp"][50]

    assert prominence(0.1) - prominence(0.05) == pytest.approx(6.02, abs=0.4)


def test_cpp_of_noise_is_that_of_the_largest_of_227_normal_draws():
    draws = 20 * np.log10(np.abs(np.random.default_rng(0).normal(size=(500, 227))))
    expected = np.median(draws.max(axis=1) - draws.mean(axis=1))
    assert typical(noise())["cpp"] == pytest.approx(expected, abs=1)
    assert typical(voice(150, 8000) + noise(0.005))["cpp"] > expected + 10


def test_derivatives_of_a_swelling_tone():
    measures = tracks(tone(1000) * 10 ** ((40 * TIME**2 - 40) / 20))  # 0.004 dB times frame squared
    assert measures["d_energy"][50] == pytest.approx(0.4, rel=0.01)
    assert measures["dd_energy"][50] == pytest.approx(0.008, rel=0.02)


def test_a_stream_in_pieces_gives_the_features_of_the_whole():
    sound = (noise(0.01, 3) + np.tile(voice(180), 3)).astype(np.float32)

    def frames(piece):
        measures = features(piece).T
        return Scored(frame_spans(len(measures), 0.01), measures)

    stream = ScoreStream(PieceScorer.for_frames(frames, RATE, 0.01, 0.07), piece_s=0.7)
    streamed = Scored.join([stream.feed(sound), stream.finish()]).scores
    np.testing.assert_allclose(streamed[5:295], features(sound).T[5:295], rtol=1e-3, atol=1e-2)


def test_clips_in_a_batch_do_not_affect_each_other():
    batch = torch.tensor(np.stack([voice(150) + noise(0.01), noise()]), dtype=torch.float32)
    torch.testing.assert_close(FRONTEND(batch)[:1], FRONTEND(batch[:1]), rtol=1e-3, atol=1e-2)
