"""A run's folder: a new one, an unfinished one to resume, or a refusal."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypedDict

import coughkit
from coughkit.aliases import BEGUN_IN_0_1
from coughkit.errors import CoughkitError
from coughkit.formats.run import RunMetrics
from coughkit.inference.fingerprints import digest_of
from coughkit.recipe.documents import to_yaml
from coughkit.recipe.schema import Recipe
from coughkit.report.page import REPORT_FILES
from coughkit.settings import to_plain
from coughkit.system.files import write_json, write_text
from coughkit.system.fresh import fresh_folder
from coughkit.system.launcher import launched_layout
from coughkit.system.lock import STATE
from coughkit.system.results import ResultFiles, ResultsFolder, claim
from coughkit.training.processes import is_first_process
from coughkit.training.trainer import WORK

RECIPE, BEGUN = "recipe.yaml", "begun.json"
TABLES = ("predictions.csv", "subjects.csv", "splits.csv", "events.csv", "counts.csv")
TESTED = ("report.html", REPORT_FILES, RECIPE, *TABLES)
"""What `run` and `evaluate` both write, beside metrics.json."""
OUTPUTS = ResultFiles("run", "metrics.json", (*TESTED, "model", "folds", "sweep", "sweep.csv"))
START_AGAIN = "Choose another --out, or add --overwrite to start again."


class Begun(TypedDict, total=False):
    """What an unfinished run's checkpoints follow from. All but the version are hashes."""

    coughkit: str
    recipe: str
    data: str
    start: str


class RunFolder:
    """`work` holds checkpoints, and `staging` the results, until `finish` puts those in `path`.

    Of several processes, only the first writes.
    """

    def __init__(self, out: Path | str | None, name: str, recipe: Recipe, overwrite: bool) -> None:
        self.recipe_text, self.overwrite = to_yaml(to_plain(recipe)), overwrite
        # `train.workers` changes no result, and a run that ran out of memory needs fewer.
        settled = replace(recipe, train=replace(recipe.train, workers=None))
        self._recipe_digest = digest_of(to_yaml(to_plain(settled)))
        self.path = Path(out).expanduser() if out else fresh_folder(name, self._is_this_run)
        self.work = self.path / WORK
        self._results: ResultsFolder

    @property
    def staging(self) -> Path:
        """Where to write the results."""
        return self._results.staging

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other commands out, or refuse."""
        with ExitStack() as stack:
            if is_first_process():
                self._results = stack.enter_context(claim(self.path, OUTPUTS, self._may_replace))
            yield

    def begin(self, data: str, start: str) -> None:
        """Start; or check that the hashes of the data and the starting weights are as they were."""
        if not is_first_process():
            return
        if self._resumes(self.path):
            begun = _begun(self.path)
            if (begun["data"], begun["start"]) == (data, start):
                return
            if not self.overwrite:
                what = (
                    "The data has"
                    if begun["data"] != data
                    else "The starting weights, or other files that the recipe names, have"
                )
                raise CoughkitError(
                    f"{what} changed since the unfinished run in {self.path}. {START_AGAIN}"
                )
        self._results.discard(WORK)
        started = self._results.scratch / WORK
        begun = Begun(
            coughkit=coughkit.__version__, recipe=self._recipe_digest, data=data, start=start
        )
        write_json(started / BEGUN, begun)
        write_text(started / RECIPE, self.recipe_text)
        started.rename(self.work)
        if not (self.path / OUTPUTS.main).exists():  # so that it can be run to resume
            write_text(self.staging / RECIPE, self.recipe_text)
            self._results.publish()

    def finish(self, metrics: RunMetrics) -> None:
        """Write the metrics, put the results in place, and drop the checkpoints."""
        write_text(self.staging / RECIPE, self.recipe_text)
        write_json(self.staging / OUTPUTS.main, metrics)
        self._results.publish()
        self._results.discard(WORK)

    def _may_replace(self, _: ResultsFolder) -> bool:
        if self._resumes(self.path):
            return True
        is_unfinished = any((self.work / name).is_file() for name in (BEGUN, BEGUN_IN_0_1))
        if not is_unfinished and (self.work.is_file() or any(self.work.glob("*"))):
            raise CoughkitError(
                f"{self.work} holds files that are not coughkit's. Choose another --out."
            )
        if not is_unfinished or self.overwrite:
            return self.overwrite
        if _begun(self.path).get("coughkit") != coughkit.__version__:
            raise CoughkitError(
                f"{self.path} holds an unfinished run of another version of coughkit, which only "
                f"that version can resume. {START_AGAIN}"
            )
        raise CoughkitError(
            f"{self.path} holds an unfinished run with other settings. To resume it, run "
            f"{self.work / RECIPE}; otherwise choose another --out, or add --overwrite."
        )

    def _is_this_run(self, path: Path) -> bool:
        """Processes that were launched together all take the folder that one of them has made."""
        is_new = path.is_dir() and all(entry.name == STATE for entry in path.iterdir())
        return (is_new and bool(launched_layout())) or self._resumes(path)

    def _resumes(self, path: Path) -> bool:
        begun = _begun(path)
        is_this_version = begun.get("coughkit") == coughkit.__version__
        return is_this_version and begun.get("recipe") == self._recipe_digest


def _begun(run: Path) -> Begun:
    """{} if the folder holds no unfinished run of a version that keeps this record."""
    try:
        begun = json.loads((run / WORK / BEGUN).read_bytes())
        return begun if begun.keys() >= Begun.__annotations__.keys() else {}
    except (OSError, ValueError, AttributeError):
        return {}
