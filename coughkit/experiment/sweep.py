"""A sweep: a pilot for each setting, a winner on validation data, and then its full run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from coughkit.data.cohort import fingerprint
from coughkit.errors import CoughkitError, suggest
from coughkit.experiment.folder import RunFolder
from coughkit.experiment.pilots import Pilot, pilot_fold, run_pilot
from coughkit.experiment.preparation import Experiment, prepare
from coughkit.experiment.runner import run_experiment
from coughkit.formats.run import RunMetrics, Sweep
from coughkit.inference.fingerprints import digest_of
from coughkit.inference.network import Network
from coughkit.recipe.documents import to_yaml
from coughkit.recipe.loading import load_recipe
from coughkit.recipe.schema import Recipe
from coughkit.recipe.sweep_settings import SweepSettings
from coughkit.recipe.unused import unused_key_warnings
from coughkit.report.run import run_page
from coughkit.report.sweep import describe, merit, ranked, sweep_headline, sweep_section
from coughkit.settings import to_plain
from coughkit.system.checksums import is_intact
from coughkit.system.files import remove, write_records, write_text
from coughkit.system.launcher import launched_layout
from coughkit.system.parallel import run_jobs
from coughkit.system.progress import log
from coughkit.system.severity import RankedWarning, Severity


@dataclass(frozen=True)
class _Setting:
    """One candidate, numbered from 1: its recipe for the full run, and for the pilot."""

    number: int
    overrides: dict[str, Any]
    full: Recipe
    pilot: Recipe


def run_sweep(recipe: Recipe, folder: RunFolder, name: str, cluster: str | None) -> RunMetrics:
    """Returns the winner's metrics, with the comparison under `sweep`; {} in other processes."""
    sweep = recipe.sweep
    assert sweep is not None
    _check_can_sweep(recipe)
    settings = _settings(recipe, sweep)
    in_vain = _keys_swept_in_vain(settings)
    for warning in in_vain:
        log.warning("%s", warning)
    task = sweep.task or next(iter(settings[0].pilot.heads))
    common, starts = _check_on_data(settings, task, sweep.metric)
    fold, data = pilot_fold(common, sweep.fraction), fingerprint(common.cohort.items)
    folder.begin(data, starts)
    work = folder.work.absolute()
    pilots = [
        Pilot(setting.pilot, task, fold, data, work / f"pilot-{setting.number}", Path.cwd())
        for setting in settings
    ]
    _run_pilots(pilots, sweep, cluster)
    comparison: Sweep = {
        "task": task,
        "metric": sweep.metric,
        "recordings": {
            part: [item.name for item in common.items(getattr(fold, part))]
            for part in ("train", "val")
        },
        "pilots": [
            {"setting": setting.number, "overrides": setting.overrides, **pilot.result()}
            for setting, pilot in zip(settings, pilots, strict=True)
        ],
        "winner": 0,
    }
    comparison["winner"] = number = _winner(comparison, pilots)
    log.info("%s", sweep_headline(comparison))
    experiment = prepare(settings[number - 1].full)
    experiment.warnings += [
        f"The pilot of setting {row['setting']} ({describe(row['overrides'])}) failed. "
        f"{row['error']}"
        for row in comparison["pilots"]
        if row["error"]
    ]
    experiment.warnings += [RankedWarning(text, Severity.IGNORED_SETTING) for text in in_vain]
    metrics, clips = run_experiment(experiment, folder, name)
    if metrics:
        _write_comparison(folder.staging, settings, comparison)
        metrics["sweep"] = comparison
        metrics["summary"].append(sweep_headline(comparison))
        page = run_page(metrics, clips)
        page.sections.insert(0, sweep_section(comparison))
        page.write_with_files(folder.staging)
    return metrics


def _check_can_sweep(recipe: Recipe) -> None:
    if recipe.split.tests_everyone:
        raise CoughkitError(
            f"A sweep cannot use split.method={recipe.split.method}: every recording is in some "
            "fold's test part, so the choice would see test data. Use holdout or official."
        )
    if recipe.pretrain:
        raise CoughkitError(
            "A sweep judges tasks, and pretraining has none. Pretrain first, then sweep with "
            "init=MODEL."
        )
    if launched_layout():
        raise CoughkitError(
            "A sweep shares out its own pilots, so it cannot start under torchrun or srun. Start "
            "it once, with sweep.workers or --cluster; train.devices applies to the full run."
        )


