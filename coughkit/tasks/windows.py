"""Finding coughs by classifying windows of one length."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from coughkit.contracts import Array, Event, Segmenter
from coughkit.data.targets import window_targets
from coughkit.errors import CoughkitError
from coughkit.outputs.scores import Prediction, Scored, rounded
from coughkit.registry import PluginChoice
from coughkit.tasks.detection import DetectionTask


@dataclass(frozen=True)
class WindowTask(DetectionTask):
    """A window is positive if it holds enough of a cough."""

    kind = "windows"
    level = "window"
    keys = ("class_weight", "threshold", "costs", "windows", "decode")
    allows_crops = False

    @classmethod
    def check_segmenter(cls, segmenter: PluginChoice) -> None:
        """Its clips must have one length."""
        if segmenter.build().clip_s is None:
            raise CoughkitError(
                f"A window task needs clips of one length, which '{segmenter.name}' does not "
                "give. Use segmenter.name=sliding."
            )

    @staticmethod
    def score_step_s(segmenter: Segmenter, step_s: float) -> float:
        """The segmenter's."""
        return segmenter.stride_s

    def span_targets(self, marks: Sequence[Event], spans: Array) -> Array:
        """By the task's `windows` rule."""
        return window_targets(marks, spans, self.settings.windows)

    def from_head(self, scores: Array) -> Array:
        """The chance of coughing."""
        return scores[..., 1:]

    @property
    def columns(self) -> tuple[str, ...]:
        """With the window's span."""
        return ("start_s", "end_s", "score", "predicted")

    def rows(self, scored: Scored) -> Iterator[dict[str, Any]]:
        """One for each window."""
        for chunk in scored.chunks():
            for (start_s, end_s), score in zip(
                chunk.spans.tolist(), chunk.scores[:, 0], strict=True
            ):
                values = round(start_s, 3), round(end_s, 3), rounded(score)
                yield dict(zip(self.columns, (*values, int(score >= self.threshold)), strict=True))

    def row_labels(self, prediction: Prediction) -> Iterator[Any]:
        """1 for a cough."""
        for chunk in prediction.scored.chunks():
            targets = self.targets(prediction.item, chunk.spans).tolist()
            yield from ("" if target < 0 else target for target in targets)
