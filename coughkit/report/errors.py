"""The worst errors as spectrograms, with the times and frequencies that drove each score."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from coughkit.audio.encoding import encode_wav
from coughkit.contracts import Array
from coughkit.report import charts
from coughkit.report.measures import Results
from coughkit.report.page import Figure, Section, Table
from coughkit.report.spectrogram import levels


class Clip(NamedTuple):
    """Mono (samples,) from `start_s` of a recording."""

    waveform: Array
    sample_rate: int
    start_s: float


Clips = Mapping[str, Sequence[Clip]]
"""By task, one for each of its `errors` in metrics.json."""


def error_section(name: str, results: Results, clips: Sequence[Clip], embed_audio: bool) -> Section:
    """The sound itself goes in only if asked for: a voice can identify someone."""
    text = "The test recordings that the model got most wrong, at most one from each person. "
    if "effects" in results["errors"][0]:
        text += (
            "Each stretch of time and each band was turned down by 30 dB in turn, and the "
            "recording scored again. Orange bars mark the parts that raise the score, and blue "
            "those that lower it. Bars over silence, or only in the highest band, suggest that "
            "the model hears the room or the device."
        )
    else:
        text += "evaluate.explain=true marks the times and frequencies that drove each score."
    figures = [
        replace(
            _figure(error, clip, results.get("classes", ())),
            audio=encode_wav(clip.waveform, clip.sample_rate) if embed_audio else None,
        )
        for error, clip in zip(results["errors"], clips, strict=True)
    ]
    return Section(
        f"{name}: the worst errors",
        [text, *(figures[i : i + 2] for i in range(0, len(figures), 2))],
    )


def _figure(error: Results, clip: Clip, classes: Sequence[str]) -> Figure:
    seconds, top_khz = len(clip.waveform) / clip.sample_rate, clip.sample_rate / 2000
    label = classes[error["label"]] if len(classes) == 2 else error["label"]
    said = f"predicted {error['predicted']} with score" if len(classes) > 2 else "score"
    caption = (
        f"Actually {label if classes else format(label, 'g')}, {said} {error['score']:.3g}: "
        f"{error['file']}."
    )
    effects, rows = error.get("effects"), [["score", "", "", error["score"]]]
    if effects:
        edges = {
            "time": np.add(effects["edges_s"], clip.start_s),
            "band": np.array(effects["edges_hz"]),
        }
        rows += [
            [title, *ends, effect]
            for part, title in (("time", "seconds"), ("band", "hertz"))
            for ends, effect in zip(
                pairwise(edges[part].round(3).tolist()), effects[f"by_{part}"], strict=True
            )
        ]
        largest = np.abs([*effects["by_time"], *effects["by_band"]]).max()
        caption += f" The longest bar is a change of {largest:.2g}."

    def draw(axes: Any) -> None:
        extent = (clip.start_s, clip.start_s + seconds, 0, top_khz)
        axes.imshow(
            levels(clip.waveform, clip.sample_rate),
            "Greys",
            aspect="auto",
            extent=extent,
            interpolation="none",
        )
        if not effects:
            return
        above, beside = axes.inset_axes((0, 1.02, 1, 0.2)), axes.inset_axes((1.02, 0, 0.16, 1))
        for bars, values, ends in (
            (above.bar, effects["by_time"], edges["time"]),
            (beside.barh, effects["by_band"], edges["band"] / 1000),
        ):
            colours = [charts.ORANGE if value > 0 else charts.BLUE for value in values]
            bars(
                ends[:-1],
                np.abs(values) / (largest or 1),
                np.diff(ends),
                align="edge",
                color=colours,
                edgecolor="white",
            )
        above.set(xlim=extent[:2], ylim=(0, 1))
        beside.set(xlim=(0, 1), ylim=extent[2:])
        above.set_axis_off()
        beside.set_axis_off()

    return charts.chart(
        draw,
        caption,
        "Seconds",
        "kHz",
        height=2.8,
        data=Table(["part", "from", "to", "effect"], rows),
    )
