"""What each task should say of each recording."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coughkit.contracts import NEGATIVE, POSITIVE, Array
from coughkit.data.cohort import Item
from coughkit.data.targets import frame_targets, window_targets
from coughkit.data.text import class_name, key
from coughkit.errors import CoughkitError, suggest
from coughkit.inference.tasks import Task
from coughkit.training.settings import TaskSettings

MAX_CLASSES = 1000
HEALTHY_WORDS = (NEGATIVE, "healthy", "control", "controls", "normal", "none", "other")


@dataclass(frozen=True)
class Supervision:
    """A task, the label that it learns, and the class index of each value of that label."""

    task: Task
    settings: TaskSettings
    label: str
    index_of: dict[str, int]

    def knows(self, item: Item) -> bool:
        """Whether the recording has this task's label."""
        return item.recording.events is not None if self.task.detects else self.target(item) >= 0

    def target(self, item: Item) -> int:
        """A recording's class, or -1."""
        return self.index_of.get(item.recording.labels.get(self.label, ""), -1)

    def targets(self, item: Item, spans: Array) -> Array:
        """The class of each of a recording's (n, 2) spans, or -1."""
        events = item.recording.events
        if not self.task.detects or events is None:
            return np.full(len(spans), -1 if self.task.detects else self.target(item))
        if self.task.level == "window":
            return window_targets(events, spans, self.settings.windows)
        return np.nan_to_num(frame_targets(events, spans.mean(axis=1))[:, 0], nan=-1).astype(
            np.int64
        )

    def amounts(self, items: Sequence[Item]) -> Array:
        """(recordings, classes): one for its label, or for detection its seconds of each class."""
        amounts = np.zeros((len(items), len(self.task.classes)))
        for row, item in zip(amounts, items, strict=True):
            if self.task.detects and self.knows(item):
                coughing = sum(max(event.end_s - event.start_s, 0.1) for event in item.coughs)
                row[:] = max(item.audio.seconds - coughing, 0), coughing
            elif self.knows(item):
                row[self.target(item)] = 1
        return amounts

    def class_weights(self, counts: Array) -> Array:
        """(classes,) loss weights from how often each class is trained on."""
        counts = np.maximum(counts, 1e-9)
        rules = {
            "balanced": counts.mean() / counts,
            "ratio": counts.max() / counts,
            "none": counts / counts,
        }
        return np.where(counts > 1e-9, rules[self.settings.class_weight], 0).astype(np.float32)


def supervise(
    name: str, settings: TaskSettings, items: Sequence[Item], stride_s: float
) -> Supervision:
    """Find a task's classes in the data. `stride_s` is the step between its scores."""
    label, level = key(settings.label or name), settings.level or "recording"
    if level != "recording":
        if not any(item.coughs for item in items):
            raise CoughkitError(
                f"Task '{name}' learns from timed coughs, and no recording has any. Add label "
                "files (see the manifest's 'events' column)."
            )
        decode = replace(settings.decode, max_step_s=settings.decode.max_step_s or stride_s)
        return Supervision(Task(level, (NEGATIVE, POSITIVE), decode=decode), settings, label, {})
    counts = Counter(
        item.recording.labels[label] for item in items if label in item.recording.labels
    )
    if not counts:
        known = {found for item in items for found in item.recording.labels}
        raise CoughkitError(
            f"No recording has the label '{label}'. Set heads.{name}.label. {suggest(label, known)}"
        )
    index_of, classes = _classes(name, label, counts, settings.positive)
    return Supervision(Task(level, classes, settings.pool), settings, label, index_of)


def _classes(
    name: str, label: str, counts: Counter[str], named: Sequence[str]
) -> tuple[dict[str, int], tuple[str, ...]]:
    found = sorted(counts)
    listing = ", ".join(f"'{value}' ({counts[value]})" for value in found[:12])
    positive = {
        value.casefold() if value.casefold() in counts else class_name(value) or value
        for value in named
    }
    if absent := positive - set(found):
        raise CoughkitError(
            f"heads.{name}.positive names '{min(absent)}', but the label '{label}' has {listing}."
        )
    if len(found) < 2 or len(positive) == len(found):
        raise CoughkitError(
            f"The label '{label}' has one class only: {listing}. A classifier needs recordings of "
            "at least two."
        )
    if not positive and len(found) > 2:
        if (
            len(found) > MAX_CLASSES
            or {POSITIVE, NEGATIVE} <= set(found)
            or {"y", "n"} <= set(found)
        ):
            raise CoughkitError(
                f"The label '{label}' has {len(found)} values: {listing}. Correct or empty the "
                "stray ones, "
                f"or set heads.{name}.positive to make all the others negative."
            )
        return {value: index for index, value in enumerate(found)}, tuple(found)
    if not positive:
        healthy = {
            v for v in found if v in HEALTHY_WORDS or key(v).startswith(("no_", "non", "not_"))
        }
        positive = {v for v in found if v == POSITIVE or key(v) in (label, key(name))} or set(
            found
        ) - healthy
        if len(positive) != 1:
            raise CoughkitError(
                f"The label '{label}' has {listing}. Say which is positive: "
                f"heads.{name}.positive=CLASS."
            )
    sides = [[value for value in found if (value in positive) == side] for side in (False, True)]
    return {value: int(value in positive) for value in found}, tuple(
        " or ".join(side) for side in sides
    )
