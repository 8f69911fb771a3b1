"""The shipped recipes against the rules that the papers state."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coughkit.contracts import Event
from coughkit.data.targets import window_targets
from coughkit.errors import CoughkitError
from coughkit.experiment.starting import model_spec
from coughkit.inference.network import Network
from coughkit.inference.pieces import ScoreStream
from coughkit.inference.scoring import Ensemble
from coughkit.outputs.decoding import decode
from coughkit.outputs.detection import WindowOutput
from coughkit.outputs.scores import Scored
from coughkit.recipe.loading import load_recipe
from coughkit_plugins.segmenters.peaks import Peaks

RATE = 1000


def recipe(name, *overrides):
    return load_recipe(f"detection/{name}", {"dataset.root": "data"}, *overrides)


def clicks(seconds, heights, rate=RATE):
    waveform = np.zeros(round(seconds * rate), np.float32)
    for time, height in heights.items():
        waveform[round(time * rate)] = height
    return waveform


def centres(waveform):
    return Peaks().spans(waveform, RATE).mean(axis=1).round(3).tolist()


def test_tans_sweep_has_the_papers_18_settings_and_label_rule():
    sweep, seen = recipe("vit-sweep").sweep, set()
    for overrides in sweep.choices:
        setting = recipe("vit", overrides)
        windows, frontend = setting.segmenter.build(), setting.frontend.build()
        seen.add((windows.clip_s, windows.stride_s, frontend.frame, frontend.hop))
        # Windows that end this long after a short cough's onset, and 1 ms sooner.
        needed = {0.5: 0.25, 0.75: 0.375, 1.0: 0.5}[windows.clip_s]
        spans = np.array([[5 + needed], [4.999 + needed]]) + [-windows.clip_s, 0]
        rule = setting.heads["cough"].task.windows
        assert window_targets([Event(5, 5.1)], spans, rule).tolist() == [1, 0]
    assert len(sweep.choices) == 18
    assert seen == {
        (seconds, seconds / 2, frame, frame // share)
        for seconds in (0.5, 0.75, 1.0)
        for frame in (64, 128, 256)
        for share in (2, 4)
    }


@pytest.mark.parametrize(
    ("scores", "coughs"),
    [
        ([0.1, 0.9, 0.1], 0),
        ([0.1, 0.9, 0.7, 0.1], 1),
        ([0.1, 0.9, 0.63, 0.1], 1),
        ([0.1, 0.9, 0.61, 0.1], 0),
        ([0.1, 0.63, 0.9, 0.1], 0),
        ([0.63, 0.63, 0.63], 0),
        ([0.9] * 8, 1),
        ([0.9] * 9, 2),
        ([0.9] * 30, 2),
    ],
)
def test_on_computer_counting_with_the_papers_thresholds(scores, coughs):
    rule = replace(recipe("ward-cnn").heads["cough"].task.decode, max_step_s=0.065)
    spans = np.arange(len(scores))[:, None] * 0.065 + [0, 0.65]
    assert len(decode(Scored(spans, np.array(scores)[:, None]), rule, 0.66)) == coughs


def test_on_device_every_window_over_the_threshold_is_a_cough():
    rule = recipe("ward-cnn-device").heads["cough"].task.decode
    spans = np.array([[0.0], [0.33], [0.7], [3.0]]) + [0, 0.65]
    assert len(decode(Scored(spans, np.array([[0.96], [0.99], [0.9], [0.97]])), rule, 0.95)) == 3


@pytest.mark.parametrize("name", ["ward-cnn", "ward-cnn-device"])
def test_the_gate_is_at_minus_26_db(name):
    segmenter = recipe(name).segmenter.build()
    spans = segmenter.spans(clicks(6, {1: 10 ** (-26.1 / 20), 4: -(10 ** (-25.9 / 20))}), RATE)
    assert len(spans) == (10 if name == "ward-cnn" else 1)
    assert ((spans[:, 0] <= 4) & (spans[:, 1] > 4)).all()


def test_peaks_takes_the_six_largest_of_each_block():
    first = {0.5 + 0.7 * i: 0.9 - 0.1 * i for i in range(8)}
    assert centres(clicks(13, first | {9: 0.06})) == [0.5, 1.2, 1.9, 2.6, 3.3, 4.0, 9.0]


def test_peaks_keeps_the_louder_of_two_that_are_close_even_across_blocks():
    heights = {1: 0.5, 1.3: -0.9, 1.625: 0.4, 6.4: 0.3, 6.6: 0.8, 12.9: 0.8, 13.1: 0.3}
    assert centres(clicks(14, heights)) == [1.3, 1.625, 6.6, 12.9]


def test_peaks_refuses_a_block_shorter_than_a_window():
    with pytest.raises(CoughkitError, match="block_s"):
        Peaks(block_s=0.5)


@given(st.integers(0, 30_000), st.integers(0, 99), st.sampled_from([0, 0.015, 0.3]))
def test_peaks_are_loud_spaced_and_few(samples, seed, level):
    waveform = np.random.default_rng(seed).normal(0, level, samples).astype(np.float32)
    waveform.flags.writeable = False
    peaks = (Peaks().spans(waveform, RATE).mean(axis=1) * RATE).round().astype(int)
    assert (np.diff(peaks) >= 325).all()
    assert (np.abs(waveform[peaks]) > 10 ** (-26 / 20)).all()
    assert np.bincount(peaks // 6500).max(initial=0) <= 6
    assert bool(len(peaks)) == (np.abs(waveform).max(initial=0) > 10 ** (-26 / 20))


@pytest.mark.parametrize("piece_s", [1, 40])
def test_a_stream_scores_the_peaks_of_the_whole_recording(piece_s):
    spec = model_spec(recipe("ward-cnn-device"), {"cough": WindowOutput("cough")})
    ensemble = Ensemble([Network(spec).eval()])
    times = [0.1, 6.4, 6.6, 13.2, 19.4, 26.325, 45.4, 45.6, 49.9]
    waveform = clicks(50, {time: 0.2 + time / 100 for time in times}, ensemble.sample_rate)
    stream = ScoreStream(ensemble.detector("cough"), piece_s)
    scored = Scored.join([*map(stream.feed, np.array_split(waveform, 17)), stream.finish()])
    np.testing.assert_allclose(scored.times, [0.1, 6.6, 13.2, 19.4, 26.325, 45.6, 49.9], atol=1e-4)
