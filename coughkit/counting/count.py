"""`coughkit count`: find and count the coughs in recordings."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

import coughkit
from coughkit.audio.discovery import expand_inputs
from coughkit.contracts import Array
from coughkit.counting.batch import Job, Source, count_all
from coughkit.counting.patient_report import patient_warnings
from coughkit.counting.patients import with_patients
from coughkit.counting.periods import Calendar
from coughkit.counting.rates import BOUT_GAP_S, BOUT_SIZE
from coughkit.counting.recording import Example, FileCount, extremes
from coughkit.counting.report import drawn
from coughkit.counting.result import OUTPUTS, CountResult, CountSettings
from coughkit.counting.resuming import KeptCounts
from coughkit.counting.starts import Clock, on_the_clock
from coughkit.counting.stream import StreamingCounter
from coughkit.counting.streams import chains_of, drop_overlaps, mend_cuts
from coughkit.data.cache import DECODER_VERSION
from coughkit.errors import AudioError, CoughkitError
from coughkit.inference.saved import SHIPPED, SHIPPED_NAMES, SavedModel, load_model
from coughkit.system.parallel import usable_cores
from coughkit.system.progress import log
from coughkit.system.results import ResultsFolder, claim

Audio = str | Path


def count(
    audio: Audio | Sequence[Audio] | Array,
    *,
    sample_rate: int | None = None,
    model: SavedModel | str | Path = SHIPPED,
    threshold: float | None = None,
    channel: int | None = None,
    start: str | datetime | None = None,
    timezone: str | None = None,
    bout_gap_s: float = BOUT_GAP_S,
    bout_size: int = BOUT_SIZE,
    out: str | Path | None = None,
    frames: bool = False,
    embed_audio: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    noise_gate: bool = False,
    patients: bool = False,
    starts: str | Path | None = None,
    date_order: str | None = None,
    night: str = "23-7",
    baseline_nights: int = 1,
) -> CountResult:
    """Count the coughs in a file, a folder, a list of them, or an array with its `sample_rate`.

    Files are written only if `out` is given, and recordings already counted there are not
    counted again. One file that cannot be read raises `AudioError`; among several it is listed in
    the result's `failed`. Long digital silence is not monitored time, unless the recorder has a
    `noise_gate`. `cluster` is the address of a Dask scheduler.

    Clock times, in `timezone`, come from `start`, with any further files following on; from the
    table `starts`; or from the files' names (with dates in `date_order`) and metadata. With
    `patients`, each subfolder is one, and the result has their `nights`, which have these hours.
    """
    saved = load_model(model)
    saved.detection_task()
    if bout_gap_s < 0 or min(bout_size, baseline_nights, 1 if workers is None else workers) < 1:
        raise CoughkitError(
            "The bout gap cannot be negative, and the bout size, baseline nights and workers must "
            "be 1 or more."
        )
    notices: list[str] = []
    if isinstance(audio, np.ndarray):
        if sample_rate is None:
            raise CoughkitError("An array needs its rate: count(samples, sample_rate=16000).")
        request, sources = [], [Source("array", audio)]
    else:
        request = [Path(own) for own in ([audio] if isinstance(audio, str | Path) else audio)]
        sources = [Source(p.as_posix(), p.absolute()) for p in expand_inputs(request, notices)]
    if frames and out is None:
        raise CoughkitError("The frames' scores go in a file, so 'frames' needs 'out'.")
    if patients:
        if start is not None:
            raise CoughkitError("Patients do not share one --start. Give --starts a table.")
        sources = with_patients(sources, request)
    said = len(notices)
    clock = Clock(start, Path(starts).expanduser() if starts else None, timezone, date_order)
    if isinstance(audio, np.ndarray) and start is None and (timezone or starts):
        raise CoughkitError("An array has no time of its own. Give 'start'.")
    sources, zone = on_the_clock(sources, clock, patients, notices)
    for notice in notices[said:]:
        log.warning("%s", notice)
    calendar = Calendar.of(zone, night) if patients and zone else None
    chosen = StreamingCounter(saved, threshold=threshold).threshold
    began = None if start is None else sources[0].start
    channel = saved.channel if channel is None else channel
    settings = CountSettings(
        chosen, bout_gap_s, bout_size, began, noise_gate, channel, zone, calendar, baseline_nights
    )
    job = Job(saved.folder.absolute(), chosen, channel, noise_gate, sample_rate, sources)
    batch = _Batch(
        job, CountResult([], saved, settings, notices), workers or usable_cores(), cluster
    )
    if out is None:
        for counted in batch.count(sources):
            batch.add(counted)
        batch.finish()
    else:
        _count_into(Path(out).expanduser(), batch, request, frames, embed_audio, overwrite)
    return batch.result


@dataclass
class _Batch:
    """What to count and how, and the `result` so far."""

    job: Job
    result: CountResult
    workers: int
    cluster: str | None

    def count(self, sources: Sequence[Source]) -> Generator[FileCount, None, None]:
        job = replace(self.job, sources=sources)
        return count_all(job, self.result.model, self.workers, self.cluster)

    def add(self, counted: FileCount) -> None:
        if counted.error and len(self.job.sources) == 1:
            raise AudioError(counted.file, counted.error)
        for problem in [counted.error] if counted.error else counted.warnings:
            log.warning("%s: %s", counted.file, problem)
        self.result.examples = extremes(self.result.examples + counted.examples)
        source = self.job.sources[len(self.result.files)]
        self.result.files.append(
            replace(counted, examples=[], start=source.start, patient=source.patient)
        )

    def finish(self) -> None:
        """Make streams of the files that follow one another."""
        files, settings = self.result.files, self.result.settings
        for chain in chains_of(files):
            mend_cuts(chain, settings.zone)
        if settings.start and (lost := next((one for one in files[:-1] if one.error), None)):
            self._notice(f"The files after {lost.file} have no clock times: its length is unknown.")
        if settings.calendar:
            drop_overlaps(files)
            for one in (one for one in files if one.overlap_s):
                log.warning("%s: %s", one.file, one.warnings[-1])
            for patient in self.result.patients:
                for warning in patient_warnings(patient, settings.calendar):
                    self._notice(warning)

    def _notice(self, text: str) -> None:
        log.warning("%s", text)
        self.result.warnings.append(text)


def _count_into(
    out: Path,
    batch: _Batch,
    request: Sequence[Path],
    frames: bool,
    embed_audio: bool,
    overwrite: bool,
) -> None:
    """Keep each file's count as it comes, and take those that are already kept."""
    job, result = batch.job, batch.result
    paths = {source.name: source.audio for source in job.sources if isinstance(source.audio, Path)}
    deciding = {
        "version of coughkit": [coughkit.__version__, DECODER_VERSION],
        "model": result.model.digest,
        "threshold": job.threshold,
        "channel": job.channel,
        "noise_gate": job.noise_gate,
        "embed_audio": embed_audio,
    }
    kept = KeptCounts(out, deciding, paths.values())
    reported = result.settings.to_plain() | {"frames": frames}

    def may_replace(folder: ResultsFolder) -> bool:
        earlier = folder.earlier_notes
        if overwrite or not (paths and earlier and (out / OUTPUTS.main).exists()):
            return overwrite
        if cause := kept.loss(earlier, reported):
            raise CoughkitError(
                f"{out} already holds a count that would be lost: {cause}. Choose another --out, "
                f"or add --overwrite to replace it.{_same_counter(earlier, result.model)}"
            )
        return len(paths) > len(earlier["files"]) or any(p.expanduser().is_dir() for p in request)

    with claim(out, OUTPUTS, may_replace) as folder:
        sources = [
            replace(own, frames=kept.frames_file(paths.get(own.name, out)) if frames else None)
            for own in job.sources
        ]
        best: list[Example] = []
        found = ((own.name, kept.find(own, paths[own.name], frames)) for own in sources if paths)
        earlier = {name: _without_losers(own, best) for name, own in found if own}
        if earlier:
            log.info("%d of %d recording(s) were counted before.", len(earlier), len(sources))
        with closing(batch.count([own for own in sources if own.name not in earlier])) as fresh:
            for source in sources:
                if (counted := earlier.pop(source.name, None)) is None:
                    counted = _with_pictures(next(fresh), result, embed_audio)
                    if source.name in paths and not counted.error:
                        kept.keep(source, paths[source.name], counted, request)
                batch.add(counted)
            next(fresh, None)  # lets the workers end as they should
        batch.finish()
        read = [own for own, one in zip(sources, result.files, strict=True) if not one.error]
        parts = {own.name: own.frames for own in read if own.frames}
        tracks = {paths[name]: track for name, track in result.tracks.items() if name in paths}
        kept.check_corrections(folder, tracks)
        result.write(folder.staging, parts if frames else None, embed_audio)
        folder.notes = kept.notes(reported, tracks)
        folder.notes |= {"audio": kept.sources(paths), "model": str(job.model)}
        folder.publish()
        kept.drop_others()


def _same_counter(earlier_notes: Mapping[str, Any], model: SavedModel) -> str:
    """Advice for a study that began before the default counter changed, or else ''."""
    name = Path(earlier_notes.get("model", "")).name
    has_changed = name in SHIPPED_NAMES and name != model.name
    return f" To keep its counter, add --model {name}." if has_changed else ""


def _with_pictures(counted: FileCount, result: CountResult, embed_audio: bool) -> FileCount:
    """With only the examples that may reach the report, and none of their sound unless asked."""
    best = (own for own in extremes(result.examples + counted.examples) if own.file == counted.file)
    rate = result.model.sample_rate
    return replace(counted, examples=[drawn(own, rate, embed_audio) for own in best])


def _without_losers(counted: FileCount, best: list[Example]) -> FileCount:
    """Without the examples that others have already beaten; `best` gains the rest."""
    best[:] = extremes(best + counted.examples)
    return replace(counted, examples=[own for own in best if own.file == counted.file])
