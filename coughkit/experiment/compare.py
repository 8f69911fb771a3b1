"""`coughkit compare`: paired differences between runs that tested the same people."""

import csv
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from coughkit.errors import CoughkitError
from coughkit.evaluation.significance import FEW_SUBJECTS, differences_from
from coughkit.formats.comparison import (
    COMPARISON_FORMAT,
    ComparedTask,
    ComparedValue,
    ComparisonMetrics,
)
from coughkit.formats.run import RUN_FORMAT, RunMetrics
from coughkit.report.comparison import comparison_page, verdicts
from coughkit.report.page import REPORT_FILES
from coughkit.system.dataframes import Findings
from coughkit.system.files import jsonable, write_json
from coughkit.system.results import ResultFiles, claim
from coughkit.system.severity import SHOWN_FIRST
from coughkit.tasks import saved_kind
from coughkit.tasks.results import PREDICTIONS_FILE, SUBJECTS_FILE, Row, Tested

OUTPUTS = ResultFiles("compare", "metrics.json", ("report.html", REPORT_FILES))
RESAMPLES, MAX_RUNS = 2000, 50
SAME_QUESTION = "Compare runs that were asked the same question"
Rows = list[dict[str, str]]


@dataclass(frozen=True)
class _Run:
    name: str
    folder: Path
    metrics: RunMetrics

    def rows(self, file: str, task: str) -> Rows:
        if not (self.folder / file).is_file():
            raise CoughkitError(
                f"{self.folder} has no {file}, which a comparison needs. Run it again with this "
                "version of coughkit."
            )
        with (self.folder / file).open(encoding="utf-8-sig", newline="") as table:
            return [row for row in csv.DictReader(table) if row["task"] == task]


class Comparison(Findings):
    """metrics.json. Its table has each run's metrics, and their difference from the first run's."""

    def _tables(self) -> Mapping[str, Any]:
        return {"metrics": lambda: list(_table_rows(self["tasks"]))}


def _table_rows(tasks: Mapping[str, ComparedTask]) -> Iterator[Row]:
    for name, task in tasks.items():
        for metric, runs in task["metrics"].items():
            for run, compared in runs.items():
                row = {"task": name, "measure": metric, "run": run, "value": compared["value"]}
                for part in ("value", "low", "high"):
                    row[f"difference_{part}"] = compared.get("difference", {}).get(part)
                yield row | {"p_adjusted": compared.get("p_adjusted")}


def compare(
    runs: Sequence[str | Path], *, out: str | Path | None = None, overwrite: bool = False
) -> Comparison:
    """Compare each later folder of `run` or `evaluate` with the first.

    Returns metrics.json, and writes it and a report if `out` is given.
    """
    opened = _open_all([runs] if isinstance(runs, str | Path) else runs)
    of_a_run = ("model", PREDICTIONS_FILE)
    if out is not None and any(Path(out, name).expanduser().exists() for name in of_a_run):
        raise CoughkitError(f"{out} holds a run's own results. Choose another --out.")
    with claim(out, OUTPUTS, overwrite) as folder:
        metrics = _compare(opened)
        if folder:
            comparison_page(metrics).write_with_files(folder.staging)
            write_json(folder.staging / OUTPUTS.main, metrics)
            folder.publish()
    return Comparison(metrics)


def _compare(opened: Sequence[_Run]) -> ComparisonMetrics:
    tasks, warnings, refusals = {}, [], []
    for title, names in _common_tasks(opened).items():
        try:
            tasks[title], doubts = _compare_task(opened, names)
        except CoughkitError as error:
            refusals.append(error)
            doubts = [f"not compared. {error}"]
        warnings += [f"{title}: {text}" for text in doubts]
    if not tasks:
        raise refusals[0]
    worst = [text for run in opened for text in run.metrics["warnings"][:SHOWN_FIRST]]
    for text in dict.fromkeys(worst):
        whose = [run.name for run in opened if text in run.metrics["warnings"]]
        warnings.append(text if len(whose) == len(opened) else f"In {' and '.join(whose)}: {text}")
    metrics: ComparisonMetrics = {
        "format": COMPARISON_FORMAT,
        "reference": opened[0].name,
        "runs": {run.name: str(run.folder) for run in opened},
        "tasks": jsonable(tasks),
        "warnings": warnings,
        "summary": [],
    }
    metrics["summary"] = list(verdicts(metrics))
    return metrics


