"""Classifying a recording: COPD or healthy, say, or one of several grades."""

from coughkit.outputs.classes import ClassificationOutput
from coughkit.tasks.evaluators.classification import ClassificationEvaluator
from coughkit.tasks.objectives.classification import ClassificationObjective
from coughkit.tasks.settings import Required, TaskSettings
from coughkit.tasks.task import Task


class Classification(Task):
    """Each clip gets its recording's class."""

    output_type = ClassificationOutput
    objective_type = ClassificationObjective
    evaluator_type = ClassificationEvaluator
    keys = (
        *("label", "positive", "class_order", "class_weight", "pool"),
        *("threshold", "costs", "require", "prevalence"),
    )

    @classmethod
    def unused_keys(cls, settings: TaskSettings) -> dict[str, str]:
        """A required sensitivity or specificity replaces both the threshold and the costs."""
        if settings.require == Required():
            return super().unused_keys(settings)
        return dict.fromkeys(("threshold", "costs"), "'require' sets the threshold")
