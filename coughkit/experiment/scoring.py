"""Scoring the recordings that a fold's networks were not trained on."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby

from coughkit.contracts import Array
from coughkit.data.cache import CachedAudio
from coughkit.data.cohort import Items
from coughkit.data.segments import SegmentCache
from coughkit.experiment.held_out import FoldResult, Predictions, Scores, Split, averaged
from coughkit.experiment.preparation import Experiment
from coughkit.experiment.starting import starting_outputs
from coughkit.inference.batching import in_groups
from coughkit.inference.embeddings import Embeddings
from coughkit.inference.members import load_networks
from coughkit.inference.network import Network, best_device
from coughkit.inference.saving import Member
from coughkit.inference.scoring import Ensemble, RecordingScorer
from coughkit.outputs.scores import Scored
from coughkit.tasks import Task
from coughkit.tasks.results import Prediction
from coughkit.training.processes import distribute
from coughkit.training.settings import TrainSettings
from coughkit.training.supervised import is_frozen

Score = Callable[[list[int], list[str]], Sequence[Mapping[str, Scored]]]
"""From a few recordings' indices and some tasks' names to the scores of each."""


def score_held_out(
    model: Experiment, splits: Sequence[Split], members: Sequence[Sequence[Member]], items: Items
) -> Scores:
    """Each split's `members`, one for each seed, score its tuning part and the test part.

    The predictions are of `items`, though a candidate may decode them at a rate of its own.
    """
    val: Predictions = {name: [] for name in model.tasks}
    test_by_split = []
    for split, seeds in zip(splits, members, strict=True):
        scorers = [_scorer(model, member) for member in seeds]
        tuning = [predict(model.tasks, items, split.tuning, score) for score in scorers]
        for name, predictions in averaged(tuning).items():
            val[name] += predictions
        test_by_split.append([predict(model.tasks, items, split.test, s) for s in scorers])
    test_by_seed = list(map(averaged, zip(*test_by_split, strict=True)))
    return Scores(val, averaged(test_by_seed), test_by_seed)


def score_start(experiment: Experiment) -> list[FoldResult]:
    """Each fold's test part as the model in `init` scores it, for the tasks that it answers."""
    outputs = starting_outputs(experiment.recipe, experiment.spec.outputs)
    if not outputs:
        return []
    tasks, items = {name: experiment.tasks[name] for name in outputs}, experiment.cohort.items
    ensemble = experiment.trained_parts()["init"].ensemble()

    def score(rows: list[int], names: list[str]) -> list[dict[str, Scored]]:
        return ensemble.score_each([items[row].audio.waveform() for row in rows], names)

    tests = (predict(tasks, items, fold.test, score) for fold in experiment.folds)
    return [FoldResult([], Scores({}, test, []), outputs) for test in tests]


def predict(
    tasks: Mapping[str, Task], items: Items, rows: Array | range, score: Score
) -> Predictions:
    """Of the `items` at `rows`. A run's processes share the work, and each gets every result."""

    def scored_tasks(row: int) -> list[str]:
        return [name for name, task in tasks.items() if task.is_scored(items[row])]

    jobs = [
        (group, names)
        for names, alike in groupby(rows, scored_tasks)
        for group in in_groups(alike, lambda row: items[row].audio.seconds)
    ]
    predictions: Predictions = {name: [] for name in tasks}
    by_job = distribute(lambda job: score(*job), jobs, "Scoring")
    for (group, names), scores in zip(jobs, by_job, strict=True):
        for row, by_task in zip(group, scores, strict=True):
            for name in names:
                predictions[name].append(Prediction(items[row], by_task[name]))
    return predictions


def is_probe(network: Network, settings: TrainSettings) -> bool:
    """Whether the encoder's cached features are all that the heads ever need."""
    return is_frozen(network, settings) and all(h.pooled_only for h in network.torch_heads.values())


def scorer_for(
    network: Network, settings: TrainSettings, segments: SegmentCache
) -> RecordingScorer:
    """From cached features for a probe, and otherwise from the audio."""
    if is_probe(network, settings):
        return Embeddings(network, segments).score

    def score(
        current: Network, audios: Sequence[CachedAudio], names: Sequence[str]
    ) -> list[dict[str, Scored]]:
        waveforms = [audio.waveform() for audio in audios]
        return Ensemble([current], segments.segmenter).score_each(waveforms, names)

    return score


def _scorer(model: Experiment, member: Member) -> Score:
    recipe, items = model.recipe, model.cohort.items
    # A backbone outside torch may have weights that only `load_pretrained` gives it.
    encoder = None if recipe.fine_tunes else model.frozen.encoder(recipe, member.seed)
    (network,) = load_networks(model.spec, [member.weights], encoder)
    network.to(best_device(recipe.train.accelerator))
    score = scorer_for(network, recipe.train, model.segments)
    return lambda rows, names: score(network, [items[row].audio for row in rows], names)
