"""From rows to standings: intervals, the paired test against the best, and mean ranks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from coughkit.contracts import Array
from coughkit.evaluation.bootstrap import estimate
from coughkit.leaderboard.results import Results, Row

Standing = dict[str, Any]
COLUMNS = (
    *("task", "model", "method", "status", "rank", "auroc", "auroc_low", "auroc_high"),
    *("seeds", "seed_sd", "vs_best", "vs_best_low", "vs_best_high", "p_value", "p_holm"),
    *("mean_rank", "parameters", "speed", "device", "pretrained_on_task", "random_weights"),
    *("note", "split_sha256", "weights_sha256", "versions"),
)


def standings(results: Results) -> list[Standing]:
    """The lines of leaderboard.csv: task by task, best first, then the rows that failed."""
    lines: list[Standing] = []
    for name, task in results.tasks.items():
        rows = [row for row in results.rows if row.task == name]
        scored = sorted(
            (row for row in rows if not row.error), key=lambda row: -(row.draws[0] or 0)
        )
        lines += [line | {"split_sha256": task.split_sha256} for line in _ranked(scored)]
        lines += [
            {"task": name, "model": row.model, "status": "failed", "note": row.error}
            for row in rows
            if row.error
        ]
    tasks = {line["task"] for line in lines if "rank" in line}
    for model in {line["model"] for line in lines}:
        own = [line for line in lines if line["model"] == model and "rank" in line]
        if len(own) == len(tasks):  # a mean over fewer tasks would not be comparable
            for line in own:
                line["mean_rank"] = round(sum(each["rank"] for each in own) / len(own), 3)
    return lines


def paired_p_value(differences: Array) -> float:
    """Two-sided, from a difference on the data (first) over its deviation between resamples."""
    resampled = differences[1:][np.isfinite(differences[1:])]
    if len(resampled) < 2:
        return math.nan
    if (deviation := resampled.std(ddof=1)) == 0:
        return float(differences[0] == 0)
    return math.erfc(abs(differences[0]) / deviation / math.sqrt(2))


def holm(p_values: Sequence[float]) -> Array:
    """The p-values, adjusted for there being several."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    scaled = np.array(p_values)[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return adjusted


def _ranked(rows: Sequence[Row]) -> list[Standing]:
    if not rows:
        return []
    draws, lines = np.array([row.draws for row in rows], float), [*map(_described, rows)]
    scores = draws[:, 0]
    for line, own in zip(lines, draws, strict=True):
        rank = (scores > own[0]).sum() + ((scores == own[0]).sum() + 1) / 2
        line |= {"rank": float(rank), **_with_interval("auroc", own)}
    differences = draws[1:] - draws[0]
    p_values = [paired_p_value(own) for own in differences]
    for line, own, p, adjusted in zip(
        lines[1:], differences, p_values, holm(p_values), strict=True
    ):
        line |= _with_interval("vs_best", own)
        line |= {"p_value": float(f"{p:.4g}"), "p_holm": float(f"{adjusted:.4g}")}
    return lines


def _with_interval(name: str, draws: Array) -> dict[str, float]:
    found = estimate(draws)
    return _three_columns(name, (found["value"], found["low"], found["high"]))


def _three_columns(name: str, values: Sequence[float | None]) -> dict[str, float]:
    return {
        name + suffix: math.nan if value is None else round(value, 6)
        for suffix, value in zip(("", "_low", "_high"), values, strict=True)
    }


def _described(row: Row) -> Standing:
    line = {
        "task": row.task,
        "model": row.model,
        "method": row.method,
        "status": "ok",
        "seeds": len(row.seeds),
        "parameters": row.parameters,
        "speed": row.speed,
        "device": row.device,
        "pretrained_on_task": bool(row.heard),
        "random_weights": row.random_weights,
        "note": row.heard,
        "weights_sha256": row.weights_sha256,
        "versions": "; ".join(f"{name} {version}" for name, version in row.versions.items()),
    }
    if len(row.seeds) > 1:
        line["seed_sd"] = round(float(np.std(np.array(row.seeds, float), ddof=1)), 6)
    for level, values in row.within.items():
        line |= _three_columns(f"within_{level}", values)
    return line
