"""A model on a task is a recipe. These are its layers, before any plugin has checked them."""

import re
from collections.abc import Mapping
from typing import Any

from coughkit.leaderboard.suite import MFCC, TARGET_KEYS, Suite
from coughkit.recipe.documents import MODEL_KEYS, Document
from coughkit.settings import to_plain

LINEAR_PROBE = {"backbone": {"name": "identity"}, "head": {"name": "logistic"}}
SHARED_LAYERS = 3  # the linear probe, the suite's defaults and the task's
MFCC_BASELINE = {"frontend": {"name": "mfcc"}}


def model_layers(suite: Suite, task_name: str, model: str) -> list[Document]:
    """The suite's defaults, the task's, the model's, then the model's own for this task."""
    task = suite.tasks[task_name]
    sections: list[Mapping[str, Any]] = [MFCC_BASELINE]
    if model != MFCC:
        section = suite.models[model]
        adjusted = {"segmenter": task.segmenter, "head": task.head, "train": task.train}
        sections = [
            suite.defaults,
            adjusted,
            section,
            section.get("tasks", {}).get(task_name) or {},
        ]
    layers = []
    probe = LINEAR_PROBE | ({"head": {"name": "ridge"}} if task.numeric else {})
    for section in [probe, *sections]:
        layer = {key: section[key] for key in MODEL_KEYS if section.get(key) is not None}
        if task.scores_windows:
            layer.pop("segmenter", None)
        if "head" in layer:
            layer["heads"] = {task_name: layer.pop("head")}
        layers.append(layer)
    return layers


def task_layer(suite: Suite, task_name: str, label: str) -> Document:
    """The part that comes last, since no model may change it."""
    task = suite.tasks[task_name]
    target = {key: getattr(task, key) for key in TARGET_KEYS} | {"label": label}
    layer = {
        "dataset": task.dataset,
        "channel": task.channel,
        "columns": task.columns,
        "split": task.split,
        "heads": {task_name: target},
        "seeds": suite.seeds,
        "evaluate": {"by": task.by, "bootstrap": suite.bootstrap},
    }
    if task.scores_windows:
        layer["segmenter"] = {"name": "sliding", **(task.segmenter or {})}
    return to_plain(layer)


def in_suite_keys(text: str, task: str, model: str | None = None) -> str:
    """A message about a recipe, with its keys written as a suite has them."""
    if model is None:
        keys = "dataset|columns|split|segmenter"
        owner = head = f"tasks.{task}."
    else:
        keys = "segmenter|frontend|backbone|train|augment"
        owner = f"models.{model.partition('+')[0]}."
        head = f"{owner}head."
    return re.sub(rf"(?<![^ '])(?=({keys})\.[A-Za-z])", owner, text).replace(f"heads.{task}.", head)
