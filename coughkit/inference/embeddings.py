"""Frozen features, computed once and kept on disk."""

import hashlib
from pathlib import Path

import numpy as np

import coughkit
from coughkit.contracts import Array, Segmenter
from coughkit.data.cache import CachedAudio
from coughkit.files import atomic, cache_folder
from coughkit.inference.decoding import Scored
from coughkit.inference.fingerprints import (
    by_content,
    digest_of,
    library_versions,
    module_sources,
    plugin_origins,
    source_digest,
)
from coughkit.inference.network import Network
from coughkit.inference.scoring import clip_spans
from coughkit.inference.stream import PieceScorer, frame_spans, score_whole

ENCODING_CODE = (
    "audio/clips.py",
    "inference/embeddings.py",
    "inference/network.py",
    "inference/stream.py",
)


class Embeddings:
    """A network's features, cached by audio, weights, settings and the code that makes them."""

    def __init__(self, network: Network, segmenter: Segmenter) -> None:
        self.network, self.segmenter = network, segmenter
        self.folder = cache_folder("embeddings") / _encoder_key(network)[:32]

    def clips(self, audio: CachedAudio) -> Scored:
        """The segmenter's spans, with their pooled vectors (clips, dim) as the scores."""
        waveform, clip_s = audio.waveform(), self.segmenter.clip_s
        spans, fallback = clip_spans(self.segmenter, waveform, audio.sample_rate)
        path = self._path(audio, spans.tobytes() + repr(clip_s).encode())
        if (vectors := _read(path)) is None:
            encodings = self.network.encode_spans(waveform, spans, clip_s)
            vectors = _write(
                path, np.concatenate([encoding.pooled.cpu().numpy() for encoding in encodings])
            )
        return Scored(spans, vectors, fallback)

    def frames(self, audio: CachedAudio) -> Scored:
        """Every step of the backbone's sequence, (steps, sequence_dim), as the counter gets it."""
        backbone, path = self.network.backbone, self._path(audio, b"frames")
        step_s = backbone.step_s or 0

        def sequence(piece: Array) -> Scored:
            whole = np.array([[0, len(piece) / audio.sample_rate]])
            steps = next(self.network.encode_spans(piece, whole, None)).sequence[0].cpu().numpy()
            return Scored(frame_spans(len(steps), step_s), steps)

        if (vectors := _read(path)) is None:
            scorer = PieceScorer.for_frames(sequence, audio.sample_rate, step_s, backbone.context_s)
            vectors = _write(path, score_whole(scorer, audio.waveform()).scores)
        return Scored(frame_spans(len(vectors), step_s), vectors)

    def _path(self, audio: CachedAudio, cut: bytes) -> Path:
        return self.folder / f"{hashlib.sha256(audio.digest.encode() + cut).hexdigest()[:32]}.npy"


def _encoder_key(network: Network) -> str:
    choices = (network.spec.frontend, network.spec.backbone)
    origins = plugin_origins((choice.kind, choice.name) for choice in choices)
    core = (Path(coughkit.__file__).parent / name for name in ENCODING_CODE)
    return digest_of(
        [
            # A network outside torch has its weights only in the file that its settings name.
            by_content([choice.to_plain() for choice in choices]),
            network.encoder_digest(),
            origins,
            source_digest({*core, *module_sources(module for module, *_ in origins)}),
            library_versions(),
        ]
    )


def _read(path: Path) -> Array | None:
    try:
        return np.load(path)
    except (OSError, ValueError, EOFError):
        return None


def _write(path: Path, vectors: Array) -> Array:
    with atomic(path) as temporary:
        np.save(temporary, vectors)
    return vectors
