"""Which results of a task the cache already holds. Torch is imported only if one is missing."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coughkit.contracts import COUGH
from coughkit.data.people import OwnData
from coughkit.data.screening import list_dataset
from coughkit.data.text import key
from coughkit.errors import CoughkitError
from coughkit.formats.bench import Row, TaskRecord
from coughkit.inference.fingerprints import by_content, digest_of
from coughkit.inference.saved import SHIPPED, load_model
from coughkit.leaderboard.cache import (
    Cell,
    Entry,
    code_digest,
    dataset_digest,
    read_entry,
    write_entry,
)
from coughkit.leaderboard.job import Inputs, Job
from coughkit.leaderboard.recipes import SHARED_LAYERS, model_layers, task_layer
from coughkit.leaderboard.suite import MFCC, Suite, SuiteTask
from coughkit.recipe.documents import Document, merge, since_init
from coughkit.registry import choose
from coughkit.system.files import jsonable
from coughkit.system.progress import log

if TYPE_CHECKING:
    from coughkit.leaderboard.tasks import FixedTask

Digests = dict[str, tuple[str, list[str]]]


@dataclass
class TaskPlan:
    """A task's `cells` that are settled, the `jobs` that are left, and its lines of splits.csv."""

    record: TaskRecord
    cells: list[Cell] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    splits: Sequence[Sequence[Any]] = ()
    unreadable: Sequence[Sequence[str]] = ()


class Planner:
    """Plans one task. `digests` lets tasks on the same data read it once."""

    def __init__(self, suite: Suite, name: str, digests: Digests) -> None:
        self.suite, self.name, task = suite, name, suite.tasks[name]
        self.dataset = choose("dataset", task.dataset, f"tasks.{name}.dataset")
        self._asked = [COUGH if task.scores_windows else key(task.label or name)]
        hints = [self._asked, task.columns] if issubclass(self.dataset.cls, OwnData) else []
        if (choice := digest_of([self.dataset.to_plain(), hints])) not in digests:
            digests[choice] = self._digest_now()
        self._data, labels = digests[choice]
        self.layer = task_layer(suite, name, _label(name, task, labels))
        self.key = digest_of([self.layer, self._data, task.numeric])

    @cached_property
    def fixed(self) -> "FixedTask":
        """The recordings and their splits."""
        from coughkit.leaderboard.tasks import fix_task

        fixed = fix_task(self.name, [*model_layers(self.suite, self.name, MFCC), self.layer])
        if self._digest_now()[0] != self._data:  # its rows would be cached under the old hash
            raise CoughkitError("The data changed while it was being read. Run the command again.")
        return fixed

    def _digest_now(self) -> tuple[str, list[str]]:
        columns = self.suite.tasks[self.name].columns
        return dataset_digest(list_dataset(self.dataset, self._asked, columns))

    def plan(self) -> TaskPlan:
        """The baselines and every model."""
        entry = read_entry(self.key) or self._describe()
        described, task = entry.content, self.suite.tasks[self.name]
        protocol = [self.suite.seeds, self.suite.defaults, task.segmenter, task.head, task.train]
        record = replace(
            TaskRecord(**described["record"]), protocol_sha256=digest_of(by_content(protocol))
        )
        no_audio = entry.cell(described["no_audio"])
        plan = TaskPlan(record, [no_audio], [], described["splits"], described["unreadable"])
        for model in (MFCC, *self.suite.models):
            cell = self._cell(model)
            if isinstance(cell, Cell):
                plan.cells.append(cell)
            else:
                plan.jobs.append(cell)
        return plan

    def _describe(self) -> Entry:
        from coughkit.leaderboard.tasks import no_audio_cell, split_rows, task_record

        choices = (self.dataset, self.fixed.reference.recipe.segmenter)
        plugins = [(choice.kind, choice.name) for choice in choices]
        no_audio, recipe, predictions = no_audio_cell(self.fixed)
        content = {
            "record": asdict(task_record(self.fixed)),
            "no_audio": asdict(no_audio),
            "splits": split_rows(self.fixed),
            "unreadable": self.fixed.reference.cohort.left_out.get("unreadable", []),
        }
        entry = Entry(plugins, code_digest(plugins), jsonable(content), True, recipe, predictions)
        write_entry(self.key, entry)
        return entry

    def _cell(self, model: str) -> Cell | Job:
        layers = model_layers(self.suite, self.name, model)
        if absent := _absent_weights(layers):
            cause = f"There are no weights at {absent}. Put them there, or give their path."
            return Cell(Row(self.name, model, cause))
        declared = self.suite.models.get(model, {}).get("pretrained_on", [])
        declared = declared if isinstance(declared, list) else [declared]
        declared = [str(name).strip() for name in declared]
        try:
            named = [*layers, self.layer.get("segmenter"), _shipped_model([*layers, self.layer])]
            inputs = Inputs(named, by_content(named))
        except OSError as error:
            cause = f"{error.filename} cannot be read: {error.strerror}."
            return Cell(Row(self.name, model, cause))
        cell_key = digest_of([self.key, model, declared, inputs.hashed])
        earlier = read_entry(cell_key)
        if earlier and earlier.pinned:
            return earlier.cell()
        unshared = layers[SHARED_LAYERS:]
        return Job(
            cell_key, self.fixed, model, [*layers, self.layer], unshared, declared, earlier, inputs
        )


def _label(name: str, task: SuiteTask, labels: Sequence[str]) -> str:
    """The one that the task gives, or its own name, or else the data set's first."""
    if task.scores_windows:
        return COUGH
    if task.label or key(name) in labels or not labels:
        return task.label or name
    if len(labels) > 1:
        message = "Task '%s' takes the label '%s'. Set tasks.%s.label for another: %s."
        log.warning(message, name, labels[0], name, ", ".join(labels[1:20]))
    return labels[0]


def _absent_weights(layers: Sequence[Document]) -> str | None:
    document: Document = reduce(merge, since_init(layers), {})
    backbone = document.get("backbone")
    for source in (document.get("init"), isinstance(backbone, dict) and backbone.get("weights")):
        if isinstance(source, str) and Path(source).is_absolute() and not Path(source).exists():
            return source
    return None


def _shipped_model(layers: Sequence[Document]) -> str | None:
    """The counter's folder, where a name or a default stands for it."""
    named = any(f'"{word}"' in json.dumps(layers) for word in (SHIPPED, "detector"))
    return str(load_model().folder) if named else None
