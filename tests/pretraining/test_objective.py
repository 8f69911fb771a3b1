import math

import pytest
import torch
from backbones import eat_files
from backbones.support import assert_close, build, saved, sound
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional

from coughkit.training.pretraining import objective
from coughkit.training.pretraining.objective import (
    Decoder,
    MaskedBatch,
    student_losses,
    teacher_targets,
    visible_patches,
)
from coughkit.training.pretraining.settings import PretrainSettings


def as_grids(visible, times, bands):
    return torch.zeros(len(visible), times * bands).scatter(1, visible, 1).view(-1, times, bands)


@pytest.mark.parametrize(("ratio", "adjust", "count"), [(0.8, 0.07, 102), (0.75, 0.1, 128)])
def test_masks_leave_eats_number_of_patches_visible_in_blocks(ratio, adjust, count):
    torch.manual_seed(0)
    visible = visible_patches(64, 64, 8, PretrainSettings(mask_ratio=ratio, mask_adjust=adjust))
    grids = as_grids(visible, 64, 8)
    assert grids.sum((1, 2)).tolist() == [count] * 64
    assert len(grids.unique(dim=0)) == 64
    for next_is_visible in (grids[:, 1:] * grids[:, :-1], grids[..., 1:] * grids[..., :-1]):
        assert next_is_visible.sum() / grids.sum() > 0.55  # scattered patches give 1 - ratio


@given(st.integers(1, 70), st.floats(0.001, 0.999), st.integers(1, 12))
def test_any_grid_has_something_to_see_and_something_to_guess(times, ratio, block):
    visible = visible_patches(3, times, 8, PretrainSettings(mask_ratio=ratio, mask_block=block))
    assert 0 < visible.shape[1] < times * 8
    assert (as_grids(visible, times, 8).sum((1, 2)) == visible.shape[1]).all()


def losses_by_hand(tensors, decoder, image, visible):
    """EAT's steps for one clone of one clip, on the reference network."""
    changes = eat_files.reference_forward(tensors, image)[1]
    layers = [functional.instance_norm(change[:, 1:].mT).mT for change in changes]
    target = functional.layer_norm(torch.stack(layers).mean(0), (96,))[0]
    tokens = eat_files.reference_forward(tensors, image, visible)[0][0]
    grid = torch.zeros(len(target), 96)
    grid[visible] = tokens[1:]
    grid = grid.T.reshape(1, 96, -1, 8)
    for (layer,) in decoder.blocks:
        mixed = functional.conv2d(grid, layer.weight, layer.bias, padding="same", groups=16)
        deviation = (mixed.var(1, keepdim=True, correction=0) + 1e-5).sqrt()
        grid = grid + functional.gelu((mixed - mixed.mean(1, keepdim=True)) / deviation)
    errors = (decoder.proj(grid.flatten(2)[0].T) - target).square().sum(1)
    hidden = [patch for patch in range(len(target)) if patch not in visible]
    whole = (tokens[0] - target.mean(0)).square().sum()
    return torch.stack([errors[hidden].mean(), whole]) / math.sqrt(96)


@torch.no_grad()
def test_both_losses_follow_the_published_steps(tmp_path, monkeypatch):
    monkeypatch.setattr(objective, "MASK_NOISE", 0)
    tensors, decoder = eat_files.encoder_tensors(), Decoder(96, 2, 3)
    frontend, eat = build("eat", weights=saved(tensors, tmp_path / "eat.pt"))
    features = frontend(sound(1))[..., :96]
    targets = teacher_targets(eat.encode_patches(eat.embed_patches(features).flatten(1, 2)).layers)
    visible = visible_patches(4, 6, 8, PretrainSettings())
    expected = [
        losses_by_hand(tensors, decoder, features[clone // 2][None].mT, visible[clone])
        for clone in range(4)
    ]
    losses = student_losses(eat, decoder, MaskedBatch(features, targets, visible))
    assert_close(torch.stack(losses), torch.stack(expected).mean(0))


def test_the_student_cannot_see_hidden_patches():
    frontend, eat = build("eat")
    features = frontend(sound(1, clips=1))[..., :96].requires_grad_()
    visible = visible_patches(1, 6, 8, PretrainSettings())
    masked = MaskedBatch(features, torch.randn(1, 48, 96), visible)
    sum(student_losses(eat, Decoder(96, 1, 3), masked)).backward()
    reached = functional.max_pool2d(features.grad.abs().mT, 16)[0] > 0
    assert torch.equal(reached, as_grids(visible, 6, 8).bool())
