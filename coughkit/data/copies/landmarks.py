"""A recording's landmarks: where the peaks of its spectrogram lie, and which moments are loud.

A cough is mostly noise, so the places of its peaks are a matter of chance: a codec keeps them,
and a second cough does not repeat them. Saved models hold landmarks, so a change to where they
fall needs a new format in `signatures`, and this code kept for the old one.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import as_strided

from coughkit.contracts import Array
from coughkit.data.cache import CachedAudio
from coughkit.errors import CoughkitError
from coughkit.system.checksums import has_digest, read_checked, write_checked
from coughkit.system.files import cache_folder
from coughkit.system.progress import progress_bar

CACHE_VERSION = 4  # raise it when the landmarks or their layout change
HEADER = struct.Struct("<3i")

RATE, WINDOW, HOP = 8000, 256, 64
TICK_S, STEP_HZ = HOP / RATE / 2, RATE / WINDOW / 2  # half a hop, and half a bin
LOW_BIN, HIGH_BIN = 8, 109  # 250 to 3,400 Hz, which a telephone keeps
MOMENT_TICKS, PROBES = 64, 32
ANCHOR, PROBE = 1, 2
MAX_SECONDS, STRETCH_S = 1200, 60

RISE_DB, RANGE_DB = 4, 45  # a frame counts if this far above the background and near the loudest
PURE, STEADY = 0.9995, 0.985  # a tone's share of a frame's power; its cosine with a later frame
SHORT_FRAMES, WHITENING = 80, 0.4
RIVAL_FRAMES, KEPT, ANCHORS = 6, 22, 8  # of the peaks in about 0.1 s

PEAK = np.dtype([("tick", "<i4"), ("step", "u1"), ("role", "u1")])
MOMENT = np.dtype([("tick", "<i4"), ("drop", "u1")])
TAPER = np.hanning(WINDOW + 1)[:-1].astype(np.float32)
_BINS = np.arange(LOW_BIN - 1, HIGH_BIN + 1)
# Averages (bins, bands) over about 400 Hz, centred on every fourth bin.
NEARBY = np.maximum(0, 1 - np.abs(_BINS[:, None] - _BINS[::4]) / 12).astype(np.float32)
NEARBY /= NEARBY.sum(0)


@dataclass(frozen=True)
class Landmarks:
    """Times are in ticks of 4 ms, and frequencies in steps of 15.625 Hz.

    `peaks` are in order of time, then frequency. In a peak's `role`, ANCHOR marks the few that
    make index keys, and PROBE the strongest of a moment. `moments` are the first ticks of loud
    stretches of MOMENT_TICKS, loudest first, with their `drop` in dB below the loudest. The
    recording lasts `ticks`, and its sample rate allows no step above `top`.
    """

    peaks: Array
    moments: Array
    ticks: int
    top: int


def cached_landmarks(audios: Sequence[CachedAudio]) -> list[Landmarks]:
    """Each recording's landmarks, found now or read from the cache."""
    folder = cache_folder("landmarks")
    return [_cached(audio, folder) for audio in progress_bar("Fingerprinting audio", audios)]


def _cached(audio: CachedAudio, folder: Path) -> Landmarks:
    name = f"{audio.digest[:32]}-{audio.sample_rate}-{audio.native_rate}-v{CACHE_VERSION}.bin"
    path = folder / name[:2] / name
    if content := read_checked(path):
        count, ticks, top = HEADER.unpack_from(content)
        peaks = np.frombuffer(content, PEAK, count, HEADER.size)
        moments = np.frombuffer(content[HEADER.size + peaks.nbytes :], MOMENT)
        return Landmarks(peaks, moments, ticks, top)
    landmarks = find_landmarks(audio)
    if not has_digest(Path(audio.location), audio.digest):
        raise CoughkitError(f"{audio.location} changed while it was in use. Run the command again.")
    header = HEADER.pack(len(landmarks.peaks), landmarks.ticks, landmarks.top)
    write_checked(path, header + landmarks.peaks.tobytes() + landmarks.moments.tobytes())
    return landmarks


