"""What a model can be asked. Each kind of task names an output, an objective and an evaluator."""

from collections.abc import Iterable, Mapping
from typing import Any

from coughkit.aliases import stored_kind
from coughkit.sampling.samplers import Sampler, SegmentSampler
from coughkit.tasks.classification import Classification
from coughkit.tasks.events import Events
from coughkit.tasks.regression import Regression
from coughkit.tasks.settings import TaskSettings
from coughkit.tasks.task import Task
from coughkit.tasks.windows import Windows

KINDS: list[type[Task]] = [Regression, Classification, Windows, Events]


def kind_for(head: type, settings: TaskSettings) -> type[Task]:
    """The kind of task that a recipe asks for with this head plugin and these keys."""
    return next(kind for kind in KINDS if kind.fits(head, settings))


def saved_kind(saved: Mapping[str, Any]) -> type[Task]:
    """The kind of a task in a model.json or a metrics.json."""
    return {kind.output_type.kind: kind for kind in KINDS}[stored_kind(saved)]


def sampler_for(tasks: Iterable[Task | type[Task]]) -> type[Sampler]:
    """Tasks that train together share their clips: the segmenter's, unless one needs its own."""
    samplers = (task.objective_type.sampler for task in tasks)
    return next((sampler for sampler in samplers if sampler is not SegmentSampler), SegmentSampler)
