"""Fixing a task: its recordings and splits are settled once, and every model gets the same."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coughkit.benchmark.results import Row, TaskRecord
from coughkit.benchmark.scores import row_figures
from coughkit.benchmark.suite import NO_AUDIO
from coughkit.contracts import Array
from coughkit.data.attributes import attribute_levels
from coughkit.data.cache import cached_audio
from coughkit.data.cohort import Item
from coughkit.data.text import key
from coughkit.errors import CoughkitError
from coughkit.evaluation.baselines import confounders, no_audio_aurocs, no_audio_scores
from coughkit.evaluation.bootstrap import subject_weights
from coughkit.inference.decoding import Scored
from coughkit.inference.fingerprints import digest_of
from coughkit.inference.scoring import clip_spans
from coughkit.recipe.documents import Document, resolve
from coughkit.recipe.experiment import Experiment, model_spec, prepare
from coughkit.recipe.loading import combine
from coughkit.recipe.results import no_audio_inputs
from coughkit.recipe.schema import Recipe, build_recipe
from coughkit.settings import to_plain
from coughkit.training.outcomes import Judged
from coughkit.training.supervision import Supervision, supervise

MAX_LEVELS = 8


@dataclass(frozen=True)
class FixedTask:
    """The MFCC baseline's experiment, and for each 'attribute=level' a mask over `tested`."""

    name: str
    reference: Experiment
    no_audio: dict[str, float]
    strata: dict[str, Array]

    @property
    def truth(self) -> Supervision:
        """What the task should answer."""
        return self.reference.truths[self.name]

    def experiment(self, recipe: Recipe, sample_rate: int) -> Experiment:
        """The same recordings, subjects and folds, decoded for another model."""

        def decoded(item: Item) -> Item:
            path, channel = item.recording.path, item.recording.channel or recipe.channel
            audio = cached_audio(path, sample_rate, channel)
            if audio.file_digest != item.audio.file_digest:
                raise CoughkitError(f"{path} changed during the benchmark. Run it again.")
            return replace(item, audio=audio)

        items, segmenter = list(map(decoded, self.reference.cohort.items)), recipe.segmenter.build()
        truth = supervise(self.name, recipe.heads[self.name].task, items, segmenter.stride_s)
        return Experiment(
            recipe,
            replace(self.reference.cohort, items=items),
            segmenter,
            {self.name: truth},
            self.reference.folds,
            model_spec(recipe, {self.name: truth.task}),
        )


def checked_recipe(layers: Sequence[Document]) -> Recipe:
    """The recipe of one model on one task."""
    return build_recipe(resolve(combine(layers)))


def tested(experiment: Experiment) -> list[Item]:
    """The test recordings, fold after fold."""
    return [item for fold in experiment.folds for item in experiment.items(fold.test)]


def fix_task(name: str, baseline: Sequence[Document]) -> FixedTask:
    """Read, check and split the data, as a run of the baseline's recipe would."""
    reference = prepare(checked_recipe(baseline))
    no_audio = no_audio_aurocs(*no_audio_inputs(reference, reference.truths[name]))
    strata: dict[str, Array] = {}
    for attribute in [*map(key, reference.recipe.evaluate.by)] or confounders(no_audio):
        levels = np.array(attribute_levels(tested(reference), attribute))
        largest = Counter(levels.tolist()).most_common(MAX_LEVELS)
        strata |= {f"{attribute}={level}": levels == level for level, _ in sorted(largest)}
    return FixedTask(name, reference, no_audio, strata)


def task_record(task: FixedTask) -> TaskRecord:
    """What the leaderboard says of the task, with the hashes that two labs compare."""
    experiment, items = task.reference, tested(task.reference)
    recipe, subjects = experiment.recipe, len({item.group for item in items})
    first_draws = list(subject_weights(subjects, 10))[-1].tolist()
    warnings = [
        f"'{name}' alone, with no audio, gives AUROC {task.no_audio[name]:.2f}, so a model may "
        f"be recognising {name}."
        for name in confounders(task.no_audio)
    ]
    splits = {"kfold": f"{len(experiment.folds)} folds", "holdout": "hold-out"}
    return TaskRecord(
        dataset=recipe.dataset.name,
        label=task.truth.label,
        level=task.truth.task.level,
        classes=list(task.truth.task.classes),
        split=splits.get(recipe.split.method, recipe.split.method),
        tested=len(items),
        subjects=subjects,
        credit=experiment.cohort.credit,
        warnings=warnings + experiment.warnings,
        no_audio=dict(task.no_audio),
        split_sha256=_split_digest(task),
        resamples_sha256=digest_of([recipe.evaluate.bootstrap, first_draws]),
    )


def split_rows(task: FixedTask) -> list[tuple[Any, ...]]:
    """(task, file, subject, fold, part), for splits.csv; the files that were left out come last."""
    used = [
        (task.name, item.name, item.group, number, part)
        for number, fold in enumerate(task.reference.folds, 1)
        for part in ("train", "val", "test")
        for item in task.reference.items(getattr(fold, part))
    ]
    return used + [
        (task.name, file, "", "", f"left out: {reason}")
        for reason, files in task.reference.cohort.left_out.items()
        for file, _ in files
    ]


def no_audio_row(task: FixedTask) -> Row:
    """A logistic regression on every attribute together; chance if none varies."""
    experiment, truth = task.reference, task.truth
    levels, counts, folds = no_audio_inputs(experiment, truth)
    varied = [column for column in levels.values() if len(set(column)) > 1]
    judged: list[Judged] = []
    for train, test in folds:
        scores = np.full((len(test), counts.shape[1]), 1 / counts.shape[1])
        if varied:
            scores = no_audio_scores(varied, counts, train, test)
        for item, own in zip(experiment.items(test), scores, strict=True):
            spans, _ = clip_spans(
                experiment.segmenter, item.audio.waveform(), item.audio.sample_rate
            )
            judged.append((item, as_scored(truth, spans, np.tile(own, (len(spans), 1)))))
    figures = row_figures(truth, [judged], task.strata, experiment.recipe.evaluate.bootstrap)
    return Row(task.name, NO_AUDIO, method="baseline", **figures)


def as_scored(truth: Supervision, spans: Array, scores: Array) -> Scored:
    """From (clips, classes); a detection task keeps only the chance of coughing."""
    return Scored(spans, scores[:, 1:] if truth.task.detects else scores)


def _split_digest(task: FixedTask) -> str:
    """Of the files' bytes and not the decoded sound, which differs between decoders."""
    experiment, truth = task.reference, task.truth
    items, detects = experiment.cohort.items, truth.task.detects
    subjects = np.unique([item.group for item in items], return_inverse=True)[1].tolist()
    facts = [
        (
            item.audio.file_digest,
            item.recording.channel or experiment.recipe.channel,
            subject,
            to_plain(item.recording.events) if detects else truth.target(item),
        )
        for item, subject in zip(items, subjects, strict=True)
    ]
    folds = [
        [sorted(digest_of(facts[row]) for row in part) for part in (f.train, f.val, f.test)]
        for f in experiment.folds
    ]
    windows = [experiment.recipe.segmenter, truth.settings.windows] if detects else []
    return digest_of([folds, truth.task.classes, to_plain(windows)])
