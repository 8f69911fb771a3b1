"""Scoring recordings with one or more networks, whose scores are averaged.

A task's `level` says how its audio is cut. Each clip is encoded once, for all the tasks.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from coughkit.contracts import Array, Segmenter
from coughkit.data.cache import CachedAudio
from coughkit.data.segments import find_segments
from coughkit.inference.network import Network, encode_each
from coughkit.inference.pieces import PieceScorer, frame_spans, score_in_parts
from coughkit.outputs.scores import Collector, Scored

RecordingScorer = Callable[[Network, CachedAudio, Sequence[str]], dict[str, Scored]]
"""One network's scores for a recording, for each of the named tasks."""


class Ensemble:
    """Networks of one spec, in eval mode, and their segmenter.

    With `groups` of their indices, each group's mean scores are given side by side.
    """

    def __init__(
        self,
        networks: Sequence[Network],
        segmenter: Segmenter | None = None,
        groups: Sequence[Sequence[int]] = (),
    ) -> None:
        self.groups = groups or [range(len(networks))]
        self.networks, self.spec = list(networks), networks[0].spec
        self.segmenter: Segmenter = segmenter or self.spec.segmenter.build()
        self.sample_rate = networks[0].frontend.sample_rate

    def score(self, waveform: Array, names: Sequence[str] | None = None) -> dict[str, Scored]:
        """The named tasks' scores (None: all) for mono (samples,) at `sample_rate`."""
        names = list(self.spec.outputs if names is None else names)
        clips, windows, frames = (
            [name for name in names if self.spec.outputs[name].level == level]
            for level in ("recording", "window", "frame")
        )
        by_task = self._streamed(waveform, frames) if frames else {}
        if windows:  # the recording's clips are usually these very windows
            by_task |= self._streamed(waveform, windows + clips)
        if clips:
            spans, fallback = find_segments(self.segmenter, waveform, self.sample_rate)
            if windows and _same_spans(by_task[clips[0]].spans, spans):
                scores = [by_task[name].scores for name in clips]
            else:
                scores = self._span_scores(waveform, spans, self.segmenter.clip_s, clips)
            by_task |= {n: Scored(spans, s, fallback) for n, s in zip(clips, scores, strict=True)}
        return {name: by_task[name] for name in names}

    def detector(self, name: str) -> PieceScorer:
        """The scorer that the streaming counter uses for a detection task."""
        return self._piece_scorer([name], [])

    def _streamed(self, waveform: Array, names: list[str]) -> dict[str, Scored]:
        collectors = [Collector() for _ in names]
        layout: list[tuple[slice, np.dtype]] = []
        for part in filter(len, score_in_parts(self._piece_scorer(names, layout), waveform)):
            for collector, (columns, dtype) in zip(collectors, layout, strict=True):
                collector.add(Scored(part.spans, part.scores[:, columns].astype(dtype)))
        return dict(zip(names, map(Collector.scored, collectors), strict=True))

    def _piece_scorer(self, names: list[str], layout: list[tuple[slice, np.dtype]]) -> PieceScorer:
        """The tasks' scores side by side, cut as the first asks; `layout` gets their columns."""
        backbone, rate = self.networks[0].backbone, self.sample_rate

        def side_by_side(piece: Array, spans: Array, clip_s: float | None) -> Array:
            by_task = self._span_scores(piece, spans, clip_s, names)
            ends = np.cumsum([scores.shape[-1] for scores in by_task])
            layout[:] = [
                (slice(end - scores.shape[-1], end), scores.dtype)
                for end, scores in zip(ends, by_task, strict=True)
            ]
            return np.concatenate(by_task, axis=-1)

        def frames(piece: Array) -> Scored:
            scores = side_by_side(piece, np.array([[0, len(piece) / rate]]), None)[0]
            return Scored(frame_spans(len(scores), backbone.step_s or 0), scores)

        def windows(piece: Array, spans: Array) -> Array:
            return side_by_side(piece, spans, self.segmenter.clip_s)

        if self.spec.outputs[names[0]].level == "frame":
            return PieceScorer.for_frames(frames, rate, backbone.step_s or 0, backbone.context_s)
        return PieceScorer.for_windows(windows, rate, self.segmenter)

    @torch.no_grad()
    def _span_scores(
        self, waveform: Array, spans: Array, clip_s: float | None, names: list[str]
    ) -> list[Array]:
        first = self.networks[0]
        batches: list[list[Array]] = [[] for _ in names]
        for clips in first.clip_batches(waveform, spans, clip_s):
            encodings = encode_each(self.networks, clips.to(first.device))
            for name, task_batches in zip(names, batches, strict=True):
                pairs = zip(self.networks, encodings, strict=True)
                scores = [network.scores(encoding, name) for network, encoding in pairs]
                means = [np.mean([scores[i] for i in group], axis=0) for group in self.groups]
                task_batches.append(np.concatenate(means, axis=-1))
        return list(map(np.concatenate, batches))


def _same_spans(one: Array, other: Array) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=1e-6)
