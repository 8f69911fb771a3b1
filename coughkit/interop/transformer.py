"""Embeddings as a step of a scikit-learn pipeline."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from coughkit.contracts import Array
from coughkit.errors import CoughkitError
from coughkit.inference.saved import SHIPPED
from coughkit.interop.embed import RecordingEncoder
from coughkit.interop.opening import open_model
from coughkit.recipe.documents import Overrides


class Embedder(TransformerMixin, BaseEstimator):
    """Turns recordings into the vectors of `coughkit.embed`. It learns nothing.

    A recording is a file's path, or an array at `sample_rate`. `model` and `overrides` are as for
    `embed`. Files go through the cache, so cross-validation encodes each only once.
    """

    def __init__(
        self,
        model: str | Path = SHIPPED,
        overrides: Overrides = (),
        *,
        sample_rate: int | None = None,
        channel: int | None = None,
    ) -> None:
        self.model, self.overrides = model, overrides
        self.sample_rate, self.channel = sample_rate, channel

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Open the model."""
        self._encoder()
        return self

    def transform(self, X: Iterable[Any]) -> Array:
        """(recordings, dim) float32. A file that cannot be read raises `AudioError`."""
        if isinstance(X, str | Path):
            raise CoughkitError("Give a list of recordings, even for one.")
        encoder, is_table = self._encoder(), hasattr(X, "columns")
        recordings = np.asarray(X) if is_table else X
        vectors = [self._vector(encoder, recording) for recording in recordings]
        return np.array(vectors).reshape(-1, encoder.dim)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """'embedding0', 'embedding1' and so on."""
        return np.array([f"embedding{n}" for n in range(self._encoder().dim)], object)

    def _vector(self, encoder: RecordingEncoder, recording: Any) -> Array:
        is_text = isinstance(recording, np.ndarray) and recording.dtype.kind in "OU"
        if is_text and recording.size == 1:
            recording = recording.item()  # a row of a table with one column
        if isinstance(recording, str | Path):
            return encoder.of_file(Path(recording).expanduser())[0]
        return encoder.of_array(np.asarray(recording), self.sample_rate)

    def _encoder(self) -> RecordingEncoder:
        asked = repr((self.model, self.overrides, self.channel))
        if getattr(self, "_opened", ("", None))[0] != asked:
            opened = open_model(self.model, self.overrides)
            self._opened = (asked, RecordingEncoder(opened, self.channel))
        return self._opened[1]

    def __getstate__(self) -> dict[str, Any]:
        """A pickle names the model, and does not hold it."""
        return {name: value for name, value in super().__getstate__().items() if name != "_opened"}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit, tags.input_tags.string = False, True
        return tags
