"""Scoring the recordings that a fold's networks were not trained on."""

from collections.abc import Callable, Mapping, Sequence

from coughkit.contracts import Array
from coughkit.data.cache import CachedAudio
from coughkit.data.cohort import Items
from coughkit.data.segments import SegmentCache
from coughkit.experiment.held_out import FoldResult, Predictions, Scores, Split, averaged
from coughkit.experiment.preparation import Experiment
from coughkit.experiment.starting import starting_network, starting_outputs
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

Score = Callable[[int, list[str]], Mapping[str, Scored]]
"""From a recording's index and some tasks' names to their scores."""


def score_held_out(
    model: Experiment, splits: Sequence[Split], members: Sequence[Sequence[Member]], items: Items
) -> Scores:
    """Each split's `members`, one for each seed, score its tuning part and the test part.

    The predictions are of `items`, though a candidate may decode them at a rate of its own.
    """
    val: Predictions = {name: [] for name in model.tasks}
    test_by_split = []
    for split, seeds in zip(splits, members, strict=True):
        scorers = _scorers(model, seeds)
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

    def score(row: int, names: list[str]) -> dict[str, Scored]:
        return ensemble.score(items[row].audio.waveform(), names)

    tests = (predict(tasks, items, fold.test, score) for fold in experiment.folds)
    return [FoldResult([], Scores({}, test, []), outputs) for test in tests]


def predict(
    tasks: Mapping[str, Task], items: Items, rows: Array | range, score: Score
) -> Predictions:
    """Of the `items` at `rows`. A run's processes share the work, and each gets every result."""

    def scores(row: int) -> dict[str, Scored]:
        names = [name for name, task in tasks.items() if task.is_scored(items[row])]
        by_task = score(row, names)
        return {name: by_task[name] for name in names}

    predictions: Predictions = {name: [] for name in tasks}
    for row, by_task in zip(rows, distribute(scores, list(rows), "Scoring"), strict=True):
        for name, scored in by_task.items():
            predictions[name].append(Prediction(items[row], scored))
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

    def score(current: Network, audio: CachedAudio, names: Sequence[str]) -> dict[str, Scored]:
        return Ensemble([current], segments.segmenter).score(audio.waveform(), names)

    return score


def _scorers(model: Experiment, members: Sequence[Member]) -> list[Score]:
    recipe, items = model.recipe, model.cohort.items

    def bound(network: Network) -> Score:
        score = scorer_for(network, recipe.train, model.segments)
        return lambda row, names: score(network, items[row].audio, names)

    # A backbone outside torch may have weights that only `load_pretrained` gives it.
    seeds = [] if recipe.backbone.cls.trainable else [member.seed for member in members]
    encoders = (starting_network(recipe, model.spec.encoder(), seed) for seed in seeds)
    networks = load_networks(model.spec, [member.weights for member in members], encoders)
    return [bound(network.to(best_device(recipe.train.accelerator))) for network in networks]
