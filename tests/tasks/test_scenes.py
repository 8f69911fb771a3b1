"""Scenes move coughs about, and their marks must move with them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coughkit.audio import distractors
from coughkit.audio.effects import change_tempo
from coughkit.contracts import COUGH, Event
from coughkit.sampling.scenes import SceneMaker
from coughkit.sampling.settings import SceneSettings

RATE, LENGTH = 16000, 51200
MARKS = [Event(start, start + 0.3) for start in (2.0, 2.9, 3.8)]
NOTHING = dict.fromkeys(
    ("tight", "background", "noise", "room", "microphone", "telephone", "distractors"), 0
)


def tone_bursts():
    sound = np.zeros(6 * RATE, np.float32)
    for mark in MARKS:
        sound[round(mark.start_s * RATE) :][:4800] = np.sin(
            np.arange(4800) * 2 * np.pi * 400 / RATE
        )
    return sound


def pitch(sound):
    return np.abs(np.fft.rfft(sound, RATE * 16)).argmax() / 16


@pytest.mark.parametrize("tempo", [0.5, 0.8, 1, 1.3, 1.9])
def test_tempo_moves_times_and_keeps_pitch_and_level(tempo):
    changed = change_tempo(tone_bursts(), RATE, tempo)
    assert len(changed) == round(6 * RATE / tempo) and pitch(changed) == pytest.approx(400, abs=3)
    assert np.argmax(np.abs(changed) > 0.5) / RATE == pytest.approx(2 / tempo, abs=0.02)
    assert changed[round(2.1 / tempo * RATE) :][:800].std() == pytest.approx(0.5**0.5, abs=0.02)


@given(
    st.integers(0, 1000),
    st.sampled_from([{"tempo": 1}, {"bouts": 1}, {"bouts": 1, "tempo": 1}, {"muffled": 1}]),
)
def test_each_mark_is_at_a_burst_and_no_burst_is_unmarked(seed, keys):
    maker = SceneMaker(SceneSettings(faster=0.55, **NOTHING, **keys), RATE, LENGTH, None)
    clip, marks = maker.render(tone_bursts(), MARKS, 2.9, np.random.default_rng(seed))
    marked, coughs = np.zeros(LENGTH, bool), [mark for mark in marks if mark.label == COUGH]
    for mark in marks:
        marked[max(0, round((mark.start_s - 0.04) * RATE)) : round((mark.end_s + 0.04) * RATE)] = 1
    assert len(clip) == LENGTH and coughs and np.abs(clip[~marked]).max() < 0.1 * np.abs(clip).max()
    for mark in coughs:
        after = clip[round(mark.start_s * RATE) :][:800]
        assert np.abs(after).max() > 0.01 * np.abs(clip).max()


def test_voices_go_higher_than_they_go_lower():
    maker = SceneMaker(SceneSettings(faster=0.55, tempo=0.5, **NOTHING), RATE, LENGTH, None)
    rng = np.random.default_rng(0)
    found = [pitch(maker.render(tone_bursts(), MARKS, 2.9, rng)[0]) / 400 for _ in range(40)]
    assert 0.83 < min(found) < 0.92 and 1.45 < max(found) < 1.57


def test_an_overloaded_clip_is_mostly_at_full_scale():
    def clipped_shares(**keys):
        maker = SceneMaker(SceneSettings(**NOTHING, **keys), RATE, LENGTH, None)
        rng = np.random.default_rng(0)
        clips = (np.abs(maker.render(tone_bursts(), MARKS, 2.9, rng)[0]) for _ in range(20))
        return [(clip > 0.999).sum() / (clip > 0.1 * clip.max()).sum() for clip in clips]

    assert min(clipped_shares(overloaded=1)) > 0.7 and np.median(clipped_shares()) == 0


@given(st.integers(0, 1000))
def test_bedside_noise_has_unit_level(seed):
    noise = distractors.bedside_noise(8000, RATE, np.random.default_rng(seed))
    assert noise.dtype == np.float32 and np.mean(noise**2) == pytest.approx(1, abs=1e-3)
