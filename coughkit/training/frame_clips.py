"""Crops for frame tasks: placed on coughs, on other sounds, and on the model's own mistakes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from coughkit.audio.clips import cut
from coughkit.audio.discovery import expand_inputs
from coughkit.audio.reader import read_audio
from coughkit.contracts import COUGH, POSITIVE, UNSURE, Array, Event
from coughkit.data.cohort import Item
from coughkit.data.targets import frame_targets
from coughkit.training.augmentation import WaveformAugmenter
from coughkit.training.clips import Clips, Example
from coughkit.training.scenes import SceneMaker, SceneSettings
from coughkit.training.settings import TrainSettings
from coughkit.training.supervision import Supervision

DEFAULT_CROP_S = 3.2
SURE_SCORE = 0.8
LENGTH_POWER = 0.6  # long recordings are drawn more often, but less than in proportion
MAX_MINED_S = 6 * 3600
Anchor = tuple[Item, float]


class FrameClips(Clips):
    """Fixed-length crops with a target for every step of the backbone."""

    def __init__(
        self,
        items: Sequence[Item],
        tasks: Mapping[str, Supervision],
        step_s: float,
        settings: TrainSettings,
        scene: SceneSettings | None,
        augmenter: WaveformAugmenter,
        seed: int,
    ) -> None:
        super().__init__(augmenter, seed)
        self.tasks, self.settings, self.rate = tasks, settings, items[0].audio.sample_rate
        crop_s = settings.crop_s or DEFAULT_CROP_S
        self.length = round(crop_s * self.rate)
        self.times = np.arange(int(crop_s / step_s) + 3) * step_s
        self.labelled = [item for item in items if any(task.knows(item) for task in tasks.values())]
        self.coughing = [item for item in items if item.coughs]
        self.clear = [item for item in items if item.recording.events == ()]
        labels = {task.label for task in tasks.values() if task.task.level == "frame"}
        self.unmarked = [
            item
            for item in items
            if item.recording.events is None
            and any(item.recording.labels.get(name) == POSITIVE for name in labels)
        ]
        self._labelled_odds = np.cumsum(
            [item.audio.seconds**LENGTH_POWER for item in self.labelled]
        )
        self._clear_odds = np.cumsum([item.audio.seconds for item in self.clear])
        self.self_labelled: list[Item] = []
        self.false_alarms: list[Anchor] = []
        self._alarm_odds = np.zeros(0)
        self.size = settings.clips_per_epoch or 1 + int(
            sum(i.audio.seconds for i in self.labelled) / crop_s
        )
        self.counts = {name: task.amounts(items).sum(axis=0) for name, task in tasks.items()}
        self.scenes = None
        if scene:
            rooms = (
                [read_audio(path, self.rate) for path in expand_inputs([scene.rooms])]
                if scene.rooms
                else []
            )
            self.scenes = SceneMaker(scene, self.rate, self.length, self._background, rooms)

    def mine(self, find: Callable[[Item], list[Event]]) -> None:
        """Refresh the false alarms and self-made labels. `find` gives even faint candidates."""
        if self.settings.hard_negatives:
            order = np.random.default_rng([self.seed, self.epoch]).permutation(len(self.clear))
            before_s = np.cumsum([0, *(self.clear[i].audio.seconds for i in order)])[:-1]
            alarms = [
                (self.clear[i], event)
                for i in order[before_s < MAX_MINED_S]
                for event in find(self.clear[i])
            ]
            self.false_alarms = [(item, event.start_s) for item, event in alarms]
            self._alarm_odds = np.cumsum([event.score for _, event in alarms])
        if self.settings.self_labelled:
            labelled = (_with_events(item, find(item)) for item in self.unmarked)
            self.self_labelled = [item for item in labelled if item.coughs]

    def draw(self, position: int, rng: np.random.Generator) -> Example:
        """A crop round a randomly chosen moment."""
        item, anchor_s = self._anchor(rng)
        waveform, events = item.audio.waveform(), item.recording.events or ()
        if self.scenes:
            clip, moved = self.scenes.render(waveform, events, anchor_s, rng)
        else:
            start = int(anchor_s * self.rate - rng.uniform(0.1, 0.85) * self.length)
            clip, moved = (
                cut(waveform, start, self.length),
                [e.shifted(-start / self.rate) for e in events],
            )
        frames = frame_targets(moved, self.times)
        if item.recording.events is None:
            frames[:] = np.nan
        return clip, {
            name: frames if task.task.detects else task.target(item)
            for name, task in self.tasks.items()
        }

    def _anchor(self, rng: np.random.Generator) -> Anchor:
        if rng.random() < self.settings.cough_share:
            own_labels = self.self_labelled and rng.random() < self.settings.self_labelled
            pool = self.self_labelled if own_labels else self.coughing
            item = pool[rng.integers(len(pool))]
            return item, item.coughs[rng.integers(len(item.coughs))].start_s
        if self.false_alarms and rng.random() < self.settings.hard_negatives:
            return self.false_alarms[_pick(self._alarm_odds, rng)]
        item = self.labelled[_pick(self._labelled_odds, rng)]
        return item, rng.uniform(0, item.audio.seconds)

    def _background(self, rng: np.random.Generator) -> Array:
        if not self.clear:
            return np.zeros(self.length, np.float32)
        waveform = self.clear[_pick(self._clear_odds, rng)].audio.waveform()
        return cut(waveform, int(rng.integers(max(1, len(waveform) - self.length))), self.length)


def _pick(cumulative_odds: Array, rng: np.random.Generator) -> int:
    return int(np.searchsorted(cumulative_odds, rng.random() * cumulative_odds[-1]))


def _with_events(item: Item, candidates: Sequence[Event]) -> Item:
    """The sure candidates become coughs; the faint ones are masked, since they may be either."""
    events = tuple(
        Event(e.start_s, e.end_s, COUGH)
        if (e.score or 0) >= SURE_SCORE
        else Event(e.start_s - 0.12, max(e.end_s, e.start_s + 0.3), UNSURE)
        for e in candidates
    )
    return replace(item, recording=replace(item.recording, events=events))
