"""What OPERA's networks are given, one recording at a time, in NumPy and librosa."""

import librosa
import numpy as np

WINDOW = 130880


def trimmed(waveform):
    return librosa.effects.trim(waveform, frame_length=1600, hop_length=800)[0]


def ending_with(tail, clip, samples):
    return np.concatenate([np.tile(clip, samples // len(clip) + 1), tail])[-samples:]


def spectrogram(waveform):
    """(64, frames)."""
    mel = librosa.feature.melspectrogram(
        y=waveform, sr=16000, n_mels=64, fmin=50, fmax=8000, n_fft=1024, hop_length=512
    )
    decibels = librosa.power_to_db(mel, ref=np.max)
    return (decibels - decibels.min()) / (np.ptp(decibels) or 1)


def whole(waveform, min_s):
    clip = trimmed(waveform)
    return spectrogram(ending_with(clip, clip, max(len(clip), min_s * 16000)))


def for_ce(waveform, min_s):
    return [whole(waveform, min_s)]


def for_ct(waveform, min_s):
    image = whole(waveform, min_s)
    frames = image.shape[1]
    starts = [start for start in range(frames) if start % 512 == 0 and start < frames - 1025]
    return [image[:, start : start + 1024] for start in starts or [0]]


def for_gt(waveform):
    clip, start, windows = trimmed(waveform), 0, []
    while len(clip) > WINDOW and start + WINDOW <= len(clip):
        windows.append(clip[start : start + WINDOW])
        start += WINDOW // 2
    return [spectrogram(window) for window in (*windows, ending_with(clip[start:], clip, WINDOW))]


def for_gt_on_coswara(waveform):
    image = whole(waveform, 8)
    pieces = np.split(image, range(256, image.shape[1], 256), axis=1)
    return [piece for piece in pieces if piece.shape[1] >= 16]
