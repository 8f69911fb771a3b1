"""One experiment from start to end: fit, test, and write the tables and the model."""

import importlib.metadata
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.data.roles import describe_roles
from coughkit.experiment.fitting import FoldResult, cross_validate, fit_members
from coughkit.experiment.folder import RUN_FORMAT
from coughkit.experiment.outputs import all_data, write_model, write_tables
from coughkit.experiment.preparation import Experiment
from coughkit.experiment.results import held_out_results, task_figures
from coughkit.files import jsonable
from coughkit.harm import by_harm
from coughkit.inference.saving import Member
from coughkit.progress import log
from coughkit.report.run import headline
from coughkit.settings import to_plain
from coughkit.training.processes import is_first_process

MAX_FILES_SHOWN = 20


def run_experiment(experiment: Experiment, folder: Path, work: Path, name: str) -> dict[str, Any]:
    """Returns the metrics; {} in other processes. `work` holds the checkpoints."""
    started, cohort = time.monotonic(), experiment.cohort
    _announce(experiment)
    folds = cross_validate(experiment, work)
    refitted = _refit(experiment, folds, work) if experiment.recipe.save == "refit" else []
    if not is_first_process():
        return {}
    results = {task: held_out_results(task, folds) for task in experiment.tasks}
    tasks, cautions = {}, []
    for task in experiment.tasks.values():
        tasks[task.name] = task_figures(experiment, task, folds, results[task.name])
        cautions += task.result_warnings(tasks[task.name], cohort.roles)
    for warning in by_harm(cautions):
        log.warning("%s", warning)
    metrics = jsonable(
        {
            "format": RUN_FORMAT,
            "name": name,
            "warnings": list(map(str, by_harm(cautions + experiment.warnings))),
            "tasks": tasks,
            "data": cohort.summary(),
            "training": [
                {
                    "fold": member.fold,
                    "seed": member.seed,
                    "best_epoch": own["best_epoch"],
                    "history": own["history"],
                }
                for fold in folds
                for member, own in zip(fold.members, fold.logs, strict=True)
            ],
            "recipe": to_plain(experiment.recipe),
            "versions": {
                package: importlib.metadata.version(package)
                for package in ("coughkit", "torch", "pytorch-lightning", "scikit-learn")
            },
        }
    )
    metrics["summary"] = [headline(task, found) for task, found in metrics["tasks"].items()]
    write_tables(folder, experiment, folds, results)
    write_model(folder / "model", experiment, folds, metrics, refitted)
    if refitted:
        write_model(folder / "folds", experiment, folds, metrics)
    return metrics | {"seconds": round(time.monotonic() - started, 1)}


def _announce(experiment: Experiment) -> None:
    cohort = experiment.cohort
    groups = len({item.group for item in cohort.items})
    whose = "" if cohort.unit == "recordings" else f", from {groups} {cohort.unit}"
    log.info("Using %d of %d recordings%s.", len(cohort.items), cohort.listed, whose)
    log.info("%s", describe_roles(cohort.roles))
    unusable = [*cohort.left_out.get("unreadable", []), *cohort.left_out.get("outside", [])]
    for file, cause in unusable[:MAX_FILES_SHOWN]:
        log.warning("%s: %s", file, cause)
    for name, task in experiment.tasks.items():
        log.info("Task %s: %s.", name, task.describe(cohort.items))
    for warning in by_harm(experiment.warnings):
        log.warning("%s", warning)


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
