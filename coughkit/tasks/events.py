"""Finding each cough in time, from a score at every step of the backbone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coughkit.contracts import Array, Event, Segmenter
from coughkit.data.cohort import CohortRecording
from coughkit.data.targets import frame_targets
from coughkit.errors import CoughkitError
from coughkit.outputs.scores import Prediction, Scored, rounded
from coughkit.sampling.crops import CropSampler
from coughkit.sampling.settings import SamplingSettings
from coughkit.tasks.detection import DetectionTask


@dataclass(frozen=True)
class EventTask(DetectionTask):
    """A frame is positive if its centre is inside a cough. A torch head learns onsets too."""

    kind = "events"
    level = "frame"
    keys = ("label", "class_weight", "threshold", "costs", "decode")
    sampler = CropSampler

    @staticmethod
    def score_step_s(segmenter: Segmenter, step_s: float) -> float:
        """The backbone's."""
        return step_s

    def learns_from(self, item: CohortRecording, sampling: SamplingSettings) -> bool:
        """An unmarked recording too, if the model is to label it."""
        may_label = sampling.self_labelled > 0 and self.label in item.recording.labels
        return self.is_labelled(item) or may_label

    def span_targets(self, marks: Sequence[Event], spans: Array) -> Array:
        """At each frame's centre."""
        return _classes(frame_targets(marks, spans.mean(axis=1)))

    def input_width(self, backbone: Any, name: str) -> int:
        """That of a step, which must have a fixed rate."""
        if not backbone.step_s:
            raise CoughkitError(
                f"Task '{self.name}' scores frames, but backbone '{name}' has no fixed step in "
                "time. Use level=window with a linear head, or the 'counter' backbone."
            )
        return int(backbone.sequence_dim or backbone.dim)

    def head_input(self, encoding: Any) -> Any:
        """Every step."""
        return encoding.sequence

    def feature_names(self, bins: Sequence[str]) -> list[str]:
        """A frame's features are the bins."""
        return list(bins)

    def crop_target(self, item: CohortRecording, frames: Array) -> Array:
        """(steps, 2)."""
        return frames

    def loss_targets(self, targets: Any, logits: Any) -> Any:
        """A crop has targets for a few more steps than any backbone gives."""
        return targets[:, : logits.shape[1]]

    def class_weights(self, targets: Array) -> Array:
        """From (crops, steps, 2) targets."""
        return super().class_weights(_classes(targets).ravel())

    @property
    def columns(self) -> tuple[str, ...]:
        """With the count."""
        return ("score", "predicted", "coughs")

    def rows(self, scored: Scored) -> Iterator[dict[str, Any]]:
        """One for the recording: its highest score, and whether any cough was found."""
        coughs = len(self.events(scored))
        highest = max(chunk.scores[:, -1].max(initial=0) for chunk in scored.chunks())
        yield {"score": rounded(highest), "predicted": int(coughs > 0), "coughs": coughs}

    def row_labels(self, prediction: Prediction) -> list[int]:
        """1 if any cough was marked."""
        return [int(bool(prediction.item.coughs))]


def _classes(frames: Array) -> Array:
    return np.nan_to_num(frames[..., 0], nan=-1).astype(np.int64)