def _open_all(runs: Sequence[str | Path]) -> list[_Run]:
    if not 2 <= len(runs) <= MAX_RUNS:
        raise CoughkitError(f"Give from 2 to {MAX_RUNS} runs to compare.")
    folders = [_run_folder(Path(run).expanduser()) for run in runs]
    if len({folder.resolve() for folder in folders}) < len(folders):
        raise CoughkitError("One run is given twice. Give each once.")
    names = [folder.resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else [folder.as_posix() for folder in folders]
    return list(map(_open, names, folders))


def _run_folder(path: Path) -> Path:
    is_inside = path.name in ("metrics.json", "model") and path.with_name("metrics.json").is_file()
    return path.parent if is_inside else path


def _open(name: str, folder: Path) -> _Run:
    try:
        metrics = json.loads((folder / "metrics.json").read_bytes())
        if metrics["format"] > RUN_FORMAT:
            raise CoughkitError(f"{folder} is from a later version of coughkit. Upgrade coughkit.")
        if metrics.get("tasks") and "data" in metrics:
            return _Run(name, folder, metrics)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        pass
    raise CoughkitError(
        f"{folder} has no metrics.json with a tested task. Give the folder of a finished "
        "'coughkit run' or 'coughkit evaluate'."
    )


def _common_tasks(runs: Sequence[_Run]) -> dict[str, list[str]]:
    """For each task, its name in each run. Runs with one task each may call it differently."""
    by_run = {run.name: list(run.metrics["tasks"]) for run in runs}
    first, *others = by_run.values()
    if common := [name for name in first if all(name in tasks for tasks in others)]:
        return {name: [name] * len(runs) for name in common}
    if all(len(tasks) == 1 for tasks in by_run.values()):
        return {first[0]: [tasks[0] for tasks in by_run.values()]}
    listed = "; ".join(f"{run} has {', '.join(tasks)}" for run, tasks in by_run.items())
    raise CoughkitError(f"The runs have no task in common: {listed}. Compare runs of one task.")


def _compare_task(runs: Sequence[_Run], names: Sequence[str]) -> tuple[ComparedTask, list[str]]:
    tasks = [run.metrics["tasks"][name] for run, name in zip(runs, names, strict=True)]
    kinds = [saved_kind(task) for task in tasks]
    first, first_kind = kinds[0].evaluator_type, kinds[0].output_type.kind
    for run, name, kind in zip(runs, names, kinds, strict=True):
        other = kind.evaluator_type
        if (other.compared_by, other.main_metric) != (first.compared_by, first.main_metric):
            cause = (
                f"'{names[0]}' is a {first_kind} task in the first, and '{name}' a "
                f"{kind.output_type.kind} task in the second"
            )
            raise _refusal(runs[0], run, cause)
    try:
        tables, unit = _paired_rows(runs, names, first.compared_by)
        tests = [
            kind.evaluator_type.tested(task, rows, RESAMPLES)
            for kind, task, rows in zip(kinds, tasks, tables, strict=True)
        ]
    except (KeyError, ValueError, TypeError, csv.Error) as error:
        raise CoughkitError(
            f"A {first.compared_by} of these runs was changed or damaged ({error!r}). Restore it."
        ) from None
    for run, test in zip(runs[1:], tests[1:], strict=True):
        _check_same_people(runs[0], tests[0], run, test)
    subjects = len(set(tests[0].subjects.values()))
    inflations = [task.get("variance_inflation", 1) for task in tasks]
    metrics: dict[str, dict[str, ComparedValue]] = {}
    for metric in tests[0].draws:
        draws = np.array([test.draws[metric] for test in tests])
        gaps = differences_from(0, draws, subjects, inflations)
        metrics[metric] = {runs[0].name: {"value": draws[0, 0]}}
        for run, value, gap in zip(runs[1:], draws[1:, 0], gaps[1:], strict=True):
            metrics[metric][run.name] = ComparedValue(
                value=value, difference=gap.estimate, p_value=gap.p_value, p_adjusted=gap.p_adjusted
            )
    compared = ComparedTask(
        kind=first_kind, n=len(tests[0].labels), paired=unit, subjects=subjects, metrics=metrics
    )
    return compared, list(_doubts(tables, subjects))


def _paired_rows(runs: Sequence[_Run], names: Sequence[str], file: str) -> tuple[list[Rows], str]:
    """Each run's rows under the same `file` names: of recordings if they can be, else of people."""
    tables = [run.rows(file, name) for run, name in zip(runs, names, strict=True)]
    if _same_files(tables):
        return tables, "recordings"
    bare = [[row | {"file": PurePosixPath(row["file"]).name} for row in rows] for rows in tables]
    if _same_files(bare) and len({row["file"] for row in bare[0]}) == len(bare[0]):
        return bare, "recordings"
    has_people = all(
        run.metrics["data"].get("unit") == "subjects" and (run.folder / SUBJECTS_FILE).is_file()
        for run in runs
    )
    if has_people and file == PREDICTIONS_FILE:
        people = [run.rows(SUBJECTS_FILE, name) for run, name in zip(runs, names, strict=True)]
        people = [[row | {"file": row["subject"]} for row in rows] for rows in people]
        if _same_files(people):
            return people, "people"
    return tables, "recordings"


def _same_files(tables: Sequence[Rows]) -> bool:
    files = [Counter(row["file"] for row in rows if row.get("label", True)) for rows in tables]
    return all(counts == files[0] for counts in files)


def _check_same_people(first: _Run, one: Tested, second: _Run, other: Tested) -> None:
    if only := sorted(one.labels.keys() ^ other.labels.keys()):
        shared = len(one.labels.keys() & other.labels.keys())
        cause = (
            f"they tested different recordings. They share {shared}, and {len(only)} are in only "
            f"one, such as {only[0]}"
        )
        advice = (
            "Run both on the same data with the same split keys, or test both models on one table "
            "with 'coughkit evaluate'"
        )
        raise _refusal(first, second, cause, advice)
    if changed := [file for file, label in one.labels.items() if other.labels[file] != label]:
        how_many = f"{len(changed)} of the {len(one.labels)} recordings"
        raise _refusal(first, second, f"their labels differ for {how_many}, such as {changed[0]}")
    pairs = {(subject, other.subjects[file]) for file, subject in one.subjects.items()}
    if not len(pairs) == len(set(one.subjects.values())) == len(set(other.subjects.values())):
        cause = "they disagree on which recordings are of one person"
        advice = "Give both the same dataset.subject and split.near_copies"
        raise _refusal(first, second, cause, advice)


def _refusal(first: _Run, second: _Run, cause: str, advice: str = SAME_QUESTION) -> CoughkitError:
    both = f"{first.folder} and {second.folder}"
    return CoughkitError(f"{both} cannot be compared: {cause}. {advice}.")


def _doubts(tables: Sequence[Rows], subjects: int) -> Iterator[str]:
    folds = [{r["file"]: r.get("fold") for r in rows if r.get("label", True)} for rows in tables]
    if any(fold_of != folds[0] for fold_of in folds):
        yield (
            "the runs used different folds, so part of a difference is the luck of the split. "
            "Give them the same split keys."
        )
    if subjects < FEW_SUBJECTS:
        yield f"only {subjects} people were tested, so the intervals are approximate."
