"""What evaluators of classes share: a threshold, and AUROC with its kin."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import Items
from coughkit.data.roles import Role
from coughkit.evaluation import classification, curves
from coughkit.evaluation.baselines import ClassBaseline
from coughkit.evaluation.classification import Outcomes
from coughkit.evaluation.clinical import calibration
from coughkit.evaluation.intervals import Resampling
from coughkit.formats.estimate import Estimate
from coughkit.formats.metrics import Details, Metrics
from coughkit.formats.run import TaskMetrics, one_class_folds
from coughkit.system.severity import RankedWarning, Severity
from coughkit.tasks.evaluator import Evaluator, Results
from coughkit.tasks.objectives.categorical import CategoricalObjective
from coughkit.tasks.results import Prediction, Result


@dataclass(frozen=True)
class ClassResult(Result):
    """With its labelled rows."""

    outcomes: Outcomes


@dataclass(frozen=True)
class CategoricalEvaluator(Evaluator):
    """A row is a recording, a window or a frame."""

    main_metric = headline_metric = "auroc"
    sweep_metrics: ClassVar[tuple[str, ...]] = ("f1", "auroc", "auprc", "mcc")

    objective: CategoricalObjective

    @abstractmethod
    def outcomes(self, output: Any, prediction: Prediction, fold: int = 0) -> Outcomes:
        """A recording's labelled rows, decided at the output's threshold."""

    def untuned_outcomes(self, predictions: Sequence[Prediction]) -> Outcomes:
        """The labelled rows of all these recordings, decided at 0.5."""
        return Outcomes.join(self.outcomes(self.objective.output, p) for p in predictions)

    def epoch_metrics(self, validation: Sequence[Prediction], weights: Array) -> dict[str, float]:
        """Weighted cross-entropy, AUROC, and F1 at 0.5."""
        rows = self.untuned_outcomes(validation)
        chances = rows.scores[np.arange(len(rows.targets)), rows.targets]
        losses = -np.log(np.maximum(chances, 1e-7)) * weights[rows.targets]
        return {
            "loss": float(losses @ rows.counts / max(rows.counts.sum(), 1)),
            "auroc": classification.auroc(rows.targets, rows.scores, rows.counts),
            "f1": float(classification.decision_metrics(rows.confusion())["f1"]),
        }

    def tuned(self, fitted_on: Items, validation: Sequence[Prediction], start: Any) -> Any:
        """From costs, from a number, or by a rule. More than two classes have no threshold."""
        output, settings = self.objective.output, self.objective.settings
        rule, threshold = settings.threshold, 0.5
        if output.outputs > 2:
            return output
        if settings.costs:
            threshold = curves.cost_threshold(settings.costs.miss, settings.costs.false_alarm)
        elif not isinstance(rule, str):
            threshold = rule
        elif start:
            return replace(output, threshold=start.threshold, event_threshold=start.event_threshold)
        elif validation and len((rows := self.untuned_outcomes(validation)).targets):
            positive = rows.targets == 1
            threshold = curves.choose_threshold(positive, rows.scores[:, 1], rule, rows.counts)
        return replace(output, threshold=threshold, event_threshold=max(threshold, 1e-6))

    def metrics(self, results: Results, resampling: Resampling) -> Metrics:
        rows = joined_outcomes(results)
        has_rows = len(rows.targets) > 0
        return {
            "n": int(rows.counts.sum()),
            "subjects": len(np.unique(rows.subjects)),
            "confusion": rows.confusion(),
            "metrics": classification.classification_metrics(rows, resampling) if has_rows else {},
        }

    def details(self, results: Results, resampling: Resampling) -> Details:
        """The classes, and curves over every threshold."""
        rows, classes = joined_outcomes(results), self.objective.output.classes
        judged = classification.judged_classes(len(classes))
        details: Details = {
            "classes": list(classes),
            "without_segments": sum(r.scored.fallback or not len(r.scored) for r in results),
            "curves": {classes[c]: curves.curves(rows, c) for c in judged},
        }
        if len(classes) == 2:
            details["revised_error_rate"] = curves.revised_error_rate(*curves.across_folds(rows, 1))
            details["calibration"] = calibration(rows)
        return details

    def draws(self, results: Results, metric: str, resamples: int) -> Array:
        return classification.metric_draws(joined_outcomes(results), resamples)[metric]

    def interval(self, draws: Array, results: Results, inflation: float) -> Estimate:
        return classification.auroc_interval(draws, joined_outcomes(results), inflation)

    def score_summary(self, prediction: Prediction) -> dict[int, float]:
        """The mean score that its rows of each class got for that class."""
        rows = self.untuned_outcomes([prediction])
        by_class = {int(c): rows[rows.targets == c] for c in np.unique(rows.targets)}
        return {
            c: float(np.average(of_class.scores[:, c], weights=of_class.counts))
            for c, of_class in by_class.items()
        }

    def baseline(self, items: Items) -> ClassBaseline:
        return ClassBaseline(self.objective.amounts(items))

    def warnings(self, metrics: TaskMetrics, roles: Mapping[str, Role]) -> Iterator[str]:
        """A result that may be chance, or whose interval cannot be relied on."""
        name, auroc = self.objective.output.name, metrics["metrics"]["auroc"]
        if auroc["low"] <= 0.5:
            text = (
                f"'{name}' is not shown to be better than chance: its AUROC interval reaches "
                "0.5. Do not report it as working without more data."
            )
            yield RankedWarning(text, Severity.CHANCE)
        if len(metrics["fold_auroc"]) > 1 and not np.isfinite(metrics["fold_auroc"]).any():
            text = (
                f"No fold's test part has every class of '{name}', so its AUROC may compare "
                "the scores of different models. Lower split.folds."
            )
            yield RankedWarning(text, Severity.UNCERTAIN)
        elif left_out := one_class_folds(metrics):
            severity = Severity.CONFOUNDER if "sites" in metrics else Severity.UNCERTAIN
            yield RankedWarning(_one_class_warning(name, metrics, left_out), severity)
        if "approximate" in auroc:
            text = (
                f"The intervals of '{name}' are approximate: a class has too few test cases "
                "for them to hold the truth 95% of the time. Say so where you quote them."
            )
            yield RankedWarning(text, Severity.UNCERTAIN)


def joined_outcomes(results: Sequence[ClassResult]) -> Outcomes:
    """The recordings' rows together, with subjects numbered in the order of their names."""
    subjects = np.unique([result.item.group for result in results], return_inverse=True)[1]
    sizes = [len(result.outcomes.targets) for result in results]
    joined = Outcomes.join(result.outcomes for result in results)
    return replace(joined, subjects=np.repeat(subjects, sizes))


def _one_class_warning(name: str, metrics: TaskMetrics, left_out: Sequence[int]) -> str:
    rest = metrics["n"] - sum(metrics["folds"][index]["n"] for index in left_out)
    rests = (
        f"the AUROC of '{name}' rests on the other {rest:,} of the {metrics['n']:,} "
        f"{metrics['level']}s"
    )
    sites = [
        site
        for site, at_site in metrics.get("sites", {}).items()
        if at_site["metrics"] and np.isnan(at_site["metrics"]["auroc"]["value"])
    ]
    if sites:
        return (
            f"Everyone at {' and at '.join(sites)} is of one class, so the site goes with the "
            f"label and {rests}. Read the sensitivity or specificity there, and collect "
            "both classes."
        )
    return f"{len(left_out)} fold(s) tested only one class, so {rests}. Lower split.folds."
