"""Training one network of a model, or finding it finished."""

import json
from collections import defaultdict
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import Items, fingerprint
from coughkit.data.text import key
from coughkit.errors import CoughkitError
from coughkit.experiment.held_out import Split
from coughkit.experiment.layers import choose_layers
from coughkit.experiment.preparation import Experiment, sampling_plan
from coughkit.experiment.scoring import is_probe, scorer_for
from coughkit.experiment.starting import starting_files, starting_network
from coughkit.formats.run import HeadTables, History, LayerChoice
from coughkit.inference.batching import in_groups
from coughkit.inference.embeddings import Embeddings
from coughkit.inference.fingerprints import digest_of
from coughkit.inference.members import Tensors, save_network
from coughkit.inference.network import Network, best_device
from coughkit.inference.saving import Member
from coughkit.inference.scoring import RecordingScorer
from coughkit.settings import to_plain
from coughkit.system.checksums import is_intact, seal
from coughkit.system.files import remove, write_json
from coughkit.system.progress import log
from coughkit.tasks import Task, sampler_for
from coughkit.tasks.results import Prediction
from coughkit.training.adapting import partly_trained
from coughkit.training.probes import EmbeddingSampler, TorchProbe, fit_estimator
from coughkit.training.processes import ask_first, distribute, is_first_process, wait_for_all
from coughkit.training.supervised import Supervised, Validate
from coughkit.training.trainer import train


class TrainingLog(TypedDict):
    """The JSON file beside a member's weights. Estimators' `tables` and `layers` are by task."""

    history: History
    best_epoch: int | None
    tables: dict[str, HeadTables]
    layers: dict[str, LayerChoice]


def train_member(model: Experiment, split: Split, seed: int, folder: Path) -> Member:
    """The network of this split and seed. It is trained unless `folder` holds it, finished.

    Its files are named by a hash of all that it follows from, so no other network can pass for it.
    """
    name, title = "all-data", "All the data"
    if split.fold:
        name, title = f"fold-{split.fold}", f"Fold {split.fold} of {len(model.folds)}"
    if split.part:
        name, title = f"{name}-{key(split.part)}", f"{title}, {split.part}"
    training, validation = model.items(split.train), model.items(split.val)
    digest = digest_of([fingerprint(training), fingerprint(validation), _settings(model), seed])
    member = Member(folder / f"{name}-seed-{seed}.{digest[:16]}.safetensors", seed, split.fold)
    if not ask_first(is_intact, member.weights):
        if member.weights.exists():
            log.warning("%s is damaged or unfinished, so it is trained again.", member.weights)
        _train(model, training, validation, member, f"{title}, seed {seed}")
    return member


def training_log(member: Member) -> TrainingLog:
    """How a finished member's training went."""
    return json.loads(member.weights.with_suffix(".json").read_bytes())


def _settings(model: Experiment) -> list[object]:
    """All that training depends on, beside the recordings. Loader processes change no result."""
    recipe = model.recipe
    tasks = {name: head.task for name, head in recipe.heads.items()}
    train_keys = replace(recipe.train, workers=None)
    return to_plain([model.start_digest, model.spec, tasks, recipe.augment, train_keys])


def _train(
    model: Experiment, training: Items, validation: Items, member: Member, title: str
) -> None:
    recipe, seed, weights = model.recipe, member.seed, member.weights
    record = TrainingLog(history=[], best_epoch=None, tables={}, layers={})
    if model.start.has_layers:
        embeddings = _embeddings(model, model.frozen.encoder(recipe, seed))
        record["layers"] = choose_layers(model, embeddings, training, seed)
    network = _starting_network(model, seed, record["layers"])
    is_partial = recipe.fine_tunes and recipe.train.is_partial
    base = _save_base(network, weights.parent) if is_partial or not recipe.fine_tunes else None
    checkpoint, changes = weights.with_suffix(".ckpt"), Tensors()
    if network.torch_heads:
        with partly_trained(network, recipe.train, changes) if is_partial else nullcontext():
            learner = _learner(model, network, training, validation, seed)
            train(learner, checkpoint, title)
            learner.restore_best()
        record["history"], record["best_epoch"] = learner.history, learner.best_epoch
    if is_first_process():
        if network.estimators:
            record["tables"] = _fit_estimators(model, network, training, validation, seed)
        write_json(weights.with_suffix(".json"), record)
        save_network(network, weights, base, changes)
        companions = [weights.with_suffix(suffix) for suffix in (".json", ".npz", ".skops")]
        seal(weights, [file for file in (*companions, base) if file and file.exists()])
        remove(checkpoint)
    wait_for_all()


