"""Crops for finding coughs in time: placed on coughs, on other sounds, and on false positives."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from coughkit.audio.clips import cut
from coughkit.audio.discovery import expand_inputs
from coughkit.audio.reader import read_audio
from coughkit.contracts import COUGH, POSITIVE, UNSURE, Array, Event
from coughkit.data.cohort import CohortRecording, Items
from coughkit.data.targets import as_spans, frame_targets
from coughkit.outputs.decoding import decode
from coughkit.sampling.samplers import Example, Objectives, Sampler, SamplingPlan, Score
from coughkit.sampling.self_labelling import model_marks
from coughkit.sampling.settings import SamplingSettings

DEFAULT_CROP_S = 3.2
LENGTH_POWER = 0.6  # long recordings are drawn more often, but less than in proportion
TYPICAL_CROPS, LOUD_DRAWS = 2000, 256
KIND = "kind"
FAINT_SCORE = 0.09
MAX_MINED_S = 6 * 3600
CLEARANCE_S = 0.5  # a cough's breath in and its echo lie outside its mark
SHORTEST_STRETCH_S, LONGEST_STRETCH_S = 2.0, 600.0
CONTEXT_S = 2.0  # scored on either side of a stretch, or its cut edge would sound like an onset


class Stretch(NamedTuple):
    """A part of a marked recording that holds no cough."""

    item: CohortRecording
    start_s: float
    end_s: float

    @property
    def seconds(self) -> float:
        """Its length."""
        return self.end_s - self.start_s


def cough_free_stretches(items: Sequence[CohortRecording]) -> Iterator[Stretch]:
    """Recordings marked as having no coughs, and the gaps between the marks of the others."""
    for item in items:
        if item.recording.events is None:
            continue
        marks = [e for e in as_spans(item.recording.events) if e.label in (COUGH, UNSURE)]
        starts = np.maximum.accumulate([0, *(event.end_s + CLEARANCE_S for event in marks)])
        ends = [*(event.start_s - CLEARANCE_S for event in marks), item.audio.seconds]
        for start_s, end_s in zip(starts.tolist(), ends, strict=True):
            if not marks or end_s - start_s >= SHORTEST_STRETCH_S:
                pieces = math.ceil((end_s - start_s) / LONGEST_STRETCH_S)
                edges = np.linspace(start_s, end_s, pieces + 1).tolist()
                yield from (Stretch(item, *edges[i : i + 2]) for i in range(pieces))


class _Marked:
    """A recording's marks, indexed so that a crop of a night looks at only those near it."""

    def __init__(self, item: CohortRecording, events: Sequence[Event] | None) -> None:
        self.item, self.has_marks, self.events = item, events is not None, as_spans(events or ())
        self.onsets = [event.start_s for event in self.events if event.label == COUGH]
        self._starts = np.array([event.start_s for event in self.events])
        self._ends = np.maximum.accumulate([event.end_s for event in self.events])

    def near(self, time_s: float, reach_s: float) -> list[Event]:
        first = np.searchsorted(self._ends, time_s - reach_s)
        return self.events[first : np.searchsorted(self._starts, time_s + reach_s)]


Anchor = tuple[_Marked, float]


