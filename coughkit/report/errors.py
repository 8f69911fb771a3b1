"""The worst errors as spectrograms, with the times and frequencies that drove each score."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from coughkit.audio.encoding import encode_wav
from coughkit.contracts import Array
from coughkit.formats.metrics import Numbers
from coughkit.formats.run import TaskMetrics, WorstError
from coughkit.report import charts
from coughkit.report.page import Figure, Section, Table
from coughkit.report.spectrogram import levels


class Clip(NamedTuple):
    """Mono (samples,) from `start_s` of a recording."""

    waveform: Array
    sample_rate: int
    start_s: float


Clips = Mapping[str, Sequence[Clip]]
"""By task, one for each of its `errors` in metrics.json."""


def error_section(
    name: str, task: TaskMetrics, clips: Sequence[Clip], embed_audio: bool
) -> Section:
    """The sound itself goes in only if asked for: a voice can identify someone."""
    text = "The test recordings that the model got most wrong, at most one from each person. "
    if "effects" in task["errors"][0]:
        text += (
            "Each stretch of time and each band was turned down by 30 dB in turn, and the "
            "recording scored again. Orange bars mark the parts that raise the score, and blue "
            "those that lower it. Bars over silence, or only in the highest band, suggest that "
            "the model hears the room or the device."
        )
    else:
        text += "evaluate.explain=true marks the times and frequencies that drove each score."
    figures = []
    for error, clip in zip(task["errors"], clips, strict=True):
        audio = encode_wav(clip.waveform, clip.sample_rate) if embed_audio else None
        figures.append(replace(_figure(error, clip, task.get("classes", ())), audio=audio))
    pairs = [figures[first : first + 2] for first in range(0, len(figures), 2)]
    return Section(f"{name}: the worst errors", [text, *pairs])


def _figure(error: WorstError, clip: Clip, classes: Sequence[str]) -> Figure:
    seconds, top_khz = len(clip.waveform) / clip.sample_rate, clip.sample_rate / 2000
    label = classes[error["label"]] if len(classes) == 2 else error["label"]
    said = f"predicted {error['predicted']} with score" if len(classes) > 2 else "score"
    actually = label if classes else f"{label:g}"
    caption = f"Actually {actually}, {said} {error['score']:.3g}: {error['file']}."
    effects, rows = error.get("effects"), [["score", "", "", error["score"]]]
    if effects:
        times, hertz = np.add(effects["edges_s"], clip.start_s), np.array(effects["edges_hz"])
        rows += _effect_rows("seconds", times, effects["by_time"])
        rows += _effect_rows("hertz", hertz, effects["by_band"])
        largest = np.abs([*effects["by_time"], *effects["by_band"]]).max()
        caption += f" The longest bar is a change of {largest:.2g}."

    def draw_bars(bars: Any, edges: Array, changes: Numbers) -> None:
        colours = [charts.ORANGE if change > 0 else charts.BLUE for change in changes]
        lengths = np.abs(changes) / (largest or 1)
        bars(edges[:-1], lengths, np.diff(edges), align="edge", color=colours, edgecolor="white")

    def draw(axes: Any) -> None:
        extent = (clip.start_s, clip.start_s + seconds, 0, top_khz)
        image = levels(clip.waveform, clip.sample_rate)
        axes.imshow(image, "Greys", aspect="auto", extent=extent, interpolation="none")
        if not effects:
            return
        above, beside = axes.inset_axes((0, 1.02, 1, 0.2)), axes.inset_axes((1.02, 0, 0.16, 1))
        draw_bars(above.bar, times, effects["by_time"])
        draw_bars(beside.barh, hertz / 1000, effects["by_band"])
        above.set(xlim=extent[:2], ylim=(0, 1))
        beside.set(xlim=(0, 1), ylim=extent[2:])
        above.set_axis_off()
        beside.set_axis_off()

    data = Table(["part", "from", "to", "effect"], rows)
    return charts.chart(draw, caption, "Seconds", "kHz", height=2.8, data=data)


def _effect_rows(unit: str, edges: Array, changes: Numbers) -> list[list[Any]]:
    parts = pairwise(edges.round(3).tolist())
    return [[unit, *ends, change] for ends, change in zip(parts, changes, strict=True)]
