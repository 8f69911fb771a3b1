"""Scoring recordings with one or more networks, whose scores are averaged."""

from collections.abc import Sequence

import numpy as np
import torch

from coughkit.contracts import Array, Segmenter
from coughkit.inference.decoding import Scored
from coughkit.inference.network import Network
from coughkit.inference.stream import PieceScorer, frame_spans, score_whole

FALLBACK_S = 30.0


def clip_spans(segmenter: Segmenter, waveform: Array, sample_rate: int) -> tuple[Array, bool]:
    """The segmenter's spans; where it finds none, spans over everything, and True to say so."""
    spans = np.asarray(segmenter.spans(waveform, sample_rate), float).reshape(-1, 2)
    if len(spans):
        return spans, False
    seconds = len(waveform) / sample_rate
    starts = np.arange(0, seconds, segmenter.clip_s or FALLBACK_S)
    return np.stack([starts, np.append(starts[1:], seconds)], axis=1), True


class Ensemble:
    """Networks of one spec, in eval mode, and their segmenter."""

    def __init__(self, networks: Sequence[Network], segmenter: Segmenter | None = None) -> None:
        self.networks, self.spec = list(networks), networks[0].spec
        self.segmenter: Segmenter = segmenter or self.spec.segmenter.build()
        self.sample_rate = networks[0].frontend.sample_rate

    def score(self, waveform: Array, names: Sequence[str] | None = None) -> dict[str, Scored]:
        """The named tasks' scores (None: all) for mono (samples,) at `sample_rate`."""
        tasks = {name: self.spec.tasks[name] for name in names or self.spec.tasks}
        found = {}
        if labels := [name for name, task in tasks.items() if not task.detects]:
            spans, fallback = clip_spans(self.segmenter, waveform, self.sample_rate)
            scores = self._span_scores(waveform, spans, self.segmenter.clip_s, labels)
            found = {name: Scored(spans, scores[name], fallback) for name in labels}
        for name in tasks.keys() - found.keys():
            found[name] = score_whole(self.detector(name), waveform)
        return {name: found[name] for name in tasks}

    def detector(self, name: str) -> PieceScorer:
        """The scorer that the streaming counter uses for a detection task."""
        backbone, segmenter, rate = self.networks[0].backbone, self.segmenter, self.sample_rate

        def frames(piece: Array) -> Scored:
            whole = np.array([[0, len(piece) / rate]])
            scores = self._span_scores(piece, whole, None, [name])[name][0]
            return Scored(frame_spans(len(scores), backbone.step_s or 0), scores)

        def windows(piece: Array, first_s: float, last_s: float) -> Scored:
            spans = np.asarray(segmenter.spans(piece, rate), float).reshape(-1, 2)
            starts = np.maximum(spans[:, 0], 0)
            spans = spans[(starts >= first_s) & (starts < last_s)]
            if len(spans) == 0:
                return Scored.join([])
            return Scored(
                spans, self._span_scores(piece, spans, segmenter.clip_s, [name])[name][:, 1:]
            )

        if self.spec.tasks[name].level == "frame":
            return PieceScorer.for_frames(frames, rate, backbone.step_s or 0, backbone.context_s)
        return PieceScorer(
            windows, rate, segmenter.stride_s, (segmenter.clip_s or 0) + segmenter.stride_s
        )

    @torch.no_grad()
    def _span_scores(
        self, waveform: Array, spans: Array, clip_s: float | None, names: list[str]
    ) -> dict[str, Array]:
        first = self.networks[0]
        learns_features = bool(first.frontend.state_dict())
        batches: dict[str, list[Array]] = {name: [] for name in names}
        for clips in first.clip_batches(waveform, spans, clip_s):
            shared = None if learns_features else first.frontend(clips.to(first.device))
            encoded = [
                (n, n.encode(clips) if shared is None else n.backbone(shared))
                for n in self.networks
            ]
            for name in names:
                batches[name].append(
                    np.mean([n.scores(encoding, name) for n, encoding in encoded], axis=0)
                )
        return {name: np.concatenate(parts) for name, parts in batches.items()}