def _settings(recipe: Recipe, sweep: SweepSettings) -> list[_Setting]:
    base = replace(recipe, sweep=None)
    settings: list[_Setting] = []
    for number, overrides in enumerate(sweep.choices, 1):
        try:
            full = load_recipe(base, overrides)
            pilot = load_recipe(base, overrides, sweep.pilot_overrides)
        except CoughkitError as error:
            raise _refusal(number, overrides, error) from None
        if twin := next((other for other in settings if other.pilot == pilot), None):
            raise _refusal(number, overrides, f"It is the same as setting {twin.number}.")
        settings.append(_Setting(number, overrides, full, pilot))
    return settings


def _keys_swept_in_vain(settings: Sequence[_Setting]) -> list[str]:
    """Warnings for the keys that have no effect in any setting that gives them."""
    warnings = []
    for key in dict.fromkeys(key for setting in settings for key in setting.overrides):
        by_setting = [unused_key_warnings(s.pilot, [key]) for s in settings if key in s.overrides]
        warnings += by_setting[0] if all(by_setting) else []
    return warnings


def _check_on_data(settings: Sequence[_Setting], task: str, metric: str) -> tuple[Experiment, str]:
    """Prepare every setting, so that none fails hours in.

    Returns the first one's experiment, and a hash of the weights that they all start from.
    """
    experiments: dict[str, Experiment] = {}
    starts = []
    for setting in settings:
        try:
            for recipe in (
                [setting.pilot] if setting.full == setting.pilot else [setting.pilot, setting.full]
            ):
                experiment = prepare(recipe)
                Network(experiment.spec)
                starts.append(experiment.start_digest)
                _check_metric(experiment, task, metric)
                experiments.setdefault(_data_key(experiment), experiment)
            if len(experiments) > 1:
                raise CoughkitError(
                    "It changes which recordings are used or how they are split, so it cannot be "
                    "compared with setting 1. Keep the labels the same."
                )
        except CoughkitError as error:
            raise _refusal(setting.number, setting.overrides, error) from None
    return next(iter(experiments.values())), digest_of(starts)


def _check_metric(experiment: Experiment, task: str, metric: str) -> None:
    if task not in experiment.tasks:
        raise CoughkitError(f"It has no task '{task}' to judge. {suggest(task, experiment.tasks)}")
    if metric not in (offered := experiment.tasks[task].evaluator.sweep_metrics):
        raise CoughkitError(
            f"sweep.metric={metric} is not a metric of the {experiment.tasks[task].output.kind} "
            f"task '{task}'. Use {' or '.join(offered)}."
        )


def _data_key(experiment: Experiment) -> str:
    fold = experiment.folds[0]
    return f"{fingerprint(experiment.cohort.items)} {fold.val.tolist()} {fold.test.tolist()}"


def _refusal(number: int, overrides: dict[str, Any], cause: object) -> CoughkitError:
    return CoughkitError(f"Setting {number} of the sweep ({describe(overrides)}): {cause}")


def _run_pilots(pilots: Sequence[Pilot], sweep: SweepSettings, cluster: str | None) -> None:
    waiting = [pilot for pilot in pilots if not is_intact(pilot.result_file)]
    if not waiting:
        return
    done, fold = len(pilots) - len(waiting), pilots[0].fold
    log.info(
        "Running %d of %d pilots, on %d training and %d validation recordings.",
        *(len(waiting), len(pilots), len(fold.train), len(fold.val)),
    )
    for count, _ in enumerate(run_jobs(run_pilot, waiting, sweep.workers, cluster), done + 1):
        log.info("%d of %d pilots are done.", count, len(pilots))


def _winner(comparison: Sweep, pilots: Sequence[Pilot]) -> int:
    best = ranked(comparison)[0]
    if merit(best, comparison["metric"]) is None:
        for pilot in pilots:  # the cause may be the machine's, so the next attempt runs them again
            remove(pilot.result_file)
        raise CoughkitError(
            f"No pilot has a validation {comparison['metric']}, so there is no winner. "
            f"{best['error'] or 'Raise sweep.fraction, or choose another sweep.metric.'}"
        )
    return int(best["setting"])


def _write_comparison(folder: Path, settings: Sequence[_Setting], comparison: Sweep) -> None:
    recipes = folder / "sweep"
    for setting in settings:
        write_text(recipes / f"setting-{setting.number}.yaml", to_yaml(to_plain(setting.full)))
    rows = [
        {
            "setting": row["setting"],
            "winner": int(row["setting"] == comparison["winner"]),
            **{key: "null" if value is None else value for key, value in row["overrides"].items()},
            **{f"val_{name}": metric["value"] for name, metric in row["validation"].items()},
            "error": row["error"],
        }
        for row in comparison["pilots"]
    ]
    swept = [key for setting in settings for key in setting.overrides]
    write_records(folder / "sweep.csv", rows, ("setting", "winner", *swept))
