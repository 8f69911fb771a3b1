"""Each step of fitting is given the recordings that are its own, and no others."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import TINY, calls_to
from sklearn.metrics import roc_curve

import coughkit
from coughkit.experiment import candidates, clinical, fitting, members
from coughkit.experiment.fitting import cross_validate, splits_of
from coughkit.experiment.preparation import prepare
from coughkit.recipe.loading import load_recipe

pytestmark = pytest.mark.usefixtures("quick_runs")
PROBE = TINY | {
    "dataset": {"name": "synthetic", "subjects": 24, "per_subject": 1, "seconds": 2},
    "split": {"method": "kfold", "folds": 3, "validation": 0.3, "near_copies": False},
    "heads": {"disease": {"name": "logistic"}},
    "train": {"accelerator": "cpu"},
    "clinical": "off",
}
BLEND = PROBE | {"candidates": {"mfcc": {"frontend": "mfcc"}}, "combine": {"folds": 1}}


def test_an_estimator_is_not_fitted_on_the_part_that_sets_its_threshold(tmp_path):
    model = prepare(load_recipe(PROBE))
    (split,) = splits_of(model, 1)

    def coefficients(split):
        weights = members.train_member(model, split, 0, tmp_path).weights
        return weights.with_suffix(".npz").read_bytes()

    assert coefficients(split) == coefficients(split._replace(val=split.val[:0]))
    assert coefficients(split) != coefficients(split._replace(train=split.train[1:]))


def test_a_refit_learns_from_everyone_and_takes_the_folds_median_threshold(tmp_path, monkeypatch):
    trainings = calls_to(monkeypatch, members, "_train")
    result = coughkit.run(PROBE | {"save": "refit"}, out=tmp_path)
    _, training, validation, member, _ = trainings[-1]
    assert (member.fold, len(training), len(validation)) == (None, 24, 0)
    by_fold = [fold["threshold"] for fold in result.metrics["tasks"]["disease"]["thresholds"]]
    saved = json.loads((tmp_path / "model/model.json").read_text())["tasks"]["disease"]
    assert saved["threshold"] == sorted(by_fold)[1] != by_fold[0]


def test_a_blends_threshold_is_the_best_on_its_own_validation_scores(tmp_path):
    experiment = prepare(load_recipe(BLEND))
    objective = experiment.tasks["disease"].objective
    for fold in cross_validate(experiment, tmp_path):
        val, threshold = fold.scores.val["disease"], fold.outputs["disease"].threshold
        truth = np.array([objective.target(item) for item, _ in val])
        scores = np.array([scored.scores[0, 1] for _, scored in val])
        false_rates, true_rates, _ = roc_curve(truth, scores)
        called = scores >= threshold
        youden = called[truth == 1].mean() - called[truth == 0].mean()
        assert youden == pytest.approx((true_rates - false_rates).max())
        assert threshold == pytest.approx((scores[called].min() + scores[~called].max()) / 2)


def test_each_person_counts_once_in_a_blend(tmp_path, monkeypatch):
    blends = calls_to(monkeypatch, candidates, "fit_blend")
    experiment = prepare(load_recipe(BLEND, ["dataset.per_subject=2"]))
    val = experiment.items(experiment.folds[0].val)
    experiment.folds[:] = [replace(experiment.folds[0], val=experiment.folds[0].val[1:])]
    cross_validate(experiment, tmp_path)
    assert val[0].group == val[1].group
    assert blends[0][2].tolist() == [1] + [0.5] * (len(val) - 2)


def test_nobodys_label_reaches_their_own_score_from_the_covariates():
    experiment = prepare(load_recipe(PROBE))
    objective, items = experiment.tasks["disease"].objective, experiment.cohort.items
    other = {"disease": objective.output.classes[1 - objective.target(items[0])]}
    relabelled = [
        replace(items[0], recording=replace(items[0].recording, labels=other)),
        *items[1:],
    ]
    parts = np.arange(len(items)) % 3
    before, after = (clinical._cross_fit(objective, i, parts, ["age"]) for i in (items, relabelled))
    is_same = [np.array_equal(before[item.identity], after[item.identity]) for item in items]
    assert is_same == (parts == 0).tolist()


def test_a_blend_is_weighed_on_scores_that_each_inner_network_never_trained_on(
    tmp_path, monkeypatch
):
    """Of two inner folds, each network scores what the other was trained on."""
    experiment = prepare(load_recipe(BLEND, ["combine.folds=2"]))
    experiment.folds[1:] = []
    trainings = calls_to(monkeypatch, members, "_train")
    (fold,) = cross_validate(experiment, tmp_path)
    scored = [item.name for item, _ in fold.candidates["base"].scores.val["disease"]]
    first, second = ([item.name for item in training] for _, training, *_ in trainings[:2])
    assert scored == second + first and not set(first) & set(second)


def test_a_refit_makes_as_many_passes_as_the_folds_kept(tmp_path, monkeypatch):
    experiment = prepare(load_recipe(TINY, ["train.epochs=9"]))
    monkeypatch.setattr(fitting, "training_log", lambda epoch: {"best_epoch": epoch})
    monkeypatch.setattr(fitting, "train_member", lambda model, *_: model.recipe.train)
    folds = [SimpleNamespace(members=[epoch]) for epoch in (2, 3, 7)]
    (settings,) = fitting.refit(experiment, folds, tmp_path)
    assert (settings.epochs, settings.monitor) == (3, "none")
