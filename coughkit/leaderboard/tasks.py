"""Fixing a task: its recordings and splits are settled once, and every model gets the same."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.data.attributes import attribute_levels, baseline_levels
from coughkit.data.cohort import CohortRecording
from coughkit.data.text import key
from coughkit.errors import CoughkitError
from coughkit.evaluation.bootstrap import subject_weights
from coughkit.evaluation.intervals import Estimate, Resampling, undefined
from coughkit.experiment.preparation import Experiment, prepare
from coughkit.experiment.results import fold_inflation
from coughkit.experiment.tables import prediction_rows
from coughkit.formats.bench import Row, TaskRecord
from coughkit.inference.fingerprints import digest_of
from coughkit.leaderboard.cache import Cell
from coughkit.leaderboard.recipes import in_suite_keys
from coughkit.leaderboard.suite import NO_AUDIO
from coughkit.outputs.scores import Scored
from coughkit.recipe.documents import Document
from coughkit.recipe.loading import check_layers
from coughkit.settings import to_plain
from coughkit.system.files import jsonable
from coughkit.system.severity import worst_first
from coughkit.tasks import Task
from coughkit.tasks.evaluators.confounders import confounder_warnings
from coughkit.tasks.results import Prediction

MAX_LEVELS, DIGITS = 8, 6
NO_AUDIO_RECIPE = "Every run gives the baseline with no audio, under no_audio in its metrics.json."


@dataclass(frozen=True)
class FixedTask:
    """The MFCC baseline's experiment, and for each 'attribute=level' its rows of `tested`."""

    task: Task
    reference: Experiment
    no_audio: dict[str, float]
    strata: dict[str, Array]

    @property
    def name(self) -> str:
        """The suite's name for it."""
        return self.task.name

    def predictions(self, by_seed: Sequence[Sequence[Any]]) -> list[dict[str, Any]]:
        """A row's lines of predictions.csv, from each seed's results."""
        lines = [
            {"seed": seed} | line
            for seed, results in zip(self.reference.recipe.seeds, by_seed, strict=False)
            for line in prediction_rows({self.name: self.task}, {self.name: results})
        ]
        return jsonable(lines)

    def row_metrics(self, by_seed: Sequence[Sequence[Any]], inflation: float) -> dict[str, Any]:
        """A row's scores and intervals, from each seed's results on the test recordings.

        Every model's draws resample the same subjects, so their differences are paired.
        """
        evaluator, resamples = self.task.evaluator, self.reference.recipe.evaluate.bootstrap

        def scored(rows: Array) -> tuple[Array, Estimate]:
            """(seeds, 1 + resamples) draws, and their mean's interval."""
            parts = [[results[row] for row in rows] for results in by_seed]
            if not evaluator.metrics(parts[0], Resampling(0))["n"]:
                return np.full((1, 1), np.nan), undefined()
            draws = np.array(
                [evaluator.draws(part, evaluator.main_metric, resamples) for part in parts]
            )
            return draws, evaluator.interval(draws.mean(axis=0), parts[0], inflation)

        draws, overall = scored(np.arange(len(by_seed[0])))
        if not np.isfinite(draws[:, 0]).all():
            raise CoughkitError(
                "The test clips lack a class, so AUROC is undefined. Check the windows."
            )
        within = {name: scored(rows)[1] for name, rows in self.strata.items()}
        columns = {evaluator.main_metric: overall} | {
            f"within_{name}": within[name] for name in within
        }
        return {
            "draws": draws.mean(axis=0).round(DIGITS),
            "seeds": draws[:, 0].round(DIGITS),
            "interval": np.round([overall["low"], overall["high"]], DIGITS),
            "within": {
                name: np.round([e["value"], e["low"], e["high"]], DIGITS)
                for name, e in within.items()
            },
            "approximate": [name for name in columns if "approximate" in columns[name]],
            "inflation": round(inflation, DIGITS),
        }


def fix_task(name: str, layers: Sequence[Document]) -> FixedTask:
    """Read, check and split the data, as a run of the baseline's recipe would."""
    reference = prepare(check_layers(layers))
    task = reference.tasks[name]
    cohort = reference.cohort
    baseline = task.evaluator.baseline(cohort.items)
    no_audio = baseline.metrics(
        baseline_levels(cohort.items, cohort.roles), reference.baseline_splits
    )
    strata: dict[str, Array] = {}
    for attribute in [*map(key, reference.recipe.evaluate.by)] or baseline.confounders(no_audio):
        levels = np.array(attribute_levels(reference.tested, attribute))
        for level, _ in sorted(Counter(levels.tolist()).most_common(MAX_LEVELS)):
            strata[f"{attribute}={level}"] = np.flatnonzero(levels == level)
    return FixedTask(task, reference, no_audio, strata)