class CropSampler(Sampler):
    """Fixed-length crops with a target for every step of the backbone."""

    keys = (
        "train.cough_share",
        "train.hard_negatives",
        "train.self_labelled",
        "train.mining_starts",
        "train.sure_score",
        "train.also_slowed",
        "train.favoured",
        "augment.scene",
    )

    def __init__(self, items: Items, objectives: Objectives, plan: SamplingPlan) -> None:
        super().__init__(items, objectives, plan)
        self.settings, self.rate = plan.settings, items[0].audio.sample_rate
        self.crop_s = plan.settings.crop_s or DEFAULT_CROP_S
        self.length = round(self.crop_s * self.rate)
        self.times = np.arange(int(self.crop_s / plan.step_s) + 3) * plan.step_s
        self.labelled = [
            _Marked(item, item.recording.events)
            for item in items
            if any(objective.is_labelled(item) for objective in objectives.values())
        ]
        self.coughing = [marked for marked in self.labelled if marked.onsets]
        self.stretches = list(cough_free_stretches(items))
        seconds = [marked.item.audio.seconds for marked in self.labelled]
        self._labelled_odds = np.cumsum([length**LENGTH_POWER for length in seconds])
        self._stretch_odds = np.cumsum([stretch.seconds for stretch in self.stretches])
        self._favoured = [
            (share, [marked for marked in self.labelled if _is_of(marked.item, kind)])
            for kind, share in plan.settings.favoured.items()
        ]
        self.self_labelled: list[_Marked] = []
        self.hard_negatives: list[Anchor] = []
        self._negative_odds = np.zeros(0)
        self.size = plan.settings.clips_per_epoch or 1 + int(sum(seconds) / self.crop_s)
        self.scenes = None
        if plan.scene:
            from coughkit.sampling.scenes import (
                SceneMaker,  # loads SciPy, which counting does without
            )

            rooms = expand_inputs([plan.scene.rooms]) if plan.scene.rooms else []
            responses = [read_audio(path, self.rate) for path in rooms]
            self.scenes = SceneMaker(plan.scene, self.rate, self.length, self.background, responses)

    @staticmethod
    def warnings(items: Items, objectives: Objectives, plan: SamplingPlan) -> list[str]:
        """Mining, backgrounds and self-made labels each need their own kind of audio."""
        wanted = {
            "train.hard_negatives": plan.settings.hard_negatives,
            "augment.scene.background": plan.scene and plan.scene.background,
        }
        warnings = []
        if any(wanted.values()) and not any(cough_free_stretches(items)):
            warnings.append(
                f"No training recording has {SHORTEST_STRETCH_S:g} s clear of its coughs, so "
                f"{' and '.join(key for key in wanted if wanted[key])} can draw on nothing. Add "
                "recordings with no coughs."
            )
        if plan.settings.self_labelled and not _unmarked(items, objectives):
            warnings.append(
                "train.self_labelled has no effect: no training recording is labelled as holding "
                "a cough while having no timed marks."
            )
        warnings += [
            f"train.favoured.{kind} has no effect: no training recording without coughs has that "
            f"value in the column '{KIND}'."
            for kind in plan.settings.favoured
            if not any(_is_of(item, kind) for item in items)
        ]
        return warnings

    @staticmethod
    def can_label(item: CohortRecording, label: str, settings: SamplingSettings) -> bool:
        return settings.self_labelled > 0 and label in item.recording.labels

    def refresh(self, progress: float, score: Score) -> dict[str, float]:
        """Find the model's false positives, and let it label the unmarked recordings."""
        if progress < self.settings.mining_starts:  # a new model's opinions are worth little
            return {}
        output = next(o.output for o in self.objectives.values() if o.output.detects)

        def find(sound: Array) -> list[Event]:
            return decode(score(sound, output.name), output.decode, FAINT_SCORE)

        def candidates(item: CohortRecording, start_s: float, end_s: float) -> list[Event]:
            first = max(0, round((start_s - CONTEXT_S) * self.rate))
            sound = item.audio.waveform()[first : round((end_s + CONTEXT_S) * self.rate)]
            shifted = (event.shifted(first / self.rate) for event in find(sound))
            return [event for event in shifted if start_s <= event.start_s < end_s]

        counts: dict[str, float] = {}
        if self.settings.hard_negatives:
            mined = [(s.item, event) for s in self._stretches_to_mine() for event in candidates(*s)]
            marks_of = {id(marked.item): marked for marked in self.labelled}
            self.hard_negatives = [(marks_of[id(item)], event.start_s) for item, event in mined]
            self._negative_odds = np.cumsum([event.score for _, event in mined])
            counts["hard_negatives"] = len(mined)
        if self.settings.self_labelled:
            labelled = (
                _Marked(item, model_marks(item.audio.waveform(), self.rate, find, self.settings))
                for item in _unmarked(self.items, self.objectives)
            )
            self.self_labelled = [marked for marked in labelled if marked.onsets]
            counts["self_labelled"] = len(self.self_labelled)
        return counts

    def draw(self, position: int, rng: np.random.Generator) -> Example:
        """A crop round a randomly chosen moment."""
        marked, anchor_s = self._anchor(rng)
        waveform = marked.item.audio.waveform()
        if self.scenes:
            events = marked.near(anchor_s, 2 * self.crop_s)  # a scene may be twice as fast
            clip, events = self.scenes.render(waveform, events, anchor_s, rng)
        else:
            start, events = self._place(marked, anchor_s, rng)
            clip = cut(waveform, start, self.length)
        return clip, self._targets(marked, events)

    def typical_targets(self, name: str) -> Array:
        """Those of a sample of crops: far more of them are coughs than of the recordings' time."""
        rng, sample = np.random.default_rng(self.seed), []
        for _ in range(TYPICAL_CROPS):
            marked, anchor_s = self._anchor(rng)
            sample.append(self._targets(marked, self._place(marked, anchor_s, rng)[1])[name])
        return np.array(sample)

    def background(self, rng: np.random.Generator) -> Array:
        """A crop's length of training audio with no cough; silence if there is none."""
        if not self.stretches:
            return np.zeros(self.length, np.float32)
        item, start_s, end_s = self.stretches[_pick(self._stretch_odds, rng)]
        sound = item.audio.waveform()[round(start_s * self.rate) : round(end_s * self.rate)]
        return cut(sound, int(rng.integers(max(1, len(sound) - self.length))), self.length)

    def _stretches_to_mine(self) -> list[Stretch]:
        order = np.random.default_rng([self.seed, self.epoch]).permutation(len(self.stretches))
        before_s = np.cumsum([0, *(self.stretches[i].seconds for i in order)])[:-1]
        return [self.stretches[i] for i in order[before_s < MAX_MINED_S]]

    def _anchor(self, rng: np.random.Generator) -> Anchor:
        if rng.random() < self.settings.cough_share:
            by_model = self.self_labelled and rng.random() < self.settings.self_labelled
            pool = self.self_labelled if by_model else self.coughing
            marked = pool[rng.integers(len(pool))]
            return marked, marked.onsets[rng.integers(len(marked.onsets))]
        chance = rng.random() if self._favoured else 1
        for share, pool in self._favoured:
            if pool and 0 <= chance < share:
                marked = pool[rng.integers(len(pool))]
                return marked, _loud_moment(marked.item, rng)
            chance -= share
        if self.hard_negatives and rng.random() < self.settings.hard_negatives:
            return self.hard_negatives[_pick(self._negative_odds, rng)]
        marked = self.labelled[_pick(self._labelled_odds, rng)]
        return marked, rng.uniform(0, marked.item.audio.seconds)

    def _place(
        self, marked: _Marked, anchor_s: float, rng: np.random.Generator
    ) -> tuple[int, list[Event]]:
        """A crop's first sample, and the marks in its own time."""
        start = int(anchor_s * self.rate - rng.uniform(0.1, 0.85) * self.length)
        events = marked.near(anchor_s, self.crop_s + 1)
        return start, [event.shifted(-start / self.rate) for event in events]

    def _targets(self, marked: _Marked, events: Sequence[Event]) -> dict[str, Any]:
        frames = frame_targets(events, self.times)
        if not marked.has_marks:
            frames[:] = np.nan
        return {
            name: frames
            if objective.output.level == "frame"
            else objective.targets(marked.item, np.zeros((1, 2)))[0]
            for name, objective in self.objectives.items()
        }


def _unmarked(items: Items, objectives: Objectives) -> list[CohortRecording]:
    """The recordings that are said to hold a cough, with no times given."""
    labels = {objective.label for objective in objectives.values() if objective.output.detects}
    return [
        item
        for item in items
        if item.recording.events is None
        and any(item.recording.labels.get(label) == POSITIVE for label in labels)
    ]


def _is_of(item: CohortRecording, kind: str) -> bool:
    return item.recording.events == () and item.recording.attributes.get(KIND) == kind.casefold()


def _loud_moment(item: CohortRecording, rng: np.random.Generator) -> float:
    """A time drawn by the sound's power: a clip of a sneeze is mostly silence."""
    waveform = item.audio.waveform()
    samples = rng.integers(len(waveform), size=LOUD_DRAWS)
    return (
        samples[_pick(np.cumsum(np.square(waveform[samples], dtype=float)), rng)]
        / item.audio.sample_rate
    )


def _pick(cumulative_odds: Array, rng: np.random.Generator) -> int:
    return int(np.searchsorted(cumulative_odds, rng.random() * cumulative_odds[-1]))
