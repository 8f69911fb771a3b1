"""A benchmark's leaderboard, as a page and as Markdown, from results.json and the CSV's lines."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from coughkit.formats.bench import Results, Row, TaskRecord
from coughkit.formats.estimate import Estimate
from coughkit.report.data import no_audio_table, roles_table
from coughkit.report.layers import layer_chart
from coughkit.report.measures import SIGNIFICANT, TITLES, in_a_sentence, p_text
from coughkit.report.page import Figure, Page, Section, Table, interval, interval_in_words, number

Line = Mapping[str, Any]
LEVELS_BESIDE, LEVELS_BELOW = 2, 5
OVERLAP, FAILED, BLANK = "†", "failed", "-"
MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]|&~$]|<(?!\d)|(?<![^\W_])_|_(?![^\W_])|^#")
METHOD = (
    "AUROC is the mean over seeds and folds; mean absolute error is the mean over seeds. Each "
    "has a 95% CI from a bootstrap of the test data, and each model is compared with the best on "
    "the same resamples. Since the best is picked on the test data, p and the CI of each "
    "difference are corrected for multiple comparisons (the max-T method). There are two "
    "baselines: no-audio uses only such columns as age and site, and mfcc is a linear model on "
    "simple spectral features (MFCC statistics). "
    f"{OVERLAP} marks a model known to have been pretrained on the task's audio."
)


def leaderboard_page(results: Results, lines: Sequence[Line]) -> Page:
    """The report."""
    sections = [Section("All tasks", [results.description, _overview(lines), METHOD])]
    for name, task in results.tasks.items():
        of_task = [line for line in lines if line["task"] == name]
        chart = None if task.error else _chart(of_task)
        sections.append(Section(f"Task: {name}", [*_task_blocks(task, of_task), chart]))
        rows = (row for row in results.rows if row.task == name)
        if curves := {row.model: row.layer_scores for row in rows if row.layer_scores}:
            by_layer = layer_chart(curves, is_number=not task.classes)
            sections.append(Section(f"Score by layer: {name}", [by_layer]))
        if task.no_audio:
            roles = roles_table(task.roles) if task.roles else None
            tables = [no_audio_table(task.no_audio, task.figure), roles]
            sections.append(Section("What each column predicts without audio", tables, folded=True))
    sections.append(Section("Weights, hashes and versions", _provenance(results)))
    title = f"Leaderboard: {results.suite}"
    return Page(title, _verdicts(lines), _warnings(results, lines), sections, ranked=True)


def leaderboard_markdown(results: Results, lines: Sequence[Line]) -> str:
    """The report without its charts."""
    blocks = [f"# Leaderboard: {_escaped(results.suite)}", *map(_markdown, _verdicts(lines))]
    blocks.append("\n".join(f"- {_escaped(text)}" for text in _warnings(results, lines)))
    blocks += [_markdown(_overview(lines)), _markdown(METHOD)]
    for name, task in results.tasks.items():
        of_task = [line for line in lines if line["task"] == name]
        blocks += [f"## Task: {_escaped(name)}", *map(_markdown, _task_blocks(task, of_task))]
    blocks += ["## Weights, hashes and versions", *map(_markdown, _provenance(results))]
    return "\n\n".join(filter(None, blocks)) + "\n"


def overview_text(lines: Sequence[Line]) -> str:
    """The table of all tasks, for a terminal."""
    table = _overview(lines)
    rows = [table.columns, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    text = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*text, *table.notes[:1], "", *_verdicts(lines)])


def overlap_warnings(lines: Sequence[Line]) -> list[str]:
    """A sentence for each model that was pretrained on its task's audio."""
    return [
        f"{OVERLAP} On '{line['task']}', '{line['model']}' {line['note']}, so it may do worse on "
        "new recordings. Do not rank it by this task."
        for line in lines
        if line.get("pretrained_on_task")
    ]


def _verdicts(lines: Sequence[Line]) -> list[str]:
    verdicts = []
    for task in dict.fromkeys(line["task"] for line in lines if "rank" in line):
        best, *rest = (line for line in lines if line["task"] == task and "rank" in line)
        close = [line["model"] for line in rest if not line["p_adjusted"] < SIGNIFICANT]
        listed = ", ".join(close) if len(close) <= 5 else f"{len(close)} others"
        verdicts.append(
            f"{task}: {_name(best)} leads with {in_a_sentence(TITLES[best['figure']])} "
            f"{interval_in_words(_estimate(best, best['figure']))}"
            + (f", but is not shown to beat {listed}." if close else ", and beats every other row.")
        )
    return verdicts


