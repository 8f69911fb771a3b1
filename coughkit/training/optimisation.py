"""The optimiser, its parameter groups and its schedule."""

import math
from collections import defaultdict
from collections.abc import Sequence

import torch
from torch import nn
from torch.optim.lr_scheduler import LambdaLR

from coughkit.training.settings import TrainSettings


def make_optimiser(
    module: nn.Module, layers: Sequence[Sequence[nn.Parameter]], settings: TrainSettings
) -> torch.optim.Optimizer:
    """Adam or AdamW on what is trainable. Parameters outside `layers` learn at the full rate."""
    scale = {
        id(p): settings.layer_decay ** (len(layers) - depth)
        for depth, layer in enumerate(layers)
        for p in layer
    }
    groups = defaultdict(list)
    for parameter in module.parameters():
        if parameter.requires_grad:
            decay = settings.weight_decay if parameter.ndim > 1 else 0.0
            groups[settings.lr * scale.get(id(parameter), 1.0), decay].append(parameter)
    kind = torch.optim.AdamW if settings.optimizer == "adamw" else torch.optim.Adam
    described = [
        {"params": params, "lr": lr, "weight_decay": decay}
        for (lr, decay), params in groups.items()
    ]
    return kind(described, betas=settings.betas, foreach=True)


def make_schedule(
    optimiser: torch.optim.Optimizer, steps: int, settings: TrainSettings
) -> LambdaLR:
    """A linear warm-up, then a cosine to zero or a constant rate, over `steps` updates."""
    warmup = round(settings.warmup * steps)

    def factor(step: int) -> float:
        if step < warmup:
            return (step + 1) / warmup
        if settings.schedule == "constant":
            return 1.0
        return (1 + math.cos(math.pi * min(1, (step - warmup) / max(1, steps - warmup)))) / 2

    return LambdaLR(optimiser, factor)
