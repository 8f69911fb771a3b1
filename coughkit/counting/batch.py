"""Counting many recordings: on threads, in processes or on a cluster."""

import contextlib
import gzip
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coughkit.audio.hearing import Hearing
from coughkit.audio.reader import AudioReader, array_blocks
from coughkit.contracts import Array
from coughkit.counting.recording import FileCount, count_stream
from coughkit.counting.stream import StreamingCounter
from coughkit.errors import AudioError
from coughkit.inference.saved import SavedModel, load_model
from coughkit.outputs.scores import Scored
from coughkit.system.checksums import seal
from coughkit.system.files import atomic
from coughkit.system.parallel import run_jobs
from coughkit.system.progress import progress_bar

FILES_FOR_PROCESSES = 16  # with fewer, starting processes costs more than it saves
MAX_THREADS = 4  # each holds about 60 MB
MAX_BATCH = 32
LOOKAHEAD_S = 10.0


class Following(NamedTuple):
    """A file that starts `after_s` after the one before, to `resolution_s`; None if at its end."""

    name: str
    path: Path
    after_s: float | None = None
    resolution_s: float = 1.0

    def continues(self, seconds: float) -> bool:
        """Whether it takes up where a file of this length ends."""
        if self.after_s is None:
            return True
        return (
            self.after_s > 0
            and -self.resolution_s < self.after_s - seconds <= self.resolution_s + 1
        )


@dataclass(frozen=True)
class Source:
    """A recording to count, and the file for its frames' scores if they are wanted.

    Its count listens on for `LOOKAHEAD_S` into those `following` that continue it.
    """

    name: str
    audio: Path | Array
    frames: Path | None = None
    patient: str | None = None
    start: datetime | None = None
    following: tuple[Following, ...] = ()

    @property
    def path(self) -> Path:
        """An array has only its name."""
        return self.audio if isinstance(self.audio, Path) else Path(self.name)


@dataclass(frozen=True)
class Job:
    """Several recordings, so that a worker opens the model once for all of them.

    `sample_rate` is that of an array. `cluster` is the address of a Dask scheduler.
    """

    model: Path
    threshold: float
    channel: int | None
    noise_gate: bool
    sample_rate: int | None
    workers: int
    cluster: str | None
    sources: Sequence[Source]


def count_all(job: Job, model: SavedModel) -> Generator[FileCount, None, None]:
    """A count for each of the job's sources, in order."""
    total, workers, cluster = len(job.sources), job.workers, job.cluster
    with progress_bar("Counting", total=total) as bar:
        if total and (cluster or (total >= FILES_FOR_PROCESSES and workers > 1)):
            size = min(MAX_BATCH, max(1, total // (8 * workers)))
            jobs = [replace(job, sources=job.sources[i : i + size]) for i in range(0, total, size)]
            for batch in run_jobs(_count_job, jobs, workers, cluster):
                bar.update(len(batch))
                yield from batch
            return
        for done, source in enumerate(job.sources):

            def advance(share: float, done: int = done) -> None:
                bar.update(done + share - bar.n)

            yield _count_one(job, model, source, scoring_threads(model, workers), advance)
            advance(1)


def scoring_threads(model: SavedModel, cores: int) -> int:
    """How many to give a counter. A model that needs torch uses torch's instead."""
    return min(cores, MAX_THREADS) if model.info["onnx"] else 1


def _count_job(job: Job) -> list[FileCount]:
    model = load_model(job.model)
    return [_count_one(job, model, source, 1, lambda _: None) for source in job.sources]


def _count_one(
    job: Job, model: SavedModel, source: Source, threads: int, advance: Callable[[float], object]
) -> FileCount:
    """`advance` is told the share that has been read."""
    rate, counted = model.sample_rate, FileCount(source.name)
    reader: AudioReader | None = None
    audio: Iterable[Array]
    if isinstance(source.audio, Path):
        audio = reader = AudioReader(source.audio, rate, job.channel)
    else:
        audio = array_blocks(source.audio, job.sample_rate or 0, rate, job.channel)
    hearing = Hearing(rate, job.noise_gate, reader)

    def blocks() -> Iterator[Array]:
        for block in audio:
            hearing.feed(block)
            yield block
            if reader and reader.seconds_hint:
                advance(min(1, counter.seconds / reader.seconds_hint))
        hearing.finish()
        counted.seconds = counter.seconds
        for block in _lookahead(source.following, counted.seconds, rate, job.channel):
            counted.followed_by = source.following[0].name
            yield block

    try:
        with _frame_writer(source.frames, counted) as on_scores:
            counter = StreamingCounter(
                model, threshold=job.threshold, threads=threads, on_scores=on_scores
            )
            count_stream(counted, blocks(), counter)
    except AudioError as error:
        return FileCount(source.name, error=error.cause)
    counted.unheard = hearing.unmonitored
    counted.warnings = hearing.warnings() + (reader.warnings if reader else [])
    return counted


def _lookahead(
    following: Sequence[Following], seconds: float, rate: int, channel: int | None
) -> Iterator[Array]:
    """The start of the audio that continues a file, so that a cough across the cut is whole."""
    wanted = round(LOOKAHEAD_S * rate)
    with contextlib.suppress(AudioError):  # its own count names the cause
        for file in following:
            if not file.continues(seconds):
                return
            samples = 0
            for block in AudioReader(file.path, rate, channel):
                yield block[: wanted - samples]
                if (samples := samples + len(block)) >= wanted:
                    return
            seconds, wanted = samples / rate, wanted - samples


@contextlib.contextmanager
def _frame_writer(
    path: Path | None, counted: FileCount
) -> Iterator[Callable[[Scored], None] | None]:
    """Writes `time_s,score` lines as the scores arrive, up to where the next file begins."""
    if path is None:
        yield None
        return

    def write(scored: Scored) -> None:
        frames = zip(scored.times.tolist(), scored.scores[:, 0].tolist(), strict=True)
        end_s = counted.seconds if counted.followed_by else np.inf
        file.write(
            "".join(f"{abs(at_s):.3f},{score:.5g}\n" for at_s, score in frames if at_s < end_s)
        )

    with atomic(path) as temporary, gzip.open(temporary, "wt", 1) as file:
        yield write
    seal(path)
