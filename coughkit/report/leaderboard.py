"""A benchmark's leaderboard, as a page and as Markdown, from results.json and the CSV's lines."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from coughkit.formats.bench import Results, TaskRecord
from coughkit.formats.estimate import Estimate
from coughkit.report.data import no_audio_table, roles_table
from coughkit.report.measures import SIGNIFICANT, TITLES, in_a_sentence, p_text
from coughkit.report.page import Figure, Page, Section, Table, interval, interval_in_words, number

Line = Mapping[str, Any]
LEVELS_BESIDE, LEVELS_BELOW = 2, 5
OVERLAP, FAILED, BLANK = "†", "failed", "-"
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
    page = Page(
        f"Leaderboard: {results.suite}", _verdicts(lines), _warnings(results, lines), ranked=True
    )
    page.sections.append(Section("All tasks", [results.description, _overview(lines), METHOD]))
    for name, task in results.tasks.items():
        of_task = [line for line in lines if line["task"] == name]
        blocks: list[Table | Figure] = (
            [] if task.error else [*_task_tables(of_task), _chart(of_task)]
        )
        page.sections.append(Section(f"Task: {name}", [_about(task), *blocks]))
        if task.no_audio:
            tables = [
                no_audio_table(task.no_audio, task.figure),
                roles_table(task.roles) if task.roles else None,
            ]
            page.sections.append(
                Section("What each column predicts without audio", tables, folded=True)
            )
    page.sections.append(Section("Hashes and versions", _provenance(results)))
    return page


def leaderboard_markdown(results: Results, lines: Sequence[Line]) -> str:
    """The report without its charts."""
    blocks = [f"# Leaderboard: {_escaped(results.suite)}", *map(_markdown, _verdicts(lines))]
    blocks.append("\n".join(f"- {_escaped(text)}" for text in _warnings(results, lines)))
    blocks += [_markdown(_overview(lines)), _markdown(METHOD)]
    for name, task in results.tasks.items():
        blocks += [f"## Task: {_escaped(name)}", _markdown(_about(task))]
        if not task.error:
            blocks += map(_markdown, _task_tables([x for x in lines if x["task"] == name]))
    blocks += ["## Hashes and versions", *map(_markdown, _provenance(results))]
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


def _task_tables(lines: Sequence[Line]) -> list[Table]:
    """The scores, and the results within each level: beside them if they fit, or else below."""
    seeded = any(line.get("seed_sd") for line in lines)
    metric = lines[0].get("figure", "auroc")

    def scores(line: Line) -> Iterator[str]:
        yield _with_interval(line, metric) if "rank" in line else FAILED
        if seeded:
            yield number(line["seed_sd"]) if "seed_sd" in line else BLANK
        yield (
            "best" if "rank" in line and "vs_best" not in line else _with_interval(line, "vs_best")
        )
        p = line.get("p_adjusted")
        yield BLANK if p is None else p_text(p)

    score_titles = [TITLES[metric], *(["SD of seeds"] if seeded else []), "Against the best", "p"]

    def table(levels: Sequence[str], with_scores: bool) -> Table:
        titles = [name.replace("within_", "Within ", 1).replace("=", ": ", 1) for name in levels]
        rows = [
            [
                _name(line),
                *(scores(line) if with_scores else ()),
                *(_with_interval(line, name) for name in levels),
            ]
            for line in lines
        ]
        return Table(["Model", *(score_titles if with_scores else ()), *titles], rows)

    within = list(
        dict.fromkeys(
            name
            for line in lines
            for name in line
            if name.startswith("within_") and f"{name}_low" in line and math.isfinite(line[name])
        )
    )
    if len(within) <= LEVELS_BESIDE:
        return [table(within, True)]
    starts = range(0, len(within), LEVELS_BELOW)
    return [table([], True), *(table(within[i : i + LEVELS_BELOW], False) for i in starts)]


def _chart(lines: Sequence[Line]) -> Figure:
    from coughkit.report.charts import BLUE, GREY, ORANGE, chart

    scored = [line for line in lines if "rank" in line][::-1]
    metric = lines[0].get("figure", "auroc")

    def draw(axes: Any) -> None:
        for place, line in enumerate(scored):
            colour = ORANGE if line["pretrained_on_task"] else BLUE
            colour = GREY if line["method"] == "baseline" else colour
            axes.plot([line[f"{metric}_low"], line[f"{metric}_high"]], [place, place], color=colour)
            axes.plot(line[metric], place, "o", color=colour)
        if metric == "auroc":
            axes.axvline(0.5, linestyle=":", color=GREY)
        axes.set_yticks(range(len(scored)), [_name(line) for line in scored])
        axes.set_ylim(-0.6, len(scored) - 0.4)

    caption = "Grey: baselines. Orange: pretrained on this audio."
    if metric == "auroc":
        caption += " The dotted line is chance."
    return chart(draw, caption, TITLES[metric], wide=True, height=0.8 + 0.27 * len(scored))


def _about(task: TaskRecord) -> str:
    if task.error:
        return f"This task could not start. {task.error}"
    whose = "" if task.unit == "recordings" else f" from {task.subjects:,} {task.unit}"
    return (
        f"'{task.label}' ({', '.join(task.classes) or 'a number'}) for each {task.level} "
        f"of {task.dataset}. Split: {task.split}; {task.tested:,} test recordings"
        f"{whose}. {task.credit and 'Credit: ' + task.credit}"
    ).strip()


def _provenance(results: Results) -> list[Table | str]:
    rows = [row for row in results.rows if row.weights_sha256]
    hashes = [(f"Split of {n}", t.split_sha256[:16], "") for n, t in results.tasks.items()]
    hashes += [
        (f"Weights of {row.model}", row.weights_sha256[:16], row.licence)
        for row in rows
        if row.parameters != 0
    ]
    versions = sorted({f"{n} {version}" for row in rows for n, version in row.versions.items()})
    return [
        Table(
            ["Of", "SHA-256 begins", "Licence"], [h for h in dict.fromkeys(hashes) if h[1]], "", 3
        ),
        f"Versions: {', '.join(versions)}.",
    ]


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
    return re.sub(
        r"[\\`*\[\]|&~$]|<(?!\d)|(?<![^\W_])_|_(?![^\W_])|^#", r"\\\g<0>", " ".join(text.split())
    )
