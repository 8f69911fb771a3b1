"""The `pretrain` section of a recipe."""

from dataclasses import dataclass

from coughkit.settings import Share


@dataclass(frozen=True)
class PretrainSettings:
    """The teacher-student objective."""

    mask_ratio: Share = 0.8
