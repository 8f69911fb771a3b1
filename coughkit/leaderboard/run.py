"""`coughkit bench`: compare models on shared tasks."""

import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from coughkit.data.roles import describe_roles
from coughkit.errors import CoughkitError
from coughkit.formats.bench import RESULTS_FORMAT, Results, Row, TaskRecord
from coughkit.leaderboard.cache import Cell
from coughkit.leaderboard.job import cause_of, stop_if_disk_full
from coughkit.leaderboard.merging import check_comparable, merge_results
from coughkit.leaderboard.outputs import (
    OF_THE_RUN,
    OUTPUTS,
    RECIPES,
    RESULTS_FILE,
    read_results,
    results_file,
    write_leaderboard,
    write_records_of_run,
)
from coughkit.leaderboard.planning import Digests, Planner, TaskPlan
from coughkit.leaderboard.recipes import in_suite_keys
from coughkit.leaderboard.standings import columns_of
from coughkit.leaderboard.suite import MFCC, NO_AUDIO, SUITES, Suite, load_suite
from coughkit.recipe.documents import Overrides, to_yaml
from coughkit.report.leaderboard import overlap_warnings, overview_text
from coughkit.settings import to_plain
from coughkit.system.dataframes import Tabular
from coughkit.system.fresh import fresh_folder
from coughkit.system.moves import files_under
from coughkit.system.progress import log
from coughkit.system.results import ResultsFolder, claim

MAX_FILES_SHOWN = 20


@dataclass(frozen=True)
class BenchResult(Tabular):
    """Where the files are, the `rows` of leaderboard.csv, and a line for all that `failed`."""

    folder: Path
    rows: list[dict[str, Any]]
    failed: list[str]

    def __str__(self) -> str:
        return overview_text(self.rows)

    def _tables(self) -> Mapping[str, Any]:
        blank = dict.fromkeys(columns_of(self.rows, first=()), math.nan)
        return {"leaderboard": lambda: [blank | row for row in self.rows]}

    def _headline(self) -> str:
        return f"The leaderboard in {self.folder}."

    def _warnings(self) -> list[str]:
        return self.failed


def bench(
    suite: str | Path | Mapping[str, Any],
    overrides: Overrides = (),
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    merge: Sequence[str | Path] = (),
    workers: int | None = None,
    cluster: str | None = None,
) -> BenchResult:
    """Run a suite: a shipped one's name, a YAML file or a mapping. Finished rows are cached.

    `merge` adds the rows of other benchmarks' folders, if they are comparable; `suite` may be
    such a folder too. `cluster` is the address of a Dask scheduler.
    """
    if workers is not None and workers < 1:
        raise CoughkitError("'workers' must be 1 or more.")
    sources = [merge] if isinstance(merge, str | Path) else merge
    others = {str(source): read_results(source) for source in sources}
    if not isinstance(suite, Mapping) and _is_finished(suite):
        if overrides:
            raise CoughkitError(
                f"{suite} holds results, which key=value cannot change. Give its suite.yaml."
            )
        return _join(suite, others, out, overwrite)
    checked = load_suite(suite, overrides)
    name = "suite" if isinstance(suite, Mapping) else Path(suite).stem
    text = to_yaml(to_plain(checked))

    def may_replace(folder: ResultsFolder) -> bool:
        return overwrite or _holds(folder.path, text)

    with claim(out or fresh_folder(f"bench-{name}"), OUTPUTS, may_replace) as folder:
        plans = _plan(checked)
        results, cells = _results(checked, name, plans, others, workers, cluster)
        if not (overwrite or _repeats(folder.path, results)):
            folder.check(overwrite=False)
        splits = [row for plan in plans.values() for row in plan.splits]
        write_records_of_run(folder.staging, text, splits, cells)
        return _finish(folder, results, [f for plan in plans.values() for f in plan.unreadable])


def _results(
    checked: Suite,
    name: str,
    plans: Mapping[str, TaskPlan],
    others: Mapping[str, Results],
    workers: int | None,
    cluster: str | None,
) -> tuple[Results, list[Cell]]:
    tasks = {task: plan.record for task, plan in plans.items()}
    for task, record in tasks.items():
        if record.roles:
            log.info("Task %s. %s", task, in_suite_keys(describe_roles(record.roles), task))
    results = Results(RESULTS_FORMAT, name, checked.description.strip(), tasks, [])
    for source, other in others.items():  # before the long part
        check_comparable(results, other, source)
    cells = _cells(checked, plans, workers, cluster)
    rows = [cell.row for cell in cells]
    notes = list(dict.fromkeys(text for row in rows for text in row.warnings))
    return _merged(replace(results, rows=rows, notes=notes), others), cells


