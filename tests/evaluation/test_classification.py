from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from coughkit.contracts import Event
from coughkit.counting.rates import cough_seconds, find_bouts, hourly_counts
from coughkit.evaluation.baselines import ClassBaseline
from coughkit.evaluation.classification import Outcomes, classification_metrics
from coughkit.evaluation.curves import choose_threshold
from coughkit.evaluation.intervals import Resampling


def outcomes(seed, classes=2, rows=90):
    rng = np.random.default_rng(seed)
    targets = np.arange(rows) % classes
    scores = (rng.random((rows, classes)) + 0.3 * np.eye(classes)[targets]).round(1) + 0.1
    scores /= scores.sum(axis=1, keepdims=True)
    return Outcomes.of(targets, scores, scores.argmax(axis=1), np.arange(rows))


@given(st.integers(0, 999), st.integers(2, 4))
def test_metrics_match_scikit_learn(seed, classes):
    o = outcomes(seed, classes)
    found = {
        name: figure["value"] for name, figure in classification_metrics(o, Resampling(0)).items()
    }
    truth, scores = (
        (o.targets, o.scores[:, 1]) if classes == 2 else (np.eye(classes)[o.targets], o.scores)
    )
    average = "binary" if classes == 2 else "macro"
    expected = {
        "auroc": metrics.roc_auc_score(truth, scores),
        "auprc": metrics.average_precision_score(truth, scores),
        "sensitivity": metrics.recall_score(o.targets, o.decisions, average=average),
        "precision": metrics.precision_score(o.targets, o.decisions, average=average),
        "f1": metrics.f1_score(o.targets, o.decisions, average=average),
        "mcc": metrics.matthews_corrcoef(o.targets, o.decisions),
    }
    if classes == 2:
        expected["specificity"] = metrics.recall_score(o.targets, o.decisions, pos_label=0)
        expected["npv"] = metrics.precision_score(o.targets, o.decisions, pos_label=0)
        expected["brier"] = metrics.brier_score_loss(truth, scores)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_calibration_error_of_a_worked_example():
    scores = np.array([0.95, 0.95, 0.15, 0.15])
    o = Outcomes.of(
        np.array([1, 0, 0, 0]), np.stack([1 - scores, scores], 1), np.zeros(4, int), np.arange(4)
    )
    assert classification_metrics(o, Resampling(0))["ece"]["value"] == pytest.approx(
        (0.45 + 0.15) / 2
    )


def test_repeating_each_subjects_recordings_does_not_narrow_the_interval():
    o = outcomes(0)
    once, tenfold = (
        classification_metrics(each, Resampling(300))["auroc"]
        for each in (o, o[np.tile(np.arange(90), 10)])
    )
    assert tenfold == pytest.approx(once)
    area = once["value"]
    spread = area * (1 - area) + 44 * (area / (2 - area) + 2 * area**2 / (1 + area) - 2 * area**2)
    assert once["high"] - once["low"] == pytest.approx(
        3.92 * np.sqrt(spread) / 45, rel=0.25
    )  # Hanley-McNeil


def test_one_class_gives_undefined_not_zero():
    o = outcomes(0)
    found = classification_metrics(o[o.targets == 0], Resampling(20))
    assert all(np.isnan(found[name]["value"]) for name in ("auroc", "auprc", "sensitivity", "mcc"))
    assert found["specificity"]["value"] > 0.5


@pytest.mark.parametrize(
    ("rule", "merit"),
    [
        ("youden", metrics.balanced_accuracy_score),
        ("f1", metrics.f1_score),
        ("mcc", metrics.matthews_corrcoef),
    ],
)
def test_the_chosen_threshold_is_the_best(rule, merit):
    o = outcomes(3)
    scores = o.scores[:, 1]
    chosen = choose_threshold(o.targets == 1, scores, rule)
    assert merit(o.targets, scores >= chosen) == pytest.approx(
        max(merit(o.targets, scores >= t) for t in set(scores))
    )


def test_the_no_audio_baseline_finds_a_confounder_and_cannot_memorise():
    ill = np.arange(200) % 2
    levels = {
        "site": np.where(np.arange(200) % 20 < 2, 1 - ill, ill).astype(str),
        "id": np.arange(200).astype(str),
    }
    found = ClassBaseline(np.eye(2)[ill]).metrics(levels, [(np.arange(100), np.arange(100, 200))])
    assert (found["site"], found["id"]) == pytest.approx((0.9, 0.5))


def test_bouts_seconds_and_hours_across_a_clock_change():
    events = [Event(t, t + 0.3) for t in (10, 10.5, 12.8, 20, 1799.5, 1800.2, 6000)]
    bouts = find_bouts(events)
    assert ([len(bout) for bout in bouts], cough_seconds(events)) == ([3, 2], 6)
    hours = hourly_counts(
        events, bouts, 6300, datetime(2026, 10, 25, 1, 30, tzinfo=ZoneInfo("Europe/Zurich"))
    )
    assert [(f"{h.clock:%H%z}", h.coverage, h.coughs, h.bouts, h.per_hour) for h in hours] == [
        ("01+0200", 0.5, 5, 2, 10),
        ("02+0200", 1, 1, 0, 1),
        ("02+0100", 0.25, 1, 0, 4),
    ]