def task_record(fixed: FixedTask) -> TaskRecord:
    """What the leaderboard says of the task, with the hashes that two labs compare."""
    task, experiment, items = fixed.task, fixed.reference, fixed.reference.tested
    recipe, subjects = experiment.recipe, len({item.group for item in items})
    first_draws = list(subject_weights(subjects, 10))[-1].tolist()
    label, baseline = task.objective.label, task.evaluator.baseline(items)
    warnings = confounder_warnings(label, baseline, fixed.no_audio, experiment.cohort.roles)
    warnings = worst_first(warnings + experiment.warnings)
    splits = {"kfold": f"{len(experiment.folds)} folds", "holdout": "hold-out"}
    return TaskRecord(
        dataset=recipe.dataset.name,
        label=label,
        level=task.output.level,
        classes=list(task.output.to_plain().get("classes", ())),
        figure=task.evaluator.main_metric,
        split=splits.get(recipe.split.method, recipe.split.method),
        fold_mean=True,
        tested=len(items),
        subjects=subjects,
        credit=experiment.cohort.credit,
        warnings=[in_suite_keys(text, task.name) for text in warnings],
        unit=experiment.cohort.unit,
        roles=dict(experiment.cohort.roles),
        no_audio=dict(fixed.no_audio),
        split_sha256=_split_digest(fixed),
        resamples_sha256=digest_of([recipe.evaluate.bootstrap, first_draws]),
    )


def split_rows(fixed: FixedTask) -> list[tuple[Any, ...]]:
    """(task, file, subject, fold, part), for splits.csv; the files that were left out come last."""
    return [(fixed.name, *row) for row in fixed.reference.split_rows()] + [
        (fixed.name, file, "", "", f"left out: {reason}")
        for reason, files in fixed.reference.cohort.left_out.items()
        for file, _ in files
    ]


def no_audio_cell(fixed: FixedTask) -> Cell:
    """A regression on all the covariates and context; chance if none varies.

    Every run fits it, so the MFCC baseline's recipe repeats it.
    """
    experiment, task = fixed.reference, fixed.task
    levels = baseline_levels(experiment.cohort.items, experiment.cohort.roles)
    baseline = task.evaluator.baseline(experiment.cohort.items)
    varied = [column for column in levels.values() if len(set(column)) > 1]

    def predictions(fitted_on: Array, rows: Array) -> list[Prediction]:
        scores = baseline.scores(varied, fitted_on, rows)
        predicted = []
        for item, row in zip(experiment.items(rows), scores, strict=True):
            spans = experiment.segments(item.audio).spans
            same = task.output.from_head(np.tile(row, (len(spans), 1)))
            predicted.append(Prediction(item, Scored(spans, same)))
        return predicted

    results = [
        task.evaluator.result(task.output, prediction, number)
        for number, fold in enumerate(experiment.baseline_splits)
        for prediction in predictions(*fold)
    ]
    unseen = [predictions(f.train, np.concatenate([f.val, f.test])) for f in experiment.folds]
    metrics = fixed.row_metrics([results], fold_inflation(experiment, task, unseen))
    row = Row(task.name, NO_AUDIO, method="baseline", **metrics)
    recipe = to_plain(replace(experiment.recipe, description=NO_AUDIO_RECIPE))
    return Cell(row, recipe, fixed.predictions([results]))


def _split_digest(fixed: FixedTask) -> str:
    """Of the files' bytes and not the decoded sound, which differs between decoders."""
    experiment, task, items = fixed.reference, fixed.task, fixed.reference.cohort.items
    subjects = np.unique([item.group for item in items], return_inverse=True)[1].tolist()
    facts = [
        (
            item.audio.file_digest,
            item.recording.channel or experiment.recipe.channel,
            subject,
            _definition(task, item),
        )
        for item, subject in zip(items, subjects, strict=True)
    ]
    folds = [
        [sorted(digest_of(facts[row]) for row in part) for part in (f.train, f.val, f.test)]
        for f in experiment.folds
    ]
    windows = (
        [experiment.recipe.segmenter, task.objective.settings.windows]
        if task.output.detects
        else []
    )
    return digest_of([folds, task.output.to_plain().get("classes"), to_plain(windows)])


def _definition(task: Task, item: CohortRecording) -> Any:
    """A recording's label as plain data, by which two labs check that they agree."""
    if task.output.detects:
        return to_plain(item.recording.events)
    return task.objective.targets(item, np.zeros((1, 2)))[0].item()
