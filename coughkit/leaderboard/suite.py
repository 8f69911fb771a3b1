"""A suite file: tasks, models and seeds. Reading one imports no plugin."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le

from coughkit.errors import CoughkitError, suggest
from coughkit.inference.fingerprints import existing_path
from coughkit.recipe.documents import (
    MODEL_KEYS,
    Catalogue,
    Document,
    Overrides,
    merge,
    override_layer,
    resolve,
    source_layers,
)
from coughkit.settings import build_section, check_settings

SUITE_FORMAT = 1
SUITES = Catalogue("suite", Path(__file__).parent / "suites")
NO_AUDIO, MFCC = "no-audio", "mfcc"
TARGET_KEYS = ("label", "positive", "level", "windows")
NUMBER_HEADS = ("ridge", "regression")
FOLDER_KEYS = ("data", "weights")
Section = dict[str, Any]


@dataclass(frozen=True)
class SuiteTask:
    """One entry under `tasks`. Its `head` and `train` adjust those of the suite's `defaults`."""

    dataset: Annotated[Section, "as dataset: {name: manifest, root: PATH}"]
    label: str | None = None
    positive: tuple[str, ...] = ()
    level: Literal["recording", "window"] = "recording"
    numeric: Annotated[
        bool | None, "the label is a number; null: if a head is ridge or regression"
    ] = None
    windows: Section = field(default_factory=dict)
    channel: Annotated[int | None, Ge(1)] = None
    columns: Section = field(default_factory=dict)
    split: Section = field(default_factory=dict)
    by: tuple[str, ...] = ()
    segmenter: Section | None = None
    head: Section | None = None
    train: Section | None = None

    @property
    def scores_windows(self) -> bool:
        """If so, every model must be given the same windows."""
        return self.level == "window"


@dataclass(frozen=True)
class Suite:
    """A checked suite. `tasks` maps to `SuiteTask`s; `models` maps to recipe sections."""

    format: Annotated[int, Ge(1), Le(SUITE_FORMAT)] = SUITE_FORMAT
    description: str = ""
    data: Path = Path("data")
    weights: Path = Path("weights")
    seeds: tuple[Annotated[int, Ge(0)], ...] = (0,)
    bootstrap: Annotated[int, Ge(100), Le(10_000)] = 1000
    defaults: Any = None
    tasks: Any = None
    models: Any = None
    variants: Any = None
    only: tuple[str, ...] = ()


def load_suite(source: str | Path | Mapping[str, Any], overrides: Overrides = ()) -> Suite:
    """Check a shipped suite, a file or a mapping; `only` and `variants` come back applied."""
    document: Document = {key: key for key in FOLDER_KEYS}
    files = [layer for _, layer in source_layers(source, SUITES)]
    for layer in [*files, override_layer(overrides)]:
        _check_dropped(document, layer)
        document = merge(document, layer)
    for key in FOLDER_KEYS:
        document[key] = str(Path(str(document[key] or key)).expanduser().absolute())
    suite = Suite(**check_settings(Suite, _anchored(resolve(document)), "", ("extends",)))
    if not suite.seeds or len(set(suite.seeds)) < len(suite.seeds):
        raise CoughkitError("'seeds' needs one or more different numbers, as seeds=[0,1,2].")
    tasks = {
        name: build_section(SuiteTask, section, f"tasks.{name}")
        for name, section in _entries(suite.tasks, "tasks").items()
    }
    if not tasks:
        raise CoughkitError("The suite has no task. Add one, as tasks.mine.dataset.name=NAME.")
    for name, task in tasks.items():
        _check_head(task.head, f"tasks.{name}", name)
    defaults = _model(suite.defaults or {}, "defaults", MODEL_KEYS)
    suite = replace(suite, defaults=defaults, tasks=tasks, models=_models(suite), variants=None)
    numeric = {
        name: replace(task, numeric=_is_numeric(suite, name)) for name, task in tasks.items()
    }
    return _selected(replace(suite, tasks=numeric))


