"""Training each fold's networks, choosing thresholds and scoring what was held out."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cache import CachedAudio
from coughkit.data.cohort import CohortRecording
from coughkit.data.splits import Fold
from coughkit.data.text import key
from coughkit.experiment.preparation import Experiment, sampling_plan, starting_network
from coughkit.inference.embeddings import Embeddings
from coughkit.inference.members import load_networks, save_network
from coughkit.inference.network import Network, best_device
from coughkit.inference.saved import load_model
from coughkit.inference.saving import Member
from coughkit.inference.scoring import Ensemble, RecordingScorer
from coughkit.inference.stacks import Stack
from coughkit.outputs.scores import Prediction, Scored
from coughkit.system.checksums import is_intact, seal
from coughkit.system.files import remove, write_json
from coughkit.system.progress import log, progress_bar
from coughkit.tasks import Task, sampler_for
from coughkit.training.probes import EmbeddingSampler, TorchProbe, fit_estimator
from coughkit.training.processes import ask_first, distribute, is_first_process, wait_for_all
from coughkit.training.settings import TrainSettings
from coughkit.training.supervised import Supervised, is_frozen
from coughkit.training.trainer import train

Predictions = dict[str, list[Prediction]]
"""By task."""


@dataclass
class FoldResult:
    """One fold: its networks, its `tasks` with their thresholds, and what they predicted.

    `test` is the mean over seeds and `test_by_seed` each one's own; `logs` has, for each
    network, its `history` by epoch, its `best_epoch` and its heads' report `tables`.
    Where scores are combined, `stack` says how. `candidates` are the models that went into it,
    with their `shares` by task, and `clinical` those with and without the covariates.
    """

    members: list[Member]
    logs: list[dict[str, Any]]
    tasks: dict[str, Task]
    val: Predictions
    test: Predictions = field(default_factory=dict)
    test_by_seed: list[Predictions] = field(default_factory=list)
    stack: Stack = field(default_factory=Stack)
    candidates: dict[str, "FoldResult"] = field(default_factory=dict)
    shares: dict[str, dict[str, float]] = field(default_factory=dict)
    clinical: dict[str, "FoldResult"] = field(default_factory=dict)


def cross_validate(experiment: Experiment, work: Path) -> list[FoldResult]:
    """Fit and test every fold. Training resumes from whatever is in the folder `work`."""
    folds = experiment.folds
    members = [fit_members(experiment, fold, number, work) for number, fold in enumerate(folds, 1)]
    return [evaluate_fold(experiment, *pair) for pair in zip(folds, members, strict=True)]


def fit_members(
    experiment: Experiment,
    fold: Fold,
    number: int | None,
    folder: Path,
    settings: TrainSettings | None = None,
    part: str = "",
) -> list[Member]:
    """Train a network for each seed, or find it finished in `folder`. Folds count from 1.

    `part` tells apart several trainings within one fold.
    """
    members, settings = [], settings or experiment.recipe.train
    name = f"fold-{number}" if number else "all-data"
    title = f"Fold {number} of {len(experiment.folds)}" if number else "All the data"
    if part:
        name, title = f"{name}-{key(part)}", f"{title}, {part}"
    for seed in experiment.recipe.seeds:
        member = Member(folder / f"{name}-seed-{seed}.safetensors", seed, number)
        if not ask_first(is_intact, member.weights):
            if member.weights.exists():
                log.warning("%s is damaged or unfinished, so it is trained again.", member.weights)
            _fit(experiment, fold, member, settings, f"{title}, seed {seed}")
        members.append(member)
    return members


def evaluate_fold(
    experiment: Experiment, fold: Fold, members: list[Member], test: bool = True
) -> FoldResult:
    """Choose thresholds on the fold's validation part; then, if `test`, score its test part."""
    val, *tested = score_parts(experiment, members, [fold.val, *[fold.test] * test])
    return fold_result(experiment, fold, members, val, *tested)


