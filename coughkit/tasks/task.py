"""A task: its three parts together, and the recipe keys that ask for its kind."""

from collections.abc import Sequence
from typing import ClassVar, Self

from coughkit.data.cohort import CohortRecording
from coughkit.outputs import Output
from coughkit.registry import PluginChoice
from coughkit.tasks.evaluator import Evaluator
from coughkit.tasks.objective import Objective
from coughkit.tasks.settings import TaskSettings


class Task:
    """One head's job. A subclass is a kind of task, and names the types of the three parts."""

    output_type: ClassVar[type[Output]]
    objective_type: ClassVar[type[Objective]]
    evaluator_type: ClassVar[type[Evaluator]]
    keys: ClassVar[tuple[str, ...]]
    """The keys under `heads.TASK` that apply to it, beside `level` and `weight`."""

    def __init__(self, objective: Objective) -> None:
        self.name = objective.output.name
        self.output = objective.output
        self.objective = objective
        self.evaluator = self.evaluator_type(objective)

    @classmethod
    def for_training(
        cls, name: str, settings: TaskSettings, items: Sequence[CohortRecording], step_s: float
    ) -> Self:
        """The task for these recordings, or a refusal. `step_s` is the time between scores."""
        return cls(cls.objective_type.for_training(cls.output_type(name), settings, items, step_s))

    @classmethod
    def for_testing(
        cls, saved: Output, settings: TaskSettings, items: Sequence[CohortRecording]
    ) -> Self:
        """A saved model's task, ready to be tested on these recordings; or a refusal."""
        return cls(cls.objective_type.for_testing(saved, settings, items))

    def is_scored(self, item: CohortRecording) -> bool:
        """Whether a held-out recording is scored. Unmarked audio, which may be hours, is not."""
        return not self.output.detects or self.objective.is_labelled(item)

    @classmethod
    def fits(cls, head: type, settings: TaskSettings) -> bool:
        """Whether this head plugin with these keys asks for this kind."""
        return settings.level == cls.output_type.level

    @classmethod
    def check_segmenter(cls, segmenter: PluginChoice) -> None:
        """Refuse a segmenter whose clips it cannot learn from."""

    @classmethod
    def unused_keys(cls, settings: TaskSettings) -> dict[str, str]:
        """Of its own `keys`, those that the others switch off, each with the reason."""
        return {key: why for key, why in settings.overruled() if key.split(".")[0] in cls.keys}
