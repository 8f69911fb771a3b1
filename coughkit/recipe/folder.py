"""A run's folder: a new one, an unfinished one to resume, or a refusal."""

from pathlib import Path

from coughkit.errors import CoughkitError
from coughkit.files import claim_folder, numbered_folders, remove, write_text
from coughkit.training.processes import is_first_process

RUN_FORMAT = 1
WORK = "checkpoints"
OUTPUTS = (
    "metrics.json",
    "predictions.csv",
    "splits.csv",
    "events.csv",
    "report.html",
    "model",
    "folds",
    "sweep",
    "sweep.csv",
    "recipe.yaml",
    WORK,
)


class RunFolder:
    """`work` holds checkpoints until `finish`. Nothing is touched before `begin`."""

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
        if is_first_process() and not self._resumes(self.path):
            if self.work.is_dir() and (self.path / "recipe.yaml").is_file() and not overwrite:
                raise CoughkitError(
                    f"{self.path} holds an unfinished run with other settings. To resume it, run "
                    f"{self.path / 'recipe.yaml'}; otherwise choose another --out, or add "
                    "--overwrite."
                )
            claim_folder(self.path, OUTPUTS, overwrite)

    def begin(self, data_fingerprint: str) -> None:
        """Start, or check that the data is still what the checkpoints were trained on."""
        if not is_first_process():
            return
        note = self.work / "data.sha256"
        same_data = note.is_file() and note.read_text() == data_fingerprint
        if self._resumes(self.path) and same_data:
            return
        if note.is_file() and not self.overwrite:
            raise CoughkitError(
                f"The data has changed since the unfinished run in {self.path}. Choose another "
                "--out, or add --overwrite to start again."
            )
        for name in OUTPUTS if self.overwrite else ():
            remove(self.path / name)
        write_text(note, data_fingerprint)
        write_text(self.path / "recipe.yaml", self.recipe_text)

    def finish(self) -> None:
        """Drop the checkpoints; the run is then finished."""
        remove(self.work)

    def _resumes(self, path: Path) -> bool:
        saved = path / "recipe.yaml"
        return (
            (path / WORK).is_dir()
            and saved.is_file()
            and saved.read_text("utf-8", "replace") == self.recipe_text
        )
