"""Inverse block masking: a few squares of patches stay visible, and all the rest is hidden."""

import torch
from torch import Tensor

from coughkit.training.pretraining.settings import PretrainSettings


def visible_patches(count: int, times: int, bands: int, settings: PretrainSettings) -> Tensor:
    """(count, visible) indices into a time-major grid, from torch's generator.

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
