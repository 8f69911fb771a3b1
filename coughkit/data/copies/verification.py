"""A second look at a match, on the spectrograms: landmarks do not say how loud a peak is.

A codec, a cut or a change of gain spares the loud parts of a sound. With two coughs over one
background, the quiet parts agree and a loud one does not.
"""

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from coughkit.audio.clips import cut
from coughkit.contracts import Array
from coughkit.data.cache import CachedAudio
from coughkit.data.copies.landmarks import HIGH_BIN, HOP, LOW_BIN, MOMENT_TICKS, RATE, TAPER, WINDOW

REACH_S = 15.0  # to either side of the shared moment
BLOCK_FRAMES, ENVELOPE_BINS = 9, 11
NUDGES = (-HOP // 2, -HOP // 4, 0, HOP // 4, HOP // 2)  # samples: a landmark's time is coarse
# Correlations of a block's fine detail. Even 24 dB of clipping leaves more than UNRELATED.
UNRELATED, AGREEING, INTACT = 0.25, 0.75, 0.995
LOUD_DB, APART_DB, PADDING_DB, RANGE_DB, STANDS_OUT_DB = 6, 6, 6, 60, 20
RISE_DB, RISE_FRAMES, CLICK_FRAMES = 12, 12, 16
CLIPPING_PEAK = 0.98  # a recording that passes it may be clipped


def stands_out(audio: CachedAudio, at_s: float) -> bool:
    """Whether the moment round `at_s` is a burst, as a cough is: loud, sudden, and no click."""
    start_s = max(0.0, at_s - REACH_S)
    sound = _excerpt(audio, start_s, min(audio.seconds, at_s + REACH_S) - start_s)
    _, (levels, _) = _blocks(sound, sound, HIGH_BIN)
    middle, reach = round((at_s - start_s) * RATE / HOP), MOMENT_TICKS // 2
    near = levels[max(0, middle - reach - RISE_FRAMES) : middle + reach]
    if len(near) <= RISE_FRAMES:
        return False
    return bool(
        near.max() - np.percentile(levels, 10) >= STANDS_OUT_DB
        and (near[RISE_FRAMES:] - near[:-RISE_FRAMES]).max() >= RISE_DB
        and np.count_nonzero(near > near.max() - STANDS_OUT_DB) > CLICK_FRAMES
    )


def differ_where_loud(
    first: CachedAudio, second: CachedAudio, first_s: float, second_s: float
) -> bool:
    """Whether one has a loud sound that the other lacks, with these two times laid together."""
    before_s = min(first_s, second_s, REACH_S)
    seconds = before_s + min(first.seconds - first_s, second.seconds - second_s, REACH_S)
    if seconds * RATE < WINDOW + 2 * BLOCK_FRAMES * HOP:
        return False
    lowest_rate = min(min(audio.sample_rate, audio.native_rate) for audio in (first, second))
    correlation, levels = _blocks(
        _excerpt(first, first_s - before_s, seconds),
        _excerpt(second, second_s - before_s, seconds),
        min(HIGH_BIN, int(0.45 * lowest_rate * WINDOW / RATE)),
    )
    agreeing = np.flatnonzero((correlation > AGREEING) & (levels.min(0) > -RANGE_DB))
    if not len(agreeing):
        return False
    gaps = levels[0] - levels[1]
    apart = np.abs(gaps - np.median(gaps[agreeing])) > APART_DB
    # A poor codec spoils a block now and then, but keeps its level and leaves none intact.
    intact = np.count_nonzero(correlation[agreeing] > INTACT) >= BLOCK_FRAMES
    differs = (correlation < UNRELATED) & (apart | intact)
    if max(first.peak, second.peak) <= CLIPPING_PEAK:  # then only another sound can change it so
        mostly_intact = np.median(correlation[agreeing]) > INTACT
        differs |= (correlation < AGREEING) & (mostly_intact | (apart & intact))
    return bool((differs & (levels.max(0) > -LOUD_DB))[_unpadded(levels, agreeing)].any())


def _excerpt(audio: CachedAudio, start_s: float, seconds: float) -> Array:
    rate = audio.sample_rate
    part = cut(audio.waveform(), round(start_s * rate), round(seconds * rate))
    return cut(soxr.resample(part / np.float32(audio.peak), rate, RATE), 0, round(seconds * RATE))


def _blocks(first: Array, second: Array, top: int) -> tuple[Array, Array]:
    """Round each frame: the correlation (frames,), and each one's dB below its loudest (2, ...)."""
    from scipy.ndimage import uniform_filter1d as smooth

    def detail(sound: Array) -> tuple[Array, Array]:
        frames = sliding_window_view(sound, WINDOW)[::HOP] * TAPER
        size = np.abs(np.fft.rfft(frames)[:, LOW_BIN:top]).astype(float) + 1e-7
        envelope = smooth(size, ENVELOPE_BINS)
        ripple = size / envelope
        return (ripple - smooth(ripple, ENVELOPE_BINS)) * np.sqrt(envelope), size

    def product(one: Array, other: Array) -> Array:
        return np.convolve(np.einsum("ij,ij->i", one, other), np.ones(BLOCK_FRAMES), "same")

    ours, our_size = detail(first)
    nudged = (detail(cut(second, nudge, len(second))) for nudge in NUDGES)
    theirs, their_size = max(nudged, key=lambda pair: np.vdot(pair[0], ours))
    norms = np.sqrt(product(ours, ours) * product(theirs, theirs))
    levels = 10 * np.log10([product(size, size) for size in (our_size, their_size)])
    return product(ours, theirs) / (norms + 1e-20), levels - levels.max(1, keepdims=True)


def _unpadded(levels: Array, agreeing: Array) -> slice:
    """The blocks that agree, and those on either side as far as any added silence."""
    floors = np.maximum(levels[:, agreeing].min(1, keepdims=True), -RANGE_DB) - PADDING_DB
    silent = np.flatnonzero((levels < floors).any(0))
    edge, frames = BLOCK_FRAMES // 2, levels.shape[1]
    start = silent[silent < agreeing[0]].max(initial=-BLOCK_FRAMES) + BLOCK_FRAMES + edge
    stop = silent[silent > agreeing[-1]].min(initial=frames + BLOCK_FRAMES) - BLOCK_FRAMES - edge
    return slice(min(start, agreeing[0]), max(stop, agreeing[-1]))