def _is_numeric(suite: Suite, name: str) -> bool:
    """As the task says, or its head, or the default head, or else every model's."""
    task = suite.tasks[name]
    if task.numeric is not None:
        return task.numeric
    models = [merge(m, m.get("tasks", {}).get(name) or {}) for m in suite.models.values()]
    for heads in ([task.head], [suite.defaults.get("head")], [m.get("head") for m in models]):
        if names := [
            str(h["name"]).lower() for h in heads if isinstance(h, Mapping) and "name" in h
        ]:
            return all(name in NUMBER_HEADS for name in names)
    return False


def _check_dropped(document: Document, layer: Document) -> None:
    for group in ("tasks", "models", "variants"):
        known, given = document.get(group) or {}, layer.get(group)
        for name, section in given.items() if isinstance(given, Mapping) else ():
            if section is None and name not in known:
                raise CoughkitError(
                    f"'{group}.{name}' is empty, and there is no such entry to drop. "
                    f"{suggest(str(name), map(str, known))}"
                )


def _anchored(value: Any, key: str = "") -> Any:
    """Relative paths made absolute, so that they mean the same on every worker."""
    if isinstance(value, Mapping):
        return {name: _anchored(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_anchored(item, key) for item in value]
    # A bare word under 'model' may be timm's name for one, whatever folders there are.
    path = existing_path(value, "" if key == "model" else key)
    return str(path) if path else value


def _entries(group: Any, where: str) -> dict[str, Any]:
    if not isinstance(group or {}, Mapping):
        raise CoughkitError(f"'{where}' needs a section for each entry, as {where}: {{mine: ...}}.")
    entries = {name: section for name, section in (group or {}).items() if section is not None}
    pattern = r"[\w-]{1,60}" if where == "tasks" else r"[\w+-]{1,60}"
    for name in entries:
        if not re.fullmatch(pattern, name):
            raise CoughkitError(f"Name '{where}.{name}' with up to 60 letters, digits, - or _.")
    return entries


def _model(section: Any, where: str, keys: tuple[str, ...]) -> Section:
    if not isinstance(section, Mapping):
        raise CoughkitError(f"'{where}' must be a section, as {where}.backbone.name=NAME.")
    for key in section:
        if key not in keys:
            raise CoughkitError(f"Unknown key '{where}.{key}'. {suggest(key, keys)}")
    _check_head(section.get("head"), where)
    return {key: value for key, value in section.items() if value is not None}


def _check_head(head: Any, where: str, task: str = "TASK") -> None:
    """A recipe has these keys in its head; in a suite they are the same for every model."""
    for key in TARGET_KEYS:
        if isinstance(head, Mapping) and key in head:
            raise CoughkitError(
                f"'{where}.head.{key}' says what is asked, which is the task's to say. Write "
                f"tasks.{task}.{key} instead."
            )


def _models(suite: Suite) -> dict[str, Section]:
    variants = {
        f"+{name}": _model(section, f"variants.{name}", MODEL_KEYS)
        for name, section in _entries(suite.variants, "variants").items()
    }
    models = {}
    for name, section in _entries(suite.models, "models").items():
        where = f"models.{name}"
        if name in (NO_AUDIO, MFCC):
            raise CoughkitError(f"'{where}' is the name of a baseline. Choose another.")
        model = _model(section, where, (*MODEL_KEYS, "pretrained_on", "tasks"))
        for task, changes in _entries(model.get("tasks"), f"{where}.tasks").items():
            if task not in suite.tasks:
                raise CoughkitError(
                    f"'{where}.tasks.{task}' is no task. {suggest(task, suite.tasks)}"
                )
            _model(changes, f"{where}.tasks.{task}", MODEL_KEYS)
        models[name] = model
        models |= {name + suffix: merge(model, changes) for suffix, changes in variants.items()}
    return models


def _selected(suite: Suite) -> Suite:
    """`only` names models, each with its variants, and perhaps tasks."""
    names = {*suite.models, *suite.tasks, NO_AUDIO, MFCC}
    for name in suite.only:
        if name not in names:
            raise CoughkitError(f"'only' names '{name}', no model or task. {suggest(name, names)}")
    wanted = {name for name in suite.only if name in (*suite.models, NO_AUDIO, MFCC)}
    tasks = {name: task for name, task in suite.tasks.items() if name in {*suite.only} - wanted}
    models = {
        name: model
        for name, model in suite.models.items()
        if not wanted or wanted & {name, name.partition("+")[0]}
    }
    return replace(suite, models=models, tasks=tasks or suite.tasks, only=())
