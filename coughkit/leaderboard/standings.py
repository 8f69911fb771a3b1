"""From rows to standings: intervals, the paired test against the best, and mean ranks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from coughkit.aliases import COLUMN_ALIASES
from coughkit.evaluation.intervals import LOWER_IS_BETTER, percentiles
from coughkit.evaluation.significance import differences_from
from coughkit.formats.bench import Results, Row

Standing = dict[str, Any]
COLUMNS = (
    *("task", "model", "method", "status", "rank", "auroc", "auroc_low", "auroc_high"),
    *("seeds", "seed_sd", "vs_best", "vs_best_low", "vs_best_high", "p_value", "p_holm"),
    *("mean_rank", "parameters", "speed", "device", "pretrained_on_task", "random_weights"),
    *("note", "split_sha256", "weights_sha256", "versions", "p_adjusted", "approximate"),
    "figure",
)
LAST_COLUMNS = (
    *("pretrained_on", "licence", "revision"),
    *("vs_plain", "vs_plain_low", "vs_plain_high", "vs_plain_p"),
)


def columns_of(lines: Sequence[Standing], first: Sequence[str] = COLUMNS) -> list[str]:
    """Of leaderboard.csv. Those in the middle depend on the tasks."""
    varying = (column for line in lines for column in line if column not in LAST_COLUMNS)
    return list(dict.fromkeys([*first, *varying, *LAST_COLUMNS]))


def standings(results: Results) -> list[Standing]:
    """The lines of leaderboard.csv: task by task, best first, then the rows that failed."""
    lines: list[Standing] = []
    for name, task in results.tasks.items():
        rows = [row for row in results.rows if row.task == name]
        sign = -1 if task.figure in LOWER_IS_BETTER else 1
        scored = sorted(
            (row for row in rows if not row.error), key=lambda row: -sign * (row.draws[0] or 0)
        )
        about = {"split_sha256": task.split_sha256, "figure": task.figure}
        lines += [line | about for line in _ranked(scored, task.subjects, task.figure)]
        lines += [
            {"task": name, "model": row.model, "status": "failed", "note": row.error}
            for row in rows
            if row.error
        ]
    tasks = {line["task"] for line in lines if "rank" in line}
    for model in {line["model"] for line in lines}:
        ranked = [line for line in lines if line["model"] == model and "rank" in line]
        if len(ranked) == len(tasks):  # a mean over fewer tasks would not be comparable
            for line in ranked:
                line["mean_rank"] = round(sum(task["rank"] for task in ranked) / len(ranked), 3)
    return lines


def _ranked(rows: Sequence[Row], subjects: int, metric: str) -> list[Standing]:
    if not rows:
        return []
    draws, lines = np.array([row.draws for row in rows], float), [*map(_described, rows)]
    scores, by_model = draws[:, 0], {row.model: row for row in rows}
    differences = differences_from(0, draws, subjects, [row.inflation for row in rows])
    for place, (row, line, score) in enumerate(zip(rows, lines, scores, strict=True)):
        (gap, p, adjusted), spread = differences[place], percentiles(draws[place])
        better = scores < score if metric in LOWER_IS_BETTER else scores > score
        line["rank"] = float(better.sum() + ((scores == score).sum() + 1) / 2)
        line |= _three_columns(metric, (score, *(row.interval or (spread["low"], spread["high"]))))
        rough = list(row.approximate)
        if row is not rows[0]:
            line |= _three_columns("vs_best", (gap["value"], gap["low"], gap["high"]))
            line["p_value"] = float(f"{p:.4g}")
            line["p_adjusted"] = float(f"{adjusted:.4g}")
            line |= {alias: line[column] for alias, column in COLUMN_ALIASES.items()}
            if "approximate" in gap:
                rough.append("vs_best")
        if (plain := by_model.get(row.model.partition("+")[0], row)) is not row:
            pair = np.array([plain.draws, row.draws], float)
            gap, p, _ = differences_from(0, pair, subjects, [plain.inflation, row.inflation])[1]
            line |= _three_columns("vs_plain", (gap["value"], gap["low"], gap["high"]))
            line["vs_plain_p"] = float(f"{p:.4g}")
            if "approximate" in gap:
                rough.append("vs_plain")
        line["approximate"] = "; ".join(rough)
    return lines


def _three_columns(name: str, values: Sequence[float | None]) -> dict[str, float]:
    return {
        name + suffix: math.nan if value is None else round(float(value), 6)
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
        "pretrained_on": "; ".join(row.pretrained_on),
        "licence": row.licence,
        "revision": row.revision,
        "versions": "; ".join(f"{name} {version}" for name, version in row.versions.items()),
    }
    if len(row.seeds) > 1:
        line["seed_sd"] = round(float(np.std(np.array(row.seeds, float), ddof=1)), 6)
    for level, values in row.within.items():
        line |= _three_columns(f"within_{level}", values)
    return line
