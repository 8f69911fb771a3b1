import numpy as np
import pytest
import torch
from helpers import TINY, noise
from hypothesis import given
from hypothesis import strategies as st

from coughkit.audio import effects
from coughkit.contracts import COUGH, UNSURE, Event
from coughkit.data.targets import WindowRule, frame_targets, window_targets
from coughkit.experiment.preparation import prepare
from coughkit.recipe.loading import load_recipe
from coughkit.sampling.samplers import SamplingPlan, SegmentSampler
from coughkit.sampling.scenes import CODECS, SceneMaker
from coughkit.sampling.settings import SceneSettings
from coughkit.training.augmentation import (
    DEFAULT_TRANSFORMS,
    SpecAugment,
    WaveformAugmenter,
    augment_features,
)


def burst(at_s=1.0):
    sound = np.zeros(48000, np.float32)
    sound[int(at_s * 16000) :][:4800] = noise(0.3)
    return sound


def test_waveform_augmentation_is_seeded_and_differs_by_epoch():
    experiment = prepare(load_recipe(TINY))
    always = WaveformAugmenter([settings | {"p": 1} for settings in DEFAULT_TRANSFORMS], 16000)
    plan = SamplingPlan(experiment.recipe.train, experiment.segments, 0, None, always, 0)
    clips = SegmentSampler(experiment.cohort.items[:1], {}, plan)
    first, again, neighbour = clips[0][0], clips[0][0], clips[1][0]
    clips.start_epoch(1)
    assert np.array_equal(first, again)
    assert not np.allclose(first, neighbour) and not np.allclose(first, clips[0][0])


def test_masks_stay_within_their_share_and_differ_by_clip():
    torch.manual_seed(0)
    features = torch.randn(8, 1, 40, 100)
    changed = augment_features(features, SpecAugment(0, 0.25, 0.1, masks=1)) != features
    bands, frames = changed.all(dim=3).sum(dim=(1, 2)), changed.all(dim=2).sum(dim=(1, 2))
    assert 0 < bands.max() <= 10 and 0 < frames.max() <= 10
    assert len(set(bands.tolist())) > 1


def test_warping_keeps_order_and_ends():
    torch.manual_seed(0)
    ramp = torch.arange(101.0).expand(8, 1, 2, 101)
    warped = augment_features(ramp, SpecAugment(0.1, 0, 0))
    assert (warped.diff(dim=3) > 0).all() and 1 < (warped - ramp).abs().max() <= 10.01
    torch.testing.assert_close(warped[..., [0, -1]], ramp[..., [0, -1]])


@given(st.integers(0, 9999))
def test_a_scenes_labels_move_with_its_sound(seed):
    settings = SceneSettings(tight=0.5, background=0, noise=0, telephone=0)
    clip, events = SceneMaker(settings, 16000, 48000, None).render(
        burst(), [Event(1, 1.3)], 1, np.random.default_rng(seed)
    )
    assert len(clip) == 48000 and [event.label for event in events] == [COUGH]
    assert np.argmax(np.abs(clip) > 0.15 * np.abs(clip).max()) / 16000 == pytest.approx(
        events[0].start_s, abs=0.03
    )


@pytest.mark.parametrize("codec", CODECS)
def test_codecs_keep_the_time_and_lose_the_top_band(codec):
    coded = effects.telephone(burst(), 16000, codec)
    power = np.abs(np.fft.rfft(coded)) ** 2
    assert np.argmax(np.abs(coded) > 0.02) / 16000 == pytest.approx(1, abs=0.03)
    assert len(coded) == 48000 and power[13000:].sum() < 0.01 * power.sum()


def test_targets():
    events = [Event(1.0, 1.3), Event(3.0, 3.2, UNSURE), Event(4.0, 4.5, "speech")]
    spans = np.array([[0, 1.05], [0.5, 1.5], [2.5, 3.5], [4, 5]])
    assert window_targets(events, spans, WindowRule()).tolist() == [0, 1, -1, 0]
    targets = frame_targets(events, np.array([0.5, 1.0, 1.25, 3.1, 4.2]))
    np.testing.assert_allclose(targets, [[0, 0], [1, 1], [1, 0], [np.nan] * 2, [0, 0]], atol=1e-3)
