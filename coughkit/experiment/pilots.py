"""A sweep's pilot: one setting, trained and judged on a sample that holds no test recording."""

import contextlib
import json
import math
import threading
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cohort import fingerprint
from coughkit.data.splits import Fold
from coughkit.errors import CoughkitError
from coughkit.evaluation.intervals import Resampling
from coughkit.experiment.fitting import cross_validate
from coughkit.experiment.preparation import Experiment, prepare
from coughkit.formats.estimate import Estimates
from coughkit.formats.metrics import estimates_in
from coughkit.formats.run import PilotResult
from coughkit.recipe.schema import Recipe
from coughkit.system.checksums import is_intact, seal
from coughkit.system.files import remove, write_json

# A Dask worker runs jobs in threads, which would share torch's random state.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Pilot:
    """A job for any process. `fold` indexes the cohort whose hash is `fingerprint`.

    `work` is an absolute folder for its checkpoints; relative paths in the recipe start at `home`.
    """

    recipe: Recipe
    task: str
    fold: Fold
    fingerprint: str
    work: Path
    home: Path

    @property
    def result_file(self) -> Path:
        """There once the pilot has ended."""
        return self.work.with_suffix(".json")

    def result(self) -> PilotResult:
        """What it wrote."""
        if not self.result_file.exists():
            raise CoughkitError(
                f"A pilot ended, but its result is not at {self.result_file}. Choose an --out that "
                "every machine of the cluster shares."
            )
        return json.loads(self.result_file.read_bytes())


def pilot_fold(experiment: Experiment, fraction: float) -> Fold:
    """That share of the training and of the validation recordings, with every class in both."""
    rng = np.random.default_rng(experiment.recipe.split.seed)
    items = experiment.cohort.items
    holds = np.hstack([task.objective.amounts(items) > 0 for task in experiment.tasks.values()])

    def sample(rows: Array) -> Array:
        alike = defaultdict(list)
        for row in rng.permutation(rows):
            alike[holds[row].tobytes()].append(row)
        shares = [like[: math.ceil(round(fraction * len(like), 9)) or 1] for like in alike.values()]
        return np.sort(np.concatenate(shares))

    whole = experiment.folds[0]
    return Fold(sample(whole.train), sample(whole.val), whole.test[:0])


def run_pilot(pilot: Pilot) -> None:
    """Write the pilot's result file. Safe to repeat: it goes on from its last finished epoch."""
    with _ONE_AT_A_TIME, contextlib.chdir(pilot.home if pilot.home.is_dir() else Path.cwd()):
        if is_intact(pilot.result_file):
            return
        experiment = prepare(pilot.recipe)
        if fingerprint(experiment.cohort.items) != pilot.fingerprint:
            raise CoughkitError(
                "A pilot found other recordings than the sweep began with. Check that the data is "
                "unchanged, and the same on every machine."
            )
        result: PilotResult = {"validation": {}, "error": None}
        try:
            result["validation"] = _validation_metrics(experiment, pilot)
        except CoughkitError as error:  # one rate that diverges should not end the search
            result["error"] = str(error)
        write_json(pilot.result_file, result)
        seal(pilot.result_file)
        remove(pilot.work)


def _validation_metrics(experiment: Experiment, pilot: Pilot) -> Estimates:
    recipe = replace(experiment.recipe, train=replace(experiment.recipe.train, devices=1))
    experiment = replace(experiment, recipe=recipe, folds=[pilot.fold], covariates=[])
    (fold,) = cross_validate(experiment, pilot.work)
    evaluator = experiment.tasks[pilot.task].evaluator
    results = [evaluator.result(fold.outputs[pilot.task], p) for p in fold.scores.val[pilot.task]]
    metrics = evaluator.metrics(results, Resampling(recipe.evaluate.bootstrap))
    if not metrics["n"]:
        raise CoughkitError("The segmenter found nothing in the validation recordings.")
    wanted = {*metrics["metrics"], *evaluator.sweep_metrics}
    return {name: value for name, value in estimates_in(metrics).items() if name in wanted}
