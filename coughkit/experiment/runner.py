"""One experiment from start to end: fit, test, and write the tables and the model."""

import importlib.metadata
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import coughkit
from coughkit.data.cohort import Cohort
from coughkit.data.roles import describe_roles
from coughkit.experiment.errors import worst_errors
from coughkit.experiment.fitting import cross_validate, refit, work_folder
from coughkit.experiment.folder import RunFolder
from coughkit.experiment.held_out import FoldResult
from coughkit.experiment.members import training_log
from coughkit.experiment.preparation import Experiment
from coughkit.experiment.results import held_out_results, run_metrics, start_metrics
from coughkit.experiment.saving import saved_candidates, write_model
from coughkit.experiment.scoring import score_start
from coughkit.experiment.tables import write_tables
from coughkit.formats.run import RUN_FORMAT, MemberHistory, RunMetrics, TaskMetrics
from coughkit.inference.saved import SavedModel, load_model
from coughkit.inference.saving import Member
from coughkit.recipe.schema import EvaluateSettings, Recipe
from coughkit.report.errors import Clips
from coughkit.report.methods import model_description
from coughkit.report.run import summary
from coughkit.settings import to_plain
from coughkit.system.files import jsonable
from coughkit.system.progress import log
from coughkit.system.severity import RankedWarning, Severity, worst_first
from coughkit.tasks import Task
from coughkit.tasks.results import Result
from coughkit.training.processes import is_first_process, wait_for_all

MAX_FILES_SHOWN = 20
LIBRARIES = ("torch", "pytorch-lightning", "scikit-learn")


def run_experiment(experiment: Experiment, run: RunFolder, name: str) -> tuple[RunMetrics, Clips]:
    """Returns the metrics ({} in other processes) and the worst errors' sounds."""
    started, cohort, recipe = time.monotonic(), experiment.cohort, experiment.recipe
    tasks, work = experiment.tasks, run.work.absolute()
    announce(cohort, tasks, experiment.warnings)
    folds = cross_validate(experiment, work)
    refitted = _refit_all(experiment, folds, work) if recipe.save == "refit" else {}
    start = score_start(experiment) if recipe.evaluate.start else []
    wait_for_all()  # until then, the others may still be reading from `work`
    if not is_first_process():
        return {}, {}
    results = {name: held_out_results(task, folds) for name, task in tasks.items()}
    by_task = {n: run_metrics(experiment, task, folds, results[n]) for n, task in tasks.items()}
    for task in start[0].outputs if start else ():
        by_task[task]["start"] = start_metrics(experiment, tasks[task], start, folds)
    write_tables(run.staging, tasks, results, experiment.split_rows())
    write_model(run.staging / "model", experiment, folds, by_task, refitted)
    tested_model = run.staging / ("folds" if refitted else "model")
    if refitted:
        write_model(tested_model, experiment, folds, by_task, {})
    explainer = load_model(tested_model) if _explains(recipe) else None
    clips = add_errors(by_task, tasks, results, recipe.evaluate.errors, explainer, by_fold=True)
    metrics = conclude(name, cohort, tasks, by_task, experiment.warnings, recipe.evaluate)
    metrics["training"] = [_history(member) for fold in folds for member in fold.members]
    metrics["recipe"] = jsonable(to_plain(recipe))
    if recipe.candidates:
        recipes = {model: to_plain(of.recipe) for model, of in experiment.models.items()}
        metrics["candidates"] = {model: model_description(recipes[model]) for model in recipes}
        metrics["saved_candidates"] = saved_candidates(experiment, folds)
    metrics["seconds"] = round(time.monotonic() - started, 1)
    return metrics, clips


def announce(cohort: Cohort, tasks: Mapping[str, Task], warnings: Sequence[str]) -> None:
    """Say what is about to be used."""
    groups = len({item.group for item in cohort.items})
    whose = "" if cohort.unit == "recordings" else f", from {groups} {cohort.unit}"
    log.info("Using %d of %d recordings%s.", len(cohort.items), cohort.listed, whose)
    log.info("%s", describe_roles(cohort.roles))
    unusable = [*cohort.left_out.get("unreadable", []), *cohort.left_out.get("outside", [])]
    for file, cause in unusable[:MAX_FILES_SHOWN]:
        log.warning("%s: %s", file, cause)
    for name, task in tasks.items():
        log.info("Task %s: %s.", name, task.objective.describe(cohort.items))
    for warning in worst_first(warnings):
        log.warning("%s", warning)


def add_errors(
    by_task: Mapping[str, TaskMetrics],
    tasks: Mapping[str, Task],
    results: Mapping[str, Sequence[Result]],
    count: int,
    explainer: SavedModel | None,
    by_fold: bool,
) -> Clips:
    """Add each recording task's `worst_errors` to its metrics, and return their sounds."""
    clips = {}
    for name, task in tasks.items():
        if not task.output.detects:
            worst = worst_errors(task, results[name], count, explainer, by_fold)
            by_task[name]["errors"], clips[name] = worst
    return clips


def conclude(
    name: str,
    cohort: Cohort,
    tasks: Mapping[str, Task],
    by_task: dict[str, TaskMetrics],
    announced: Sequence[str],
    settings: EvaluateSettings,
) -> RunMetrics:
    """The part of metrics.json that `run` and `evaluate` share, with the results' warnings."""
    warnings: list[str] = []
    for task in tasks.values():
        warnings += task.evaluator.warnings(by_task[task.name], cohort.roles)
    if settings.match and not any("matched" in metrics for metrics in by_task.values()):
        text = "evaluate.match has no effect: it pairs two classes, and no task here has two."
        warnings.append(RankedWarning(text, Severity.IGNORED_SETTING))
    for warning in worst_first(warnings):
        log.warning("%s", warning)
    by_task = jsonable(by_task)
    versions = {package: importlib.metadata.version(package) for package in LIBRARIES}
    return {
        "format": RUN_FORMAT,
        "name": name,
        "summary": summary(by_task),
        "warnings": list(map(str, worst_first([*warnings, *announced]))),
        "tasks": by_task,
        "data": jsonable(cohort.summary()),
        "versions": {"coughkit": coughkit.__version__, **versions},
    }


def _refit_all(
    experiment: Experiment, folds: Sequence[FoldResult], work: Path
) -> dict[str, list[Member]]:
    refitted = {}
    for name in saved_candidates(experiment, folds):
        tested = [fold.candidates.get(name, fold) for fold in folds]
        refitted[name] = refit(experiment.models[name], tested, work_folder(work, name))
    return refitted


def _history(member: Member) -> MemberHistory:
    record = training_log(member)
    epoch, history = record["best_epoch"], record["history"]
    return MemberHistory(fold=member.fold, seed=member.seed, best_epoch=epoch, history=history)


def _explains(recipe: Recipe) -> bool:
    """Not by default for a probe, which encodes each recording once and no more."""
    if recipe.candidates and not recipe.blends:  # the saved model is not every fold's choice
        return False
    if recipe.evaluate.explain is None:
        return recipe.fine_tunes or recipe.blends
    return recipe.evaluate.explain
