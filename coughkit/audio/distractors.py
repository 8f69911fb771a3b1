"""Made-up sounds that are not coughs, for teaching a detector what to ignore."""

import numpy as np
import soxr
from scipy import fft

from coughkit.audio.clips import cut
from coughkit.audio.effects import rms
from coughkit.contracts import Array


def coloured_noise(length: int, rng: np.random.Generator) -> Array:
    """Noise of unit level, anywhere from brown to slightly blue."""
    bins = length // 2 + 1
    spectrum = rng.standard_normal(2 * bins, np.float32).view(np.complex64)
    spectrum *= (np.arange(bins, dtype=np.float32) + bins / 200) ** np.float32(
        rng.uniform(-1.1, 0.3)
    )
    noise = fft.irfft(spectrum, length)
    return noise / rms(noise)


def bedside_noise(length: int, sample_rate: int, rng: np.random.Generator) -> Array:
    """A fan, a ventilator or rustling bedding, of unit level."""
    times, noise = np.arange(length, dtype=np.float32) / sample_rate, coloured_noise(length, rng)
    kind = rng.integers(3)
    if kind == 0:  # blades give a tone with harmonics, and a flutter
        phase = np.float32(2 * np.pi * rng.uniform(30, 250)) * times
        noise *= 1 + np.float32(rng.uniform(0, 0.3)) * np.sin(phase / rng.integers(3, 8))
        noise += sum(np.sin(k * phase) * rng.random() / k for k in range(1, 5))
    elif kind == 1:  # a valve opens at once, and the breath dies away
        cycle = (times / rng.uniform(1.2, 4) + rng.random()) % 1
        out = rng.uniform(0.3, 0.45)
        levels = [0.1, 1, rng.uniform(0.4, 1), 0.1, rng.uniform(0.3, 1), 0.1, 0.1]
        noise *= np.interp(cycle, [0, 0.03, out - 0.03, out, out + 0.02, 0.8, 1], levels)
    else:
        knots = rng.lognormal(0, 1.2, rng.integers(6, 80))
        noise *= np.interp(times, np.linspace(0, times[-1], len(knots)), knots)
    return noise / rms(noise)


def machine_sound(length: int, sample_rate: int, rng: np.random.Generator) -> Array:
    """Hum, beeps, clicks or noise, steady or switched on and off."""
    kind = rng.integers(4)
    if kind == 0:
        pitch = rng.choice([50, 60, 100, 120, rng.uniform(150, 3000)])
        phase = np.arange(length, dtype=np.float32) * np.float32(2 * np.pi * pitch / sample_rate)
        sound = np.sum([np.sin(k * phase) * rng.random() ** k for k in range(1, 6)], axis=0)
    elif kind == 1:
        sound = np.zeros(length, np.float32)
        for start in rng.integers(length, size=rng.integers(1, 20)):
            size = min(length - start, int(np.exp(rng.uniform(0, np.log(0.06 * sample_rate)))))
            sound[start : start + size] += rng.normal(size=size) * np.geomspace(1, 0.01, size)
        return sound
    else:
        sound = coloured_noise(length, rng)
    if rng.random() < 0.6:
        period = int(rng.uniform(0.2, 3) * sample_rate)
        sound = sound * (
            (np.arange(length) + rng.integers(period)) % period < period * rng.uniform(0.1, 0.7)
        )
    return sound.astype(np.float32)


def repeated_syllable(source: Array, sample_rate: int, rng: np.random.Generator) -> Array:
    """The loudest moment of `source`, repeated in the rhythm of a laugh or a bark."""
    size = int(rng.uniform(0.07, 0.24) * sample_rate)
    syllable = cut(source, int(np.abs(source).argmax()) - size // 3, size)
    attack = rng.uniform(0.05, 0.4)
    syllable *= np.interp(np.linspace(0, 1, size), [0, attack, 1], [0, 1, 0]).astype(np.float32)
    sound = np.zeros(len(source), np.float32)
    speed, level, gap = rng.uniform(0.9, 1.6), 1.0, rng.uniform(0.02, 0.15)
    start = int(rng.integers(max(1, len(source) // 2)))
    for _ in range(rng.integers(2, 10)):
        burst = soxr.resample(syllable, sample_rate * speed, sample_rate, "QQ")
        sound += level * cut(burst, -start, len(sound))
        start += len(burst) + int(gap * rng.uniform(0.8, 1.3) * sample_rate)
        speed, level = speed * rng.uniform(0.93, 1.03), level * rng.uniform(0.75, 1.1)
    return sound