def _warnings(results: Results, lines: Sequence[Line]) -> list[str]:
    """Overlap with pretraining first, then each task's worst, then each one's next, and so on."""
    ranked = []
    for name, task in results.tasks.items():
        failures = [
            f"'{line['model']}' failed. {line['note']}"
            for line in lines
            if line["task"] == name and line["status"] == FAILED
        ]
        texts = [task.error] if task.error else task.warnings[:2] + failures
        texts += results.notes + task.warnings[2:]
        ranked += [(rank, name, text) for rank, text in enumerate(texts)]
    tasks_by_text: dict[str, list[str]] = {}
    for _, name, text in sorted(ranked, key=lambda entry: entry[0]):
        tasks_by_text.setdefault(text, []).append(name)
    return overlap_warnings(lines) + [
        text if text in results.notes else f"{', '.join(names)}: {text}"
        for text, names in tasks_by_text.items()
    ]


def _overview(lines: Sequence[Line]) -> Table:
    tasks = list(dict.fromkeys(line["task"] for line in lines))
    models: dict[str, dict[str, Line]] = {}
    for line in lines:
        models.setdefault(line["model"], {})[line["task"]] = line
    rows = []
    for model, by_task in models.items():
        first = next((line for line in by_task.values() if "rank" in line), {})
        speeds = sorted(line["speed"] for line in by_task.values() if line.get("speed"))
        method = first.get("method", FAILED)
        if first.get("random_weights"):
            method += ", random start"
        rank, parameters = first.get("mean_rank"), first.get("parameters")
        row = [model, method, BLANK if rank is None else f"{rank:.1f}"]
        row += [_score(by_task.get(task)) for task in tasks]
        row += [BLANK if parameters is None else f"{parameters:,}"]
        row += [_speed(speeds[len(speeds) // 2]) if speeds else BLANK]
        rows.append((rank or math.inf, row))
    numeric = dict.fromkeys(line["task"] for line in lines if line.get("figure") == "mae")
    errors = ""
    if numeric:
        errors = f"; for {', '.join(numeric)}, mean absolute error, where lower is better"
    return Table(
        ["Model", "Method", "Mean rank", *tasks, "Parameters", "Speed"],
        [row for _, row in sorted(rows)],
        f"AUROC by task{errors}. Mean rank needs a result on every task. Parameters are the front "
        "end's and the backbone's. Speed is in multiples of real time, on one CPU core, or on a "
        "GPU where leaderboard.csv says so.",
        2,
    )


def _task_blocks(task: TaskRecord, lines: Sequence[Line]) -> list[Table | str]:
    """What it is, the scores, and those within each level: beside them if they fit, or below."""
    if task.error:
        return [f"This task could not start. {task.error}"]
    whose = "" if task.unit == "recordings" else f" from {task.subjects:,} {task.unit}"
    about = (
        f"'{task.label}' ({', '.join(task.classes) or 'a number'}) for each {task.level} "
        f"of {task.dataset}. Split: {task.split}; {task.tested:,} test recordings"
        f"{whose}. {task.credit and 'Credit: ' + task.credit}"
    )
    scores, levels = _score_columns(lines), _level_columns(lines)
    parts = [scores + levels]
    if len(levels) > LEVELS_BESIDE:
        starts = range(0, len(levels), LEVELS_BELOW)
        parts = [scores, *(levels[start : start + LEVELS_BELOW] for start in starts)]
    models = ["Model", *map(_name, lines)]
    tables = [list(zip(models, *columns, strict=True)) for columns in parts]
    return [
        about.strip(),
        *(Table(headings, rows) for headings, *rows in tables),
        *_variants(lines),
    ]


def _variants(lines: Sequence[Line]) -> list[Table]:
    rows = [
        [_name(line), _with_interval(line, "vs_plain"), p_text(line["vs_plain_p"])]
        for line in lines
        if "vs_plain" in line
    ]
    note = "Each is paired with the same model without it. p is not corrected for their number."
    return [Table(["Variant", "Against the plain model", "p"], rows, note)] if rows else []


def _score_columns(lines: Sequence[Line]) -> list[list[str]]:
    """Each is a heading, and then a cell for each line."""
    metric = lines[0].get("figure", "auroc")
    scores, spreads, gaps, p_values = [TITLES[metric]], ["SD of seeds"], ["Against the best"], ["p"]
    for line in lines:
        is_best = "rank" in line and "vs_best" not in line
        scores.append(_with_interval(line, metric) if "rank" in line else FAILED)
        spreads.append(number(line["seed_sd"]) if "seed_sd" in line else BLANK)
        gaps.append("best" if is_best else _with_interval(line, "vs_best"))
        p_values.append(p_text(line["p_adjusted"]) if "p_adjusted" in line else BLANK)
    is_seeded = any(line.get("seed_sd") for line in lines)
    return [scores, spreads, gaps, p_values] if is_seeded else [scores, gaps, p_values]


def _level_columns(lines: Sequence[Line]) -> list[list[str]]:
    """As `_score_columns`, for each level at which some model's metric is defined."""
    headings = {
        name: name.replace("within_", "Within ", 1).replace("=", ": ", 1)
        for line in lines
        for name in line
        if name.startswith("within_") and f"{name}_low" in line and math.isfinite(line[name])
    }
    return [[headings[name], *(_with_interval(line, name) for line in lines)] for name in headings]


def _chart(lines: Sequence[Line]) -> Figure:
    from coughkit.report.charts import BLUE, GREY, ORANGE, forest_chart

    metric, rows, colours = lines[0].get("figure", "auroc"), [], []
    for line in lines:
        if "rank" in line:
            rows.append((_name(line), _estimate(line, metric) | {"approximate": False}))
            colour = ORANGE if line["pretrained_on_task"] else BLUE
            colours.append(GREY if line["method"] == "baseline" else colour)
    caption, chance = "Grey: baselines. Orange: pretrained on this audio.", None
    if metric == "auroc":
        caption, chance = f"{caption} The dotted line is chance.", 0.5
    return forest_chart(rows, caption, TITLES[metric], chance, colours)


def _provenance(results: Results) -> list[Table | str]:
    rows = [row for row in results.rows if row.weights_sha256]
    origins = dict.fromkeys(_origin(row) for row in rows if row.parameters != 0)
    columns = ["Model", "Pretraining data", "Licence", "Hub revision", "SHA-256 begins"]
    note = f"{BLANK}: not stated by the publisher, or not from the hub."
    weights = Table(
        columns, [[cell or BLANK for cell in row] for row in origins], note, len(columns)
    )
    splits = [
        f"{name} {task.split_sha256[:16]}" for name, task in results.tasks.items() if not task.error
    ]
    versions = sorted({f"{n} {version}" for row in rows for n, version in row.versions.items()})
    texts = [f"SHA-256 of each split: {', '.join(splits)}.", f"Versions: {', '.join(versions)}."]
    return [weights, *texts] if origins else [*texts]


def _origin(row: Row) -> tuple[str, ...]:
    data = ", ".join(row.pretrained_on)
    return row.model, data, row.licence, row.revision[:12], row.weights_sha256[:16]


def _name(line: Line) -> str:
    return _marked(line["model"], line)


def _marked(text: str, line: Line) -> str:
    return f"{text} {OVERLAP}" if line.get("pretrained_on_task") else text


def _score(line: Line | None) -> str:
    if line is None or "rank" not in line:
        return FAILED if line else BLANK
    return _marked(number(line[line["figure"]]), line)


def _speed(speed: float) -> str:
    return f"{float(f'{speed:.2g}'):,g}x"


def _with_interval(line: Line, column: str) -> str:
    return interval(_estimate(line, column)) if column in line else BLANK


def _estimate(line: Line, column: str) -> Estimate:
    return {
        "value": line[column],
        "low": line[f"{column}_low"],
        "high": line[f"{column}_high"],
        "approximate": column in line["approximate"].split("; "),
    }


def _markdown(block: Table | str) -> str:
    if isinstance(block, str):
        return _escaped(block)
    rule = ["---" if i < block.text_columns else "--:" for i in range(len(block.columns))]
    rows = [map(_escaped, block.columns), rule, *(map(_escaped, row) for row in block.rows)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([table, *map(_escaped, block.notes)])


def _escaped(text: str) -> str:
    return MARKDOWN_SIGNS.sub(r"\\\g<0>", " ".join(text.split()))
