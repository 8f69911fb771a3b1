"""A frozen encoder's features, computed once and kept on disk."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

import coughkit
from coughkit.contracts import Array, Level
from coughkit.data.cache import CachedAudio
from coughkit.data.segments import SegmentCache
from coughkit.inference.batching import GROUP_SECONDS, over_clips
from coughkit.inference.fingerprints import (
    by_content,
    digest_of,
    library_versions,
    module_sources,
    source_digest,
)
from coughkit.inference.network import Network, as_encoding
from coughkit.inference.pieces import PieceScorer, frame_spans, score_in_parts
from coughkit.outputs.scores import Scored
from coughkit.registry import plugin_origins
from coughkit.system.checksums import is_intact, seal
from coughkit.system.files import atomic, cache_folder

ENCODING_CODE = (
    "audio/clips.py",
    "inference/batching.py",
    "inference/embeddings.py",
    "inference/network.py",
    "inference/pieces.py",
)
CHUNK_VALUES = 1 << 21


class Embeddings:
    """A network's features, cached by audio, weights, settings and the code that makes them."""

    def __init__(self, network: Network, segments: SegmentCache) -> None:
        self.network, self.segments, self.segmenter = network, segments, segments.segmenter
        self.folder = cache_folder("embeddings") / _encoder_key(network)[:32]

    def features(self, audio: CachedAudio, level: Level) -> Iterator[Scored]:
        """A vector for each frame, or else for each of the segmenter's clips, a chunk at a time."""
        if level == "frame":
            return self._frames(audio)
        return self._clips(audio, *self.segments(audio))

    def encode_together(self, audios: Sequence[CachedAudio]) -> None:
        """Cache the clips' vectors of a few short recordings, in batches that they share."""
        short = [audio for audio in audios if audio.seconds < GROUP_SECONDS]
        files = {self._clips_path(audio, self.segments(audio).spans): audio for audio in short}
        missing = {file: audio for file, audio in files.items() if not is_intact(file)}
        cuts = [(audio.waveform(), self.segments(audio).spans) for audio in missing.values()]

        def pooled(clips: torch.Tensor) -> list[Array]:
            return [self.network.encode(clips).pooled.cpu().numpy()]

        vectors = over_clips(pooled, cuts, self.network.frontend.sample_rate, self.segmenter.clip_s)
        for file, of_recording in zip(missing, vectors, strict=True):
            _write(file, of_recording)

    def score(
        self, network: Network, audios: Sequence[CachedAudio], names: Sequence[str]
    ) -> list[dict[str, Scored]]:
        """What `Ensemble.score_each` gives, for a network with this encoder and probing heads."""
        levels = {name: network.spec.outputs[name].level for name in names}
        if "recording" in levels.values():
            self.encode_together(audios)

        def scored(audio: CachedAudio, name: str) -> Iterator[Scored]:
            level = levels[name]
            for chunk in self._windows(audio) if level == "window" else self.features(audio, level):
                encoding = as_encoding(torch.from_numpy(chunk.scores).to(network.device))
                scores = network.scores(encoding, name).reshape(len(chunk), -1)
                yield Scored(chunk.spans.round(6), scores, chunk.fallback)

        return [{name: Scored.collect(scored(audio, name)) for name in names} for audio in audios]

    def clips_file(self, audio: CachedAudio, spans: Array) -> Path:
        """A .npy file with the pooled (clips, dim) vectors of the clips at `spans`."""
        if not is_intact(file := self._clips_path(audio, spans)):
            encodings = self.network.encode_spans(audio.waveform(), spans, self.segmenter.clip_s)
            _write(file, (encoding.pooled.cpu().numpy() for encoding in encodings))
        return file

    def _clips(self, audio: CachedAudio, spans: Array, fallback: bool) -> Iterator[Scored]:
        for first, vectors in _chunks(self.clips_file(audio, spans)):
            yield Scored(spans[first : first + len(vectors)], vectors, fallback)

    def _windows(self, audio: CachedAudio) -> Iterator[Scored]:
        """The windows that the streaming counter would score, which may be none."""
        finder = PieceScorer.for_windows(lambda _, spans: spans, audio.sample_rate, self.segmenter)
        spans = Scored.join(score_in_parts(finder, audio.waveform())).spans
        return self._clips(audio, spans, False) if len(spans) else iter(())

    def _frames(self, audio: CachedAudio) -> Iterator[Scored]:
        backbone, rate = self.network.backbone, audio.sample_rate
        step_s = backbone.step_s or 0

        def sequence(piece: Array) -> Scored:
            whole = np.array([[0, len(piece) / rate]])
            steps = next(self.network.encode_spans(piece, whole, None)).sequence[0].cpu().numpy()
            return Scored(frame_spans(len(steps), step_s), steps)

        if not is_intact(file := self._path(audio, b"frames")):
            scorer = PieceScorer.for_frames(sequence, rate, step_s, backbone.context_s)
            parts = score_in_parts(scorer, audio.waveform())
            _write(file, (part.scores for part in parts if len(part)))
        for first, chunk in _chunks(file):
            yield Scored(frame_spans(len(chunk), step_s, first), chunk)

    def _clips_path(self, audio: CachedAudio, spans: Array) -> Path:
        places = np.stack([spans[:, 0], spans[:, 1] - spans[:, 0]])
        samples = np.round(places * audio.sample_rate).astype(int)
        return self._path(audio, samples.tobytes() + repr(self.segmenter.clip_s).encode())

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
            network.backbone.dim,  # less, if it stops after a layer
            origins,
            source_digest({*core, *module_sources(module for module, *_ in origins)}),
            library_versions(),
        ]
    )


def _chunks(path: Path) -> Iterator[tuple[int, Array]]:
    """Each chunk's first row and its rows. A new map for each keeps none of the file in memory."""
    rows, dim = np.load(path, mmap_mode="r").shape
    step = max(1, CHUNK_VALUES // max(dim, 1))
    for first in range(0, rows, step):
        yield first, np.array(np.load(path, mmap_mode="r")[first : first + step])


def _write(path: Path, parts: Iterable[Array]) -> None:
    """As `np.save`, part by part, and sealed. A header has room for its rows to grow."""
    rows = 0
    with atomic(path) as temporary, temporary.open("wb") as file:
        for part in parts:
            rows += len(part)
            file.seek(0)
            header = {"descr": "<f4", "fortran_order": False, "shape": (rows, part.shape[1])}
            np.lib.format.write_array_header_1_0(file, header)
            file.seek(0, 2)
            file.write(part.astype("<f4").tobytes())
    seal(path)
