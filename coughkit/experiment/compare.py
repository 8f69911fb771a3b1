"""`coughkit compare`: paired differences between runs that tested the same people."""

import csv
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from coughkit.errors import CoughkitError
from coughkit.evaluation.significance import FEW_SUBJECTS, differences_from
from coughkit.formats.run import RUN_FORMAT
from coughkit.report.comparison import comparison_page, verdicts
from coughkit.report.page import REPORT_FILES
from coughkit.system.dataframes import Findings
from coughkit.system.files import jsonable, write_json
from coughkit.system.results import ResultFiles, claim
from coughkit.system.severity import SHOWN_FIRST
from coughkit.tasks import saved_kind
from coughkit.tasks.results import SUBJECTS_FILE, Tested

COMPARISON_FORMAT = 1
OUTPUTS = ResultFiles("compare", "metrics.json", ("report.html", REPORT_FILES))
RESAMPLES, MAX_RUNS = 2000, 50
Rows = list[dict[str, str]]


@dataclass(frozen=True)
class _Run:
    name: str
    folder: Path
    metrics: dict[str, Any]

    def rows(self, file: str, task: str) -> Rows:
        if not (self.folder / file).is_file():
            raise CoughkitError(
                f"{self.folder} has no {file}, which a comparison needs. Run it again with this "
                "version of coughkit."
            )
        with (self.folder / file).open(encoding="utf-8-sig", newline="") as table:
            return [row for row in csv.DictReader(table) if row["task"] == task]


class Comparison(Findings):
    """metrics.json. Its table has each run's figures, and their difference from the first run's."""

    def _tables(self) -> Mapping[str, Any]:
        rows = [
            {"task": task, "measure": measure, "run": run, "value": own["value"]}
            | {
                f"difference_{part}": own.get("difference", {}).get(part)
                for part in ("value", "low", "high")
            }
            | {"p_adjusted": own.get("p_adjusted")}
            for task, found in self["tasks"].items()
            for measure, runs in found["metrics"].items()
            for run, own in runs.items()
        ]
        return {"metrics": lambda: rows}


def compare(
    runs: Sequence[str | Path], *, out: str | Path | None = None, overwrite: bool = False
) -> Comparison:
    """Compare each later folder of `run` or `evaluate` with the first.

    Returns metrics.json, and writes it and a report if `out` is given.
    """
    opened = _open_all([runs] if isinstance(runs, str | Path) else runs)
    if out is not None and any(
        (Path(out).expanduser() / n).exists() for n in ("model", "predictions.csv")
    ):
        raise CoughkitError(f"{out} holds a run's own results. Choose another --out.")
    with claim(out, OUTPUTS, overwrite) as folder:
        metrics = _compare(opened)
        if folder:
            comparison_page(metrics).write_with_files(folder.staging)
            write_json(folder.staging / OUTPUTS.main, metrics)
            folder.publish()
    return Comparison(metrics)


def _compare(opened: Sequence[_Run]) -> dict[str, Any]:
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
    for text in dict.fromkeys(
        text for own in opened for text in own.metrics["warnings"][:SHOWN_FIRST]
    ):
        whose = [run.name for run in opened if text in run.metrics["warnings"]]
        warnings.append(text if len(whose) == len(opened) else f"In {' and '.join(whose)}: {text}")
    folders = {run.name: run.folder for run in opened}
    metrics = jsonable(
        {
            "format": COMPARISON_FORMAT,
            "reference": opened[0].name,
            "runs": folders,
            "tasks": tasks,
            "warnings": warnings,
        }
    )
    return metrics | {"summary": verdicts(metrics)}


