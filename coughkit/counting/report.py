"""The report of a count."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import PurePath

from coughkit.counting import charts
from coughkit.counting.rates import Hour, clock_time
from coughkit.counting.recording import EXAMPLES, Example, FileCount
from coughkit.formats.count import CountSummary, FileSummary, Settings
from coughkit.report.page import Figure, Page, Section, Table, number
from coughkit.report.spectrogram import spectrogram

MAX_CHARTED, MAX_LISTED, MAX_WARNINGS = 12, 500, 20
SHORTEST_FOR_A_RATE_S = 600
TICK_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400)


def duration(seconds: float) -> str:
    """'8 h 05 min', '12 min' or '9.8 s'."""
    if seconds < 120:
        return f"{seconds:.1f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"


def first_rows(
    columns: Sequence[str], rows: Sequence[Sequence[object]], most: int, file: str, text: int = 1
) -> Table:
    """At `most` so many rows, and a note if `file` has more. The first `text` columns are text."""
    caption = f"The first {most:,}; {file} has all." if len(rows) > most else ""
    return Table(columns, rows[:most], caption, text)


def count_sentence(summary: CountSummary) -> str:
    """The total, with a rate only where the audio is long enough for one to mean something."""
    files, monitored_s = len(summary["files"]), summary["monitored_s"]
    if not files:
        return "No recording could be counted."
    said = f"{so_many(summary['coughs'], 'cough')} in {duration(monitored_s)}"
    if files > 1:
        said += f" of {files:,} recordings"
    # One rate for all patients would mean nothing.
    if monitored_s >= SHORTEST_FOR_A_RATE_S and "patients" not in summary:
        said += f": {number(summary['coughs_per_hour'], 1)} an hour"
    said += f". {so_many(summary['bouts'], 'bout')}, "
    said += f"{so_many(summary['cough_seconds'], 'cough-second')}."
    lost_s = summary["seconds"] - monitored_s - summary["overlap_s"]
    return f"{said} Another {duration(lost_s)} was not monitored." if lost_s >= 0.05 else said


def so_many(count: int, noun: str) -> str:
    """'1 cough' or '1,200 coughs'."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def drawn(example: Example, sample_rate: int, with_sound: bool) -> Example:
    """With its spectrogram, and a WAV if asked, in place of its samples."""
    if example.clip is None:
        return example
    sound = charts.wav_bytes(example.clip, sample_rate) if with_sound else b""
    return example._replace(clip=None, picture=spectrogram(example.clip, sample_rate), sound=sound)


def count_page(
    summary: CountSummary,
    streams: Sequence[tuple[FileCount, Sequence[Hour]]],
    examples: Sequence[Example],
    sample_rate: int,
    starts: Mapping[str, datetime | None],
    embed_audio: bool,
) -> Page:
    """Hourly bars, timelines, and the `examples`, which must be `drawn`. `starts` are by file."""
    files, failed = summary["files"], summary["failed"]
    warnings = summary["warnings"] + [f"Not counted: {f['file']} {f['error']}." for f in failed]
    warnings += [f"{file['file']} {text}." for file in files for text in file["warnings"]]
    warnings = few_warnings(warnings) + summary["model"]["warnings"]
    if embed_audio:
        warnings.append("This page holds audio. Share it only as you would the recording.")
    sections = [_all_recordings(files, not streams)] if len(files) > 1 else []
    pictures = f"Each spectrogram shows 1.2 s, up to {sample_rate / 2000:g} kHz."
    if len(streams) > MAX_CHARTED:
        streams = sorted(streams, key=lambda pair: -pair[0].seconds)[:MAX_CHARTED]
        pictures += f" The {MAX_CHARTED} longest recordings are charted."
    sections += [_recording(stream, hours) for stream, hours in streams]
    figures = []
    for example in examples:
        name = f"{PurePath(example.file).name}, " if len(files) > 1 else ""
        time = _time(example.start_s, starts[example.file], True)
        caption = f"{name}{time}, score {example.score:.2f}"
        figures.append(Figure(example.picture, caption, "small", example.sound or None))
    doubtful = min(EXAMPLES, len(figures) // 2)
    if figures:
        sections.append(Section("The surest coughs", [figures[doubtful:][::-1]]))
    if doubtful:
        sections.append(Section("The most doubtful coughs", [figures[:doubtful]]))
    method = method_text(summary["model"]["name"], summary["settings"])
    sections.append(Section("Method", [f"{method} {pictures}"]))
    return Page("Cough count", [count_sentence(summary)], warnings, sections)


def method_text(model: str, settings: Settings) -> str:
    """The model, the threshold and the definitions."""
    return (
        f"The model '{model}' counts each explosive sound that scores "
        f"{settings['threshold']:g} or more, whoever made it. A bout is "
        f"{settings['bout_size']} or more coughs with gaps of at most {settings['bout_gap_s']:g} "
        "s. A cough-second is a second in which a cough starts."
    )


def few_warnings(warnings: list[str]) -> list[str]:
    """The first of them, and where the rest are."""
    if (rest := len(warnings) - MAX_WARNINGS) > 0:
        return [*warnings[:MAX_WARNINGS], f"{rest} more are listed in summary.json."]
    return warnings


def _all_recordings(files: Sequence[FileSummary], folded: bool) -> Section:
    columns = ["Recording", "Length", "Monitored", "Coughs", "An hour", "Bouts", "Cough-seconds"]
    rows = [
        [file["file"], duration(file["seconds"]), duration(file["monitored_s"]), file["coughs"]]
        + [_rate(file), file["bouts"], file["cough_seconds"]]
        for file in files
    ]
    table = replace(first_rows(columns, rows, MAX_LISTED, "summary.json"), as_cards=True)
    return Section(f"All {len(rows):,} recordings", [table], folded or len(rows) > 30)


def _rate(file: FileSummary) -> str:
    is_long_enough = file["monitored_s"] >= SHORTEST_FOR_A_RATE_S
    return number(file["coughs_per_hour"], 1) if is_long_enough else ""


def _recording(stream: FileCount, hours: Sequence[Hour]) -> Section:
    start, seconds = stream.start, stream.seconds
    labels = [f"{h.clock:%H:%M}" if h.clock else f"hour {n}" for n, h in enumerate(hours, 1)]
    bars = partial(charts.bars, labels, [h.coughs for h in hours], [h.coverage for h in hours])
    began = f" It began on {start:%Y-%m-%d at %H:%M}." if start else ""
    by_hour = f"Coughs in each hour. A pale bar is an hour that was partly monitored.{began}"
    step = next((s for s in TICK_STEPS_S if seconds / s <= 10), seconds / 10)
    first = -(start.hour * 3600 + start.minute * 60 + start.second) % step if start else 0
    times = (first + n * step for n in range(12))
    ticks = [(time, _time(time, start, step < 60)) for time in times if time <= seconds]
    grey = " Grey time was not monitored." if stream.unheard else ""
    in_time = f"Each cough in time; its height is its score.{grey}"
    timeline = partial(charts.timeline, stream, ticks)
    figures = [charts.responsive(bars, by_hour), charts.responsive(timeline, in_time)]
    return Section(stream.file, figures)


def _time(seconds: float, start: datetime | None, exact: bool) -> str:
    if start:
        return f"{clock_time(start, seconds):{'%H:%M:%S' if exact else '%H:%M'}}"
    return f"{int(seconds) // 3600}:{int(seconds) // 60 % 60:02d}:{int(seconds) % 60:02d}"
