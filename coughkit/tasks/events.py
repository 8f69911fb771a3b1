"""Finding each cough in time, from a score at every step of the backbone."""

from coughkit.outputs.detection import EventOutput
from coughkit.tasks.evaluators.detection import DetectionEvaluator
from coughkit.tasks.objectives.detection import EventObjective
from coughkit.tasks.task import Task


class Events(Task):
    """It needs no segmenter."""

    output_type = EventOutput
    objective_type = EventObjective
    evaluator_type = DetectionEvaluator
    keys = ("label", "class_weight", "threshold", "costs", "decode")