def score_parts(
    experiment: Experiment, members: Sequence[Member], parts: Sequence[Array]
) -> list[list[Predictions]]:
    """For each part, which is indices of recordings, each member's predictions."""
    recipe, spec = experiment.recipe, experiment.spec
    # A backbone outside torch may have weights that only `load_pretrained` gives it.
    seeds = [] if recipe.backbone.cls.trainable else [member.seed for member in members]
    encoders = (starting_network(recipe, spec.encoder(), seed) for seed in seeds)
    networks = load_networks(spec, [member.weights for member in members], encoders)
    device = best_device(recipe.train.accelerator)
    scorers = [(network.to(device), _scorer(experiment, network)) for network in networks]
    return [[_predict(experiment, *pair, rows) for pair in scorers] for rows in parts]


def fold_result(
    experiment: Experiment,
    fold: Fold,
    members: list[Member],
    val_by_seed: Sequence[Predictions],
    test_by_seed: Sequence[Predictions] = (),
) -> FoldResult:
    """Average the seeds, and choose thresholds on the predictions that are not of the test part."""
    val, test = mean_predictions(val_by_seed), mean_predictions(test_by_seed)
    logs = [json.loads(member.weights.with_suffix(".json").read_bytes()) for member in members]
    fitted_on = experiment.items(np.concatenate([fold.train, fold.val]))
    tasks = {
        name: task.with_training(fitted_on).with_thresholds(val[name])
        for name, task in experiment.tasks.items()
    }
    if not any(val.values()):
        start = starting_tasks(experiment)
        tasks = {name: task.with_thresholds_of(start.get(name)) for name, task in tasks.items()}
    return FoldResult(members, logs, tasks, val, test, list(test_by_seed))


def starting_tasks(experiment: Experiment) -> dict[str, Task]:
    """Those that the model in `init` already answers, with its thresholds."""
    saved = load_model(experiment.recipe.init).tasks if experiment.recipe.init else {}
    return {
        name: saved[name]
        for name, task in experiment.tasks.items()
        if name in saved and task.shares_outputs(saved[name])
    }


def score_start(experiment: Experiment) -> list[FoldResult]:
    """Each fold's test part, as the model in `init` scores it before any training."""
    start = load_model(str(experiment.recipe.init))
    tasks = {
        name: task.for_data(experiment.tasks[name].settings, experiment.cohort.items)
        for name, task in starting_tasks(experiment).items()
    }
    ensemble, folds = start.ensemble(), []
    for fold in experiment.folds:
        test: Predictions = {name: [] for name in tasks}
        for item in progress_bar("Scoring the starting model", experiment.items(fold.test)):
            scores = ensemble.score(item.audio.waveform(), list(tasks))
            for name in (name for name, task in tasks.items() if task.is_predicted(item)):
                test[name].append(Prediction(item, scores[name]))
        folds.append(FoldResult([], [], tasks, {}, test))
    return folds


def mean_predictions(copies: Sequence[Predictions]) -> Predictions:
    """Of several networks, for the same recordings."""
    return {
        name: [
            Prediction(same[0].item, Scored.mean([one.scored for one in same]))
            for same in zip(*(copy[name] for copy in copies), strict=True)
        ]
        for name in (copies[0] if copies else ())
    }


def _fit(
    experiment: Experiment, fold: Fold, member: Member, settings: TrainSettings, title: str
) -> None:
    network = starting_network(experiment.recipe, experiment.spec, member.seed)
    checkpoint = member.weights.with_suffix(".ckpt")
    report: dict[str, Any] = {"history": [], "best_epoch": None}
    if network.torch_heads:
        learner = _learner(experiment, fold, network, settings, member.seed)
        train(learner, checkpoint, title)
        learner.restore_best()
        report = {"history": learner.history, "best_epoch": learner.best_epoch}
    if is_first_process():
        report["tables"] = _fit_estimators(
            experiment, fold, network, settings.max_rows, member.seed
        )
        write_json(member.weights.with_suffix(".json"), report)
        shared = _shared_encoder(network, member) if is_frozen(network, settings) else None
        save_network(network, member.weights, shared)
        beside = (member.weights.with_suffix(own) for own in (".json", ".npz", ".skops"))
        seal(member.weights, [file for file in (*beside, shared) if file and file.exists()])
        remove(checkpoint)
    wait_for_all()


