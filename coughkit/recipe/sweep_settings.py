"""The `sweep` section of a recipe."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class SweepSettings:
    """The settings to compare before the full run."""

    settings: tuple[dict[str, Any], ...] = ()
