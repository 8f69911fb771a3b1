"""`coughkit.embed` with Whisper on 2 s clips, beside the library's own loop, which pads to 30 s.

    python benchmarks/embedding_speed.py data/covid19-cough

Both read the same WAV files and give the mean of the encoder's output. coughkit starts from an
empty cache each time. Loading the model is timed apart, and taken off both.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
import torch
import transformers

import coughkit
from coughkit.audio.discovery import audio_files

RATE, CLIP_S = 16000, 2


def write_clips(source: Path, folder: Path, count: int) -> list[Path]:
    """The first 2 s of as many different recordings."""
    clips: dict[bytes, Path] = {}
    for recording in audio_files(source):
        try:
            clip = coughkit.read_audio(recording, RATE)[: CLIP_S * RATE]
        except coughkit.AudioError:
            continue
        if len(clip) == CLIP_S * RATE and clip.tobytes() not in clips:
            clips[clip.tobytes()] = path = folder / f"{len(clips)}.wav"
            soundfile.write(path, clip, RATE)
        if len(clips) == count:
            break
    return list(clips.values())


def seconds(work: Callable[[], object]) -> float:
    """With an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["COUGHKIT_CACHE"] = cache
        started = time.perf_counter()
        work()
        return time.perf_counter() - started


def main() -> None:
    """Print the time for a clip, each way."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audio", type=Path)
    parser.add_argument("--model", default="openai/whisper-tiny")
    parser.add_argument("--clips", type=int, default=320)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    encoder = transformers.WhisperModel.from_pretrained(given.model).encoder
    extractor = transformers.WhisperFeatureExtractor.from_pretrained(given.model)

    @torch.no_grad()
    def library(files: list[Path]) -> None:
        for file in files:
            inputs = extractor(soundfile.read(file)[0], sampling_rate=RATE, return_tensors="pt")
            encoder(**inputs).last_hidden_state[:, : CLIP_S * 50].mean(1)

    def ours(**settings: object) -> Callable[[list[Path]], object]:
        keys = {"weights": given.model, "pad": False} | settings
        return lambda files: coughkit.embed("transformers", files, keys)

    def for_a_clip(work: Callable[[list[Path]], object], files: list[Path]) -> float:
        whole, loading = seconds(lambda: work(files)), seconds(lambda: work(files[:1]))
        return (whole - loading) / (len(files) - 1)

    with tempfile.TemporaryDirectory() as folder:
        files = write_clips(given.audio, Path(folder), given.clips)
        ways = {
            "The library's padded loop": (library, files[: 1 + len(files) // 20]),
            "`pad=false`": (ours(), files),
            "`pad=false layer=1`": (ours(layer=1), files),
        }
        for work, _ in ways.values():
            seconds(lambda work=work: work(files[:1]))  # the first call imports and downloads
        times = np.array(
            [[for_a_clip(*way) for way in ways.values()] for _ in range(given.repeats)]
        )
    print("| Way | Time for a clip | Times as fast |\n|---|--:|--:|")
    for name, of_way in zip(ways, times.T, strict=True):
        ratios = times[:, 0] / of_way
        spread = f"{np.median(ratios):.0f} ({ratios.min():.0f} to {ratios.max():.0f})"
        print(f"| {name} | {1000 * np.median(of_way):.0f} ms | {spread} |")


if __name__ == "__main__":
    main()
