"""Scoring recordings with one or more networks, whose scores are averaged.

A task's `level` says how its audio is cut. Each clip is encoded once, for all the tasks.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from coughkit.contracts import Array, Segmenter
from coughkit.data.cache import CachedAudio
from coughkit.data.segments import find_segments
from coughkit.inference.batching import Cut, over_clips
from coughkit.inference.network import Network, encode_each
from coughkit.inference.pieces import PieceScorer, frame_spans, score_in_parts
from coughkit.outputs.scores import Collector, Scored

RecordingScorer = Callable[[Network, Sequence[CachedAudio], Sequence[str]], list[dict[str, Scored]]]
"""One network's scores for each of a few recordings, for each of the named tasks."""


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
        return self.score_each([waveform], names)[0]

    def score_each(
        self, waveforms: Sequence[Array], names: Sequence[str] | None = None
    ) -> list[dict[str, Scored]]:
        """`score` for a few recordings, whose clips share batches."""
        names = list(self.spec.outputs if names is None else names)
        clips, windows, frames = (
            [name for name in names if self.spec.outputs[name].level == level]
            for level in ("recording", "window", "frame")
        )
        scores, waiting = [], []
        for waveform in waveforms:
            by_task = self._streamed(waveform, frames) if frames else {}
            if windows:  # the recording's clips are usually these very windows
                by_task |= self._streamed(waveform, windows + clips)
            scores.append(by_task)
            if clips:
                spans, fallback = find_segments(self.segmenter, waveform, self.sample_rate)
                if windows and _same_spans(by_task[clips[0]].spans, spans):
                    by_task |= {n: Scored(spans, by_task[n].scores, fallback) for n in clips}
                else:
                    waiting.append((by_task, (waveform, spans), fallback))
        by_cut = self._span_scores([cut for _, cut, _ in waiting], self.segmenter.clip_s, clips)
        for (by_task, (_, spans), fallback), of_clips in zip(waiting, by_cut, strict=True):
            by_task |= {n: Scored(spans, s, fallback) for n, s in zip(clips, of_clips, strict=True)}
        return [{name: by_task[name] for name in names} for by_task in scores]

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
            (by_task,) = self._span_scores([(piece, spans)], clip_s, names)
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

    def _span_scores(
        self, cuts: Sequence[Cut], clip_s: float | None, names: list[str]
    ) -> list[tuple[Array, ...]]:
        """For each recording, each task's scores for its clips."""

        def scores_of(clips: torch.Tensor) -> list[Array]:
            encodings = encode_each(self.networks, clips.to(self.networks[0].device))
            by_task = []
            for name in names:
                pairs = zip(self.networks, encodings, strict=True)
                scores = [network.scores(encoding, name) for network, encoding in pairs]
                means = [np.mean([scores[i] for i in group], axis=0) for group in self.groups]
                by_task.append(np.concatenate(means, axis=-1))
            return by_task

        return over_clips(scores_of, cuts, self.sample_rate, clip_s)


def _same_spans(one: Array, other: Array) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=1e-6)
