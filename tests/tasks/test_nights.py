"""Long recordings with a few marked coughs, and marks that give only an onset."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from helpers import TINY, noise, paper_item
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, roc_auc_score

import coughkit
from coughkit.audio.clips import release_pages
from coughkit.contracts import UNSURE, Event
from coughkit.data.cache import cached_audio
from coughkit.data.targets import WindowRule, as_spans, window_targets
from coughkit.evaluation.intervals import Resampling
from coughkit.outputs import scores as scores_module
from coughkit.outputs.decoding import Decoding, decode
from coughkit.outputs.detection import EventOutput
from coughkit.outputs.scores import Scored
from coughkit.sampling.crops import CropSampler, cough_free_stretches
from coughkit.sampling.rows import sample_rows
from coughkit.sampling.samplers import SamplingPlan
from coughkit.sampling.settings import SamplingSettings
from coughkit.system.files import write_csv
from coughkit.tasks.evaluators.detection import DetectionEvaluator
from coughkit.tasks.objectives.detection import EventObjective
from coughkit.tasks.results import Prediction
from coughkit.tasks.settings import TaskSettings
from coughkit_plugins.datasets.synthetic import Synthetic

STEP_S = 0.032
OBJECTIVE = EventObjective(EventOutput("cough", decode=Decoding("onsets")), TaskSettings())


def night(seconds, events):
    item = paper_item("night", "a", events=tuple(events))
    return replace(item, audio=replace(item.audio, samples=round(seconds * 16000)))


def sampler(items, **settings):
    plan = SamplingPlan(SamplingSettings(**settings), None, STEP_S, None, lambda clip, _: clip, 0)
    return CropSampler(items, {"cough": OBJECTIVE}, plan)


def frames(count):
    return (np.arange(count)[:, None] + np.array([-0.5, 0.5])) * STEP_S


@pytest.fixture
def marked(tmp_path):
    """Half a minute of quiet noise, with loud coughs at 5 and 20 s, and a knock at 12 s."""
    sound = noise(30) / 100
    for start_s, level in ((5, 3), (20, 3), (12, 1)):
        sound[start_s * 16000 :][:4800] = noise(0.3, start_s) * level
    soundfile.write(tmp_path / "night.wav", sound, 16000)
    item = night(30, [Event(5, 5.3), Event(20, 20.3)])
    return replace(item, audio=cached_audio(tmp_path / "night.wav", 16000))


def loud_frames(waveform, name):
    """A model that takes every loud sound for a cough."""
    peaks = np.abs(waveform[: len(waveform) // 512 * 512]).reshape(-1, 512).max(axis=1)
    loud = (peaks > 0.1).astype(np.float32)
    return Scored(frames(len(loud)), np.stack([loud, np.diff(loud, prepend=0).clip(0)], axis=1))


def test_false_positives_are_mined_between_the_coughs_and_then_trained_on(marked):
    crops = sampler([marked], hard_negatives=1, cough_share=0, crop_s=1)
    assert crops.refresh(0.2, loud_frames) == {}
    assert sampler([marked], hard_negatives=1, mining_starts=0).refresh(0, loud_frames)
    assert crops.refresh(0.5, loud_frames) == {"hard_negatives": 1}
    assert crops.hard_negatives[0][1] == pytest.approx(12, abs=0.05)
    for clip, targets in map(crops.__getitem__, range(20)):
        assert 0.1 < np.abs(clip).max() < 0.31 and not targets["cough"].any()


def test_backgrounds_are_the_audio_between_the_coughs(marked):
    rng = np.random.default_rng(0)
    peaks = [np.abs(sampler([marked]).background(rng)).max() for _ in range(100)]
    assert min(peaks) > 0.001 and 0.1 < max(peaks) < 0.31


@given(st.lists(st.tuples(st.floats(0, 1990), st.floats(0, 9), st.booleans()), max_size=20))
def test_stretches_hold_no_mark_and_most_of_the_rest(marks):
    events = [
        Event(start, start + size, UNSURE if doubt else "cough") for start, size, doubt in marks
    ]
    stretches = list(cough_free_stretches([night(2000, events)]))
    for _, start_s, end_s in stretches:
        assert 0 <= start_s < end_s <= min(2000, start_s + 600.001)
        assert not [e for e in as_spans(events) if e.start_s < end_s and e.end_s > start_s]
    assert sum(stretch.seconds for stretch in stretches) >= 2000 - len(events) * 12.5 - 2


def test_class_weights_follow_the_crops_and_not_the_night():
    coughs = [Event(start, start + 0.35) for start in range(100, 36_000, 360)]
    weights = OBJECTIVE.class_weights(sampler([night(36_000, coughs)]).typical_targets("cough"))
    coughing = 0.5 * 0.35 / 3.2  # half the crops hold one cough
    assert weights[1] / weights[0] == pytest.approx((1 - coughing) / coughing, rel=0.1)


def test_an_estimator_gets_enough_coughs_and_the_fit_of_all_the_rows():
    rng = np.random.default_rng(0)
    targets = (rng.random(300_000) < 0.001).astype(int)
    features = rng.normal(2.0 * targets)[:, None]
    objective = replace(OBJECTIVE, settings=TaskSettings(class_weight="none"))
    parts = zip(np.split(features, 100), np.split(targets, 100), strict=True)
    rows = sample_rows(parts, 2, 4000, seed=1)
    assert (len(rows.targets), rows.targets.sum()) == (4000, 200)
    sampled = LogisticRegression(C=1e6).fit(
        rows.features, rows.targets, objective.row_weights(rows)
    )
    whole = LogisticRegression(C=1e6).fit(features, targets)
    points = [[0.0], [2.0], [3.0]]
    np.testing.assert_allclose(
        sampled.decision_function(points), whole.decision_function(points), atol=0.4
    )


@given(
    st.lists(st.tuples(st.floats(0, 20), st.floats(0, 2), st.booleans()), max_size=8),
    st.sampled_from([0.1, 0.5]),
    st.sampled_from([None, 0.3]),
)
def test_window_targets_are_those_of_trying_every_pair(marks, overlap_s, reference_s):
    events = [
        Event(start, start + size, UNSURE if doubt else "cough") for start, size, doubt in marks
    ]
    spans = np.arange(0, 20, 0.25)[:, None] + np.array([0, 0.75])

    def target(first, last):
        found = 0
        for event in events:
            end = (
                event.start_s + reference_s
                if reference_s and event.label != UNSURE
                else event.end_s
            )
            overlap = min(last, end) - max(first, event.start_s)
            if event.label != UNSURE and overlap >= min(overlap_s, end - event.start_s) - 1e-9:
                return 1
            found = -1 if event.label == UNSURE and overlap >= 0 else found
        return found

    rule = WindowRule(overlap_s, reference_s)
    assert window_targets(events, spans, rule).tolist() == [target(*span) for span in spans]


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(scores_module, "CHUNK_ROWS", 500)
    monkeypatch.setattr("coughkit.tasks.evaluators.detection.CHUNK_ROWS", 500)


@pytest.mark.parametrize("method", ["onsets", "runs", "each"])
def test_scores_on_disk_give_the_same_coughs_and_figures(method, small_chunks):
    rng = np.random.default_rng(0)
    item = night(640, [Event(start, start + 0.4) for start in np.arange(1, 630, 7.99)])
    output, spans = EventOutput("cough", decode=Decoding(method, max_step_s=STEP_S)), frames(20_000)
    evaluator = DetectionEvaluator(replace(OBJECTIVE, output=output))
    targets = OBJECTIVE.targets(item, spans)
    chances = 1 / (1 + np.exp(-rng.normal(4.0 * targets - 4, 2, (2, len(spans))).T))
    whole = Scored(spans, chances.astype(np.float32))
    stored = Scored.collect(whole[rows] for rows in np.array_split(np.arange(20_000), 33))
    assert max(map(len, stored.chunks())) == 500
    for copy in (stored, pickle.loads(pickle.dumps(stored)), Scored.mean([stored, stored])):
        np.testing.assert_array_equal(copy.scores, whole.scores)
    assert decode(stored, output.decode, 0.6) == decode(whole, output.decode, 0.6) != []
    result = evaluator.result(output, Prediction(item, stored))
    figures = evaluator.metrics([result], Resampling(0))
    assert len(result.outcomes.targets) < 6000 and figures["n"] == 20_000
    assert figures["confusion"][:, 1].sum() == (whole.scores[:, 0] >= 0.5).sum()
    for name, reference in (("auroc", roc_auc_score), ("auprc", average_precision_score)):
        expected = reference(targets, chances[:, 0])
        assert figures["metrics"][name]["value"] == pytest.approx(expected, abs=2e-4)


def test_releasing_pages_never_discards_a_callers_changes(tmp_path):
    np.ones(100_000, np.float32).tofile(tmp_path / "samples")
    private = np.memmap(tmp_path / "samples", np.float32, "c")
    private[:] = 2
    release_pages(private[10:])
    assert private.min() == 2


def test_a_bare_onset_lasts_until_the_next_at_most():
    marks = [Event(3, 3), Event(1, 1), Event(1.25, 1.26), Event(5, 5.1)]
    assert [(e.start_s, e.end_s) for e in as_spans(marks)] == [
        (1, 1.25),
        (1.25, 1.65),
        (3, 3.4),
        (5, 5.1),
    ]


@pytest.mark.parametrize("level", ["frame", "window"])
def test_a_detector_learns_from_onsets_alone(level, tmp_path, quick_runs):
    recordings = list(Synthetic(subjects=20, per_subject=1, seconds=3).recordings())
    write_csv(
        tmp_path / "study.csv", ("file", "subject"), [(r.path, r.subject) for r in recordings]
    )
    onsets = [(r.path, e.start_s, e.start_s) for r in recordings for e in r.events]
    write_csv(tmp_path / "marks.csv", ("file", "start_s", "end_s"), onsets)
    head = {"name": "gmm", "level": level, "gaussians": 2, "features": 6, "threshold": "f1"}
    recipe = TINY | {
        "dataset": {"name": "manifest", "root": tmp_path / "study.csv", "events": "marks.csv"},
        "segmenter": {"name": "sliding", "window_s": 0.2},
        "frontend": {"name": "mfcc"},
        "backbone": {"name": "identity"},
        "heads": {"cough": head | {"decode": {"min_windows": 8 if level == "frame" else 2}}},
    }
    metrics = coughkit.run(recipe, out=tmp_path / "run").metrics
    assert metrics["tasks"]["cough"]["events"]["metrics"]["f1"]["value"] > 0.7
    assert f"{len(onsets)} of the {len(onsets)} coughs are marked by their onset" in str(metrics)


def test_mining_with_nothing_to_mine_says_so():
    crops = sampler([night(3, [Event(1, 1.4)])], hard_negatives=0.3, self_labelled=0.1)
    first, second = CropSampler.warnings(crops.items, crops.objectives, crops.plan)
    assert "train.hard_negatives can draw on nothing" in first
    assert "train.self_labelled has no effect" in second


def test_a_favoured_kind_gets_its_share_of_the_crops_at_its_loud_moment(marked):
    sneeze = replace(marked.recording, events=(), attributes={"kind": "sneeze"})
    items = [night(36_000, [Event(5, 5.3)]), replace(marked, name="sneeze", recording=sneeze)]
    crops = sampler(items, cough_share=0, favoured={"Sneeze": 0.3, "laugh": 0.2})
    rng = np.random.default_rng(0)
    anchors = [
        at_s for own, at_s in (crops._anchor(rng) for _ in range(2000)) if own.item.name == "sneeze"
    ]
    assert 540 < len(anchors) < 680
    assert np.mean([any(0 <= at_s - loud <= 0.3 for loud in (5, 12, 20)) for at_s in anchors]) > 0.9
    (warning,) = CropSampler.warnings(items, {"cough": OBJECTIVE}, crops.plan)
    assert "train.favoured.laugh has no effect" in warning


def test_the_counting_threshold_answers_for_recordings_with_no_cough():
    def scored(peak):
        scores = np.zeros((100, 2), np.float32)
        scores[50] = peak
        return Scored(frames(100), scores)

    coughing = Prediction(night(3.2, [Event(1.6, 1.9)]), scored(0.9))
    knocking = Prediction(night(3.2, []), scored(0.8))
    evaluator = DetectionEvaluator(OBJECTIVE)
    assert evaluator.tuned([], [coughing], None).event_threshold < 0.8
    assert 0.8 < evaluator.tuned([], [coughing, knocking], None).event_threshold <= 0.9
