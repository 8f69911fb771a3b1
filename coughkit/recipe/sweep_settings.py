"""The `sweep` section of a recipe."""

import itertools
import math
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal

from annotated_types import Gt, Le

from coughkit.errors import CoughkitError
from coughkit.recipe.documents import dotted
from coughkit.settings import Count, to_plain

MAX_SETTINGS = 1000
FIXED_SECTIONS = ("dataset", "columns", "split", "sweep", "pretrain", "extends")


@dataclass(frozen=True)
class SweepSettings:
    """The settings to compare before the full run. Keys are dotted, as in overrides."""

    settings: Annotated[
        tuple[dict[str, Any], ...], "sets of overrides to try; each is crossed with the grid"
    ] = ()
    grid: Annotated[dict[str, Any], "a list of values for each key; all combinations are tried"] = (
        field(default_factory=dict)
    )
    fraction: Annotated[
        float, Gt(0), Le(1), "share of the training and validation recordings that pilots use"
    ] = 0.1
    metric: Annotated[
        Literal["f1", "auroc", "auprc", "mcc", "event_f1", "mae"],
        "the best on validation data wins",
    ] = "f1"
    task: Annotated[str | None, "the task to judge; null takes the first"] = None
    pilot: Annotated[dict[str, Any], "overrides for the pilots alone"] = field(default_factory=dict)
    workers: Annotated[Count, Le(1024), "local processes that train pilots side by side"] = 1

    def __post_init__(self) -> None:
        for key, values in self._axes.items():
            if not isinstance(values, list | tuple) or not values:
                raise CoughkitError(
                    f"'sweep.grid.{key}' must be a list of values, as [1, 2], not {values!r}."
                )
        count = (len(self.settings) or 1) * math.prod(map(len, self._axes.values()))
        if not 2 <= count <= MAX_SETTINGS:
            raise CoughkitError(
                f"A sweep compares from 2 to {MAX_SETTINGS} settings, and this has {count}. "
                "Change sweep.grid or sweep.settings, or set sweep=null."
            )
        listed = {key for setting in self.settings for key in dotted(setting)}
        keys = [*listed, *self._axes, *self.pilot_overrides]
        for key in keys:
            if key.split(".")[0] in FIXED_SECTIONS:
                raise CoughkitError(
                    f"A sweep cannot change '{key}': every setting is trained and judged on the "
                    "same recordings. Set it outside the sweep section."
                )
            if keys.count(key) > 1:
                raise CoughkitError(
                    f"'{key}' is in more than one of sweep.settings, sweep.grid and sweep.pilot. "
                    "Keep it in one."
                )

    @property
    def choices(self) -> list[dict[str, Any]]:
        """The overrides of each setting, in order."""
        axes = self._axes
        return [
            dotted(setting) | dict(zip(axes, values, strict=True))
            for setting in self.settings or ({},)
            for values in itertools.product(*axes.values())
        ]

    @property
    def pilot_overrides(self) -> dict[str, Any]:
        """`pilot`, by dotted key."""
        return dotted(self.pilot)

    def to_plain(self) -> dict[str, Any]:
        """Without `workers`, so that a sweep can be resumed with another number of them."""
        names = [key.name for key in fields(self) if key.name != "workers"]
        return {name: to_plain(getattr(self, name)) for name in names}

    @property
    def _axes(self) -> dict[str, Any]:
        """An axis set to null is dropped, which is how an override removes one."""
        return {key: values for key, values in dotted(self.grid).items() if values is not None}
