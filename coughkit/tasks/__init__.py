"""What a model can be asked: one class for each kind of task. Nothing here needs torch."""

from collections.abc import Iterable, Mapping
from typing import Any

from coughkit.sampling.samplers import Sampler, SegmentSampler
from coughkit.tasks.base import Task
from coughkit.tasks.classification import ClassificationTask
from coughkit.tasks.events import EventTask
from coughkit.tasks.regression import RegressionTask
from coughkit.tasks.settings import TaskSettings
from coughkit.tasks.windows import WindowTask

KINDS: list[type[Task]] = [RegressionTask, ClassificationTask, WindowTask, EventTask]


def kind_for(head: type, settings: TaskSettings) -> type[Task]:
    """The kind of task that a recipe asks for with this head plugin and these keys."""
    return next(kind for kind in KINDS if kind.fits(head, settings))


def saved_kind(saved: Mapping[str, Any]) -> type[Task]:
    """The kind of a task in a model.json or a metrics.json. The oldest name only a level."""
    by_level = {"recording": "classification", "window": "windows", "frame": "events"}
    return {kind.kind: kind for kind in KINDS}[saved.get("kind") or by_level[saved["level"]]]


def load_task(name: str, saved: Mapping[str, Any]) -> Task:
    """A task from a model.json."""
    return saved_kind(saved).from_plain(name, saved)


def sampler_for(tasks: Iterable[Task | type[Task]]) -> type[Sampler]:
    """Tasks that train together share their clips: the segmenter's, unless one needs its own."""
    return next((t.sampler for t in tasks if t.sampler is not SegmentSampler), SegmentSampler)
