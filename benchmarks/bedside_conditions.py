"""Changes that bring a recording nearer to a bedside. None is made the way that training makes it.

Rooms come from an image-source simulation, voices from Praat, the telephone from another speech
codec, and speech and fans from real recordings.
"""

import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

import av
import numpy as np
import parselmouth
import pyroomacoustics
import soxr
from scipy import signal

from coughkit.audio import effects
from coughkit.audio.clips import cut
from coughkit.contracts import Array, Event

RATE, ROOMS = 16000, 24
Random = np.random.Generator


class Condition(NamedTuple):
    """`change(sound, marks, rng)` gives the sound, in which all times are `stretch` times later."""

    change: Callable[[Array, Sequence[Event], Random], Array]
    stretch: float = 1.0


def conditions(speech: Array, fans: Sequence[Array]) -> dict[str, Condition]:
    """By name. `speech` and `fans` must be audio that no model has trained on."""
    rooms = [bedroom(np.random.default_rng(seed)) for seed in range(ROOMS)]

    def over_speech(sound: Array, _: Sequence[Event], rng: Random) -> Array:
        talk = cut(speech, int(rng.integers(len(speech) - len(sound))), len(sound))
        return sound + talk * effects.rms(sound) / effects.rms(talk) * effects.amplitude(-10)

    def with_fan(below_db: float) -> Condition:
        def change(sound: Array, marks: Sequence[Event], rng: Random) -> Array:
            heard = signal.fftconvolve(sound, rooms[rng.integers(ROOMS)])[: len(sound)]
            fan = np.resize(fans[rng.integers(len(fans))], len(sound))
            coughs = [heard[round(e.start_s * RATE) : round(e.end_s * RATE)] for e in marks]
            level = effects.rms(np.concatenate(coughs or [heard]))
            return heard + fan * level / effects.rms(fan) * effects.amplitude(-below_db)

        return Condition(change)

    return {
        "clean": Condition(lambda sound, *_: sound),
        "telephone": Condition(lambda sound, *_: through_vselp(sound)),
        "over speech": Condition(over_speech),
        "room, fan 15 dB below": with_fan(15),
        "room, fan 3 dB below": with_fan(3),
        "a child's voice": Condition(lambda sound, *_: another_voice(sound, 1.35, 350, 0.85), 0.85),
        "quick and short": Condition(lambda sound, *_: another_voice(sound, 1.1, 0, 0.6), 0.6),
        "in a pocket": Condition(in_a_pocket),
        "25 dB too loud": Condition(
            lambda sound, *_: np.clip(sound * 18 / np.abs(sound).max(), -1, 1)
        ),
    }


def bedroom(rng: Random) -> Array:
    """An impulse response between two places in a small room, from its direct sound on."""
    size = rng.uniform([2.8, 3, 2.4], [4.5, 6, 3])
    absorption, order = pyroomacoustics.inverse_sabine(rng.uniform(0.25, 0.7), size)
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size, RATE, materials=walls, max_order=min(order, 40))
    room.add_source(rng.uniform([0.3, 0.3, 0.6], [size[0] / 2, 1.5, 0.9]))
    room.add_microphone(rng.uniform([size[0] / 2 + 0.3, 0.3, 0.6], size - [0.3, 0.3, 1.2]))
    room.compute_rir()
    response = room.rir[0][0]
    return response[np.argmax(np.abs(response) > 0.3 * np.abs(response).max()) :]


def another_voice(sound: Array, formants: float, pitch_hz: float, duration: float) -> Array:
    """Praat's Change gender: formants scaled, any voicing moved to this pitch (0 keeps it)."""
    parselmouth.praat.run("random_initializeWithSeedUnsafelyButPredictably (1)")
    voice = parselmouth.Sound(sound.astype(float), RATE)
    keys = (75, 600, formants, pitch_hz, 1, duration)
    return parselmouth.praat.call(voice, "Change gender", *keys).values[0]


def in_a_pocket(sound: Array, _: Sequence[Event], rng: Random) -> Array:
    """Without its highs, and with the rumble of cloth on the microphone."""
    muffled = signal.sosfilt(signal.butter(3, rng.uniform(700, 1500), fs=RATE, output="sos"), sound)
    rumble = signal.lfilter([1], [1, -0.98], rng.normal(size=len(sound)))
    return muffled + rumble * effects.rms(muffled) / effects.rms(rumble) * effects.amplitude(-12)


def through_vselp(sound: Array) -> Array:
    """The 8 kbit/s codec of early mobile phones, as RealAudio has it."""
    narrow, file = soxr.resample(sound, RATE, 8000).clip(-1, 1), io.BytesIO()
    with av.open(file, "w", "rm") as container:
        stream = container.add_stream("real_144", 8000, layout="mono")
        frame = av.AudioFrame.from_ndarray(narrow.astype(np.float32)[None], "flt", "mono")
        frame.sample_rate = 8000
        container.mux(stream.encode(frame) + stream.encode())
    with av.open(io.BytesIO(file.getvalue())) as container:
        decoded = np.concatenate([frame.to_ndarray()[0] for frame in container.decode(audio=0)])
    return cut(soxr.resample(decoded / 32768, 8000, RATE), 0, len(sound))
