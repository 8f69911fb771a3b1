"""Judging a class for each recording, and for each person."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coughkit.data.cohort import Items
from coughkit.data.roles import Role
from coughkit.evaluation import clinical
from coughkit.evaluation.baselines import ClassBaseline
from coughkit.evaluation.classification import Outcomes, classification_metrics, metric_draws
from coughkit.evaluation.curves import threshold_reaching
from coughkit.evaluation.intervals import Resampling
from coughkit.formats.metrics import AtPrevalence, Details, Metrics, OperatingPoint
from coughkit.formats.run import TaskMetrics
from coughkit.outputs.scores import Scored
from coughkit.system.files import spreadsheet_cell
from coughkit.tasks.evaluator import Results
from coughkit.tasks.evaluators.categorical import CategoricalEvaluator, ClassResult, joined_outcomes
from coughkit.tasks.evaluators.confounders import confounder_warnings
from coughkit.tasks.objectives.classification import ClassificationObjective
from coughkit.tasks.results import SUBJECTS_FILE, Prediction, Row, Table, Tested, subject_table

MAX_LEVELS_NAMED = 8
COMPARED = ("auroc", "auprc", "sensitivity", "specificity", "brier")


@dataclass(frozen=True)
class ClassificationEvaluator(CategoricalEvaluator):
    """A recording is one row, or none if it has no class."""

    objective: ClassificationObjective

    def outcomes(self, output: Any, prediction: Prediction, fold: int = 0) -> Outcomes:
        targets = np.array([self.objective.target(prediction.item)])
        scores = output.pooled(prediction.scored.scores)[None]
        return Outcomes.of(targets, scores, output.decide(scores), folds=fold)[targets >= 0]

    def tuned(self, fitted_on: Items, validation: Sequence[Prediction], start: Any) -> Any:
        """With the operating points. The first of them, if any, is the model's own threshold."""
        output = super().tuned(fitted_on, validation, start)
        if not validation or output.outputs > 2:
            return output
        rows = self.untuned_outcomes(validation)
        points = {
            rate: [least, threshold_reaching(rows.targets == 1, rows.scores[:, 1], rate, least)]
            for rate, least in vars(self.objective.settings.require).items()
            if least
        }
        threshold = next((threshold for _, threshold in points.values()), output.threshold)
        return replace(output, operating_points=points, threshold=threshold)

    def result(self, output: Any, prediction: Prediction, fold: int = 0) -> ClassResult:
        """A wrong call's error is the chance that the other classes were given."""
        row = self.outcomes(output, prediction, fold)
        is_wrong = (row.decisions != row.targets).any()
        error = float(1 - row.scores[0, row.targets[0]]) if is_wrong else 0.0
        return ClassResult(*prediction, output, fold, error, row)

    def metrics(self, results: Results, resampling: Resampling) -> Metrics:
        """With weighted kappa, if the classes are ordered."""
        metrics, ranks = super().metrics(results, resampling), self.objective.output.ranks
        if ranks and metrics["n"]:
            kappa = clinical.weighted_kappa(joined_outcomes(results), ranks, resampling)
            metrics["metrics"]["weighted_kappa"] = kappa
        return metrics

    def details(self, results: Results, resampling: Resampling) -> Details:
        """The metrics `by_subject` where people gave several; for two classes, a clinician's."""
        output, details = self.objective.output, super().details(results, resampling)
        details["ranks"], curves = list(output.ranks), details["curves"]
        details["curves"] = {name: curves[name] for name in output.in_order if name in curves}
        labelled = [result for result in results if len(result.outcomes.targets)]
        if len({result.item.group for result in labelled}) < len(labelled):
            details["by_subject"] = self.metrics(self._by_subject(labelled), resampling)
        if output.outputs == 2:
            rows = joined_outcomes(labelled)
            details["roc_band"] = clinical.roc_band(rows, resampling)
            details["decision_curve"] = clinical.net_benefit(rows)
            details["operating_points"] = list(self._operating_points(labelled, resampling))
        return details

    def warnings(self, metrics: TaskMetrics, roles: Mapping[str, Role]) -> Iterator[str]:
        """With the confounders, and the model's AUROC within each of their levels."""
        within = {name: _within_levels(name, levels) for name, levels in metrics["by"].items()}
        label, no_audio = self.objective.label, metrics["no_audio"]
        yield from confounder_warnings(label, ClassBaseline, no_audio, roles, within)
        yield from super().warnings(metrics, roles)
        if empty := metrics["without_segments"]:
            yield (
                f"The segmenter found nothing in {empty} test recording(s); for "
                f"'{self.objective.output.name}' they were scored whole. Check that they hold "
                "coughs."
            )

    def row_labels(self, result: Any) -> list[Any]:
        return [result.output.cell(self.objective.target(result.item))]

    def tables(self, results: Results) -> dict[str, Table]:
        """Someone who was tested when ill and when well has two rows."""
        rows = []
        for person in self._by_subject(results):
            (row,), (label,) = person.output.rows(person.scored), self.row_labels(person)
            recordings = row.pop("segments")
            about = {"subject": person.item.group, "label": label}
            rows.append(about | row | {"recordings": recordings, "fold": person.fold + 1})
        return {SUBJECTS_FILE: subject_table(self.objective.output.name, rows)}

    @classmethod
    def tested(cls, metrics: TaskMetrics, rows: Sequence[Row], resamples: int) -> Tested:
        rows = sorted((row for row in rows if row["label"]), key=lambda row: row["file"])
        classes = metrics["classes"]
        if len(classes) == 2:
            cells, chance = ["0", "1"], np.array([row["score"] for row in rows], float)
            scores = np.stack([1 - chance, chance], axis=1)
        else:
            cells = list(map(spreadsheet_cell, classes))
            scores = np.array([[row[f"score_{name}"] for name in classes] for row in rows], float)
        targets = np.array([cells.index(row["label"]) for row in rows])
        decisions = np.array([cells.index(row["predicted"]) for row in rows])
        folds = np.array([row["fold"] for row in rows], int)
        outcomes = Outcomes.of(targets, scores, decisions, Tested.people(rows), folds)
        draws = metric_draws(outcomes, resamples)
        return Tested.of(rows, [row["label"] for row in rows], {n: draws[n] for n in COMPARED})

    def _operating_points(
        self, results: Results, resampling: Resampling
    ) -> Iterator[OperatingPoint]:
        """The required ones; or else the model's own, if a prevalence was given."""
        rows, required = joined_outcomes(results), results[0].output.operating_points
        for rate, (least, _) in required.items():
            thresholds = np.array([result.output.operating_points[rate][1] for result in results])
            decided = replace(rows, decisions=(rows.scores[:, 1] >= thresholds).astype(int))
            yield self._operating_point({rate: least}, decided, resampling)
        if not required and self.objective.settings.prevalence:
            yield self._operating_point({}, rows, resampling)

    def _operating_point(
        self, required: dict[str, float], rows: Outcomes, resampling: Resampling
    ) -> OperatingPoint:
        metrics = classification_metrics(rows, resampling)
        sensitivity, specificity = metrics["sensitivity"], metrics["specificity"]
        point = OperatingPoint(
            required=required, sensitivity=sensitivity, specificity=specificity, at_prevalence=[]
        )
        for share in self.objective.settings.prevalence:
            values = clinical.predictive_values(sensitivity, specificity, share)
            point["at_prevalence"].append(
                AtPrevalence(prevalence=share, precision=values["precision"], npv=values["npv"])
            )
        return point

    def _by_subject(self, results: Results) -> list[ClassResult]:
        """One result for each subject and class, whose clips are that person's recordings."""
        groups = defaultdict(list)
        for result in results:
            groups[result.item.group, *result.outcomes.targets].append(result)
        labelled = {subject for subject, *target in groups if target}
        people = []
        for (subject, *target), group in groups.items():
            if target or subject not in labelled:
                first = group[0]
                scores = np.array([first.output.pooled(result.scored.scores) for result in group])
                prediction = Prediction(first.item, Scored(np.zeros((len(group), 2)), scores))
                people.append(self.result(first.output, prediction, first.fold))
        return people


def _within_levels(attribute: str, levels: Mapping[str, Metrics]) -> str:
    parts = [
        f"{auroc:.2f} where {attribute} is {f'from {level}' if ' to ' in level else level}"
        for level, row in levels.items()
        if row["metrics"] and np.isfinite(auroc := row["metrics"]["auroc"]["value"])
    ]
    if not parts:
        return "The data cannot tell the two apart."
    return f"This model's AUROC is {'; '.join(parts[:MAX_LEVELS_NAMED])}."
