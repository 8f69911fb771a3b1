"""Judging windows or frames, and the coughs that are counted from them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coughkit.contracts import Array, Event
from coughkit.data.cohort import Items
from coughkit.data.roles import Role
from coughkit.evaluation.classification import Outcomes
from coughkit.evaluation.events import Tally, event_draws, event_rates, event_summary, tally
from coughkit.evaluation.intervals import Resampling
from coughkit.formats.metrics import Metrics
from coughkit.formats.run import TaskMetrics
from coughkit.outputs.detection import DetectionOutput
from coughkit.outputs.scores import CHUNK_ROWS
from coughkit.tasks.evaluator import Results
from coughkit.tasks.evaluators.categorical import CategoricalEvaluator, ClassResult
from coughkit.tasks.results import Prediction, Row, Table, Tested

EVENT_THRESHOLDS = (*np.arange(0.05, 0.951, 0.025).round(3), 0.97, 0.98, 0.99, 0.995)
SHIFTS_S = np.arange(-0.5, 0.51, 0.05).round(2)
COMPARED = ("f1", "sensitivity", "precision", "false_per_hour")
PLATEAU = 0.01
STRICTNESS = 0.75  # a real night has far more chances of a false alarm than validation data has


@dataclass(frozen=True)
class CountResult(ClassResult):
    """With the coughs that were counted, and how they match the marks."""

    events: list[Event]
    tally: Tally


@dataclass(frozen=True)
class DetectionEvaluator(CategoricalEvaluator):
    """Models are chosen and compared by their counts, which do not depend on how time is cut."""

    headline_metric = "event_f1"
    sweep_metrics = (*CategoricalEvaluator.sweep_metrics, "event_f1")
    compared_by = "counts.csv"

    def outcomes(self, output: Any, prediction: Prediction, fold: int = 0) -> Outcomes:
        """A row for each window or frame. Those of a long recording are binned."""
        parts: list[Outcomes] = []
        for chunk in prediction.scored.chunks():
            targets = self.objective.targets(prediction.item, chunk.spans)
            scores = np.stack([1 - chunk.scores[:, 0], chunk.scores[:, 0]], axis=1)
            rows = Outcomes.of(targets, scores, output.decide(scores), folds=fold)
            parts.append(rows[targets >= 0])
            if len(prediction.scored) > CHUNK_ROWS:
                parts = [Outcomes.join(parts).binned()]
        return Outcomes.join(parts)

    def tuned(self, fitted_on: Items, validation: Sequence[Prediction], start: Any) -> Any:
        """Then the onsets' shift and the threshold for counting, by event F1."""
        output, settings = super().tuned(fitted_on, validation, start), self.objective.settings
        if not validation:
            return output
        rule, by_onsets = settings.threshold, output.decode.method == "onsets"
        tunes = not settings.costs and isinstance(rule, str) and (rule != "mcc" or by_onsets)
        if output.decode.shift_s is None and not by_onsets:
            trial = replace(output, event_threshold=0.5) if tunes else output
            shifts = [replace(output.decode, shift_s=float(shift_s)) for shift_s in SHIFTS_S]
            coughing = [prediction for prediction in validation if prediction.item.coughs]
            best = _nearly_best([replace(trial, decode=shift) for shift in shifts], coughing, 0.5)
            output = replace(output, decode=best.decode)
        if not tunes:
            return output
        candidates = [replace(output, event_threshold=float(t)) for t in EVENT_THRESHOLDS]
        return _nearly_best(candidates, validation, STRICTNESS)

    def result(self, output: Any, prediction: Prediction, fold: int = 0) -> CountResult:
        outcomes = self.outcomes(output, prediction, fold)
        return CountResult(*prediction, output, fold, 0.0, outcomes, *_count(output, prediction))

    def metrics(self, results: Results, resampling: Resampling) -> Metrics:
        """With those of counting, under `events`."""
        tallies, subjects = [r.tally for r in results], [r.item.group for r in results]
        metrics = super().metrics(results, resampling)
        metrics["subjects"] = len(set(subjects))
        metrics["events"] = event_summary(tallies, subjects, resampling)
        return metrics

    def draws(self, results: Results, metric: str, resamples: int) -> Array:
        if not metric.startswith("event_"):
            return super().draws(results, metric, resamples)
        tallies, subjects = [r.tally for r in results], [r.item.group for r in results]
        return event_draws(tallies, subjects, resamples)[metric.removeprefix("event_")]

    def warnings(self, metrics: TaskMetrics, roles: Mapping[str, Role]) -> Iterator[str]:
        yield from super().warnings(metrics, roles)
        if empty := metrics["without_segments"]:
            yield (
                f"The segmenter found nothing in {empty} test recording(s); for "
                f"'{self.objective.output.name}' they were counted as having no coughs. Check its "
                "settings."
            )

    def row_labels(self, result: Any) -> Iterator[Any]:
        """1 for a cough: in each window, or else anywhere in the recording."""
        if result.output.level != "window":
            yield int(bool(result.item.coughs))
            return
        for chunk in result.scored.chunks():
            targets = self.objective.targets(result.item, chunk.spans).tolist()
            yield from ("" if target < 0 else target for target in targets)

    def tables(self, results: Results) -> dict[str, Table]:
        """The coughs that were counted, and each recording's hits and errors."""
        events = ((r.item.name, e.start_s, e.end_s, e.score) for r in results for e in r.events)
        counts = ((r.item.name, r.output.name, r.item.group, *r.tally) for r in results)
        return {
            "events.csv": Table(("file", "start_s", "end_s", "score"), events),
            self.compared_by: Table(("file", "task", "subject", *Tally._fields), counts),
        }

    @classmethod
    def tested(cls, metrics: TaskMetrics, rows: Sequence[Row], resamples: int) -> Tested:
        rows = sorted(rows, key=lambda row: row["file"])
        tallies = [
            Tally(int(r["hits"]), int(r["false_alarms"]), int(r["misses"]), float(r["hours"]))
            for r in rows
        ]
        draws = event_draws(tallies, Tested.people(rows), resamples)
        marked = [counts.hits + counts.misses for counts in tallies]
        return Tested.of(rows, marked, {name: draws[name] for name in COMPARED})


def _count(output: DetectionOutput, prediction: Prediction) -> tuple[list[Event], Tally]:
    seconds = prediction.item.audio.seconds
    events = output.events(prediction.scored, seconds)
    return events, tally(prediction.item.recording.events or (), events, seconds)


def _nearly_best(
    candidates: Sequence[DetectionOutput], validation: Sequence[Prediction], place: float
) -> DetectionOutput:
    """The one at `place` among those with nearly the best event F1: the very best is luck."""
    totals = [np.sum([_count(output, p)[1] for p in validation], axis=0) for output in candidates]
    f1 = np.nan_to_num(event_rates(np.array(totals))["f1"])
    near = np.flatnonzero(f1 >= f1.max() - PLATEAU)
    return candidates[near[int(len(near) * place)]]
