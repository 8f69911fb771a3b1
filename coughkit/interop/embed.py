"""`coughkit embed`: one vector for each recording."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.audio.discovery import expand_inputs
from coughkit.audio.reader import array_blocks
from coughkit.contracts import Array
from coughkit.data.cache import CachedAudio, cached_audio
from coughkit.data.segments import SegmentCache, find_segments
from coughkit.errors import AudioError, CoughkitError
from coughkit.inference.batching import in_groups
from coughkit.inference.embeddings import Embeddings
from coughkit.inference.saved import SavedModel
from coughkit.interop.opening import Opened, open_model
from coughkit.recipe.documents import Overrides
from coughkit.system.dataframes import Tabular
from coughkit.system.files import write_records
from coughkit.system.progress import log, progress_bar
from coughkit.system.results import ResultFiles, claim

OUTPUTS = ResultFiles("embed", "embeddings.npy", ("embeddings.csv",))
COLUMNS = ("row", "file", "seconds", "segments", "model")


@dataclass
class Embedded(Tabular):
    """(recordings, dim) float32 `vectors`, the `rows` that name them, and why any file `failed`."""

    vectors: Array
    rows: list[dict[str, Any]]
    failed: dict[str, str]

    def __str__(self) -> str:
        return (
            f"{len(self.rows):,} recording(s), each a vector of {self.vectors.shape[1]:,} numbers."
        )

    def _tables(self) -> Mapping[str, Any]:
        files = {"file": [row["file"] for row in self.rows]}
        return {
            "embeddings": lambda: files | dict(enumerate(self.vectors.T)),
            "rows": lambda: self.rows,
        }


class RecordingEncoder:
    """A recording's vector is the mean of its clips' pooled vectors, from the first network."""

    def __init__(self, opened: Opened, channel: int | None = None) -> None:
        self.network, self.segmenter = opened.networks[0], opened.segmenter
        self.channel = channel or (opened.saved.channel if opened.saved else None)
        self.sample_rate, self.dim = self.network.frontend.sample_rate, self.network.backbone.dim
        self._cache = Embeddings(self.network, SegmentCache(self.segmenter))
        if len({id(network.backbone) for network in opened.networks}) > 1:
            log.warning(
                "This model has a network for each fold or seed, whose vectors cannot be averaged. "
                "The first is used; save=refit gives a run a single one."
            )

    def of_files(
        self, paths: Sequence[Path]
    ) -> Iterator[tuple[Array, dict[str, Any]] | AudioError]:
        """For each, (dim,) through the cache with its `seconds` and `segments`; or why not.

        `segments` is 0 if the segmenter found none.
        """
        decoded = map(self._decoded, progress_bar("Embedding", paths))
        for group in in_groups(decoded, lambda audio: getattr(audio, "seconds", 0)):
            self._cache.encode_together([a for a in group if isinstance(a, CachedAudio)])
            yield from (a if isinstance(a, AudioError) else self._vector(a) for a in group)

    def _decoded(self, path: Path) -> CachedAudio | AudioError:
        try:
            audio = cached_audio(path, self.sample_rate, self.channel)
        except AudioError as error:
            return error
        for warning in audio.warnings:
            log.warning("%s: %s", path, warning)
        return audio

    def _vector(self, audio: CachedAudio) -> tuple[Array, dict[str, Any]]:
        total, clips, fallback = np.zeros(self.dim), 0, False
        for chunk in self._cache.features(audio, "recording"):
            total, clips, fallback = total + chunk.scores.sum(0), clips + len(chunk), chunk.fallback
        about = {"seconds": round(audio.seconds, 3), "segments": 0 if fallback else clips}
        return (total / clips).astype(np.float32), about

    def of_array(self, samples: Array, sample_rate: int | None) -> Array:
        """(dim,) from (samples,) or (samples, channels)."""
        if sample_rate is None:
            raise CoughkitError(
                "An array needs its rate. Add sample_rate=16000, or whichever it is."
            )
        waveform = np.concatenate(
            [*array_blocks(samples, sample_rate, self.sample_rate, self.channel)]
        )
        spans = find_segments(self.segmenter, waveform, self.sample_rate).spans
        encodings = self.network.encode_spans(waveform, spans, self.segmenter.clip_s)
        return np.concatenate([batch.pooled.cpu().numpy() for batch in encodings]).mean(axis=0)


def embed(
    model: SavedModel | str | Path,
    audio: str | Path | Sequence[str | Path],
    overrides: Overrides = (),
    *,
    channel: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Embedded:
    """Embed files or folders with a saved model or a named backbone. Vectors are cached.

    `overrides` are a recipe's keys for the segmenter, front end and backbone. With `out`, it
    writes embeddings.npy, and embeddings.csv naming its rows.
    """
    paths = expand_inputs([audio] if isinstance(audio, str | Path) else audio)
    with claim(out, OUTPUTS, overwrite) as folder:
        opened = open_model(model, overrides)
        encoder = RecordingEncoder(opened, channel)
        name = opened.saved.name if opened.saved else str(model)
        vectors, failed = [], {}
        rows: list[dict[str, Any]] = []
        for path, outcome in zip(paths, encoder.of_files(paths), strict=True):
            if isinstance(outcome, AudioError):
                if len(paths) == 1:
                    raise outcome
                log.warning("%s", outcome)
                failed[path.as_posix()] = outcome.cause
                continue
            vector, about = outcome
            rows.append({"row": len(rows), "file": path.as_posix(), **about, "model": name})
            vectors.append(vector)
        result = Embedded(np.array(vectors, np.float32).reshape(-1, encoder.dim), rows, failed)
        if folder:
            np.save(folder.staging / OUTPUTS.main, result.vectors)
            write_records(folder.staging / OUTPUTS.others[0], result.rows, COLUMNS)
            folder.publish()
    return result