def _starting_network(model: Experiment, seed: int, choices: Mapping[str, LayerChoice]) -> Network:
    recipe, layers = model.recipe, {name: choice["chosen"] for name, choice in choices.items()}
    frozen = None if recipe.fine_tunes else model.frozen
    network = starting_network(recipe, model.spec, seed, layers, frozen)
    if starting_files(recipe) != model.start.files:
        raise CoughkitError(
            f"The weights that this run starts from ({recipe.init or 'backbone'}), or other "
            "files that its recipe names, changed while it ran. Put them back and run it again, or "
            "add --overwrite to start afresh."
        )
    return network


def _learner(
    model: Experiment, network: Network, training: Items, validation: Items, seed: int
) -> Supervised:
    settings, augment = model.recipe.train, model.recipe.augment
    tasks = {name: model.tasks[name] for name in network.torch_heads}
    objectives = {name: task.objective for name, task in tasks.items()}
    plan = sampling_plan(model.recipe, model.segments, network, seed)
    validate = _validator(tasks, validation, scorer_for(network, settings, model.segments))
    changes_clips = augment.transforms or augment.spectrogram or settings.crop_s
    if is_probe(network, settings) and not changes_clips:
        cached = EmbeddingSampler(training, objectives, plan, _embeddings(model, network))
        return TorchProbe(network, objectives, cached, validate, settings, None)
    sampler = sampler_for(tasks.values())(training, objectives, plan)
    return Supervised(network, objectives, sampler, validate, settings, augment.spectrogram)


def _validator(tasks: Mapping[str, Task], validation: Items, score: RecordingScorer) -> Validate:
    """Each metric is a mean over the tasks that have it, by their `weight`."""
    items = [i for i in validation if any(t.objective.is_labelled(i) for t in tasks.values())]
    groups = list(in_groups((item.audio for item in items), lambda audio: audio.seconds))

    def validate(network: Network, class_weights: Mapping[str, Array]) -> dict[str, float]:
        if not items:
            return {}
        by_group = distribute(lambda group: score(network, group, list(tasks)), groups)
        scores = [by_task for of_group in by_group for by_task in of_group]
        values, weights = defaultdict(list), defaultdict(list)
        for name, task in tasks.items():
            predictions = [Prediction(i, s[name]) for i, s in zip(items, scores, strict=True)]
            metrics = task.evaluator.epoch_metrics(predictions, class_weights[name])
            for metric, value in metrics.items():
                values[metric].append(np.nan_to_num(value))
                weights[metric].append(task.objective.settings.weight)
        return {f"val_{m}": float(np.average(values[m], weights=weights[m])) for m in values}

    return validate


def _fit_estimators(
    model: Experiment, network: Network, training: Items, validation: Items, seed: int
) -> dict[str, HeadTables]:
    embeddings, max_rows = _embeddings(model, network), model.recipe.train.max_rows
    # A frame's features are the front end's named bins, unless a backbone changes them.
    bins = [] if list(network.backbone.parameters()) else list(network.frontend.shape.names)
    tables = {}
    for name, head in network.estimators.items():
        objective = model.tasks[name].objective
        columns = network.columns(name) if name in network.layers else None
        fit_estimator(head, objective, embeddings, training, max_rows, seed, validation, columns)
        tables[name] = head.tables(bins if objective.output.level == "frame" else [])
    return tables


def _embeddings(model: Experiment, network: Network) -> Embeddings:
    device = best_device(model.recipe.train.accelerator)
    return Embeddings(network.eval().to(device), model.segments)


def _save_base(network: Network, folder: Path) -> Path:
    """The encoder as it starts, in one file for all the folds and seeds that start from it."""
    base = folder / f"encoder-{network.encoder_digest()[:16]}.safetensors"
    if is_first_process() and not is_intact(base):
        save_network(Network(network.spec.encoder(), network), base)
        seal(base)
    return base
