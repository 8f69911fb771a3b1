"""One experiment from start to end: fit, test, and write the tables and the model."""

import importlib.metadata
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.data.cohort import Cohort
from coughkit.data.roles import describe_roles
from coughkit.experiment.candidates import cross_validate_candidates, models_of, work_folder
from coughkit.experiment.clinical import with_clinical
from coughkit.experiment.errors import worst_errors
from coughkit.experiment.fitting import (
    FoldResult,
    cross_validate,
    fit_members,
    score_start,
    starting_tasks,
)
from coughkit.experiment.folder import RUN_FORMAT, RunFolder
from coughkit.experiment.outputs import all_data, saved_candidates, write_model, write_tables
from coughkit.experiment.preparation import Experiment
from coughkit.experiment.results import held_out_results, start_figures, task_figures
from coughkit.inference.saved import load_model
from coughkit.inference.saving import Member
from coughkit.recipe.schema import EvaluateSettings, Recipe
from coughkit.report.errors import Clips
from coughkit.report.methods import model_description
from coughkit.report.run import summary
from coughkit.settings import to_plain
from coughkit.system.files import jsonable
from coughkit.system.progress import log
from coughkit.system.severity import RankedWarning, Severity, worst_first
from coughkit.tasks.base import Figures, Task
from coughkit.tasks.recording import recording_tasks
from coughkit.training.processes import is_first_process, wait_for_all

MAX_FILES_SHOWN = 20


def run_experiment(
    experiment: Experiment, run: RunFolder, work: Path, name: str
) -> tuple[dict[str, Any], Clips]:
    """Returns the metrics ({} in other processes) and the worst errors' sounds."""
    started, cohort, recipe = time.monotonic(), experiment.cohort, experiment.recipe
    announce(cohort, experiment.tasks, experiment.warnings)
    folds = (cross_validate_candidates if recipe.candidates else cross_validate)(experiment, work)
    refitted = {
        model: _refit(
            models_of(experiment)[model],
            [f.candidates.get(model, f) for f in folds],
            work_folder(work, model),
        )
        for model in (saved_candidates(experiment, folds) if recipe.save == "refit" else ())
    }
    wait_for_all()  # until then, the others may still be reading from `work`
    if not is_first_process():
        return {}, {}
    folder = run.staging
    folds = [with_clinical(experiment, *pair) for pair in zip(experiment.folds, folds, strict=True)]
    results = {task: held_out_results(task, folds) for task in experiment.tasks}
    tasks = {
        n: task_figures(experiment, task, folds, results[n]) for n, task in experiment.tasks.items()
    }
    if recipe.evaluate.start and starting_tasks(experiment):
        start = score_start(experiment)
        for own in start[0].tasks:
            tested = results[own], tasks[own]["variance_inflation"]
            tasks[own]["start"] = start_figures(experiment, experiment.tasks[own], start, *tested)
    write_tables(folder, folds, results, experiment.split_rows())
    write_model(folder / "model", experiment, folds, tasks, refitted)
    if refitted:
        write_model(folder / "folds", experiment, folds, tasks)
    model = load_model(folder / ("folds" if refitted else "model")) if _explains(recipe) else None
    clips = {}
    for task in recording_tasks(experiment.tasks.values()):
        found = worst_errors(task, folds, results[task.name], recipe.evaluate.errors, model)
        tasks[task.name]["errors"], clips[task.name] = found
    training = [
        {
            "fold": member.fold,
            "seed": member.seed,
            "best_epoch": own["best_epoch"],
            "history": own["history"],
        }
        for fold in folds
        for member, own in zip(fold.members, fold.logs, strict=True)
    ]
    about = {"name": name, "training": training, "recipe": to_plain(recipe)}
    if recipe.candidates:
        about["candidates"] = {
            n: model_description(to_plain(own.recipe)) for n, own in models_of(experiment).items()
        }
        about["saved_candidates"] = saved_candidates(experiment, folds)
    metrics = conclude(cohort, experiment.tasks, tasks, experiment.warnings, recipe.evaluate, about)
    return metrics | {"seconds": round(time.monotonic() - started, 1)}, clips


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
        log.info("Task %s: %s.", name, task.describe(cohort.items))
    for warning in worst_first(warnings):
        log.warning("%s", warning)


def conclude(
    cohort: Cohort,
    tasks: Mapping[str, Task],
    figures: dict[str, Figures],
    announced: Sequence[str],
    settings: EvaluateSettings,
    about: Mapping[str, Any],
) -> dict[str, Any]:
    """metrics.json: each task's `figures`, the warnings that they add, and all of `about`."""
    cautions = [
        text for n, task in tasks.items() for text in task.result_warnings(figures[n], cohort.roles)
    ]
    if settings.match and not any("matched" in found for found in figures.values()):
        text = "evaluate.match has no effect: it pairs two classes, and no task here has two."
        cautions.append(RankedWarning(text, Severity.IGNORED_SETTING))
    for warning in worst_first(cautions):
        log.warning("%s", warning)
    metrics = jsonable(
        {
            "format": RUN_FORMAT,
            "name": about["name"],
            "warnings": list(map(str, worst_first([*cautions, *announced]))),
            "tasks": figures,
            "data": cohort.summary(),
            **about,
            "versions": {
                package: importlib.metadata.version(package)
                for package in ("coughkit", "torch", "pytorch-lightning", "scikit-learn")
            },
        }
    )
    return metrics | {"summary": summary(metrics["tasks"])}


def _explains(recipe: Recipe) -> bool:
    """Not by default for a probe, which encodes each recording once and no more."""
    if recipe.candidates and not recipe.blends:  # the saved model is not every fold's choice
        return False
    if recipe.evaluate.explain is None:
        return recipe.fine_tunes or recipe.blends
    return recipe.evaluate.explain


def _refit(experiment: Experiment, folds: list[FoldResult], work: Path) -> list[Member]:
    """With nothing to validate on, make as many passes over the data as the folds found best."""
    epochs = round(
        float(np.median([own["best_epoch"] or 1 for fold in folds for own in fold.logs]))
    )
    settings = replace(experiment.recipe.train, epochs=epochs, monitor="none")
    if settings.clips_per_epoch:
        growth = len(experiment.cohort.items) / len(experiment.folds[0].train)
        settings = replace(settings, clips_per_epoch=round(settings.clips_per_epoch * growth))
    return fit_members(experiment, all_data(experiment), None, work, settings)