def _join(
    source: str | Path, others: Mapping[str, Results], out: str | Path | None, overwrite: bool
) -> BenchResult:
    with claim(out or fresh_folder("bench-merged"), OUTPUTS, overwrite) as folder:
        earlier = folder.path / RESULTS_FILE
        if earlier.exists() and earlier.samefile(results_file(source) or source):
            (folder.staging / RECIPES).mkdir()
            for name in (name for top in OF_THE_RUN for name in files_under(folder.path, top)):
                shutil.copyfile(folder.path / name, folder.staging / name)
        return _finish(folder, _merged(read_results(source), others), [])


def _merged(results: Results, others: Mapping[str, Results]) -> Results:
    for source, other in others.items():
        results = merge_results(results, other, source)
    return results


def _is_finished(source: str | Path) -> bool:
    """A shipped suite's name wins over a folder of that name; write ./demo for the folder."""
    return results_file(source) is not None and source not in SUITES.files()


def _holds(folder: Path, suite_text: str) -> bool:
    saved = folder / "suite.yaml"
    return saved.is_file() and saved.read_text("utf-8", "replace") == suite_text


def _repeats(folder: Path, results: Results) -> bool:
    """Whether writing here loses no score, as when the same command is run again."""
    if not (folder / RESULTS_FILE).exists():
        return True
    new = {(row.task, row.model): row.draws for row in results.rows}
    earlier = read_results(folder).rows
    return all(row.error or new.get((row.task, row.model)) == row.draws for row in earlier)


def _plan(suite: Suite) -> dict[str, TaskPlan]:
    plans, digests = {}, Digests()
    for name in suite.tasks:
        try:
            plans[name] = Planner(suite, name, digests).plan()
        except Exception as error:  # one data set must not end the benchmark
            stop_if_disk_full(error)
            cause = cause_of(error, name)
            cells = [Cell(Row(name, model, cause)) for model in (NO_AUDIO, MFCC, *suite.models)]
            plans[name] = TaskPlan(TaskRecord(cause), cells)
    if all(plan.record.error for plan in plans.values()):
        name, plan = next(iter(plans.items()))
        hint = " Name the folder that holds the data sets with data=FOLDER."
        raise CoughkitError(
            f"No task can start. Task '{name}': {plan.record.error}"
            + (hint if str(suite.data) in plan.record.error else "")
        )
    return plans


def _cells(
    suite: Suite, plans: Mapping[str, TaskPlan], workers: int | None, cluster: str | None
) -> list[Cell]:
    """In the suite's order, whichever came from the cache."""
    cells = [cell for plan in plans.values() for cell in plan.cells]
    if jobs := [job for plan in plans.values() for job in plan.jobs]:
        from coughkit.leaderboard.scheduling import run_cells

        cells += run_cells(jobs, workers, cluster)
    by_place = {(cell.row.task, cell.row.model): cell for cell in cells}
    return [by_place[task, model] for task in plans for model in (NO_AUDIO, MFCC, *suite.models)]


def _finish(
    folder: ResultsFolder, results: Results, unreadable: Sequence[Sequence[str]]
) -> BenchResult:
    rows = write_leaderboard(folder.staging, results)
    folder.publish()
    files = list(dict.fromkeys(f"{file}: {cause}" for file, cause in unreadable))
    shown = files[:MAX_FILES_SHOWN]
    if len(files) > len(shown):
        shown.append(f"splits.csv names the other {len(files) - len(shown):,} unreadable files.")
    failed = [f"Task '{name}' failed: {t.error}" for name, t in results.tasks.items() if t.error]
    failed += [
        f"Model '{row.model}' failed: {row.error}"
        for row in results.rows
        if row.error and not results.tasks[row.task].error
    ]
    data = [text for task in results.tasks.values() for text in task.warnings]
    for warning in dict.fromkeys([*overlap_warnings(rows), *data, *results.notes, *shown, *failed]):
        log.warning("%s", warning)
    return BenchResult(folder.path, rows, [*files, *dict.fromkeys(failed)])
