"""Classifying a recording: COPD or healthy, say, or one of several grades."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from coughkit.contracts import Array, Segmenter
from coughkit.data.cohort import CohortRecording
from coughkit.data.roles import Role
from coughkit.data.text import key
from coughkit.errors import CoughkitError, suggest
from coughkit.evaluation import clinical
from coughkit.evaluation.classification import Outcomes, classification_metrics, metric_draws
from coughkit.evaluation.curves import threshold_reaching
from coughkit.evaluation.intervals import Resampling
from coughkit.outputs.scores import Prediction, Scored, rounded
from coughkit.system.files import spreadsheet_cell
from coughkit.system.severity import RankedWarning, Severity
from coughkit.tasks.base import Figures, Tested
from coughkit.tasks.categorical import CategoricalTask, Result, joined_outcomes, outcome_figures
from coughkit.tasks.classes import class_ranks, doubtful_negatives, find_classes, match_classes
from coughkit.tasks.recording import RecordingTask
from coughkit.tasks.settings import TaskSettings

MAX_LEVELS_NAMED = 8
SUREST = 1e-4  # in a blend, no one model may overrule the rest by being certain
COMPARED = ("auroc", "auprc", "sensitivity", "specificity", "brier")


@dataclass(frozen=True)
class ClassificationTask(CategoricalTask, RecordingTask):
    """Each clip gets its recording's class, and `pool` makes the clips' scores into one.

    `ranks` has each class's place, if they are ordered. `operating_points` has, for a required
    'sensitivity' or 'specificity', its value and the threshold that gave it on validation data.
    `index_of` gives the class of each value of the label.
    """

    kind = "classification"
    keys = (
        *("label", "positive", "class_order", "class_weight", "pool"),
        *("threshold", "costs", "require", "prevalence"),
    )

    ranks: tuple[int, ...] = ()
    operating_points: Mapping[str, Sequence[float]] = field(default_factory=dict)
    index_of: Mapping[str, int] = field(default_factory=dict, compare=False)

    @classmethod
    def unused_keys(cls, settings: TaskSettings) -> dict[str, str]:
        """A required figure replaces both the threshold and the costs."""
        if settings.require == TaskSettings().require:
            return super().unused_keys(settings)
        return dict.fromkeys(("threshold", "costs"), "'require' sets the threshold")

    @classmethod
    def from_data(
        cls,
        name: str,
        settings: TaskSettings,
        items: Sequence[CohortRecording],
        segmenter: Segmenter,
        step_s: float,
    ) -> Self:
        """The classes are the values that the label has."""
        label = key(settings.label or name)
        index_of, classes = find_classes(
            name, label, _values(name, label, items), settings.positive
        )
        ranks = class_ranks(name, classes, settings.class_order)
        return cls(name, classes, settings.pool, ranks=ranks, index_of=index_of, settings=settings)

    def for_data(self, settings: TaskSettings, items: Sequence[CohortRecording]) -> Self:
        """Each of the label's values must be one of the classes."""
        label = key(settings.label or self.name)
        values = _values(self.name, label, items)
        index_of = match_classes(self.name, label, values, self.classes, settings.positive)
        order = settings.class_order
        ranks = (
            class_ranks(self.name, self.classes, order) if order or not self.ranks else self.ranks
        )
        return replace(self, index_of=index_of, ranks=ranks, settings=settings)

    def target(self, item: CohortRecording) -> int:
        """A recording's class, or -1."""
        return self.index_of.get(item.recording.labels.get(self.label, ""), -1)

    def group_name(self, item: CohortRecording) -> str:
        """Its class."""
        return self.classes[self.target(item)]

    def group_order(self, name: str) -> Any:
        """That of the classes, if they have one."""
        return self.ranks[self.classes.index(name)] if self.ranks and name in self.classes else name

    def is_case(self, item: CohortRecording) -> bool | None:
        """Of two classes, whether it has the positive one."""
        return self.target(item) == 1 if self.outputs == 2 and self.is_labelled(item) else None

    def amounts(self, items: Sequence[CohortRecording]) -> Array:
        """1 for its own class."""
        targets = np.array([self.target(item) for item in items], int)
        return (targets[:, None] == np.arange(self.outputs)).astype(float)

    def strata(self, items: Sequence[CohortRecording]) -> list[list[Hashable]]:
        """The label's values, so that those merged into one class are each balanced."""
        return [[item.recording.labels.get(self.label) for item in items]]

    def describe(self, items: Sequence[CohortRecording]) -> str:
        """The recordings of each class."""
        sizes = zip(self.amounts(items).sum(axis=0), self.classes, strict=True)
        return ", ".join(
            f"{size:g} {'of class ' * name[0].isdigit()}{name}" for size, name in sizes
        )

    def data_warnings(self, items: Sequence[CohortRecording]) -> list[str]:
        """Controls that may be none, and keys that need two classes."""
        default, found = TaskSettings(), list[str]()
        if self.outputs == 2 and (odd := doubtful_negatives(self.index_of)):
            text = (
                f"For '{self.name}', these count as negative: {', '.join(map(repr, odd[:6]))}. "
                f"Add any that are positive to heads.{self.name}.positive, and empty the cells of "
                "those with no result."
            )
            found.append(RankedWarning(text, Severity.DOUBTFUL_DATA))
        return found + [
            f"heads.{self.name}.{name} has no effect: of {self.outputs} classes, the one with the "
            "highest score is chosen. Make them two with 'positive'."
            for name in ("threshold", "costs", "require", "prevalence")
            if self.outputs > 2 and getattr(self.settings, name) != getattr(default, name)
        ]

    def with_thresholds(self, validation: Sequence[Prediction]) -> Self:
        """With the operating points. The first of them, if any, is the model's own threshold."""
        task = super().with_thresholds(validation)
        if not validation:
            return task
        found = self._outcomes_of(validation)
        points = {
            name: [least, threshold_reaching(found.targets == 1, found.scores[:, 1], name, least)]
            for name, least in vars(self.settings.require).items()
            if least and self.outputs == 2
        }
        threshold = next((own for _, own in points.values()), task.threshold)
        return replace(task, operating_points=points, threshold=threshold)

    def typical_of(self, folds: Sequence[Self]) -> Self:
        """With the median threshold of each operating point."""
        points = {
            name: np.median([task.operating_points[name] for task in folds], axis=0).tolist()
            for name in folds[0].operating_points
        }
        return replace(super().typical_of(folds), operating_points=points)

    def linear(self, scored: Scored) -> Array:
        """Centred log probabilities."""
        logs = np.log(np.maximum(self.pooled(scored.scores).astype(float), SUREST))
        return logs - logs.mean()

    def from_linear(self, values: Array) -> Array:
        """Probabilities."""
        return np.exp(values - np.logaddexp.reduce(values))

    def pooled(self, scores: Array) -> Array:
        """(clips, classes) -> (classes,). 'max' is taken over every class but the first."""
        if self.pool == "max":
            return scores[scores[:, 0].argmin()]
        pooled = np.median(scores, axis=0) if self.pool == "median" else scores.mean(axis=0)
        return pooled / pooled.sum()

    def outcomes(self, prediction: Prediction) -> Outcomes:
        """One row, or none if it has no class."""
        targets = np.array([self.target(prediction.item)])
        scores = self.pooled(prediction.scored.scores)[None]
        return Outcomes.of(targets, scores, self.decide(scores))[targets >= 0]

    def has_no_segments(self, scored: Scored) -> bool:
        """It was then scored whole."""
        return scored.fallback

    @property
    def columns(self) -> tuple[str, ...]:
        """With more than two classes, each has a `score_NAME`."""
        each = [f"score_{name}" for name in self.classes] if self.outputs > 2 else []
        return ("score", "predicted", "segments", *each)

    def rows(self, scored: Scored) -> Iterator[dict[str, Any]]:
        """Of two classes, the chance of the positive and 0 or 1; of more, the best and its name."""
        scores, segments = self.pooled(scored.scores), 0 if scored.fallback else len(scored)
        decided = int(self.decide(scores[None])[0])
        values = [rounded(scores[1 if self.outputs == 2 else decided]), self._cell(decided)]
        yield dict(zip(self.columns, [*values, segments, *map(rounded, scores)], strict=False))

    def row_labels(self, prediction: Prediction) -> list[Any]:
        """Written as `predicted` is."""
        return [self._cell(self.target(prediction.item))]

    def _cell(self, index: int) -> int | str:
        return "" if index < 0 else index if self.outputs == 2 else self.classes[index]

    def error(self, result: Result) -> float:
        """For a wrong call, the chance that the other classes were given."""
        found = result.outcomes
        is_wrong = found.decisions[0] != found.targets[0]
        return float(is_wrong * (1 - found.scores[0, found.targets[0]]))

    def figures(self, results: Sequence[Result], resampling: Resampling) -> Figures:
        """With weighted kappa, if the classes are ordered."""
        found = joined_outcomes(results)
        figures = outcome_figures(found, resampling)
        if self.ranks and figures["n"]:
            figures["metrics"]["weighted_kappa"] = clinical.weighted_kappa(
                found, self.ranks, resampling
            )
        return figures

    def details(self, results: Sequence[Result], resampling: Resampling) -> Figures:
        """The figures `by_subject` where people gave several; for two classes, a clinician's."""
        details: Figures = super().details(results, resampling) | {"ranks": self.ranks}
        details["curves"] = dict(
            sorted(details["curves"].items(), key=lambda own: self.group_order(own[0]))
        )
        labelled = [result for result in results if len(result.outcomes.targets)]
        if len({result.prediction.item.group for result in labelled}) < len(labelled):
            pooled = [result for result, _ in _by_subject(labelled)]
            details["by_subject"] = self.figures(pooled, resampling)
        if self.outputs == 2:
            found = joined_outcomes(labelled)
            details["roc_band"] = clinical.roc_band(found, resampling)
            details["decision_curve"] = clinical.net_benefit(found)
            details["operating_points"] = list(self._operating_points(labelled, found, resampling))
        return details

    def _operating_points(
        self, results: Sequence[Result], found: Outcomes, resampling: Resampling
    ) -> Iterator[Figures]:
        """The required ones; or else the model's own, if a prevalence was given."""
        required = results[0].task.operating_points
        for name in required or [None] * bool(self.settings.prevalence):
            decided = found
            if name:
                thresholds = np.array([r.task.operating_points[name][1] for r in results])
                decided = replace(found, decisions=(found.scores[:, 1] >= thresholds).astype(int))
            metrics = classification_metrics(decided, resampling)
            rates = {rate: metrics[rate] for rate in ("sensitivity", "specificity")}
            at = [
                {
                    "prevalence": share,
                    **clinical.predictive_values(
                        metrics["sensitivity"], metrics["specificity"], share
                    ),
                }
                for share in self.settings.prevalence
            ]
            yield {
                "required": {name: required[name][0]} if name else {},
                **rates,
                "at_prevalence": at,
            }

    def subject_rows(self, results: Sequence[Result]) -> Iterator[Figures]:
        """Someone who was tested when ill and when well has two."""
        for result, recordings in _by_subject(results):
            (row,), item = result.task.rows(result.prediction.scored), result.prediction.item
            del row["segments"]
            about = {"subject": item.group, "label": self._cell(self.target(item))}
            yield about | row | {"recordings": recordings, "fold": result.fold + 1}

    @classmethod
    def tested(cls, figures: Figures, rows: Sequence[Mapping[str, str]], resamples: int) -> Tested:
        """From predictions.csv."""
        rows = sorted((row for row in rows if row["label"]), key=lambda row: row["file"])
        classes = figures["classes"]
        if len(classes) == 2:
            cells, chance = ["0", "1"], np.array([row["score"] for row in rows], float)
            scores = np.stack([1 - chance, chance], axis=1)
        else:
            cells = list(map(spreadsheet_cell, classes))
            scores = np.array([[row[f"score_{own}"] for own in classes] for row in rows], float)
        targets, decisions = (
            np.array([cells.index(row[name]) for row in rows]) for name in ("label", "predicted")
        )
        folds = np.array([row["fold"] for row in rows], int)
        found = Outcomes.of(targets, scores, decisions, Tested.people(rows), folds)
        draws = metric_draws(found, resamples)
        labels = [row["label"] for row in rows]
        return Tested.of(rows, labels, {name: draws[name] for name in COMPARED})

    def to_plain(self) -> dict[str, Any]:
        """With the order of the classes, and the operating points."""
        own = {"ranks": list(self.ranks), "operating_points": dict(self.operating_points)}
        return super().to_plain() | {name: value for name, value in own.items() if value}

    @classmethod
    def from_plain(cls, name: str, saved: Mapping[str, Any]) -> Self:
        """From `to_plain`."""
        ranks, points = tuple(saved.get("ranks", ())), saved.get("operating_points", {})
        return replace(super().from_plain(name, saved), ranks=ranks, operating_points=points)

    def result_warnings(self, found: Figures, roles: Mapping[str, Role]) -> list[str]:
        """With the confounders, and the model's AUROC within each of their levels."""
        within = {name: _within_levels(name, levels) for name, levels in found["by"].items()}
        warnings = self.confounder_warnings(found["no_audio"], roles, within)
        warnings += super().result_warnings(found, roles)
        if found["without_segments"]:
            warnings.append(
                f"The segmenter found nothing in {found['without_segments']} test recording(s); "
                f"for '{self.name}' they were scored whole. Check that they hold coughs."
            )
        return warnings


