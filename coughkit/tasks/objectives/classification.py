"""A class for each recording, from the values of a label."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import CohortRecording, Items
from coughkit.data.text import key
from coughkit.errors import CoughkitError, suggest
from coughkit.outputs.classes import ClassificationOutput
from coughkit.system.severity import RankedWarning, Severity
from coughkit.tasks.objectives.categorical import CategoricalObjective
from coughkit.tasks.objectives.class_names import (
    class_ranks,
    doubtful_negatives,
    find_classes,
    match_classes,
)
from coughkit.tasks.objectives.recording import RecordingObjective
from coughkit.tasks.settings import TaskSettings


@dataclass(frozen=True)
class ClassificationObjective(CategoricalObjective, RecordingObjective):
    """`index_of` gives the class of each value of the label."""

    output: ClassificationOutput
    index_of: Mapping[str, int]

    @classmethod
    def for_training(cls, blank: Any, settings: TaskSettings, items: Items, step_s: float) -> Self:
        name, label = blank.name, key(settings.label or blank.name)
        values = _values(name, label, items)
        index_of, classes = find_classes(name, label, values, settings.positive)
        ranks = class_ranks(name, classes, settings.class_order)
        output = replace(blank, classes=classes, pool=settings.pool, ranks=ranks)
        return cls(output, settings, index_of)

    @classmethod
    def for_testing(cls, saved: Any, settings: TaskSettings, items: Items) -> Self:
        name, label = saved.name, key(settings.label or saved.name)
        values = _values(name, label, items)
        index_of = match_classes(name, label, values, saved.classes, settings.positive)
        if settings.class_order or not saved.ranks:
            saved = replace(saved, ranks=class_ranks(name, saved.classes, settings.class_order))
        return cls(saved, settings, index_of)

    def target(self, item: CohortRecording) -> int:
        return self.index_of.get(item.recording.labels.get(self.label, ""), -1)

    def amounts(self, items: Items) -> Array:
        targets = np.array([self.target(item) for item in items], int)
        return (targets[:, None] == np.arange(self.output.outputs)).astype(float)

    def strata(self, items: Items) -> list[list[Hashable]]:
        """The label's values, so that those merged into one class are each balanced."""
        return [[item.recording.labels.get(self.label) for item in items]]

    def describe(self, items: Items) -> str:
        sizes = zip(self.amounts(items).sum(axis=0), self.output.classes, strict=True)
        return ", ".join(
            f"{size:g} of class {name}" if name[0].isdigit() else f"{size:g} {name}"
            for size, name in sizes
        )

    def warnings(self, items: Items) -> list[str]:
        """Keys that need two classes; or of two, controls that may be none."""
        name, classes = self.output.name, self.output.outputs
        if classes > 2:
            return [
                f"heads.{name}.{setting} has no effect: of {classes} classes, the one with the "
                "highest score is chosen. Make them two with 'positive'."
                for setting in ("threshold", "costs", "require", "prevalence")
                if getattr(self.settings, setting) != getattr(TaskSettings(), setting)
            ]
        if not (doubtful := doubtful_negatives(self.index_of)):
            return []
        text = (
            f"For '{name}', these count as negative: {', '.join(map(repr, doubtful[:6]))}. "
            f"Add any that are positive to heads.{name}.positive, and empty the cells of "
            "those with no result."
        )
        return [RankedWarning(text, Severity.DOUBTFUL_DATA)]


def _values(name: str, label: str, items: Items) -> Counter[str]:
    labelled = [item.recording.labels for item in items]
    if counts := Counter(labels[label] for labels in labelled if label in labels):
        return counts
    offered = {other for labels in labelled for other in labels}
    raise CoughkitError(
        f"No recording has the label '{label}'. Set heads.{name}.label. {suggest(label, offered)}"
    )
