"""Timed coughs as the targets of windows, or of frames."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from coughkit.contracts import COUGH, Array, Event
from coughkit.data.cohort import CohortRecording, Items
from coughkit.data.targets import (
    USUAL_COUGH_S,
    as_spans,
    frame_targets,
    is_onset_only,
    window_targets,
)
from coughkit.errors import CoughkitError
from coughkit.outputs.detection import DetectionOutput
from coughkit.sampling.crops import CropSampler
from coughkit.tasks.objectives.categorical import CategoricalObjective
from coughkit.tasks.settings import TaskSettings

ADD_LABELS = "Add label files (see the manifest's 'events' column)."


@dataclass(frozen=True)
class DetectionObjective(CategoricalObjective):
    """A recording is labelled if someone marked its coughs, or marked it as having none."""

    output: DetectionOutput

    @abstractmethod
    def span_targets(self, marks: Sequence[Event], spans: Array) -> Array:
        """(n,) for (n, 2) spans: 1 for a cough, 0 for none and -1 where the marks are unsure."""

    @classmethod
    def for_training(cls, blank: Any, settings: TaskSettings, items: Items, step_s: float) -> Self:
        if not any(item.coughs for item in items):
            raise CoughkitError(
                f"Task '{blank.name}' learns from timed coughs, and no recording has any. "
                f"{ADD_LABELS}"
            )
        decode = replace(settings.decode, max_step_s=settings.decode.max_step_s or step_s)
        return cls(replace(blank, decode=decode), settings)

    @classmethod
    def for_testing(cls, saved: Any, settings: TaskSettings, items: Items) -> Self:
        if all(item.recording.events is None for item in items):
            raise CoughkitError(
                f"Task '{saved.name}' finds coughs in time, and no recording has timed labels. "
                f"{ADD_LABELS}"
            )
        return cls(saved, settings)

    def is_labelled(self, item: CohortRecording) -> bool:
        return item.recording.events is not None

    def targets(self, item: CohortRecording, spans: Array) -> Array:
        if item.recording.events is None:
            return np.full(len(spans), -1)
        return self.span_targets(as_spans(item.recording.events), spans)

    def amounts(self, items: Items) -> Array:
        """Seconds without and with coughing."""
        amounts = np.zeros((len(items), 2))
        for row, item in zip(amounts, items, strict=True):
            if self.is_labelled(item):
                coughs = [e for e in as_spans(item.recording.events or ()) if e.label == COUGH]
                coughing = sum(max(event.end_s - event.start_s, 0.1) for event in coughs)
                row[:] = max(item.audio.seconds - coughing, 0), coughing
        return amounts

    def describe(self, items: Items) -> str:
        marked = [item for item in items if self.is_labelled(item)]
        return (
            f"{sum(len(item.coughs) for item in marked):,} coughs marked in "
            f"{sum(item.audio.seconds for item in marked) / 60:,.0f} minutes"
        )

    def warnings(self, items: Items) -> list[str]:
        coughs = [event for item in items for event in item.coughs]
        if not (bare := sum(map(is_onset_only, coughs))):
            return []
        return [
            f"{bare:,} of the {len(coughs):,} coughs are marked by their onset alone. For "
            f"'{self.output.name}', each is taken to last {USUAL_COUGH_S:g} s, or until the next "
            "one. Mark their ends too if you can."
        ]


@dataclass(frozen=True)
class WindowObjective(DetectionObjective):
    """A window is positive if it holds enough of a cough, by the task's `windows` rule."""

    allows_crops = False

    def span_targets(self, marks: Sequence[Event], spans: Array) -> Array:
        return window_targets(marks, spans, self.settings.windows)


@dataclass(frozen=True)
class EventObjective(DetectionObjective):
    """A frame is positive if its centre is inside a cough. A torch head learns onsets too."""

    sampler = CropSampler

    def span_targets(self, marks: Sequence[Event], spans: Array) -> Array:
        return _classes(frame_targets(marks, spans.mean(axis=1)))

    def class_weights(self, targets: Array) -> Array:
        """From (crops, steps, 2) targets."""
        return super().class_weights(_classes(targets).ravel())


def _classes(frames: Array) -> Array:
    return np.nan_to_num(frames[..., 0], nan=-1).astype(np.int64)
