"""`coughkit segment`: cut recordings into clips with any segmenter."""

import itertools
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.audio.clips import cut_span
from coughkit.audio.discovery import expand_inputs
from coughkit.audio.encoding import encode_wav
from coughkit.audio.reader import MAX_RATE, MIN_RATE, AudioReader
from coughkit.contracts import Array, Segmenter
from coughkit.errors import AudioError, CoughkitError
from coughkit.formats.segment import SEGMENT_FORMAT, SegmentSummary
from coughkit.recipe.documents import Overrides, override_layer
from coughkit.registry import PluginChoice, choose
from coughkit.system.files import write_json, write_records
from coughkit.system.progress import log, progress_bar
from coughkit.system.results import ResultFiles, claim

OUTPUTS = ResultFiles("segment", "summary.json", ("clips", "segments.csv"))
COLUMNS = ("file", "start_s", "end_s", "clip")
MAX_STEM = 60  # characters; a file's name may have 255 bytes


@dataclass
class Segments:
    """The `rows` of segments.csv, the files `without_segments`, and why any file `failed`."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    without_segments: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


def segment(
    audio: str | Path | Sequence[str | Path],
    overrides: Overrides = (),
    *,
    sample_rate: int = 16000,
    channel: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Segments:
    """Find the segments of files or folders; write clips and a table if `out` is given.

    `overrides` are a recipe's `segmenter` keys, as 'segmenter.name=sliding' or 'clip_s=0.5'.
    The segmenter is `onset` unless they name another.
    """
    choice = _choose(overrides)
    if not MIN_RATE <= sample_rate <= MAX_RATE:
        raise CoughkitError(f"The sample rate must be from {MIN_RATE} to {MAX_RATE} Hz.")
    segmenter = choice.build()
    paths = expand_inputs([audio] if isinstance(audio, str | Path) else audio)
    if out is not None:
        _check_inputs_are_safe(paths, Path(out).expanduser() / "clips")
    result = Segments()
    with claim(out, OUTPUTS, overwrite) as folder:
        clips = folder.staging / "clips" if folder else None
        if clips:
            clips.mkdir()
        for path, stem in progress_bar("Segmenting", list(_clip_stems(paths).items())):
            try:
                rows = _cut(AudioReader(path, sample_rate, channel), segmenter, clips, stem)
            except AudioError as error:
                log.warning("%s", error)
                result.failed[path.as_posix()] = error.cause
                continue
            result.rows += rows
            if not rows:
                log.warning("%s: no segment was found", path)
                result.without_segments.append(path.as_posix())
        if len(result.failed) == len(paths):
            raise CoughkitError("No recording could be read, so nothing was written.")
        if folder:
            summary = _summary(result, choice, len(paths), sample_rate)
            write_json(folder.staging / OUTPUTS.main, summary)
            write_records(folder.staging / "segments.csv", result.rows, COLUMNS)
            folder.publish()
    return result


def _choose(overrides: Overrides) -> PluginChoice:
    given = override_layer(overrides)
    section = given.pop("segmenter", {})
    section = section if isinstance(section, Mapping) else {"name": section}
    return choose("segmenter", {"name": "onset", **section, **given})


def _check_inputs_are_safe(paths: Sequence[Path], clips: Path) -> None:
    clips = clips.resolve()
    if doomed := next((path for path in paths if path.resolve().is_relative_to(clips)), None):
        raise CoughkitError(
            f"{doomed} is an input, and the new clips would replace it. Choose another --out."
        )


def _clip_stems(paths: Sequence[Path]) -> dict[Path, str]:
    """Clips keep their recordings' folders. Of a.wav and a.mp3, the second becomes a_2."""
    parents = [os.path.abspath(path.parent) for path in paths]  # noqa: PTH100 (keeps links)
    shared = len(os.path.commonprefix([Path(parent).parts for parent in parents]))
    stems, taken = {}, set()
    for path, parent in zip(paths, parents, strict=True):
        plain = "/".join([*Path(parent).parts[shared or 1 :], path.stem[:MAX_STEM]])
        choices = itertools.chain([plain], (f"{plain}_{n}" for n in itertools.count(2)))
        stems[path] = next(stem for stem in choices if stem.casefold() not in taken)
        taken.add(stems[path].casefold())
    return stems


@contextmanager
def _mapped(reader: AudioReader, scratch: Path | None) -> Iterator[Array]:
    """A recording decoded to a scratch file, so that a whole night need not fit in memory."""
    with tempfile.TemporaryFile(buffering=0, dir=scratch) as file:
        try:
            for block in reader:
                data = memoryview(block.tobytes())
                while data := data[file.write(data) :]:  # a filling disk takes only a part
                    pass
        except OSError as error:
            error.filename = f"The scratch copy of {reader.path} (4 bytes a sample)"
            raise
        for warning in reader.warnings:
            log.warning("%s: %s", reader.path, warning)
        yield np.memmap(file, np.float32, "r").view(np.ndarray)


def _cut(
    reader: AudioReader, segmenter: Segmenter, clips: Path | None, stem: str
) -> list[dict[str, Any]]:
    rows, rate = [], reader.sample_rate
    with _mapped(reader, clips) as waveform:
        spans = np.asarray(segmenter.spans(waveform, rate), float).reshape(-1, 2)
        for number, span in enumerate(spans, 1):
            start_s, end_s = span.clip(0, len(waveform) / rate).round(3).tolist()
            rows.append({"file": reader.path.as_posix(), "start_s": start_s, "end_s": end_s})
            if clips:
                name = f"{stem}-{number:04d}.wav"
                clip = cut_span(waveform, span, rate, segmenter.clip_s)
                (clips / name).parent.mkdir(parents=True, exist_ok=True)
                (clips / name).write_bytes(encode_wav(clip, rate))
                rows[-1]["clip"] = f"clips/{name}"
    return rows


def _summary(result: Segments, choice: PluginChoice, files: int, rate: int) -> SegmentSummary:
    return {
        "format": SEGMENT_FORMAT,
        "segmenter": choice.to_plain(),
        "sample_rate": rate,
        "files": files,
        "segments": len(result.rows),
        "without_segments": result.without_segments,
        "failed": result.failed,
    }
