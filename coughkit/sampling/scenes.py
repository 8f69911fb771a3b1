"""Scenes for training a counter: a stretch of a recording, moved to another place and device.

Unlike plain waveform augmentation, these changes move the coughs, so the labels move with them.
"""

from collections.abc import Callable, Sequence

import numpy as np
import soxr
from scipy import fft

from coughkit.audio import distractors, effects
from coughkit.audio.clips import cut
from coughkit.contracts import COUGH, UNSURE, Array, Event
from coughkit.sampling.bouts import made_up_bout
from coughkit.sampling.settings import SceneSettings

Random = np.random.Generator
CODECS = {"GSM610": 0.3, "libopus": 0.3, "g723_1": 0.12, "ULAW": 0.18, "IMA_ADPCM": 0.1}
TEMPOS = (0.8, 1.6)
BOUT_REACH_S = 3.0


class SceneMaker:
    """Renders clips of `length` samples. `background(rng)` draws that much audio with no cough."""

    def __init__(
        self,
        settings: SceneSettings,
        sample_rate: int,
        length: int,
        background: Callable[[Random], Array],
        rooms: Sequence[Array] = (),
    ) -> None:
        self.settings, self.rate, self.length = settings, sample_rate, length
        self.background = background
        self.rooms = [room[np.abs(room).argmax() :][: int(0.6 * sample_rate)] for room in rooms]

    def render(
        self, source: Array, events: Sequence[Event], anchor_s: float, rng: Random
    ) -> tuple[Array, list[Event]]:
        """A clip that holds the moment `anchor_s` of `source`, and the events in its own time."""
        chance = self.settings
        near = [e for e in events if e.label == COUGH and abs(e.start_s - anchor_s) < BOUT_REACH_S]
        if near and _happens(chance.bouts, rng):
            source, events = made_up_bout(source, near, self.length, self.rate, rng)
            anchor_s = events[len(events) // 2].start_s if events else 0
        clip, events = self._excerpt(source, events, anchor_s, rng)
        if not events and rng.random() < chance.distractors:
            made_up = rng.random() < 0.45
            clip = (
                distractors.machine_sound(self.length, self.rate, rng)
                if made_up
                else distractors.repeated_syllable(clip, self.rate, rng)
            )
        level = self._level(clip, events)
        if rng.random() < chance.background:
            other = self.background(rng)
            clip += other * (
                level / self._level(other, []) * effects.amplitude(-rng.uniform(2, 28))
            )
        clip = self._colour(clip, rng)
        if rng.random() < chance.noise:
            noise = (
                distractors.bedside_noise(self.length, self.rate, rng)
                if _happens(chance.bedside, rng)
                else distractors.coloured_noise(self.length, rng)
            )
            below_db = rng.uniform(-chance.loudest_noise_db, 45)
            clip += noise * (self._level(clip, events) * effects.amplitude(-below_db))
        if rng.random() < chance.tight:
            events = self._cut_tight(clip, events, rng)
        return self._record(clip, rng), events

    def _excerpt(
        self, source: Array, events: Sequence[Event], anchor_s: float, rng: Random
    ) -> tuple[Array, list[Event]]:
        slowest, fastest = np.log1p(
            [self.settings.speed, max(self.settings.speed, self.settings.faster)]
        )
        pitch = float(np.exp(rng.uniform(-slowest, fastest)))
        # With a tempo of its own, a high voice need not be a short one.
        has_tempo = _happens(self.settings.tempo, rng)
        speed = float(np.exp(rng.uniform(*np.log(TEMPOS)))) if has_tempo else pitch
        needed = int(self.length * speed)
        start = int(anchor_s * self.rate - rng.uniform(0.1, 0.85) * needed)
        clip = soxr.resample(cut(source, start, needed), self.rate * pitch, self.rate, "QQ")
        if has_tempo:
            clip = effects.change_tempo(clip, self.rate, speed / pitch)
        start_s, end_s = start / self.rate, (start + needed) / self.rate
        moved = []
        for event in events:
            if event.end_s > start_s and event.start_s < end_s:
                whole = event.start_s >= start_s and event.start_s + 0.15 < end_s
                span = (event.start_s - start_s) / speed, (event.end_s - start_s) / speed
                moved.append(Event(*span, event.label if whole else UNSURE))
        return cut(clip, 0, self.length), moved

    def _level(self, clip: Array, events: Sequence[Event]) -> float:
        """Loudness of the coughs, or of the loudest second where there are none."""
        parts = [
            clip[max(0, int(e.start_s * self.rate)) : int(e.end_s * self.rate)] for e in events
        ]
        if parts:
            return max(effects.rms(np.concatenate(parts)), 1e-5)
        return max(
            1e-5, *(effects.rms(clip[i : i + self.rate]) for i in range(0, len(clip), self.rate))
        )

    def _colour(self, clip: Array, rng: Random) -> Array:
        in_room, new_microphone = rng.random(2) < (self.settings.room, self.settings.microphone)
        is_muffled = _happens(self.settings.muffled, rng)
        if not (in_room or new_microphone or is_muffled):
            return clip
        size = fft.next_fast_len(self.length + int(0.6 * self.rate) * int(in_room), real=True)
        spectrum = fft.rfft(clip, size)
        if in_room:
            real = self.rooms and rng.random() < 0.3
            room = (
                self.rooms[rng.integers(len(self.rooms))]
                if real
                else effects.synthetic_room(self.rate, rng, self.settings.loudest_room_db)
            )
            spectrum *= fft.rfft(room.astype(np.float32), size)
        for gains, applies in (
            (effects.microphone_gains, new_microphone),
            (effects.muffling_gains, is_muffled),
        ):
            if applies:
                coarse = gains(fft.rfftfreq(size, 1 / self.rate)[::16], rng)
                spectrum *= np.repeat(coarse, 16)[: len(spectrum)]
        return fft.irfft(spectrum, size)[: self.length]

    def _cut_tight(self, clip: Array, events: Sequence[Event], rng: Random) -> list[Event]:
        """Silence all but one sound. Other sounds get the same cut, or the cut would be the cue."""
        coughs = [event for event in events if event.label == COUGH]
        if coughs:
            chosen = coughs[rng.integers(len(coughs))]
            start_s, end_s = chosen.start_s, chosen.end_s
        else:
            start_s = np.abs(clip).argmax() / self.rate - rng.uniform(0, 0.15)
            end_s = start_s + rng.uniform(0.2, 0.6)
        start_s -= rng.choice([rng.uniform(-0.01, 0.02), rng.uniform(0, 0.2)])
        end_s = rng.choice([end_s, start_s + 0.5, end_s + rng.uniform(-0.04, 0.5)])
        clip[: max(0, int(start_s * self.rate))] = 0
        clip[max(0, int(end_s * self.rate)) :] = 0
        kept = []
        for event in events:
            first, last = max(event.start_s, start_s), min(event.end_s, end_s)
            if last > first:
                whole = first - event.start_s < 0.03 and (
                    last - first > 0.12 or last == event.end_s
                )
                kept.append(Event(first, last, event.label if whole else UNSURE))
        return kept

    def _record(self, clip: Array, rng: Random) -> Array:
        """Gain, overload, codec and 16-bit rounding."""
        on_telephone = rng.random() < self.settings.telephone
        loud = on_telephone or rng.random() < 0.6
        peak = effects.amplitude(rng.uniform(-22, 8) if loud else rng.uniform(-50, -20))
        if _happens(self.settings.overloaded, rng):
            peak = effects.amplitude(rng.uniform(8, 30))
        clip = np.clip(clip * np.float32(peak / (np.abs(clip).max() + 1e-9)), -1, 1)
        if on_telephone:
            codec = str(rng.choice(list(CODECS), p=list(CODECS.values())))
            clip = effects.telephone(clip, self.rate, codec)
        return effects.quantise(clip)


def _happens(share: float, rng: Random) -> bool:
    """A change that is off draws nothing, so that recipes without it keep their results."""
    return share > 0 and rng.random() < share