def _values(name: str, label: str, items: Sequence[CohortRecording]) -> Counter[str]:
    labels = [item.recording.labels for item in items]
    if counts := Counter(own[label] for own in labels if label in own):
        return counts
    known = {found for own in labels for found in own}
    raise CoughkitError(
        f"No recording has the label '{label}'. Set heads.{name}.label. {suggest(label, known)}"
    )


def _within_levels(attribute: str, levels: Mapping[str, Figures]) -> str:
    parts = [
        f"{value:.2f} where {attribute} is {'from ' * (' to ' in level)}{level}"
        for level, row in levels.items()
        if row["metrics"] and np.isfinite(value := row["metrics"]["auroc"]["value"])
    ]
    if not parts:
        return "The data cannot tell the two apart."
    return f"This model's AUROC is {'; '.join(parts[:MAX_LEVELS_NAMED])}."


def _by_subject(results: Sequence[Result]) -> list[tuple[Result, int]]:
    """One result for each subject and class, with the number of recordings that it pools."""
    groups = defaultdict(list)
    for result in results:
        groups[result.prediction.item.group, *result.outcomes.targets].append(result)
    labelled = {subject for subject, *target in groups if target}
    pooled = []
    for (subject, *target), own in groups.items():
        if target or subject not in labelled:
            task, item = own[0].task, own[0].prediction.item
            scores = np.array([task.pooled(result.prediction.scored.scores) for result in own])
            prediction = Prediction(item, Scored(np.zeros((len(own), 2)), scores))
            pooled.append((task.result(prediction, own[0].fold), len(own)))
    return pooled
