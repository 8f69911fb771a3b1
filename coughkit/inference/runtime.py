"""Frame scores from a model's ONNX file, with NumPy for the FFT and no torch."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coughkit.contracts import Array
from coughkit.errors import CoughkitError
from coughkit.formats.model import SavedGraph
from coughkit.inference.pieces import PieceScorer, frame_spans
from coughkit.outputs.scores import Scored

FFT_BATCH = 512  # frames at a time, so that they stay in the processor's cache


def onnx_session(path: Path) -> Any:
    """A single-threaded session: pieces of audio are spread over the cores instead."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    try:
        return onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no base class
        raise CoughkitError(
            f"{path} is missing or damaged. Copy the whole model folder again."
        ) from error


def onnx_scorer(path: Path, sample_rate: int, graph: SavedGraph) -> PieceScorer:
    """A scorer for a graph from (1, frames, n_fft // 2 + 1) power to (1, steps, columns)."""
    session = onnx_session(path)
    n_fft, window, hop, step_s = graph["n_fft"], graph["window"], graph["hop"], graph["step_s"]
    # Freeing one large block teaches glibc to keep smaller ones, which halves the page faults.
    np.empty(30 << 20, np.uint8)
    taper = np.zeros(n_fft, np.float32)
    left = (n_fft - window) // 2
    # NumPy has its fast single-precision FFT only with a scaling norm, which the taper undoes.
    taper[left : left + window] = np.hanning(window + 1)[:-1] * np.sqrt(n_fft)

    def frames(piece: Array) -> Scored:
        edge = np.zeros(n_fft // 2, np.float32)
        windows = sliding_window_view(np.concatenate([edge, piece, edge]), n_fft)[::hop]
        power = np.empty((1, len(windows), n_fft // 2 + 1), np.float32)
        for first in range(0, len(windows), FFT_BATCH):
            rows = slice(first, first + FFT_BATCH)
            parts = np.fft.rfft(windows[rows] * taper, norm="ortho").view(np.float32)
            np.square(parts, out=parts)
            np.add(parts[:, 0::2], parts[:, 1::2], out=power[0, rows])
        scores = session.run(None, {"power": power})[0][0]
        return Scored(frame_spans(len(scores), step_s), scores)

    return PieceScorer.for_frames(frames, sample_rate, step_s, graph["context_s"])
