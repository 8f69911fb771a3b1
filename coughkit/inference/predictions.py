"""Scores as the rows of predictions.csv; `run` and `predict` write the same ones."""

from typing import Any

from coughkit.contracts import Array
from coughkit.inference.decoding import Scored, decode
from coughkit.inference.tasks import Task


def prediction_rows(task: Task, scored: Scored) -> list[dict[str, Any]]:
    """One row for each window of a window task; otherwise one for the recording.

    With two classes `score` is the chance of the positive one and `predicted` is 0 or 1. With
    more, they are the best class's chance and name, and every class has a `score_NAME`.
    """
    if task.level == "window":
        return [
            {
                "start_s": round(float(start), 3),
                "end_s": round(float(end), 3),
                **_binary(score, task.threshold),
            }
            for (start, end), score in zip(scored.spans, scored.scores[:, 0], strict=True)
        ]
    if task.level == "frame":
        coughs = len(decode(scored, task.decode, task.event_threshold))
        return [
            {
                "score": _rounded(scored.scores[:, -1].max(initial=0)),
                "predicted": int(coughs > 0),
                "coughs": coughs,
            }
        ]
    scores: Array = task.pooled(scored.scores)
    segments = {"segments": 0 if scored.fallback else len(scored.spans)}
    if len(task.classes) == 2:
        return [_binary(scores[1], task.threshold) | segments]
    each = {
        f"score_{name}": _rounded(score) for name, score in zip(task.classes, scores, strict=True)
    }
    return [
        {
            "score": _rounded(scores.max()),
            "predicted": task.classes[scores.argmax()],
            **segments,
            **each,
        }
    ]


def _binary(score: float, threshold: float) -> dict[str, Any]:
    return {"score": _rounded(score), "predicted": int(score >= threshold)}


def _rounded(score: float) -> float:
    return float(f"{score:.8g}")
