"""What the tasks that find coughs in time share: timed labels, decoding, and event figures."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from coughkit.contracts import COUGH, Array, Event, Segmenter
from coughkit.data.cohort import CohortRecording
from coughkit.data.roles import Role
from coughkit.data.targets import USUAL_COUGH_S, as_spans, is_onset_only
from coughkit.errors import CoughkitError
from coughkit.evaluation.classification import Outcomes
from coughkit.evaluation.events import (
    Tally,
    event_draws,
    event_metrics,
    event_rates,
    subject_totals,
    tally,
)
from coughkit.evaluation.intervals import Resampling
from coughkit.outputs.decoding import KEYS_OF_METHOD, decode
from coughkit.outputs.scores import CHUNK_ROWS, Prediction, Scored
from coughkit.settings import to_plain
from coughkit.tasks.base import Figures, Table, Tested
from coughkit.tasks.categorical import CategoricalTask, Result
from coughkit.tasks.settings import TaskSettings

EVENT_THRESHOLDS = (*np.arange(0.05, 0.951, 0.025).round(3), 0.97, 0.98, 0.99, 0.995)
SHIFTS_S = np.arange(-0.5, 0.51, 0.05).round(2)
COMPARED = ("f1", "sensitivity", "precision", "false_per_hour")
PLATEAU = 0.01
STRICTNESS = 0.75  # a real night has far more chances of a false alarm than validation data has


@dataclass(frozen=True)
class DetectionResult(Result):
    """With the coughs that were counted, and how they match the marks."""

    events: list[Event]
    tally: Tally


@dataclass(frozen=True)
class DetectionTask(CategoricalTask):
    """`threshold` decides each window or frame; `decode` and `event_threshold` count coughs."""

    detects = True
    compared_by = "counts.csv"
    sweep_figures = (*CategoricalTask.sweep_figures, "event_f1")

    @staticmethod
    @abstractmethod
    def score_step_s(segmenter: Segmenter, step_s: float) -> float:
        """The time between one score and the next."""

    @abstractmethod
    def span_targets(self, marks: Sequence[Event], spans: Array) -> Array:
        """(n,) for (n, 2) spans: 1 for a cough, 0 for none and -1 where the marks are unsure."""

    @classmethod
    def unused_keys(cls, settings: TaskSettings) -> dict[str, str]:
        """Each way of decoding has its own keys."""
        method = settings.decode.method
        others = {key for keys in KEYS_OF_METHOD.values() for key in keys}
        return super().unused_keys(settings) | {
            f"decode.{key}": f"decode.method is '{method}'"
            for key in sorted(others - set(KEYS_OF_METHOD[method]))
        }

    @classmethod
    def from_data(
        cls,
        name: str,
        settings: TaskSettings,
        items: Sequence[CohortRecording],
        segmenter: Segmenter,
        step_s: float,
    ) -> Self:
        """Some recording must have a marked cough."""
        if not any(item.coughs for item in items):
            raise CoughkitError(
                f"Task '{name}' learns from timed coughs, and no recording has any. Add label "
                "files (see the manifest's 'events' column)."
            )
        max_step_s = settings.decode.max_step_s or cls.score_step_s(segmenter, step_s)
        return cls(name, decode=replace(settings.decode, max_step_s=max_step_s), settings=settings)

    def for_data(self, settings: TaskSettings, items: Sequence[CohortRecording]) -> Self:
        """Some recording must be marked, if only as having no coughs."""
        if not any(map(self.is_labelled, items)):
            raise CoughkitError(
                f"Task '{self.name}' finds coughs in time, and no recording has timed labels. Add "
                "label files (see the manifest's 'events' column)."
            )
        return replace(self, settings=settings)

    def is_labelled(self, item: CohortRecording) -> bool:
        """Whether someone marked its coughs, or marked it as having none."""
        return item.recording.events is not None

    def is_predicted(self, item: CohortRecording) -> bool:
        """Only if it was marked."""
        return self.is_labelled(item)

    def targets(self, item: CohortRecording, spans: Array) -> Array:
        """From the marks."""
        if item.recording.events is None:
            return np.full(len(spans), -1)
        return self.span_targets(as_spans(item.recording.events), spans)

    def definition(self, item: CohortRecording) -> Any:
        """Its marks."""
        return to_plain(item.recording.events)

    def amounts(self, items: Sequence[CohortRecording]) -> Array:
        """Seconds without and with coughing."""
        amounts = np.zeros((len(items), 2))
        for row, item in zip(amounts, items, strict=True):
            if self.is_labelled(item):
                coughs = [e for e in as_spans(item.recording.events or ()) if e.label == COUGH]
                coughing = sum(max(event.end_s - event.start_s, 0.1) for event in coughs)
                row[:] = max(item.audio.seconds - coughing, 0), coughing
        return amounts

    def describe(self, items: Sequence[CohortRecording]) -> str:
        """The coughs, and the audio that they are in."""
        marked = [item for item in items if self.is_labelled(item)]
        return (
            f"{sum(len(item.coughs) for item in marked):,} coughs marked in "
            f"{sum(item.audio.seconds for item in marked) / 60:,.0f} minutes"
        )

    def data_warnings(self, items: Sequence[CohortRecording]) -> list[str]:
        """Coughs that have no end."""
        coughs = [event for item in items for event in item.coughs]
        if not (bare := sum(map(is_onset_only, coughs))):
            return []
        return [
            f"{bare:,} of the {len(coughs):,} coughs are marked by their onset alone. For "
            f"'{self.name}', each is taken to last {USUAL_COUGH_S:g} s, or until the next one. "
            "Mark their ends too if you can."
        ]

    def from_estimator(self, scores: Array) -> Array:
        """The chance of coughing."""
        return scores[..., 1:]

    def outcomes(self, prediction: Prediction) -> Outcomes:
        """A row for each window or frame. Those of a long recording are binned."""
        parts: list[Outcomes] = []
        for chunk in prediction.scored.chunks():
            targets = self.targets(prediction.item, chunk.spans)
            scores = np.stack([1 - chunk.scores[:, 0], chunk.scores[:, 0]], axis=1)
            parts.append(Outcomes.of(targets, scores, self.decide(scores))[targets >= 0])
            if len(prediction.scored) > CHUNK_ROWS:
                parts = [Outcomes.join(parts).binned()]
        return Outcomes.join(parts)

    def has_no_segments(self, scored: Scored) -> bool:
        """It then has no scores."""
        return len(scored) == 0

    def events(self, scored: Scored, seconds: float = np.inf) -> list[Event]:
        """The coughs that `count` would find in a recording with these scores."""
        return decode(scored, self.decode, self.event_threshold, seconds)

    def with_thresholds(self, validation: Sequence[Prediction]) -> Self:
        """Then the onsets' shift and the threshold for counting, by event F1."""
        task, rule = super().with_thresholds(validation), self.settings.threshold
        by_onsets = self.decode.method == "onsets"
        tunes = not self.settings.costs and isinstance(rule, str) and (rule != "mcc" or by_onsets)
        if not validation:
            return task
        if self.decode.shift_s is None and not by_onsets:
            start = replace(task, event_threshold=0.5) if tunes else task
            rules = [replace(self.decode, shift_s=float(shift_s)) for shift_s in SHIFTS_S]
            coughing = [prediction for prediction in validation if prediction.item.coughs]
            best = _nearly_best([replace(start, decode=rule) for rule in rules], coughing, 0.5)
            task = replace(task, decode=rules[best])
        if not tunes:
            return task
        candidates = [replace(task, event_threshold=float(t)) for t in EVENT_THRESHOLDS]
        return candidates[_nearly_best(candidates, validation, STRICTNESS)]

    def count(self, prediction: Prediction) -> tuple[list[Event], Tally]:
        """A marked recording's coughs as found, and their matches with the marks."""
        seconds = prediction.item.audio.seconds
        events = self.events(prediction.scored, seconds)
        return events, tally(prediction.item.recording.events or (), events, seconds)

    def result(self, prediction: Prediction, fold: int = 0) -> DetectionResult:
        """With its count."""
        outcomes = super().result(prediction, fold).outcomes
        return DetectionResult(self, prediction, outcomes, fold, *self.count(prediction))

    def figures(self, results: Sequence[DetectionResult], resampling: Resampling) -> Figures:
        """With those of counting, under `events`."""
        tallies = [result.tally for result in results]
        subjects = [result.prediction.item.group for result in results]
        totals = dict(zip(Tally._fields, map(sum, zip(*tallies, strict=True)), strict=True))
        return super().figures(results, resampling) | {
            "subjects": len(set(subjects)),
            "events": totals | {"metrics": event_metrics(tallies, subjects, resampling)},
        }

    def merit(self, results: Sequence[DetectionResult]) -> float:
        """Event F1, which does not depend on how a detector cuts time."""
        return float(event_rates(np.sum([result.tally for result in results], axis=0))["f1"])

    def headline_draws(
        self, results: Sequence[DetectionResult], resamples: int
    ) -> tuple[str, Array]:
        """Event F1."""
        groups = [result.prediction.item.group for result in results]
        totals = subject_totals([result.tally for result in results], groups)
        return "event_f1", event_draws(totals, resamples)["f1"]

    def sweep_values(self, figures: Figures) -> Figures:
        """With event F1."""
        return super().sweep_values(figures) | {"event_f1": figures["events"]["metrics"]["f1"]}

    def tables(self, results: Sequence[DetectionResult]) -> dict[str, Table]:
        """The coughs that were counted, and each recording's hits and errors."""

        def rows() -> Iterator[tuple[Any, ...]]:
            for result in results:
                name = result.prediction.item.name
                yield from ((name, e.start_s, e.end_s, e.score) for e in result.events)

        counts = (
            (r.prediction.item.name, self.name, r.prediction.item.group, *r.tally) for r in results
        )
        return {
            "events.csv": (("file", "start_s", "end_s", "score"), rows()),
            self.compared_by: (("file", "task", "subject", *Tally._fields), counts),
        }

    @classmethod
    def tested(cls, figures: Figures, rows: Sequence[Mapping[str, str]], resamples: int) -> Tested:
        """From counts.csv, so that windows and frames of any length can be compared."""
        rows = sorted(rows, key=lambda row: row["file"])
        tallies = [
            Tally(
                int(row["hits"]), int(row["false_alarms"]), int(row["misses"]), float(row["hours"])
            )
            for row in rows
        ]
        draws = event_draws(subject_totals(tallies, Tested.people(rows)), resamples)
        marked = [tally.hits + tally.misses for tally in tallies]
        return Tested.of(rows, marked, {name: draws[name] for name in COMPARED})

    def result_warnings(self, found: Figures, roles: Mapping[str, Role]) -> list[str]:
        """With the recordings that had no window."""
        warnings = super().result_warnings(found, roles)
        if found["without_segments"]:
            warnings.append(
                f"The segmenter found nothing in {found['without_segments']} test recording(s); "
                f"for '{self.name}' they were counted as having no coughs. Check its settings."
            )
        return warnings


def _nearly_best(
    candidates: Sequence[DetectionTask], validation: Sequence[Prediction], place: float
) -> int:
    """The index at `place` among those with nearly the best event F1: the very best is luck."""
    totals = [np.sum([task.count(each)[1] for each in validation], axis=0) for task in candidates]
    f1 = np.nan_to_num(event_rates(np.array(totals))["f1"])
    near = np.flatnonzero(f1 >= f1.max() - PLATEAU)
    return int(near[int(len(near) * place)])
