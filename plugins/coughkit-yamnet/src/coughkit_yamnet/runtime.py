"""YAMNet's embedding from its TFLite file. Nothing here knows of torch."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from ai_edge_litert.interpreter import Interpreter

from coughkit import CoughkitError
from coughkit.contracts import Array

SAMPLE_RATE, WINDOW, DIM = 16000, 15600, 1024
_STDERR_LOCK = threading.Lock()


class Embedder:
    """Runs the model in `content`. `source` names it in errors. Safe to share between threads."""

    def __init__(self, content: bytes, source: str) -> None:
        self.content, self.source, self.lock = content, source, threading.Lock()
        try:
            with _quiet():
                # The file's only output is its class scores; the embedding is an inner tensor.
                self.interpreter = Interpreter(
                    model_content=content, num_threads=1, experimental_preserve_all_tensors=True
                )
                self.interpreter.allocate_tensors()
            (self.input,) = (
                t for t in self.interpreter.get_input_details() if tuple(t["shape"]) == (WINDOW,)
            )
            (self.embedding,) = (
                t
                for t in self.interpreter.get_tensor_details()
                if tuple(t["shape"]) == (1, 1, 1, DIM) and t["dtype"] == np.int8
            )
        except (ValueError, RuntimeError):
            raise CoughkitError(
                f"{source} does not hold YAMNet's int8 TFLite classification model, or is "
                "damaged. Download it again."
            ) from None

    def __call__(self, windows: Array) -> Array:
        """float32 (windows, 15600) -> float32 (windows, 1024)."""
        quantised = np.empty((len(windows), DIM), np.float32)
        with self.lock:
            for row, window in zip(quantised, windows, strict=True):
                self.interpreter.set_tensor(self.input["index"], np.ascontiguousarray(window))
                self.interpreter.invoke()
                row[:] = self.interpreter.get_tensor(self.embedding["index"]).ravel()
        scale, zero = self.embedding["quantization"]
        return (quantised - zero) * scale

    def __reduce__(self) -> tuple[Any, ...]:
        """An interpreter cannot be copied or sent to a worker, so the copy starts its own."""
        return Embedder, (self.content, self.source)


@contextmanager
def _quiet() -> Iterator[None]:
    """LiteRT's C++ announces its delegate on stderr, and has no switch for that."""
    with _STDERR_LOCK, warnings.catch_warnings(action="ignore"), open(os.devnull, "w") as null:  # noqa: PTH123
        stderr = os.dup(2)
        os.dup2(null.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