def find_landmarks(audio: CachedAudio) -> Landmarks:
    """Silence and steady noise have none."""
    nyquist = min(audio.sample_rate, audio.native_rate) / 2
    top = min(2 * HIGH_BIN, int(0.9 * nyquist / STEP_HZ))
    length = round(audio.seconds / TICK_S)
    parts = []
    for first_s, last_s in _stretches(audio) if audio.peak else ():
        if part := _analyse(_power(audio, first_s, last_s), round(first_s / TICK_S), top):
            parts.append(part)
    if not parts:
        return Landmarks(np.zeros(0, PEAK), np.zeros(0, MOMENT), length, top)
    peaks, ticks, decibels = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(-decibels, kind="stable")
    moments = np.empty(len(order), MOMENT)
    moments["tick"] = ticks[order]
    moments["drop"] = np.minimum(decibels.max() - decibels[order], 255).round()
    peaks = peaks[np.argsort(cells(peaks), kind="stable")]
    return Landmarks(peaks, moments, length, top)


def cells(peaks: Array) -> Array:
    """Each peak's place as one int64: 256 times its tick, plus its step."""
    return peaks["tick"].astype(np.int64) * 256 + peaks["step"]


def _stretches(audio: CachedAudio) -> Iterator[tuple[int, int]]:
    """The seconds to analyse: all of them, or a long recording's loudest and their neighbours."""
    rate = audio.sample_rate
    seconds = -(-audio.samples // rate)
    runs = [[0, seconds]]
    if seconds > MAX_SECONDS:
        energy = np.zeros(seconds)
        lag = max(1, round(rate / RATE))
        for first in range(0, seconds - 1, STRETCH_S):
            last = min(first + STRETCH_S, seconds - 1)
            block = audio.waveform()[first * rate : last * rate].reshape(-1, rate)[:, ::lag]
            change = np.diff(block)  # so that rumble does not count
            energy[first:last] = np.einsum("ij,ij->i", change, change)
        loud = np.zeros(seconds)
        loud[np.argsort(-energy, kind="stable")[:MAX_SECONDS]] = 1
        chosen = np.convolve(loud, np.ones(3), "same") > 0
        runs = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).tolist()
    for first, last in runs:
        for start in range(first, last, STRETCH_S):
            yield start, min(start + STRETCH_S, last)


