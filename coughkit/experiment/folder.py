"""A run's folder: a new one, an unfinished one to resume, or a refusal."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from coughkit.errors import CoughkitError
from coughkit.report.page import REPORT_FILES
from coughkit.system.files import write_json, write_text
from coughkit.system.fresh import fresh_folder
from coughkit.system.launcher import launched_layout
from coughkit.system.lock import STATE
from coughkit.system.results import ResultFiles, ResultsFolder, claim
from coughkit.training.processes import is_first_process
from coughkit.training.trainer import WORK

RUN_FORMAT = 1
RECIPE, FINGERPRINT = "recipe.yaml", "data.sha256"
TABLES = ("predictions.csv", "subjects.csv", "splits.csv", "events.csv", "counts.csv")
TESTED = ("report.html", REPORT_FILES, RECIPE, *TABLES)
"""What `run` and `evaluate` both write, beside metrics.json."""
OUTPUTS = ResultFiles("run", "metrics.json", (*TESTED, "model", "folds", "sweep", "sweep.csv"))


class RunFolder:
    """`work` holds checkpoints, and `staging` the results, until `finish` puts those in `path`.

    Of several processes, only the first writes.
    """

    def __init__(
        self, out: Path | str | None, name: str, recipe_text: str, overwrite: bool
    ) -> None:
        self.recipe_text, self.overwrite = recipe_text, overwrite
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

    def begin(self, data_fingerprint: str) -> None:
        """Start, or check that the data is still what the checkpoints were trained on."""
        if not is_first_process():
            return
        if self._resumes(self.path):
            if _text_of(self.work / FINGERPRINT) == data_fingerprint:
                return
            if not self.overwrite:
                raise CoughkitError(
                    f"The data has changed since the unfinished run in {self.path}. Choose "
                    "another --out, or add --overwrite to start again."
                )
        self._results.discard(WORK)
        started = self._results.scratch / WORK
        write_text(started / FINGERPRINT, data_fingerprint)
        write_text(started / RECIPE, self.recipe_text)
        started.rename(self.work)
        if not (self.path / OUTPUTS.main).exists():  # so that it can be run to resume
            write_text(self.staging / RECIPE, self.recipe_text)
            self._results.publish()

    def finish(self, metrics: dict[str, Any]) -> None:
        """Write the metrics, put the results in place, and drop the checkpoints."""
        write_text(self.staging / RECIPE, self.recipe_text)
        write_json(self.staging / OUTPUTS.main, metrics)
        self._results.publish()
        self._results.discard(WORK)

    def _may_replace(self, _: ResultsFolder) -> bool:
        if self._resumes(self.path):
            return True
        is_unfinished = (self.work / FINGERPRINT).is_file()
        if is_unfinished and not self.overwrite:
            raise CoughkitError(
                f"{self.path} holds an unfinished run with other settings. To resume it, run "
                f"{self.work / RECIPE}; otherwise choose another --out, or add --overwrite."
            )
        if not is_unfinished and (self.work.is_file() or any(self.work.glob("*"))):
            raise CoughkitError(
                f"{self.work} holds files that are not coughkit's. Choose another --out."
            )
        return self.overwrite

    def _is_this_run(self, path: Path) -> bool:
        """Processes that were launched together all take the folder that one of them has made."""
        is_new = path.is_dir() and all(entry.name == STATE for entry in path.iterdir())
        return (is_new and bool(launched_layout())) or self._resumes(path)

    def _resumes(self, path: Path) -> bool:
        begun = _text_of(path / WORK / RECIPE) or ""
        return _without_workers(begun) == _without_workers(self.recipe_text)


def _without_workers(recipe_text: str) -> str:
    """`train.workers` changes no result, and a run that ran out of memory needs fewer."""
    return re.sub(r"(?m)^(train:\n(?: .*\n)*?)  workers: .*\n", r"\1", recipe_text)


def _text_of(file: Path) -> str | None:
    return file.read_text("utf-8", "replace") if file.is_file() else None
