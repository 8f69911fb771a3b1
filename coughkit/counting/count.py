"""`coughkit count`: find and count the coughs in recordings."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from coughkit.audio.discovery import expand_inputs
from coughkit.audio.reader import AudioReader, array_blocks
from coughkit.contracts import Array
from coughkit.counting.recording import FileCount, count_stream, extremes, frame_writer
from coughkit.counting.result import OUTPUTS, CountResult, CountSettings
from coughkit.counting.stream import StreamingCounter
from coughkit.data.clock import parse_start
from coughkit.errors import AudioError, CoughkitError
from coughkit.files import claim_folder
from coughkit.inference.saved import SHIPPED, SavedModel, load_model
from coughkit.parallel import run_jobs, usable_cores
from coughkit.progress import log, progress_bar

FILES_FOR_PROCESSES = 16  # with fewer, starting processes costs more than it saves
MAX_THREADS = 4  # each holds about 60 MB
Audio = str | Path


@dataclass(frozen=True)
class _Source:
    """A recording to count, and the scratch file for its frames if they are wanted."""

    name: str
    audio: Path | Array
    frames: Path | None


@dataclass(frozen=True)
class _Job:
    """Several recordings, so that a worker opens the model once for all of them."""

    model: Path
    threshold: float
    channel: int | None
    sample_rate: int | None
    sources: Sequence[_Source] = field(default_factory=list)


def count(
    audio: Audio | Sequence[Audio] | Array,
    *,
    sample_rate: int | None = None,
    model: str | Path = SHIPPED,
    threshold: float | None = None,
    channel: int | None = None,
    start: str | datetime | None = None,
    timezone: str | None = None,
    bout_gap_s: float = 2.0,
    bout_size: int = 2,
    out: str | Path | None = None,
    frames: bool = False,
    embed_audio: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
) -> CountResult:
    """Count the coughs in a file, a folder, a list of them, or an array with its `sample_rate`.

    Files are written only if `out` is given. `start` (in `timezone`) puts clock times on one
    recording. One file that cannot be read raises `AudioError`; among several it is listed in
    the result's `failed`. `cluster` is the address of a Dask scheduler.
    """
    saved = load_model(model)
    saved.detection_task()
    if bout_gap_s < 0 or bout_size < 1 or (workers is not None and workers < 1):
        raise CoughkitError(
            "The bout gap cannot be negative, and the bout size and workers must be 1 or more."
        )
    if isinstance(audio, np.ndarray):
        if sample_rate is None:
            raise CoughkitError("An array needs its rate: count(samples, sample_rate=16000).")
        inputs: list[tuple[str, Path | Array]] = [("array", audio)]
    else:
        inputs = [
            (path.as_posix(), path.absolute())
            for path in expand_inputs([audio] if isinstance(audio, str | Path) else audio)
        ]
    if start is not None and len(inputs) > 1:
        raise CoughkitError(
            f"--start is the start of one recording, and there are {len(inputs)}. Count them one "
            "at a time."
        )
    if (frames and out is None) or (timezone and start is None):
        raise CoughkitError("'frames' needs 'out', and a time zone needs --start.")
    chosen = StreamingCounter(saved, threshold=threshold).threshold
    settings = CountSettings(
        chosen, bout_gap_s, bout_size, None if start is None else parse_start(start, timezone)
    )
    folder = None if out is None else claim_folder(out, OUTPUTS, overwrite)
    with contextlib.ExitStack() as stack:
        scratch = None
        if folder and frames:
            folder.mkdir(parents=True, exist_ok=True)
            scratch = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix=".frames-", dir=folder))
            ).absolute()
        sources = [
            _Source(name, source, scratch and scratch / f"{i}.csv")
            for i, (name, source) in enumerate(inputs)
        ]
        job = _Job(
            saved.folder.absolute(),
            chosen,
            saved.channel if channel is None else channel,
            sample_rate,
            sources,
        )
        result = CountResult([], saved, settings)
        for counted in _count_all(job, saved, workers or usable_cores(), cluster):
            if counted.error and len(inputs) == 1:
                raise AudioError(counted.file, counted.error)
            for problem in [counted.error] if counted.error else counted.warnings:
                log.warning("%s: %s", counted.file, problem)
            result.examples = extremes(result.examples + counted.examples)
            result.files.append(replace(counted, examples=[]))
        if folder:
            parts = [
                s.frames
                for s, counted in zip(sources, result.files, strict=True)
                if s.frames and not counted.error
            ]
            result.write(folder, parts if frames else None, embed_audio)
    return result


def _count_all(
    job: _Job, model: SavedModel, workers: int, cluster: str | None
) -> Iterator[FileCount]:
    total = len(job.sources)
    with progress_bar("Counting", total=total) as bar:
        if cluster or (total >= FILES_FOR_PROCESSES and workers > 1):
            size = min(32, max(1, total // (8 * workers)))
            jobs = [replace(job, sources=job.sources[i : i + size]) for i in range(0, total, size)]
            for batch in run_jobs(_count_job, jobs, workers, cluster):
                bar.update(len(batch))
                yield from batch
            return
        threads = min(workers, MAX_THREADS) if model.info["onnx"] else 1  # torch has its own
        for done, source in enumerate(job.sources):

            def advance(share: float, done: int = done) -> None:
                bar.update(done + share - bar.n)

            yield _count_one(job, model, source, threads, advance)
            advance(1)


def _count_job(job: _Job) -> list[FileCount]:
    model = load_model(job.model)
    return [_count_one(job, model, source, 1, lambda _: None) for source in job.sources]


def _count_one(
    job: _Job, model: SavedModel, source: _Source, threads: int, advance: Callable[[float], object]
) -> FileCount:
    with contextlib.ExitStack() as stack:
        on_scores = None
        if source.frames:
            on_scores = frame_writer(
                source.name,
                stack.enter_context(
                    source.frames.open("w", encoding="utf-8", errors="replace", newline="")
                ),
            )
        counter = StreamingCounter(
            model, threshold=job.threshold, threads=threads, on_scores=on_scores
        )
        if not isinstance(source.audio, Path):
            return count_stream(
                source.name,
                array_blocks(source.audio, job.sample_rate or 0, model.sample_rate, job.channel),
                counter,
            )
        reader = AudioReader(source.audio, model.sample_rate, job.channel)
        try:
            counted = count_stream(
                source.name,
                reader,
                counter,
                lambda seconds: advance(min(1, seconds / (reader.seconds_hint or np.inf))),
            )
        except AudioError as error:
            return FileCount(source.name, error=error.cause)
    counted.warnings += reader.warnings[:10]
    return counted