def _power(audio: CachedAudio, first_s: int, last_s: int) -> Array:
    """The spectrogram (frames, bins), with a bin to spare on each side of the band."""
    import soxr
    from scipy.fft import rfft

    rate = audio.sample_rate
    samples = audio.waveform()[first_s * rate : last_s * rate] / np.float32(audio.peak)
    if rate != RATE:
        samples = soxr.resample(samples, rate, RATE)
    padded = np.zeros(len(samples) + WINDOW, np.float32)
    padded[WINDOW // 2 : WINDOW // 2 + len(samples)] = samples
    frames = as_strided(padded, (len(samples) // HOP + 1, WINDOW), (4 * HOP, 4))
    power = np.abs(rfft(frames * TAPER)[:, LOW_BIN - 1 : HIGH_BIN + 1])
    power *= power
    power += np.float32(1e-12)
    return power


def _analyse(power: Array, first_tick: int, top: int) -> tuple[Array, Array, Array] | None:
    """A stretch's peaks, and its moments' ticks and decibels."""
    if len(power) < 12:
        return None
    envelope = power @ NEARBY
    envelope[2:-2] = sum(envelope[i : len(power) - 4 + i] for i in range(5)) / 5
    level = envelope.sum(1)
    telling = ~_tonal(power)
    loudest = level.max(where=telling, initial=0)
    inner = np.sort(level[2:-2])
    floor = max(inner[len(inner) // 20] * 10 ** (RISE_DB / 10), loudest * 10 ** (-RANGE_DB / 10))
    if len(power) < SHORT_FRAMES:
        # A cut may be loud throughout. Then only its colour tells it from white noise.
        colour = envelope.mean(0)
        within = colour[: max(0, top // 8 - 3)]  # the bands that the sample rate allows
        if loudest > floor or colour.max() > 4 * within.min(initial=np.inf):
            floor = min(floor, loudest / 10)
    active = telling & (level > floor)
    if not active.any():
        return None
    frame, column, score = _maxima(power, envelope, active, top)
    rank = _ranks(frame, score)
    kept = rank < KEPT
    frame, column, score, rank = frame[kept], column[kept], score[kept], rank[kept]
    peaks = np.empty(len(frame), PEAK)
    around = np.log(power[frame + [[0], [-1], [1], [0], [0]], column + [[0], [0], [0], [-1], [1]]])
    before, after = around[1::2] - around[0], around[2::2] - around[0]
    halves = np.rint((before - after) / np.minimum(before + after, -1e-6))  # a parabola's top
    peaks["tick"] = first_tick + 2 * frame + halves[0]
    peaks["step"] = 2 * (column + LOW_BIN - 1) + halves[1]
    peaks["role"] = np.where(rank < ANCHORS, ANCHOR, 0)
    starts, decibels = _moments(np.where(active, level, 0))
    ticks, ordered = first_tick + 2 * starts, np.argsort(-score, kind="stable")
    for tick in ticks.tolist():
        since = peaks["tick"][ordered] - tick
        peaks["role"][ordered[(since >= 0) & (since < MOMENT_TICKS)][:PROBES]] |= PROBE
    return peaks, ticks, decibels


def _tonal(power: Array) -> Array:
    """The frames that hold one tone, or the same tones as a window before or after: a beep's."""
    total, size = power.sum(1), np.sqrt(power)
    around = power.argmax(1).clip(5, power.shape[1] - 6) + np.arange(-5, 6)[:, None]
    tonal = power[np.arange(len(power)), around].sum(0) > PURE * total
    norm = np.sqrt(total)
    steady = np.einsum("ij,ij->i", size[:-4], size[4:]) > STEADY * norm[:-4] * norm[4:]
    tonal[:-4] |= steady
    tonal[4:] |= steady
    if np.count_nonzero(tonal) >= 11:  # a long tone also takes the clicks at its two ends
        held = np.convolve(tonal, np.ones(11), "same") == 11
        tonal |= np.convolve(held, np.ones(21))[10:-10] > 0
    return tonal


def _maxima(power: Array, envelope: Array, active: Array, top: int) -> tuple[Array, Array, Array]:
    """The frame, column and prominence of each cell that is above its eight neighbours."""
    across = np.maximum(power[:, :-2], power[:, 2:])
    row = np.maximum(across, power[:, 1:-1])
    highest = power[1:-1, 1:-1] > np.maximum(np.maximum(row[:-2], row[2:]), across[1:-1])
    highest &= active[1:-1, None]
    highest[:, max(0, top // 2 - LOW_BIN) :] = False
    frame, column = np.divmod(np.flatnonzero(highest), highest.shape[1])
    frame, column = frame + 1, column + 1
    # Only partly whitened: a codec spends its bits, and a background is masked, where it is loud.
    score = np.log(power[frame, column]) - WHITENING * np.log(envelope[frame, (column + 2) // 4])
    return frame, column, score


def _ranks(frame: Array, score: Array) -> Array:
    """How many peaks within RIVAL_FRAMES beat each; being local, it is the same in a cut."""
    reach = 64  # peaks to either side
    frames = np.full(len(frame) + 2 * reach, -99, np.int16)
    scores = np.zeros(len(frames), np.float32)
    frames[reach:-reach], scores[reach:-reach] = frame, score
    shape = (2 * reach + 1, len(frame))
    rivals = as_strided(scores, shape, (4, 4)) > scores[reach:-reach]
    rivals &= np.abs(as_strided(frames, shape, (2, 2)) - frames[reach:-reach]) <= RIVAL_FRAMES
    return rivals.view(np.uint8).sum(0, np.uint8)


def _moments(level: Array) -> tuple[Array, Array]:
    """The first frames and the decibels of the loudest stretches that do not overlap."""
    length = MOMENT_TICKS // 2
    sums = np.convolve(np.sqrt(level), np.ones(min(length, len(level))), "valid")
    starts, amplitudes = [], []
    while sums[start := int(sums.argmax())] > 0:
        starts.append(start)
        amplitudes.append(sums[start])
        sums[max(0, start - length + 1) : start + length] = 0
    return np.array(starts), 20 * np.log10(amplitudes)
