"""What rooms, microphones and telephones do to a sound. Only `change_tempo` alters its timing."""

import io
from typing import Any

import av
import numpy as np
import soundfile
import soxr

from coughkit.audio.clips import cut
from coughkit.audio.encoding import encode_wav
from coughkit.contracts import Array

TELEPHONE_RATE = 8000
HOP_S, SEARCH_S = 0.0125, 0.005
VOICE_CODECS: dict[str, tuple[int, dict[str, str]]] = {
    "libopus": (8000, {"compression_level": "0", "application": "voip"}),
    "g723_1": (6300, {}),
}


def rms(waveform: Array) -> float:
    """Root mean square; never quite zero, so that it can divide."""
    return float(np.sqrt(np.dot(waveform, waveform) / max(len(waveform), 1))) + 1e-9


def amplitude(decibels: float) -> float:
    """A gain in decibels as a factor."""
    return float(10 ** (decibels / 20))


def quantise(waveform: Array) -> Array:
    """As a 16-bit file would hold it."""
    return (np.round(np.clip(waveform, -1, 1) * 32767) / 32767).astype(np.float32)


def telephone(waveform: Array, sample_rate: int, codec: str = "GSM610") -> Array:
    """Through a real 8 kHz codec and back: one of `VOICE_CODECS`, or a libsndfile subtype."""
    narrow = np.clip(soxr.resample(waveform, sample_rate, TELEPHONE_RATE, "MQ"), -1, 1)
    if codec in VOICE_CODECS:
        decoded, rate = _through_ffmpeg(narrow, codec)
    else:
        file = io.BytesIO(encode_wav(narrow, TELEPHONE_RATE, codec))
        decoded, rate = soundfile.read(file, len(narrow), dtype="float32")
    return cut(soxr.resample(decoded, rate, sample_rate, "MQ"), 0, len(waveform))


def synthetic_room(sample_rate: int, rng: np.random.Generator, loudest_db: float = 6) -> Array:
    """An impulse response: the direct sound, then noise that dies away in 0.15 to 0.9 s.

    In all, that noise is up to `loudest_db` above the direct sound.
    """
    decay_s = rng.uniform(0.15, 0.9)
    times = np.arange(int(min(decay_s, 0.6) * sample_rate), dtype=np.float32) / sample_rate
    tail = rng.standard_normal(len(times), np.float32) * np.exp(-6.9 * times / decay_s)
    tail[: int(rng.uniform(0.002, 0.015) * sample_rate)] = 0
    tail *= amplitude(rng.uniform(-15, loudest_db)) / np.linalg.norm(tail)
    tail[0] = 1
    return tail


def microphone_gains(frequencies: Array, rng: np.random.Generator) -> Array:
    """A random smooth frequency response, at times band-limited, at `frequencies` in Hz."""
    knots = np.geomspace(40, 8000, 48)
    ripple = np.interp(np.arange(48), np.linspace(0, 47, 8), rng.normal(0, 4, 8))
    decibels = ripple + rng.normal(0, 1.5) * np.log2(knots / 1000)
    if rng.random() < 0.4:
        decibels -= 10 * np.log10(1 + (rng.uniform(80, 450) / knots) ** 4)
    if rng.random() < 0.25:
        decibels -= 10 * np.log10(1 + (knots / rng.uniform(2500, 7500)) ** rng.uniform(4, 40))
    return np.interp(frequencies, knots, 10 ** (decibels / 20)).astype(np.float32)


def muffling_gains(frequencies: Array, rng: np.random.Generator) -> Array:
    """What passes through cloth, at `frequencies` in Hz: the lows, and a little of the rest."""
    passed = 1 / np.sqrt(1 + (frequencies / rng.uniform(400, 2500)) ** rng.uniform(2, 6))
    return np.maximum(passed, amplitude(rng.uniform(-45, -15))).astype(np.float32)


def change_tempo(waveform: Array, sample_rate: int, tempo: float) -> Array:
    """(samples,) -> (samples / tempo,), by waveform-similarity overlap-add (WSOLA).

    Each frame is taken from near its due place, wherever it best continues the one before.
    """
    hop, search = round(HOP_S * sample_rate), round(SEARCH_S * sample_rate)
    length = round(len(waveform) / tempo)
    frames, margin = length // hop + 2, hop + search
    padded = cut(waveform, -margin, round(frames * hop * tempo) + 2 * margin + 3 * hop)
    starts = [search]
    for frame in range(1, frames):
        due, following = round(frame * hop * tempo), starts[-1] + hop
        nearby = padded[due : due + 2 * search + hop]
        fits = np.correlate(nearby, padded[following : following + hop])
        starts.append(due + (int(fits.argmax()) if fits.any() else search))
    taper = np.hanning(2 * hop + 1)[:-1].astype(np.float32)
    pieces = padded[np.array(starts)[:, None] + np.arange(2 * hop)] * taper
    return (pieces[:-1, hop:] + pieces[1:, :hop]).ravel()[:length]


def _through_ffmpeg(narrow: Array, codec: str) -> tuple[Array, int]:
    """The decoded sound, late by under 10 ms, and its rate."""
    encoder: Any = av.CodecContext.create(codec, "w")
    encoder.sample_rate, encoder.layout, encoder.format = TELEPHONE_RATE, "mono", "s16"
    encoder.bit_rate, encoder.options = VOICE_CODECS[codec][0], dict(VOICE_CODECS[codec][1])
    frame = av.AudioFrame.from_ndarray((narrow * 32767).astype(np.int16)[None], "s16", "mono")
    frame.sample_rate = TELEPHONE_RATE
    decoder: Any = av.CodecContext.create(codec, "r")
    decoder.sample_rate, decoder.layout = TELEPHONE_RATE, "mono"
    packets = encoder.encode(frame) + encoder.encode(None)
    frames = [decoded for packet in packets for decoded in decoder.decode(packet)]
    samples = np.concatenate([decoded.to_ndarray()[0] for decoded in frames])
    return samples.astype(np.float32) / 32768, frames[0].sample_rate
