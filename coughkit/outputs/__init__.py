"""What a saved model says: scores, and the decisions that follow. NumPy only."""

from coughkit.aliases import stored_kind
from coughkit.formats.model import SavedOutput
from coughkit.outputs.classes import ClassificationOutput
from coughkit.outputs.detection import EventOutput, WindowOutput
from coughkit.outputs.output import Output
from coughkit.outputs.regression import RegressionOutput

OUTPUT_TYPES: list[type[Output]] = [
    ClassificationOutput,
    RegressionOutput,
    WindowOutput,
    EventOutput,
]


def load_output(name: str, saved: SavedOutput) -> Output:
    """A task's output, from its entry in model.json."""
    by_kind = {output.kind: output for output in OUTPUT_TYPES}
    return by_kind[stored_kind(saved)].from_plain(name, saved)
