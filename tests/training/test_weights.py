"""What counts for how much in training: tasks, classes and people."""

import numpy as np
import pytest
import torch
from helpers import TINY, calls_to

from coughkit.experiment import members
from coughkit.experiment.preparation import prepare
from coughkit.experiment.starting import starting_network
from coughkit.recipe.loading import load_recipe
from coughkit.training.loading import collate
from coughkit_plugins.heads.logistic import Logistic

TWO_TASKS = {"disease": {"name": "linear"}, "severity": {"name": "linear"}}


def learner(heads, *overrides):
    model = prepare(load_recipe(TINY | {"heads": heads}, ["dataset.subjects=24", *overrides]))
    network, fold = starting_network(model.recipe, model.spec, 0), model.folds[0]
    return members._learner(model, network, model.items(fold.train), model.items(fold.val), 0)


def test_a_tasks_weight_multiplies_its_loss_and_its_say_in_validation():
    weighted = learner(TWO_TASKS, "heads.severity.weight=3")
    network = weighted.network.eval()
    waveforms, targets = collate([weighted.sampler[position] for position in range(8)])
    encoding, losses = network.encode(waveforms), []
    for name, head in network.torch_heads.items():
        weights = torch.from_numpy(weighted.class_weights[name])
        losses.append(head.loss(head(encoding), targets[name], weights).item())
    total = weighted.loss(weighted.prepare((waveforms, targets))).item()
    assert total == pytest.approx(losses[0] + 3 * losses[1])

    def validation_loss(*overrides):
        return learner(TWO_TASKS, *overrides).validate(network, weighted.class_weights)["val_loss"]

    alone = [validation_loss(f"heads.{name}.weight=1e9") for name in TWO_TASKS]
    assert alone[0] != pytest.approx(alone[1], rel=0.01)
    assert validation_loss("heads.severity.weight=3") == pytest.approx(np.dot(alone, [0.25, 0.75]))


@pytest.mark.parametrize(("rule", "ratio"), [("balanced", 1), ("ratio", 1), ("none", 1 / 3)])
def test_an_estimator_is_given_the_class_weights(rule, ratio, monkeypatch):
    head = {"disease": {"name": "logistic", "class_weight": rule}}
    model = prepare(load_recipe(TINY | {"heads": head}))
    objective, fits = model.tasks["disease"].objective, calls_to(monkeypatch, Logistic, "fit")
    ill, well = ([i for i in model.cohort.items if objective.target(i) == c] for c in (1, 0))
    network = starting_network(model.recipe, model.spec, 0)
    members._fit_estimators(model, network, ill[:2] + well[:6], [], 0)
    ((_, _, targets, weights, _),) = fits
    assert weights[targets == 1].sum() / weights[targets == 0].sum() == pytest.approx(ratio)
