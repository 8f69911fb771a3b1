"""EAT's utterance-frame objective: masks, the teacher's targets, the decoder and the two losses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.masking import MaskableBackbone
from coughkit.training.pretraining.settings import PretrainSettings

MASK_NOISE, GROUPS = 0.01, 16


class MaskedBatch(NamedTuple):
    """`features` of a batch, the teacher's (batch, patches, dim) `targets`, and for each clone
    of each clip the (batch * clones, count) patches that are `visible`."""

    features: Tensor
    targets: Tensor
    visible: Tensor


class Decoder(nn.Module):
    """Residual grouped convolutions that fill in the grid. Tensors are named as in EAT's files."""

    def __init__(self, dim: int, layers: int, kernel: int) -> None:
        super().__init__()
        groups = math.gcd(dim, GROUPS)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Conv2d(dim, dim, kernel, padding=kernel // 2, groups=groups))
            for _ in range(layers)
        )
        self.proj = nn.Linear(dim, dim)

    def forward(self, grid: Tensor) -> Tensor:
        """(batch, times, bands, dim) -> the same shape."""
        for block in self.blocks:
            mixed = block(grid.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
            grid = grid + functional.gelu(functional.layer_norm(mixed, mixed.shape[3:]))
        return self.proj(grid)


def visible_patches(count: int, times: int, bands: int, settings: PretrainSettings) -> Tensor:
    """(count, visible) indices into a time-major grid, from torch's generator.

    This is inverse block masking: a few squares of patches stay visible, and the rest is hidden.
    Every row has as many. At least one patch is visible and, if there are two, one is hidden.
    """
    patches, side = times * bands, settings.mask_block
    squares = int(patches * (1 - settings.mask_ratio + settings.mask_adjust) / side**2)
    centres, place = torch.randint(patches, (count, squares, 1)), torch.arange(patches)

    def reaches(offset: Tensor) -> Tensor:
        return (offset >= -(side // 2)) & (offset < side - side // 2)

    covered = reaches(place // bands - centres // bands) & reaches(place % bands - centres % bands)
    # Ranking covered patches first, in random order, adds or removes single ones as needed.
    rank = covered.any(dim=1) + torch.rand(count, patches)
    visible = max(1, min(patches - 1, int(patches * (1 - settings.mask_ratio))))
    return rank.topk(visible).indices


def teacher_targets(layers: Sequence[Tensor]) -> Tensor:
    """Each (batch, patches, dim) layer normalised over patches; their mean, over channels."""
    patches, dim = layers[0].shape[1:]
    total = sum(functional.layer_norm(layer.float().mT, (patches,)) for layer in layers)
    return functional.layer_norm(torch.as_tensor(total).mT / len(layers), (dim,))


def student_losses(
    student: MaskableBackbone, decoder: Decoder, masked: MaskedBatch
) -> tuple[Tensor, Tensor]:
    """The local loss, a mean over hidden patches, and the global one, a mean over clones."""
    grid = student.embed_patches(masked.features)
    batch, times, bands, dim = grid.shape
    clones = len(masked.visible) // batch
    index = masked.visible.unsqueeze(2).expand(-1, -1, dim)
    shown = grid.flatten(1, 2).gather(1, index.reshape(batch, -1, dim))
    summary, patches, _ = student.encode_patches(shown.view(index.shape))

    noise = MASK_NOISE * torch.randn(len(index), times * bands, dim, device=grid.device)
    filled = noise.to(patches).scatter(1, index, patches)
    predicted = decoder(filled.unflatten(1, (times, bands))).reshape(batch, clones, -1, dim)

    targets = masked.targets.unsqueeze(1)
    errors = (predicted.float() - targets).square().sum(dim=3).flatten(0, 1)
    hidden = torch.ones_like(errors).scatter(1, masked.visible, 0.0)
    local = (errors * hidden).sum() / hidden.sum().clamp(min=1)
    whole = (summary.float().view(batch, clones, dim) - targets.mean(dim=2)).square().sum(dim=2)
    return local / math.sqrt(dim), whole.mean() / math.sqrt(dim)
