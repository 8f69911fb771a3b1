"""Finding coughs by classifying windows of one length."""

from coughkit.errors import CoughkitError
from coughkit.outputs.detection import WindowOutput
from coughkit.registry import PluginChoice
from coughkit.tasks.evaluators.detection import DetectionEvaluator
from coughkit.tasks.objectives.detection import WindowObjective
from coughkit.tasks.task import Task


class Windows(Task):
    """The windows are the segmenter's clips."""

    output_type = WindowOutput
    objective_type = WindowObjective
    evaluator_type = DetectionEvaluator
    keys = ("class_weight", "threshold", "costs", "windows", "decode")

    @classmethod
    def check_segmenter(cls, segmenter: PluginChoice) -> None:
        if segmenter.build().clip_s is None:
            raise CoughkitError(
                f"A window task needs clips of one length, which '{segmenter.name}' does not "
                "give. Use segmenter.name=sliding."
            )
