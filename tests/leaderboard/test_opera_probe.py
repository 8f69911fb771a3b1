import numpy as np
import pytest
import torch
from scipy.special import softmax
from sklearn.metrics import roc_auc_score

from coughkit_plugins.heads.opera_probe import OperaProbe


def rows(count, seed):
    targets = np.arange(count) % 2
    return np.random.default_rng(seed).normal(targets[:, None] * 0.3, 4, (count, 6)), targets


def test_it_is_adam_with_a_penalty_clipping_and_decay():
    (features, targets), probe = rows(40, 0), OperaProbe(epochs=20, lr=0.05, l2=0.1)
    probe.fit(features, targets, np.ones(40), seed=7)
    torch.manual_seed(7)
    start = torch.nn.Linear(6, 2)
    weights = torch.cat([start.weight, start.bias[:, None]], 1).detach().numpy().astype(float)
    inputs, mean, square = np.c_[features, np.ones(40)], 0, 0
    for step in range(1, 21):
        errors = softmax(inputs @ weights.T, axis=1) - np.eye(2)[targets]
        gradient = errors.T @ inputs / 40 + 0.2 * weights
        gradient /= max(1, np.linalg.norm(gradient))
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        direction = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
        weights -= 0.05 * 0.97 ** (step - 1) * direction
    assert probe.scores(features) == pytest.approx(softmax(inputs @ weights.T, axis=1), abs=1e-4)


def test_it_keeps_the_best_validation_epoch():
    training, (features, targets) = rows(40, 0), rows(60, 1)

    def fitted(epochs):
        probe = OperaProbe(epochs=epochs, batch_size=8, lr=0.02)
        probe.fit(*training, np.ones(40), seed=0)
        return probe

    each = [roc_auc_score(targets, fitted(n).scores(features)[:, 1]) for n in range(1, 9)]
    probe = fitted(8)
    probe.select(features, targets)
    assert roc_auc_score(targets, probe.scores(features)[:, 1]) == max(each) > each[-1]


def test_a_benchmark_selects_on_validation_recordings_alone(bench, monkeypatch):
    seen = []
    monkeypatch.setattr(OperaProbe, "select", lambda _, features, __: seen.append(len(features)))
    assert not bench("models.logmel.head.name=opera-probe", "models.logmel.head.epochs=2").failed
    assert seen == [2, 2]  # of each fold's 6 training, 2 validation and 8 test recordings