def _open_all(runs: Sequence[str | Path]) -> list[_Run]:
    if not 2 <= len(runs) <= MAX_RUNS:
        raise CoughkitError(f"Give from 2 to {MAX_RUNS} runs to compare.")
    paths = [Path(run).expanduser() for run in runs]
    folders = [
        p.parent
        if p.name in ("metrics.json", "model") and (p.parent / "metrics.json").is_file()
        else p
        for p in paths
    ]
    if len({folder.resolve() for folder in folders}) < len(folders):
        raise CoughkitError("One run is given twice. Give each once.")
    names = [folder.resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else [folder.as_posix() for folder in folders]
    return list(map(_open, names, folders))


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
    each = [list(run.metrics["tasks"]) for run in runs]
    if common := [name for name in each[0] if all(name in own for own in each)]:
        return {name: [name] * len(runs) for name in common}
    if all(len(own) == 1 for own in each):
        return {each[0][0]: [own[0] for own in each]}
    listed = "; ".join(
        f"{run.name} has {', '.join(own)}" for run, own in zip(runs, each, strict=True)
    )
    raise CoughkitError(f"The runs have no task in common: {listed}. Compare runs of one task.")


def _compare_task(runs: Sequence[_Run], names: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    figures = [run.metrics["tasks"][name] for run, name in zip(runs, names, strict=True)]
    kinds = [saved_kind(own) for own in figures]
    evaluators = [kind.evaluator_type for kind in kinds]
    first = evaluators[0]
    for run, name, kind, other in zip(runs, names, kinds, evaluators, strict=True):
        if (other.compared_by, other.main_metric) != (first.compared_by, first.main_metric):
            raise _refusal(
                runs[0],
                run,
                f"'{names[0]}' is a {kinds[0].output_type.kind} task in the first, and '{name}' a "
                f"{kind.output_type.kind} task in the second",
            )
    try:
        rows, unit = _paired_rows(runs, names, first.compared_by)
        tested = [
            kind.evaluator_type.tested(own, table, RESAMPLES)
            for kind, own, table in zip(kinds, figures, rows, strict=True)
        ]
    except (KeyError, ValueError, TypeError, csv.Error) as error:
        raise CoughkitError(
            f"A {first.compared_by} of these runs was changed or damaged ({error!r}). Restore it."
        ) from None
    for run, own in zip(runs[1:], tested[1:], strict=True):
        _check_same_people(runs[0], tested[0], run, own)
    subjects, inflations = (
        len(set(tested[0].subjects.values())),
        [f.get("variance_inflation", 1) for f in figures],
    )
    compared = {}
    for measure in tested[0].draws:
        draws = np.array([own.draws[measure] for own in tested])
        compared[measure] = {
            run.name: {"value": own[0]}
            | (
                {"difference": gap.estimate, "p_value": gap.p_value, "p_adjusted": gap.p_adjusted}
                if place
                else {}
            )
            for place, (run, own, gap) in enumerate(
                zip(runs, draws, differences_from(0, draws, subjects, inflations), strict=True)
            )
        }
    found = {
        "kind": kinds[0].output_type.kind,
        "n": len(tested[0].labels),
        "paired": unit,
        "subjects": subjects,
    }
    return found | {"metrics": compared}, _doubts(rows, subjects)


def _paired_rows(runs: Sequence[_Run], names: Sequence[str], file: str) -> tuple[list[Rows], str]:
    """Each run's rows under the same `file` names: of recordings if they can be, else of people."""
    rows = [run.rows(file, name) for run, name in zip(runs, names, strict=True)]

    def agree(tables: Sequence[Rows]) -> bool:
        files = [Counter(row["file"] for row in own if row.get("label", True)) for own in tables]
        return all(own == files[0] for own in files)

    bare = [[row | {"file": PurePosixPath(row["file"]).name} for row in own] for own in rows]
    if not agree(rows) and agree(bare) and len({row["file"] for row in bare[0]}) == len(bare[0]):
        return bare, "recordings"
    has_people = all(
        run.metrics["data"].get("unit") == "subjects" and (run.folder / SUBJECTS_FILE).is_file()
        for run in runs
    )
    if not agree(rows) and has_people and file == "predictions.csv":
        tables = (run.rows(SUBJECTS_FILE, name) for run, name in zip(runs, names, strict=True))
        people = [[row | {"file": row["subject"]} for row in own] for own in tables]
        if agree(people):
            return people, "people"
    return rows, "recordings"


def _check_same_people(first: _Run, one: Tested, second: _Run, other: Tested) -> None:
    if only := sorted(one.labels.keys() ^ other.labels.keys()):
        shared = len(one.labels.keys() & other.labels.keys())
        raise _refusal(
            first,
            second,
            f"they tested different recordings. They share {shared}, and {len(only)} are in only "
            f"one, such as {only[0]}",
            "Run both on the same data with the same split keys, or test both models on one table "
            "with 'coughkit evaluate'",
        )
    if changed := [file for file, label in one.labels.items() if other.labels[file] != label]:
        raise _refusal(
            first,
            second,
            f"their labels differ for {len(changed)} of the {len(one.labels)} recordings, such as "
            f"{changed[0]}",
        )
    pairs = {(subject, other.subjects[file]) for file, subject in one.subjects.items()}
    if not len(pairs) == len(set(one.subjects.values())) == len(set(other.subjects.values())):
        raise _refusal(
            first,
            second,
            "they disagree on which recordings are of one person",
            "Give both the same dataset.subject and split.near_copies",
        )


def _refusal(
    first: _Run,
    second: _Run,
    cause: str,
    advice: str = "Compare runs that were asked the same question",
) -> CoughkitError:
    return CoughkitError(
        f"{first.folder} and {second.folder} cannot be compared: {cause}. {advice}."
    )


def _doubts(rows: Sequence[Rows], subjects: int) -> list[str]:
    found = []
    folds = [
        {row["file"]: row.get("fold") for row in own if row.get("label", True)} for own in rows
    ]
    if any(own != folds[0] for own in folds):
        found.append(
            "the runs used different folds, so part of a difference is the luck of the split. "
            "Give them the same split keys."
        )
    if subjects < FEW_SUBJECTS:
        found.append(f"only {subjects} people were tested, so the intervals are approximate.")
    return found
