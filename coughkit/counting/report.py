"""The report of a count."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import PurePath
from typing import Any

from coughkit.counting import charts
from coughkit.counting.rates import Hour, clock_time
from coughkit.counting.recording import EXAMPLES, Example, FileCount
from coughkit.report.page import Figure, Page, Section, Table, number
from coughkit.report.spectrogram import spectrogram

MAX_CHARTED, MAX_LISTED, MAX_WARNINGS = 12, 500, 20
TICK_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400)


def duration(seconds: float) -> str:
    """'8 h 05 min', '12 min' or '9.8 s'."""
    minutes = round(seconds / 60)
    return (
        f"{seconds:.1f} s"
        if seconds < 120
        else f"{minutes} min"
        if minutes < 60
        else f"{minutes // 60} h {minutes % 60:02d} min"
    )


def count_sentence(summary: Mapping[str, Any]) -> str:
    """The total, with a rate only where the audio is long enough for one to mean something."""
    coughs, bouts, files = summary["coughs"], summary["bouts"], len(summary["files"])
    if not files:
        return "No recording could be counted."
    heard, lost_s = (
        summary["monitored_s"],
        summary["seconds"] - summary["monitored_s"] - summary["overlap_s"],
    )
    has_rate = heard >= 600 and "patients" not in summary  # one for them all would mean nothing
    rate = f": {number(summary['coughs_per_hour'], 1)} an hour" if has_rate else ""
    unheard = f" Another {duration(lost_s)} was not heard." if lost_s >= 0.05 else ""
    return (
        f"{coughs:,} cough{'s' * (coughs != 1)} in "
        f"{duration(heard)}{f' of {files:,} recordings' if files > 1 else ''}{rate}. "
        f"{bouts:,} bout{'s' * (bouts != 1)}, {summary['cough_seconds']:,} "
        f"cough-second{'s' * (summary['cough_seconds'] != 1)}.{unheard}"
    )


def drawn(example: Example, sample_rate: int, with_sound: bool) -> Example:
    """With its spectrogram, and a WAV if asked, in place of its samples."""
    if example.clip is None:
        return example
    sound = charts.wav_bytes(example.clip, sample_rate) if with_sound else b""
    return example._replace(clip=None, picture=spectrogram(example.clip, sample_rate), sound=sound)


def count_page(
    summary: Mapping[str, Any],
    counted: Sequence[tuple[FileCount, Sequence[Hour]]],
    examples: Sequence[Example],
    sample_rate: int,
    starts: Mapping[str, datetime | None],
    embed_audio: bool,
) -> Page:
    """Hourly bars, timelines, and the surest and most doubtful coughs. `starts` are by file."""
    warnings = summary["warnings"] + [
        f"Not counted: {row['file']} {row['error']}." for row in summary["failed"]
    ]
    warnings += [f"{one['file']} {text}." for one in summary["files"] for text in one["warnings"]]
    warnings = few_warnings(warnings)
    warnings += (
        summary["model"]["warnings"]
        + ["This page holds audio. Share it only as you would the recording."] * embed_audio
    )
    page = Page("Cough count", [count_sentence(summary)], warnings)
    if is_several := len(summary["files"]) > 1:
        rows = [
            [
                f["file"],
                duration(f["seconds"]),
                duration(f["monitored_s"]),
                f["coughs"],
                number(f["coughs_per_hour"], 1),
                f["bouts"],
                f["cough_seconds"],
            ]
            for f in summary["files"]
        ]
        rest = f"The first {MAX_LISTED}; summary.json has all." if len(rows) > MAX_LISTED else ""
        table = Table(
            ["Recording", "Length", "Monitored", "Coughs", "An hour", "Bouts", "Cough-seconds"],
            rows[:MAX_LISTED],
            rest,
        )
        page.sections.append(
            Section(f"All {len(rows):,} recordings", [table], folded=len(rows) > 30 or not counted)
        )
    for result, hours in (
        sorted(counted, key=lambda pair: -pair[0].seconds)[:MAX_CHARTED]
        if len(counted) > MAX_CHARTED
        else counted
    ):
        page.sections.append(_recording(result, hours, result.start))
    examples = [drawn(example, sample_rate, embed_audio) for example in examples]
    doubtful = min(EXAMPLES, len(examples) // 2)
    for title, chosen in (
        ("The surest coughs", examples[doubtful:][::-1]),
        ("The most doubtful coughs", examples[:doubtful]),
    ):
        figures = [
            Figure(
                e.picture,
                f"{PurePath(e.file).name}, " * is_several
                + f"{_time(e.start_s, starts[e.file], True)}, score {e.score:.2f}",
                "small",
                e.sound or None,
            )
            for e in chosen
        ]
        if figures:
            page.sections.append(Section(title, [figures]))
    pictures = f"Each spectrogram shows 1.2 s, up to {sample_rate / 2000:g} kHz."
    pictures += f" The {MAX_CHARTED} longest recordings are charted." * (len(counted) > MAX_CHARTED)
    page.sections.append(Section("Method", [f"{method_text(summary)} {pictures}"]))
    return page


def method_text(summary: Mapping[str, Any]) -> str:
    """The model, the threshold and the definitions."""
    settings = summary["settings"]
    return (
        f"The model '{summary['model']['name']}' counts each explosive sound that scores "
        f"{settings['threshold']:g} or more, whoever made it. A bout is "
        f"{settings['bout_size']} or more coughs with gaps of at most {settings['bout_gap_s']:g} "
        "s. A cough-second is a second in which a cough starts."
    )


def few_warnings(warnings: Sequence[str]) -> list[str]:
    """The first of them, and where the rest are."""
    rest = len(warnings) - MAX_WARNINGS
    return [*warnings[:MAX_WARNINGS], *[f"{rest} more are listed in summary.json."] * (rest > 0)]


def _recording(result: FileCount, hours: Sequence[Hour], start: datetime | None) -> Section:
    labels = [
        f"{hour.clock:%H:%M}" if hour.clock else f"hour {index}"
        for index, hour in enumerate(hours, 1)
    ]
    step = next((s for s in TICK_STEPS_S if result.seconds / s <= 10), result.seconds / 10)
    first = -(start.hour * 3600 + start.minute * 60 + start.second) % step if start else 0
    ticks = [
        (t, _time(t, start, step < 60))
        for i in range(12)
        if (t := first + i * step) <= result.seconds
    ]
    times, scores = [e.start_s for e in result.events], [e.score or 0 for e in result.events]
    began = f" It began on {start:%Y-%m-%d at %H:%M}." if start else ""
    return Section(
        result.file,
        [
            Figure(
                charts.bars(labels, [h.coughs for h in hours], [h.coverage for h in hours]),
                f"Coughs in each hour. A pale bar is an hour that was partly monitored.{began}",
                "wide",
            ),
            Figure(
                charts.timeline(times, scores, result.seconds, ticks, result.unheard),
                "Each cough in time; its height is its score."
                + " Grey time was not heard." * bool(result.unheard),
                "wide",
            ),
        ],
    )


def _time(seconds: float, start: datetime | None, exact: bool) -> str:
    if start:
        return f"{clock_time(start, seconds):{'%H:%M:%S' if exact else '%H:%M'}}"
    return f"{int(seconds) // 3600}:{int(seconds) // 60 % 60:02d}:{int(seconds) % 60:02d}"
