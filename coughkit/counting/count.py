"""`coughkit count`: find and count the coughs in recordings."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import cast

import numpy as np

import coughkit
from coughkit.audio.discovery import expand_inputs, is_visible
from coughkit.contracts import Array
from coughkit.counting.batch import Job, Source, count_all
from coughkit.counting.patient_report import patient_warnings
from coughkit.counting.periods import Calendar
from coughkit.counting.rates import BOUT_GAP_S, BOUT_SIZE
from coughkit.counting.recording import FileCount, extremes
from coughkit.counting.report import drawn
from coughkit.counting.result import OUTPUTS, CountResult
from coughkit.counting.resuming import KeptCounts
from coughkit.counting.settings import CountSettings
from coughkit.counting.starts import Clock, on_the_clock
from coughkit.counting.stream import StreamingCounter
from coughkit.counting.streams import chains_of, drop_overlaps, mend_cuts
from coughkit.data.cache import DECODER_VERSION
from coughkit.errors import AudioError, CoughkitError
from coughkit.formats.count_progress import CountNotes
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
        request = [Path(path) for path in ([audio] if isinstance(audio, str | Path) else audio)]
        sources = [Source(p.as_posix(), p.absolute()) for p in expand_inputs(request, notices)]
    if frames and out is None:
        raise CoughkitError("The frames' scores go in a file, so 'frames' needs 'out'.")
    said = len(notices)
    if patients:
        if start is not None:
            raise CoughkitError("Patients do not share one --start. Give --starts a table.")
        sources = _with_patients(sources, request)
        notices += _empty_folders(request[0].expanduser(), sources, out)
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
    workers, folder = workers or usable_cores(), saved.folder.absolute()
    job = Job(folder, chosen, channel, noise_gate, sample_rate, workers, cluster, sources)
    result = CountResult([], saved, settings, notices)
    if out is None:
        _gather(result, sources, count_all(job, saved))
        _finish(result)
    else:
        _count_into(Path(out).expanduser(), job, result, request, frames, embed_audio, overwrite)
    return result


def _with_patients(sources: Sequence[Source], request: Sequence[Path]) -> list[Source]:
    """Each with the name of the subfolder that it lies in."""
    if len(request) != 1 or not (root := request[0].expanduser().absolute()).is_dir():
        raise CoughkitError("--patients takes one folder, which has a subfolder for each patient.")
    below = [Path(source.name).absolute().relative_to(root).parts for source in sources]
    if stray := next((parts[0] for parts in below if len(parts) == 1), None):
        raise CoughkitError(
            f"{request[0] / stray} is in no patient's folder. Move it into one, or give the folder "
            "above."
        )
    return [replace(source, patient=parts[0]) for source, parts in zip(sources, below, strict=True)]


def _empty_folders(root: Path, sources: Sequence[Source], out: str | Path | None) -> list[str]:
    """A warning for each patient's folder that gave no recording."""
    named = {source.patient for source in sources}
    results = Path(out).expanduser().resolve() if out else None
    return [
        f"The folder of patient {folder.name} holds no audio, so they have no nights."
        for folder in sorted(root.iterdir())
        if folder.is_dir() and is_visible(folder.name) and folder.name not in named
        if not (results and results.is_relative_to(folder.resolve()))
    ]


def _gather(result: CountResult, sources: Sequence[Source], counts: Iterable[FileCount]) -> None:
    """Add each source's count as it comes."""
    for source, counted in zip(sources, counts, strict=True):
        if counted.error and len(sources) == 1:
            raise AudioError(counted.file, counted.error)
        for problem in counted.problems:
            log.warning("%s: %s", counted.file, problem)
        result.examples = extremes(result.examples + counted.examples)
        counted.examples, counted.start, counted.patient = [], source.start, source.patient
        result.files.append(counted)


