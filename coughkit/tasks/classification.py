"""Classifying a recording: COPD or healthy, say, or one of several grades."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from coughkit.contracts import NEGATIVE, POSITIVE, Array, Segmenter
from coughkit.data.cohort import Item
from coughkit.data.roles import MEASURED, Role, role_by_heading
from coughkit.data.text import class_name, key
from coughkit.errors import CoughkitError, suggest
from coughkit.evaluation.baselines import confounders
from coughkit.evaluation.classification import Outcomes
from coughkit.evaluation.intervals import Resampling
from coughkit.harm import Caution, Harm
from coughkit.tasks.base import Figures
from coughkit.tasks.categorical import CategoricalTask, Result, outcome_figures, rounded
from coughkit.tasks.scores import Prediction, Scored
from coughkit.tasks.settings import TaskSettings

MAX_CLASSES, MAX_LEVELS_NAMED = 1000, 8
HEALTHY_WORDS = (NEGATIVE, "healthy", "control", "controls", "normal", "none", "other")


@dataclass(frozen=True)
class ClassificationTask(CategoricalTask):
    """Each clip gets its recording's class, and `pool` makes the clips' scores into one.

    `index_of` gives the class of each value of the label.
    """

    kind = "classification"
    level = "recording"
    keys = ("label", "positive", "class_weight", "pool", "threshold", "costs")

    index_of: Mapping[str, int] = field(default_factory=dict, compare=False)

    @classmethod
    def from_data(
        cls,
        name: str,
        settings: TaskSettings,
        items: Sequence[Item],
        segmenter: Segmenter,
        step_s: float,
    ) -> Self:
        """The classes are the values that the label has."""
        label = key(settings.label or name)
        labels = [item.recording.labels for item in items]
        counts = Counter(own[label] for own in labels if label in own)
        if not counts:
            known = {found for own in labels for found in own}
            raise CoughkitError(
                f"No recording has the label '{label}'. Set heads.{name}.label. "
                f"{suggest(label, known)}"
            )
        index_of, classes = _classes(name, label, counts, settings.positive)
        return cls(name, classes, settings.pool, index_of=index_of, settings=settings)

    def target(self, item: Item) -> int:
        """A recording's class, or -1."""
        return self.index_of.get(item.recording.labels.get(self.label, ""), -1)

    def is_labelled(self, item: Item) -> bool:
        """Whether it has a class."""
        return self.target(item) >= 0

    def targets(self, item: Item, spans: Array) -> Array:
        """The same for every clip."""
        return np.full(len(spans), self.target(item))

    def definition(self, item: Item) -> int:
        """Its class."""
        return self.target(item)

    def amounts(self, items: Sequence[Item]) -> Array:
        """1 for its own class."""
        targets = np.array([self.target(item) for item in items], int)
        return (targets[:, None] == np.arange(self.outputs)).astype(float)

    def strata(self, items: Sequence[Item]) -> list[list[Hashable]]:
        """The label's values, so that those merged into one class are each balanced."""
        return [[item.recording.labels.get(self.label) for item in items]]

    def describe(self, items: Sequence[Item]) -> str:
        """The recordings of each class."""
        sizes = zip(self.amounts(items).sum(axis=0), self.classes, strict=True)
        return ", ".join(f"{size:g} {name}" for size, name in sizes)

    def data_warnings(self, items: Sequence[Item]) -> list[str]:
        """A threshold that cannot apply."""
        is_set = self.settings.costs or self.settings.threshold != TaskSettings().threshold
        if self.outputs == 2 or not is_set:
            return []
        return [
            f"heads.{self.name}.{'costs' if self.settings.costs else 'threshold'} has no effect: "
            f"of {self.outputs} classes, the one with the highest score is chosen."
        ]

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

    def details(self, results: Sequence[Result], resampling: Resampling) -> Figures:
        """Where people gave several recordings, the figures `by_subject` too."""
        details = super().details(results, resampling)
        labelled = [result for result in results if len(result.outcomes.targets)]
        if len({result.prediction.item.group for result in labelled}) < len(labelled):
            details["by_subject"] = outcome_figures(_by_subject(labelled), resampling)
        return details

    def result_warnings(self, found: Figures, roles: Mapping[str, Role]) -> list[str]:
        """With the confounders, and the model's AUROC within each of their levels."""
        within = {name: _within_levels(name, levels) for name, levels in found["by"].items()}
        warnings = confounder_warnings(self.name, found["no_audio"], roles, within)
        warnings += super().result_warnings(found, roles)
        if found["without_segments"]:
            warnings.append(
                f"The segmenter found nothing in {found['without_segments']} test recording(s); "
                f"for '{self.name}' they were scored whole. Check that they hold coughs."
            )
        return warnings


