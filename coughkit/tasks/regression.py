"""Predicting a number for a recording, such as FEV1 or age."""

from coughkit.outputs.regression import RegressionOutput
from coughkit.tasks.evaluators.regression import RegressionEvaluator
from coughkit.tasks.objectives.regression import RegressionObjective
from coughkit.tasks.settings import TaskSettings
from coughkit.tasks.task import Task


class Regression(Task):
    """Each clip gets its recording's number."""

    output_type = RegressionOutput
    objective_type = RegressionObjective
    evaluator_type = RegressionEvaluator
    keys = ("label", "pool")

    @classmethod
    def fits(cls, head: type, settings: TaskSettings) -> bool:
        return getattr(head, "gives_numbers", False)
