"""A recipe joined to its data: everything that is settled before training starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch

from coughkit.contracts import Array, Segmenter
from coughkit.data.attributes import check_attributes
from coughkit.data.cohort import Cohort, Item
from coughkit.data.screening import gather
from coughkit.data.splits import Fold, make_folds
from coughkit.data.text import key
from coughkit.errors import CoughkitError
from coughkit.inference.network import Network
from coughkit.inference.saved import SavedModel, load_model, weights_file
from coughkit.inference.tasks import ModelSpec, Task
from coughkit.inference.weights import load_strictly, read_weights
from coughkit.recipe.schema import Recipe
from coughkit.training.supervision import Supervision, supervise

FEW_SUBJECTS = 20


@dataclass
class Experiment:
    """`truths` say what each task should answer; `folds` index `cohort.items`."""

    recipe: Recipe
    cohort: Cohort
    segmenter: Segmenter
    truths: dict[str, Supervision]
    folds: list[Fold]
    spec: ModelSpec
    warnings: list[str] = field(default_factory=list)

    def items(self, rows: Array) -> list[Item]:
        """The recordings at these indices."""
        return [self.cohort.items[row] for row in rows]


def model_spec(recipe: Recipe, tasks: dict[str, Task]) -> ModelSpec:
    """The recipe's plugins, with a head for each of `tasks`."""
    return ModelSpec(
        recipe.segmenter,
        recipe.frontend,
        recipe.backbone,
        {name: recipe.heads[name].plugin for name in tasks},
        tasks,
    )


def starting_network(recipe: Recipe, spec: ModelSpec, seed: int) -> Network:
    """A seeded network with the weights that the recipe starts from."""
    torch.manual_seed(seed)
    network = Network(spec)
    if recipe.init is None:
        network.backbone.load_pretrained()
        return network
    start = load_model(recipe.init)
    tensors = read_weights(str(weights_file(start.folder, 0)))
    parts: dict[str, torch.nn.Module] = {
        "frontend.": network.frontend,
        "backbone.": network.backbone,
    }
    for name, head in network.torch_heads.items():
        same_job = name in start.tasks and (start.tasks[name].level, start.tasks[name].classes) == (
            spec.tasks[name].level,
            spec.tasks[name].classes,
        )
        if same_job and start.info["plugins"]["heads"][name] == spec.heads[name].to_plain():
            parts[f"heads.task_{name}."] = head
    for prefix, module in parts.items():
        load_strictly(
            module,
            {k.removeprefix(prefix): t for k, t in tensors.items() if k.startswith(prefix)},
            recipe.init,
        )
    return network


def read_cohort(recipe: Recipe, sample_rate: int) -> Cohort:
    """The recipe's recordings, decoded and checked."""
    dataset = recipe.dataset.build()
    labels = [key(head.task.label or name) for name, head in recipe.heads.items()]
    root = recipe.dataset.settings.get("root") or getattr(dataset, "root", None)
    return gather(dataset, sample_rate, recipe.channel, Path(root) if root else None, labels)


def prepare(recipe: Recipe) -> Experiment:
    """Read, check and split the data. Whatever can go wrong before training does so here."""
    encoder = starting_network(recipe, model_spec(recipe, {}), 0)
    segmenter = recipe.segmenter.build()
    cohort = read_cohort(recipe, encoder.frontend.sample_rate)
    check_attributes(cohort.items, recipe.evaluate.by, "evaluate.by")
    steps = {"frame": encoder.backbone.step_s or 0.0}
    truths = {
        name: supervise(
            name, head.task, cohort.items, steps.get(head.task.level, segmenter.stride_s)
        )
        for name, head in recipe.heads.items()
    }
    self_labels = recipe.train.self_labelled > 0
    cohort.keep(
        "unlabelled",
        [
            item
            for item in cohort.items
            if any(
                truth.knows(item) or (self_labels and truth.label in item.recording.labels)
                for truth in truths.values()
            )
        ],
    )
    folds = make_folds(
        cohort, recipe.split, [truth.label for truth in truths.values() if not truth.task.detects]
    )
    spec = model_spec(recipe, {name: truth.task for name, truth in truths.items()})
    experiment = Experiment(recipe, cohort, segmenter, truths, folds, spec, cohort.warnings())
    _check_parts(experiment)
    if recipe.split.method != "official" and any(i.recording.split == "test" for i in cohort.items):
        experiment.warnings.append(
            "The data names its own test part, which this run ignores and trains on. Set "
            "split.method=official to keep it."
        )
    tested = [
        item
        for fold in folds
        for item in experiment.items(fold.test)
        if any(t.knows(item) for t in truths.values())
    ]
    if len({item.group for item in tested}) < FEW_SUBJECTS:
        advice = "" if recipe.split.method == "kfold" else " split.method=kfold tests on everyone."
        experiment.warnings.append(
            f"Only {len({item.group for item in tested})} subjects were tested, so the figures "
            f"are very uncertain.{advice}"
        )
    if recipe.dataset.name in encoder.backbone.pretrained_on:
        experiment.warnings.append(
            f"The weights of '{recipe.backbone.name}' were pretrained on {recipe.dataset.name}, "
            "so they may have heard the test recordings."
        )
    for source in (
        model
        for model in (_start(recipe), getattr(segmenter, "model", None))
        if isinstance(model, SavedModel)
    ):
        if heard := sum(
            source.has_heard(item.audio.file_digest, item.audio.digest) for item in tested
        ):
            experiment.warnings.append(
                f"{heard} of the {len(tested)} test recordings were in the pretraining data of "
                f"'{source.name}', "
                "so the result may be better than on new recordings."
            )
    return experiment


def inherited(recipe: Recipe) -> tuple[list[str], set[str]]:
    """The data credits and audio hashes of the model that the recipe starts from."""
    start = _start(recipe)
    return (start.info["credits"], start.heard) if start else ([], set())


def _start(recipe: Recipe) -> SavedModel | None:
    return load_model(recipe.init) if recipe.init else None


def _check_parts(experiment: Experiment) -> None:
    """Every class must be in every training and validation part, and somewhere in the test."""
    for name, truth in experiment.truths.items():
        parts: dict[str, Sequence[Array]] = {
            "training": [fold.train for fold in experiment.folds],
            "validation": [fold.val for fold in experiment.folds],
            "test": [np.concatenate([fold.test for fold in experiment.folds])],
        }
        for part, choices in parts.items():
            for rows in choices:
                amounts = truth.amounts(experiment.items(rows)).sum(axis=0)
                if not amounts.all():
                    rare = int(amounts.argmin())
                    holders = truth.amounts(experiment.cohort.items)[:, rare] > 0
                    subjects = len(
                        {
                            item.group
                            for item, holds in zip(experiment.cohort.items, holders, strict=True)
                            if holds
                        }
                    )
                    raise CoughkitError(
                        f"Task '{name}' has too few subjects of class "
                        f"'{truth.task.classes[rare]}' ({subjects}): the {part} "
                        "part has none. Each class needs at least 3. Add subjects, or merge "
                        f"classes with heads.{name}.positive."
                    )
