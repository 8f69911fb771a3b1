"""Embeddings as a step of a scikit-learn pipeline."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from coughkit.contracts import Array
from coughkit.errors import AudioError, CoughkitError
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
        recordings = list(map(_recording, np.asarray(X) if is_table else X))
        of_files = encoder.of_files([path for path in recordings if isinstance(path, Path)])
        vectors = []
        for recording in recordings:
            if not isinstance(recording, Path):
                vectors.append(encoder.of_array(recording, self.sample_rate))
            elif isinstance(outcome := next(of_files), AudioError):
                raise outcome
            else:
                vectors.append(outcome[0])
        return np.array(vectors).reshape(-1, encoder.dim)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """'embedding0', 'embedding1' and so on."""
        return np.array([f"embedding{n}" for n in range(self._encoder().dim)], object)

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


def _recording(given: Any) -> Path | Array:
    is_text = isinstance(given, np.ndarray) and given.dtype.kind in "OU"
    if is_text and given.size == 1:
        given = given.item()  # a row of a table with one column
    return Path(given).expanduser() if isinstance(given, str | Path) else np.asarray(given)
