"""A folder of many small outputs, and the table beside it that lists them."""

import contextlib
import csv
from dataclasses import dataclass
from pathlib import Path

from coughkit.errors import CoughkitError
from coughkit.files import claim_folder

DEBRIS = (".DS_Store", "Thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class ListedFiles:
    """The files under `tree` are named in the `column` of `table`; `extras` come with them."""

    tree: str
    table: str
    column: str
    extras: tuple[str, ...] = ()

    def claim(self, out: Path | str, overwrite: bool) -> Path:
        """As `claim_folder`. The tree is replaced whole, so all of it must be an earlier call's."""
        folder = Path(out).expanduser()
        if stranger := next(iter(self._strangers(folder)), None):
            raise CoughkitError(
                f"{stranger} was not written by this command, and would be lost. Move it away, or "
                "choose another --out."
            )
        return claim_folder(folder, (self.tree, self.table, *self.extras), overwrite)

    def _strangers(self, folder: Path) -> list[Path]:
        listed = self._listed(folder)
        beside = (self.table, *self.extras) if listed is None else ()
        present = [folder / name for name in (self.tree, *beside)]
        present += (folder / self.tree).rglob("*")
        others = {path for path in present if path.is_file() and path.name not in DEBRIS}
        return sorted(others - (listed or set()))

    def _listed(self, folder: Path) -> set[Path] | None:
        """None if there is no such table. A spreadsheet may have saved it again."""
        with (
            contextlib.suppress(OSError, csv.Error),
            (folder / self.table).open(encoding="utf-8-sig", errors="replace", newline="") as file,
        ):
            rows = csv.DictReader(file, restval="")
            if self.column in (rows.fieldnames or ()):
                return {folder / row[self.column] for row in rows}
        return None
