"""A run's folder: a new one, an unfinished one to resume, or a refusal."""

from pathlib import Path
from typing import Any

from coughkit.errors import CoughkitError
from coughkit.files import claim_folder, numbered_folders, remove, write_json, write_text
from coughkit.report.page import REPORT_FILES
from coughkit.training.processes import is_first_process

RUN_FORMAT = 1
WORK, RECIPE = "checkpoints", "recipe.yaml"
TABLES = ("predictions.csv", "subjects.csv", "splits.csv", "events.csv", "counts.csv")
OPTIONAL = (*TABLES, REPORT_FILES, "folds", "sweep", "sweep.csv", "audit.html", "audit.json")
OUTPUTS = ("metrics.json", "report.html", "model", RECIPE, *OPTIONAL)


def remove_stale(folder: Path, began: Path) -> None:
    """Drop the outputs of replaced results: those that are older than the file `began`."""
    for path in (folder / name for name in OPTIONAL):
        if path.exists() and path.stat().st_mtime_ns < began.stat().st_mtime_ns:
            remove(path)


class RunFolder:
    """`work` holds checkpoints until `finish`. Earlier results stay until new ones replace them."""

    def __init__(
        self, out: Path | str | None, name: str, recipe_text: str, overwrite: bool
    ) -> None:
        self.recipe_text, self.overwrite = recipe_text, overwrite
        if out is None:
            out = next(
                path for path in numbered_folders(name) if not path.exists() or self._resumes(path)
            )
        self.path = Path(out).expanduser()
        self.work = self.path / WORK
        self._note = self.work / "data.sha256"
        if not is_first_process() or self._resumes(self.path):
            return
        if self._note.is_file() and not overwrite:
            raise CoughkitError(
                f"{self.path} holds an unfinished run with other settings. To resume it, run "
                f"{self.work / RECIPE}; otherwise choose another --out, or add --overwrite."
            )
        if not self._note.is_file() and any(self.work.glob("*")):
            raise CoughkitError(
                f"{self.work} holds files that are not coughkit's. Choose another --out."
            )
        claim_folder(self.path, OUTPUTS, overwrite)

    def begin(self, data_fingerprint: str) -> None:
        """Start, or check that the data is still what the checkpoints were trained on."""
        if not is_first_process():
            return
        if self._note.is_file():
            if self._resumes(self.path) and self._note.read_text() == data_fingerprint:
                return
            if not self.overwrite:
                raise CoughkitError(
                    f"The data has changed since the unfinished run in {self.path}. Choose "
                    "another --out, or add --overwrite to start again."
                )
            remove(self.work)
        write_text(self._note, data_fingerprint)
        write_text(self.work / RECIPE, self.recipe_text)
        if not (self.path / "metrics.json").exists():
            write_text(self.path / RECIPE, self.recipe_text)

    def finish(self, metrics: dict[str, Any]) -> None:
        """Write the metrics, and drop the checkpoints and what is left of a replaced run."""
        if (self.path / "metrics.json").is_file() and (self.path / "model/model.json").is_file():
            remove_stale(self.path, self._note)
        write_text(self.path / RECIPE, self.recipe_text)
        write_json(self.path / "metrics.json", metrics)
        remove(self.work)

    def _resumes(self, path: Path) -> bool:
        saved = path / WORK / RECIPE
        return saved.is_file() and saved.read_text("utf-8", "replace") == self.recipe_text
