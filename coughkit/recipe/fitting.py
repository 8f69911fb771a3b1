"""Training each fold's networks, choosing thresholds and scoring what was held out."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import Item
from coughkit.data.splits import Fold
from coughkit.files import remove, write_json
from coughkit.inference.decoding import Scored
from coughkit.inference.embeddings import Embeddings
from coughkit.inference.network import Network, best_device
from coughkit.inference.saving import Member
from coughkit.inference.scoring import Ensemble
from coughkit.inference.tasks import Task
from coughkit.progress import progress_bar
from coughkit.recipe.experiment import Experiment, starting_network
from coughkit.training.augmentation import WaveformAugmenter
from coughkit.training.clips import Clips, SegmentClips
from coughkit.training.estimators import fit_estimator
from coughkit.training.frame_clips import FrameClips
from coughkit.training.outcomes import Judged, calibrate
from coughkit.training.processes import is_first_process, wait_for_all
from coughkit.training.settings import TrainSettings
from coughkit.training.supervised import Supervised
from coughkit.training.trainer import train


@dataclass
class FoldResult:
    """One fold: its networks, their thresholds, and by task the scores of val and test.

    `test` is the mean over seeds and `test_by_seed` each one's own; `logs` has, for each
    network, its `history` by epoch, its `best_epoch` and its heads' report `tables`.
    """

    members: list[Member]
    logs: list[dict[str, Any]]
    tasks: dict[str, Task]
    val: dict[str, list[Judged]]
    test: dict[str, list[Judged]] = field(default_factory=dict)
    test_by_seed: list[dict[str, list[Judged]]] = field(default_factory=list)


def fit_members(
    experiment: Experiment,
    fold: Fold,
    number: int | None,
    folder: Path,
    settings: TrainSettings | None = None,
) -> list[Member]:
    """Train a network for each seed, or find it finished in `folder`. Folds count from 1."""
    members = []
    for seed in experiment.recipe.seeds:
        name = f"fold-{number}" if number else "all-data"
        member = Member(folder / f"{name}-seed-{seed}.safetensors", seed, number)
        if not member.weights.exists():
            title = f"Fold {number} of {len(experiment.folds)}" if number else "All the data"
            _fit(
                experiment,
                fold,
                member,
                settings or experiment.recipe.train,
                f"{title}, seed {seed}",
            )
        members.append(member)
    return members


def assess(
    experiment: Experiment, fold: Fold, members: list[Member], test: bool = True
) -> FoldResult:
    """Choose thresholds on the fold's validation part; then, if `test`, score its test part."""
    networks = [
        Network(experiment.spec).load(member.weights).to(best_device()) for member in members
    ]
    val = _mean([_score(experiment, network, fold.val) for network in networks])
    logs = [json.loads(member.weights.with_suffix(".json").read_bytes()) for member in members]
    result = FoldResult(
        members,
        logs,
        {name: calibrate(truth, val[name]) for name, truth in experiment.truths.items()},
        val,
    )
    if test:
        result.test_by_seed = [_score(experiment, network, fold.test) for network in networks]
        result.test = _mean(result.test_by_seed)
    return result


def _fit(
    experiment: Experiment, fold: Fold, member: Member, settings: TrainSettings, title: str
) -> None:
    network = starting_network(experiment.recipe, experiment.spec, member.seed)
    items, checkpoint = experiment.items(fold.train), member.weights.with_suffix(".ckpt")
    log: dict[str, Any] = {"history": [], "best_epoch": None, "tables": {}}
    if network.torch_heads:
        truths = {name: experiment.truths[name] for name in network.torch_heads}
        clips = _clips(experiment, network, items, settings, member.seed)
        learner = Supervised(
            network,
            truths,
            clips,
            experiment.items(fold.val),
            experiment.segmenter,
            settings,
            experiment.recipe.augment.spectrogram,
        )
        train(learner, checkpoint, title)
        learner.restore_best()
        log |= {"history": learner.history, "best_epoch": learner.best_epoch}
    if is_first_process():
        network.eval().to(best_device())
        for name, head in network.estimators.items():
            embeddings = Embeddings(network, experiment.segmenter)
            fit_estimator(
                head,
                experiment.truths[name],
                embeddings,
                items,
                settings.max_rows,
                member.seed,
                experiment.items(fold.val),
            )
            is_raw = experiment.spec.tasks[name].level == "frame" and not list(
                network.backbone.parameters()
            )
            log["tables"][name] = head.tables(list(network.frontend.shape.names) if is_raw else [])
        write_json(member.weights.with_suffix(".json"), log)
        network.save(member.weights)
        remove(checkpoint)
    wait_for_all()


def _clips(
    experiment: Experiment,
    network: Network,
    items: Sequence[Item],
    settings: TrainSettings,
    seed: int,
) -> Clips:
    augment = experiment.recipe.augment
    truths = {name: experiment.truths[name] for name in network.torch_heads}
    augmenter = WaveformAugmenter(augment.transforms, network.frontend.sample_rate)
    if any(truth.task.level == "frame" for truth in truths.values()):
        return FrameClips(
            items, truths, network.backbone.step_s or 0, settings, augment.scene, augmenter, seed
        )
    return SegmentClips(items, experiment.segmenter, truths, settings, augmenter, seed)


def _score(experiment: Experiment, network: Network, rows: Array) -> dict[str, list[Judged]]:
    ensemble = Ensemble([network], experiment.segmenter)
    judged: dict[str, list[Judged]] = {name: [] for name in experiment.truths}
    for item in progress_bar("Scoring", experiment.items(rows)):
        if names := [
            name
            for name, truth in experiment.truths.items()
            if truth.knows(item) or not truth.task.detects
        ]:
            for name, scored in ensemble.score(item.audio.waveform(), names).items():
                judged[name].append((item, scored))
    return judged


def _mean(by_seed: list[dict[str, list[Judged]]]) -> dict[str, list[Judged]]:
    def average(copies: tuple[Judged, ...]) -> Judged:
        item, first = copies[0]
        return item, Scored(
            first.spans, np.mean([scored.scores for _, scored in copies], axis=0), first.fallback
        )

    return {
        name: [average(copies) for copies in zip(*(one[name] for one in by_seed), strict=True)]
        for name in by_seed[0]
    }
