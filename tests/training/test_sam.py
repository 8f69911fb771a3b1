import copy

import pytest
import torch
from torch import nn

from coughkit.training.optimisation import make_optimiser, make_schedule
from coughkit.training.sam import sharpness_aware_gradient
from coughkit.training.settings import TrainSettings


def backward_of(module, loss):
    def backward():
        module.zero_grad()
        value = loss()
        value.backward()
        return value.detach()

    return backward


def test_the_gradient_of_a_quadratic_matches_the_closed_form():
    curvature, start, rho = torch.tensor([[3.0, 1.0], [1.0, 2.0]]), torch.tensor([1.0, -2.0]), 0.3
    module = nn.ParameterList([nn.Parameter(value.clone()) for value in start.split(1)])

    def loss():
        weights = torch.cat(list(module))
        return weights @ curvature @ weights / 2

    loss_at_start = sharpness_aware_gradient(module, backward_of(module, loss), rho)
    plain = curvature @ start
    torch.testing.assert_close(
        torch.cat([p.grad for p in module]), curvature @ (start + rho * plain / plain.norm())
    )
    torch.testing.assert_close(torch.cat(list(module)), start)
    assert loss_at_start == start @ curvature @ start / 2


def test_running_statistics_move_once_and_both_passes_share_their_dropout():
    module = nn.Sequential(nn.Linear(3, 8), nn.BatchNorm1d(8), nn.Dropout(0.5))
    once, batch, masks = copy.deepcopy(module), torch.randn(6, 3), []

    def loss():
        output = module(batch)
        masks.append(output == 0)
        return output.pow(3).sum()

    sharpness_aware_gradient(module, backward_of(module, loss), 0.5)
    once(batch)
    torch.testing.assert_close(dict(module.named_buffers()), dict(once.named_buffers()))
    assert len(masks) == 2 and torch.equal(*masks)


def test_a_zero_gradient_gives_no_nan():
    module = nn.Linear(2, 1)
    sharpness_aware_gradient(
        module, backward_of(module, lambda: 0 * module(torch.ones(2)).sum()), 0.05
    )
    assert all(p.isfinite().all() and not p.grad.any() for p in module.parameters())


def test_layer_decay_weight_decay_and_the_schedule():
    module = nn.Sequential(nn.Linear(2, 2), nn.Linear(2, 2), nn.Linear(2, 2))
    settings = TrainSettings(lr=1.0, layer_decay=0.5, weight_decay=0.1, warmup=0.2)
    optimiser = make_optimiser(module, [list(layer.parameters()) for layer in module[:2]], settings)
    assert [(g["lr"], g["weight_decay"]) for g in optimiser.param_groups] == [
        (lr, decay) for lr in (0.25, 0.5, 1) for decay in (0.1, 0)
    ]
    factor = make_schedule(optimiser, 10, settings).lr_lambdas[0]
    assert [factor(step) for step in (0, 1, 2, 6, 10)] == pytest.approx([0.5, 1, 1, 0.5, 0])