def _learner(
    experiment: Experiment, fold: Fold, network: Network, settings: TrainSettings, seed: int
) -> Supervised:
    augment, items = experiment.recipe.augment, experiment.items(fold.train)
    tasks = {name: experiment.tasks[name] for name in network.torch_heads}
    plan = sampling_plan(experiment.recipe, settings, experiment.segments, network, seed)
    validation, score = experiment.items(fold.val), _scorer(experiment, network)
    changes_clips = augment.transforms or augment.spectrogram or settings.crop_s
    if _is_probe(experiment, network) and not changes_clips:
        cached = EmbeddingSampler(items, tasks, plan, _embeddings(experiment, network))
        return TorchProbe(network, cached, validation, score, settings, None)
    sampler = sampler_for(tasks.values())(items, tasks, plan)
    return Supervised(network, sampler, validation, score, settings, augment.spectrogram)


def _embeddings(experiment: Experiment, network: Network) -> Embeddings:
    device = best_device(experiment.recipe.train.accelerator)
    return Embeddings(network.eval().to(device), experiment.segments)


def _fit_estimators(
    experiment: Experiment, fold: Fold, network: Network, max_rows: int, seed: int
) -> dict[str, Any]:
    """Returns each one's tables for the report."""
    if not network.estimators:
        return {}
    embeddings = _embeddings(experiment, network)
    training, validation = experiment.items(fold.train), experiment.items(fold.val)
    bins = () if list(network.backbone.parameters()) else network.frontend.shape.names
    tables = {}
    for name, head in network.estimators.items():
        task = experiment.tasks[name]
        fit_estimator(head, task, embeddings, training, max_rows, seed, validation)
        tables[name] = head.tables(task.feature_names(bins))
    return tables


def _shared_encoder(network: Network, member: Member) -> Path:
    """The one file in which all the folds and seeds keep this frozen encoder."""
    file = member.weights.with_name(f"encoder-{network.encoder_digest()[:16]}.safetensors")
    if not is_intact(file):
        save_network(Network(network.spec.encoder(), network), file)
        seal(file)
    return file


def _is_probe(experiment: Experiment, network: Network) -> bool:
    """Whether the encoder's cached features are all that the heads ever need."""
    heads = network.torch_heads.values()
    return is_frozen(network, experiment.recipe.train) and all(h.pooled_only for h in heads)


def _scorer(experiment: Experiment, network: Network) -> RecordingScorer:
    if _is_probe(experiment, network):
        return Embeddings(network, experiment.segments).score

    def score(current: Network, audio: CachedAudio, names: Sequence[str]) -> dict[str, Scored]:
        return Ensemble([current], experiment.segments.segmenter).score(audio.waveform(), names)

    return score


def _predict(
    experiment: Experiment, network: Network, score: RecordingScorer, rows: Array
) -> Predictions:
    """The recordings are shared among the run's processes, and each gets every result."""

    def scores(item: CohortRecording) -> dict[str, Scored]:
        names = [name for name, task in experiment.tasks.items() if task.is_predicted(item)]
        return score(network, item.audio, names)

    items = experiment.items(rows)
    predictions: Predictions = {name: [] for name in experiment.tasks}
    for item, own in zip(items, distribute(scores, items, "Scoring"), strict=True):
        for name, scored in own.items():
            predictions[name].append(Prediction(item, scored))
    return predictions
