"""What objectives with classes share: every class must be there, and rare ones weigh more."""

from dataclasses import dataclass

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import Cohort, Items
from coughkit.errors import CoughkitError
from coughkit.outputs.classes import CategoricalOutput
from coughkit.sampling.rows import Rows
from coughkit.tasks.objective import Objective


@dataclass(frozen=True)
class CategoricalObjective(Objective):
    """Classes are weighed by the task's `class_weight` rule."""

    output: CategoricalOutput

    def check_part(self, part: str, items: Items, cohort: Cohort) -> None:
        amounts = self.amounts(items).sum(axis=0)
        if amounts.all():
            return
        name, rare, everyone = self.output.name, int(amounts.argmin()), cohort.items
        holders = np.flatnonzero(self.amounts(everyone)[:, rare]).tolist()
        raise CoughkitError(
            f"Task '{name}' has too few {cohort.unit} of class '{self.output.classes[rare]}' "
            f"({len({everyone[i].group for i in holders})}): the {part} part has none. Each class "
            f"needs at least 3. Add more, or merge classes with heads.{name}.positive."
        )

    def class_weights(self, targets: Array) -> Array:
        counts = np.bincount(targets[targets >= 0], minlength=self.output.outputs)
        return self._weights(np.maximum(counts, 1))

    def row_weights(self, rows: Rows) -> Array:
        """Each class weighs in the sample what it would in all the rows."""
        counts = np.bincount(rows.targets, rows.stands_for, self.output.outputs)
        if not counts.all():
            raise CoughkitError(
                f"No training clip is of class '{self.output.classes[counts.argmin()]}'. Check the "
                "labels and the segmenter, or raise train.max_rows."
            )
        return self._weights(counts)[rows.targets] * rows.stands_for

    def _weights(self, counts: Array) -> Array:
        rules = {"balanced": counts.mean(), "ratio": counts.max(), "none": counts}
        return (rules[self.settings.class_weight] / counts).astype(np.float32)