def confounder_warnings(
    label: str,
    no_audio: Mapping[str, float],
    roles: Mapping[str, Role],
    within: Mapping[str, str] | None = None,
) -> list[str]:
    """One for each attribute that predicts the label. `within` has a sentence to add for any."""
    warnings: list[str] = []
    found = confounders(no_audio)
    # Confounders come in families, which must not push other warnings out of sight.
    worst = found[:1] + [n for n in found if roles[n] == "context" and n not in MEASURED][:1]
    for name in found:
        advice = (
            f"Compare the classes at the same {name}, and match them on it."
            if roles[name] == "covariate" or name == "duration"
            else f"Judge a model within each {name}, and collect every class in each."
        )
        if role_by_heading(name) in (None, "label"):
            advice += f" If '{name}' follows from the label, set columns.{name}=outcome."
        sentences = [
            f"'{name}' alone, with no audio, gives AUROC {no_audio[name]:.2f} for '{label}', so a "
            f"model may be recognising {name}.",
            (within or {}).get(name),
            advice,
        ]
        harm = Harm.CONFOUNDER if name in worst else Harm.OTHER_CONFOUNDER
        warnings.append(Caution(" ".join(filter(None, sentences)), harm))
    return warnings


def _within_levels(attribute: str, levels: Mapping[str, Figures]) -> str:
    parts = [
        f"{value:.2f} where {attribute} is {'from ' * (' to ' in level)}{level}"
        for level, row in levels.items()
        if row["metrics"] and np.isfinite(value := row["metrics"]["auroc"]["value"])
    ]
    if not parts:
        return "The data cannot tell the two apart."
    return f"This model's AUROC is {'; '.join(parts[:MAX_LEVELS_NAMED])}."


def _by_subject(results: Sequence[Result]) -> Outcomes:
    """One row for each subject and class: someone tested when ill and when well has two."""
    rows = defaultdict(list)
    for result in results:
        rows[result.prediction.item.group, result.outcomes.targets[0]].append(result)
    number_of = {name: i for i, name in enumerate(sorted({name for name, _ in rows}))}
    parts = []
    for (subject, target), own in rows.items():
        task = own[0].task
        scores = task.pooled(np.concatenate([result.outcomes.scores for result in own]))[None]
        who, fold = number_of[subject], own[0].outcomes.folds[0]
        parts.append(Outcomes.of(target[None], scores, task.decide(scores), who, fold))
    return Outcomes.join(parts)


def _classes(
    name: str, label: str, counts: Counter[str], named: Sequence[str]
) -> tuple[dict[str, int], tuple[str, ...]]:
    found = sorted(counts)
    listing = ", ".join(f"'{value}' ({counts[value]})" for value in found[:12])
    positive = {
        value.casefold() if value.casefold() in counts else class_name(value) or value
        for value in named
    }
    if absent := positive - set(found):
        raise CoughkitError(
            f"heads.{name}.positive names '{min(absent)}', but the label '{label}' has {listing}."
        )
    if len(found) < 2 or len(positive) == len(found):
        raise CoughkitError(
            f"The label '{label}' has one class only: {listing}. A classifier needs recordings of "
            "at least two."
        )
    if not positive and len(found) > 2:
        if (
            len(found) > MAX_CLASSES
            or {POSITIVE, NEGATIVE} <= set(found)
            or {"y", "n"} <= set(found)
        ):
            raise CoughkitError(
                f"The label '{label}' has {len(found)} values: {listing}. Correct or empty the "
                "stray ones, "
                f"or set heads.{name}.positive to make all the others negative."
            )
        return {value: index for index, value in enumerate(found)}, tuple(found)
    if not positive:
        healthy = {
            v for v in found if v in HEALTHY_WORDS or key(v).startswith(("no_", "non", "not_"))
        }
        positive = {v for v in found if v == POSITIVE or key(v) in (label, key(name))} or set(
            found
        ) - healthy
        if len(positive) != 1:
            raise CoughkitError(
                f"The label '{label}' has {listing}. Say which is positive: "
                f"heads.{name}.positive=CLASS."
            )
    sides = [[value for value in found if (value in positive) == side] for side in (False, True)]
    return {value: int(value in positive) for value in found}, tuple(
        " or ".join(side) for side in sides
    )
