"""A number for each recording, from a label or an attribute."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import Cohort, CohortRecording, Items
from coughkit.data.text import as_digit, parse_quantity
from coughkit.errors import CoughkitError, suggest
from coughkit.outputs.regression import RegressionOutput
from coughkit.sampling.rows import Rows
from coughkit.system.severity import RankedWarning, Severity
from coughkit.tasks.objectives.recording import RecordingObjective
from coughkit.tasks.settings import TaskSettings

STRATA, MOSTLY = 4, 0.7


@dataclass(frozen=True)
class RegressionObjective(RecordingObjective):
    """Targets are in the label's own units."""

    output: RegressionOutput

    @classmethod
    def for_training(cls, blank: Any, settings: TaskSettings, items: Items, step_s: float) -> Self:
        objective = cls.for_testing(replace(blank, pool=settings.pool), settings, items)
        if len(set(objective.numbers(items))) < 2:
            raise CoughkitError(
                f"The label '{objective.label}' has one value only. Choose another."
            )
        return objective

    @classmethod
    def for_testing(cls, saved: Any, settings: TaskSettings, items: Items) -> Self:
        objective = cls(saved, settings)
        label, others = objective.label, objective._not_numbers(items)
        if not (written := len(others) + len(objective.numbers(items))):
            offered = {name for i in items for name in (*i.recording.labels, *i.attributes)}
            raise CoughkitError(
                f"No recording has the label '{label}'. Set heads.{saved.name}.label. "
                f"{suggest(label, offered)}"
            )
        if len(others) > (1 - MOSTLY) * written:
            raise CoughkitError(
                f"Task '{saved.name}' predicts a number, and its label '{label}' has values such "
                f"as '{others[0]}'. Write plain numbers, or use a head for classes, as 'logistic'."
            )
        return objective

    def target(self, item: CohortRecording) -> float:
        value = self._written(item)
        if isinstance(value, str):
            value = parse_quantity(as_digit(value))
        return np.nan if value is None else float(value)

    def numbers(self, items: Items) -> Array:
        """The targets that are not missing."""
        values = np.array([self.target(item) for item in items])
        return values[np.isfinite(values)]

    def amounts(self, items: Items) -> Array:
        return np.array([[self.is_labelled(item)] for item in items], float)

    def strata(self, items: Items) -> list[list[Hashable]]:
        """The label's quarters."""
        edges = np.quantile(self.numbers(items), np.arange(1, STRATA) / STRATA)
        values = map(self.target, items)
        return [[None if np.isnan(v) else int(np.searchsorted(edges, v)) for v in values]]

    def check_part(self, part: str, items: Items, cohort: Cohort) -> None:
        if len(set(self.numbers(items))) < 2:
            raise CoughkitError(
                f"Task '{self.output.name}' has too few {cohort.unit} with a label: the {part} "
                "part has fewer than two different values. Add more."
            )

    def class_weights(self, targets: Array) -> Array:
        """One over the variance, so that the loss does not depend on the label's unit."""
        return np.array([1 / (np.nanvar(targets) or 1.0)], np.float32)

    def row_weights(self, rows: Rows) -> Array:
        return rows.stands_for

    def describe(self, items: Items) -> str:
        values = self.numbers(items)
        return f"{len(values):,} numbers from {values.min():g} to {values.max():g}"

    def warnings(self, items: Items) -> list[str]:
        """Values that are not numbers, and those so far out that they may be codes."""
        values, mean, warnings = self.numbers(items), self.output.mean, []
        if others := self._not_numbers(items):
            warnings.append(
                f"{len(others)} value(s) of '{self.label}', such as '{others[0]}', are not numbers "
                "and count as missing. Correct them."
            )
        if mean > 0 < values.min() and not values.min() / 3 < mean < 3 * values.max():
            text = (
                f"'{self.label}' runs from {values.min():g} to {values.max():g} here, and its mean "
                f"was {mean:.3g} in training. Write it in the same unit."
            )
            warnings.append(RankedWarning(text, Severity.CONFOUNDER))
        low, high = np.quantile(values, [0.1, 0.9])
        if high > low and len(far := values[abs(values - np.median(values)) > 5 * (high - low)]):
            warnings.append(
                f"{len(far)} value(s) of '{self.label}', such as {far[0]:g}, lie far from the "
                "rest. If one is a code for missing, or in another unit, correct it."
            )
        return warnings

    def _written(self, item: CohortRecording) -> str | float | None:
        return item.attributes.get(self.label, item.recording.labels.get(self.label))

    def _not_numbers(self, items: Items) -> list[str | float]:
        written = (self._written(item) for item in items if not self.is_labelled(item))
        return [value for value in written if value is not None]
