"""Which sound is taken when a missed cough is added."""

import numpy as np
import pytest

import coughkit
from coughkit.audio.clips import cut
from coughkit.reviewing.pointing import missed_cough, sounds_in
from coughkit_plugins.datasets.coughseg import CoughSeg

RATE, ONSETS = 16000, [1.0, 1.35, 1.7]


@pytest.fixture(scope="module")
def bout():
    """Three bursts, of which the first is much the loudest."""
    rng = np.random.default_rng(0)
    audio = rng.normal(0, 0.0005, 4 * RATE)
    for at_s, gain in zip(ONSETS, (0.4, 0.1, 0.1), strict=True):
        burst = rng.normal(0, gain, 4000) * np.exp(-np.arange(4000) / 1200)
        audio[round(at_s * RATE) :][:4000] += burst
    return sounds_in(audio, RATE, 0)


@pytest.mark.parametrize("meant_s", ONSETS)
def test_a_click_or_a_key_takes_that_cough_and_not_its_louder_neighbour(bout, meant_s):
    others = [at_s for at_s in ONSETS if at_s != meant_s]
    taken = [missed_cough(bout, meant_s + late_s, None, []) for late_s in (-0.04, 0, 0.15)]
    taken += [missed_cough(bout, meant_s + late_s, 0, others) for late_s in (0.25, 0.45, 0.7)]
    assert [start_s for start_s, _ in taken] == pytest.approx([meant_s] * 6, abs=0.05)


def test_a_sound_too_faint_to_find_is_added_where_it_is_pointed_at(bout):
    assert missed_cough(bout, 3.0, None, [3.2]) == (3.0, 3.2)


def test_a_sound_that_has_a_mark_gets_no_second_one(bout):
    assert missed_cough(bout, 1.4, None, [1.44])[0] == 1.44


@pytest.mark.parametrize(("at_s", "since_s"), [(3.9, 0), (2.3, 2.0)])
def test_a_key_adds_nothing_if_no_sound_was_just_played(bout, at_s, since_s):
    with pytest.raises(coughkit.CoughkitError, match="white line"):
        missed_cough(bout, at_s, since_s, [])


def test_real_bouts(shared):
    recordings = [r for r in CoughSeg(root=shared / "coughseg").recordings() if r.events]
    right = []
    for recording in recordings[:40]:
        audio, onsets = coughkit.read_audio(recording.path), [e.start_s for e in recording.events]
        for meant_s in onsets:
            sounds = sounds_in(cut(audio, round((meant_s - 2) * RATE), 4 * RATE), RATE, meant_s - 2)
            start_s, _ = missed_cough(sounds, meant_s + 0.05, None, [])
            right.append(abs(start_s - meant_s) < 0.15)
    assert np.mean(right) > 0.9