def _finish(result: CountResult) -> None:
    """Make streams of the files that follow one another."""
    files, settings = result.files, result.settings
    for chain in chains_of(files):
        mend_cuts(chain, settings.zone)
    notices = []
    if settings.start and (lost := next((file.file for file in files[:-1] if file.error), None)):
        notices.append(f"The files after {lost} have no clock times: its length is unknown.")
    if settings.calendar:
        notices += _shared_recordings(files)
        drop_overlaps(files)
        for counted in (file for file in files if file.overlap_s):
            log.warning("%s: %s", counted.file, counted.warnings[-1])
        for patient in result.patients:
            notices += patient_warnings(patient)
    for notice in notices:
        log.warning("%s", notice)
    result.warnings += notices


def _shared_recordings(files: Sequence[FileCount]) -> list[str]:
    """A warning for each file with the start, length and coughs of another patient's."""
    first_of: dict[object, FileCount] = {}
    warnings = []
    for file in (file for file in files if file.events):
        coughs = hash(tuple((event.start_s, event.score) for event in file.events))
        first = first_of.setdefault((file.start, file.seconds, coughs), file)
        if first.patient != file.patient:
            warnings.append(
                f"{first.file} and {file.file} seem to be one recording, which is counted for "
                f"both {first.patient} and {file.patient}. Remove it from the wrong folder."
            )
    return warnings


def _count_into(
    out: Path,
    job: Job,
    result: CountResult,
    request: Sequence[Path],
    frames: bool,
    embed_audio: bool,
    overwrite: bool,
) -> None:
    """Keep each file's count as it comes, and take those that are already kept."""
    paths = {source.name: source.audio for source in job.sources if isinstance(source.audio, Path)}
    deciding = {
        "version of coughkit": [coughkit.__version__, DECODER_VERSION],
        "model": result.model.digest,
        "threshold": job.threshold,
        "channel": job.channel,
        "noise_gate": job.noise_gate,
        "embed_audio": embed_audio,
    }
    kept = KeptCounts(out, deciding, paths)
    reported = {**result.settings.to_plain(), "frames": frames}

    def may_replace(folder: ResultsFolder) -> bool:
        earlier = cast(CountNotes, folder.earlier_notes)
        if overwrite or not (paths and earlier and (out / OUTPUTS.main).exists()):
            return overwrite
        if cause := kept.loss(earlier, reported):
            name = Path(earlier.get("model", "")).name
            has_changed = name in SHIPPED_NAMES and name != result.model.name  # in mid-study
            advice = f" To keep its counter, add --model {name}." if has_changed else ""
            raise CoughkitError(
                f"{out} already holds a count that would be lost: {cause}. Choose another --out, "
                f"or add --overwrite to replace it.{advice}"
            )
        return len(paths) > len(earlier["files"]) or any(p.expanduser().is_dir() for p in request)

    def keep(source: Source, counted: FileCount) -> FileCount:
        best, rate = extremes(result.examples + counted.examples), result.model.sample_rate
        counted.examples = [drawn(e, rate, embed_audio) for e in best if e.file == counted.file]
        if paths and not counted.error:
            kept.keep(source, counted, request)
        return counted

    with claim(out, OUTPUTS, may_replace) as folder:
        sources = job.sources
        if frames:
            sources = [replace(source, frames=kept.frames_file(source)) for source in sources]
        earlier = {}
        for counted in filter(None, map(kept.find, sources if paths else ())):
            result.examples, counted.examples = extremes(result.examples + counted.examples), []
            earlier[counted.file] = counted
        if earlier:
            log.info("%d of %d recording(s) were counted before.", len(earlier), len(sources))
        left = [source for source in sources if source.name not in earlier]
        with closing(count_all(replace(job, sources=left), result.model)) as fresh:
            counts = (
                earlier.pop(s.name) if s.name in earlier else keep(s, next(fresh)) for s in sources
            )
            _gather(result, sources, counts)
            next(fresh, None)  # lets the workers end as they should
        _finish(result)
        failed = result.failed
        parts = {s.name: s.frames for s in sources if s.frames and s.name not in failed}
        tracks = {paths[name]: track for name, track in result.tracks.items() if name in paths}
        kept.check_corrections(folder, tracks)
        result.write(folder.staging, parts if frames else None, embed_audio)
        folder.notes = dict(kept.notes(reported, tracks, job.model))
        folder.publish()
        kept.drop_others()
