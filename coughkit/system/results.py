"""A folder of results, and its record of what each command wrote there."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, overload

from coughkit.errors import CoughkitError
from coughkit.formats.results_record import RECORD_FORMAT, CommandRecord, ResultsRecord
from coughkit.system.checksums import file_digest, has_digest
from coughkit.system.files import remove, write_json
from coughkit.system.fresh import numbered
from coughkit.system.lock import STATE, locked
from coughkit.system.moves import Move, files_under, move_all, undo, whole_folders
from coughkit.system.progress import log

RECORD, SCRATCH, SET_ASIDE = f"{STATE}/outputs.json", f"{STATE}/scratch", "set-aside"
NEW, OLD, NEXT_RECORD = f"{SCRATCH}/new", f"{SCRATCH}/old", f"{SCRATCH}/outputs.json"
DEBRIS = (".DS_Store", "Thumbs.db", "desktop.ini")
MAX_NAMED, MAX_SET_ASIDE_NAMED, MAX_SYNCED = 4, 20, 200


@dataclass(frozen=True)
class ResultFiles:
    """The files and folders that a `command` may write. It always writes the `main` one.

    In the folder `editable`, users are meant to correct files, and theirs win over new ones.
    """

    command: str
    main: str
    others: tuple[str, ...] = ()
    editable: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """All of them."""
        return (self.main, *self.others)


class ResultsFolder:
    """Write the outputs into `staging`; they appear in `path` together, or not at all.

    `notes` go into the record with them, and `earlier_notes` are those of the last results.
    `scratch` is for files that are of no use once the command ends.
    """

    def __init__(self, path: Path, outputs: ResultFiles) -> None:
        self.path, self.outputs = path, outputs
        self.state, self.scratch, self.staging = path / STATE, path / SCRATCH, path / NEW
        self.notes: dict[str, Any] = {}
        self.tidy()
        self._commands = _read_record(path / RECORD)
        earlier = self._commands.get(outputs.command, CommandRecord(files={}, notes={}))
        self._digests, self.earlier_notes = earlier["files"], earlier["notes"]

    def check(self, overwrite: bool) -> None:
        """Refuse, before any work, whatever would cost the user a file."""
        if not (present := self._present()):
            return
        if self._is_unrecorded_result():
            self._require(overwrite, present)
            return
        recorded = _all_digests(self._commands)
        ours = {_top(name) for name in present if name in recorded}
        ours |= {_top(name) for name in self._digests if self._is_editable(name)}
        if strangers := [name for name in present if _top(name) not in ours]:
            raise CoughkitError(
                f"{self.path} already holds {_listed(strangers)}, which this command did not "
                "write, so even --overwrite will not replace it. Move it away, or choose another "
                "--out."
            )
        self._require(overwrite, present)
        if changed := [
            name
            for name in present
            if name in self._digests and not (self._is_editable(name) or self._is_unchanged(name))
        ]:
            raise CoughkitError(
                f"In {self.path}, {_listed(changed)} changed after coughkit wrote it, and will "
                "not be replaced. Move it away or delete it, or choose another --out."
            )

    def publish(self, amending: Mapping[str, Sequence[str]] | None = None) -> None:
        """Put what is in `staging` in place of the command's earlier, unchanged outputs.

        `amending` has, by command, the staged files that are new versions of that command's
        outputs, and remain its own.
        """
        new = {name: file_digest(self.staging / name) for name in files_under(self.staging)}
        owners = {name: command for command, names in (amending or {}).items() for name in names}
        present, kept = self._present(), []
        replaced = {name for name in present if self._is_unchanged(name)}
        aside = [name for name in present if name in new and name not in replaced]
        if self._is_unrecorded_result():
            aside = present
        elif kept := [name for name in aside if self._is_editable(name)]:
            aside = [name for name in aside if not self._is_editable(name)]
            for name in kept:
                (self.staging / name).unlink()
        recorded = _all_digests(self._commands)
        for name in (name for name in owners if os.path.lexists(self.path / name)):
            if has_digest(self.path / name, recorded.get(name, "")):
                replaced.add(name)
            else:
                aside.append(name)
        commands = {}
        for command, earlier in self._commands.items():
            files = {name: digest for name, digest in earlier["files"].items() if name not in new}
            commands[command] = CommandRecord(files=files, notes=earlier["notes"])
        ours = {name: digest for name, digest in new.items() if name not in owners}
        commands[self.outputs.command] = CommandRecord(files=ours, notes=self.notes)
        for name, owner in owners.items():
            commands.setdefault(owner, CommandRecord(files={}, notes={}))["files"][name] = new[name]
        write_json(self.path / NEXT_RECORD, ResultsRecord(format=RECORD_FORMAT, commands=commands))
        if replaced:  # a power cut must not take both the old results and the new
            _sync([self.path / NEXT_RECORD, *(self.staging / n for n in new if n not in kept)])
        refuge = self._refuge()
        move_all(self.path, self._moves(sorted(replaced), aside, refuge))
        self._commands, self._digests = commands, ours
        self.tidy()
        if aside:
            moved = ", ".join(whole_folders(self.path / refuge, aside)[:MAX_SET_ASIDE_NAMED])
            log.warning("To make room, these were moved to %s: %s.", self.path / refuge, moved)
        if kept:
            log.warning("In %s, your own stayed in place of the new: %s.", self.path, _listed(kept))

    def begin_again(self) -> None:
        """An empty `staging`, for a command that publishes more than once."""
        self.tidy()
        self.staging.mkdir(parents=True)

    def corrected(self) -> list[str]:
        """The files in the editable folder that are not as the command wrote them."""
        editable = filter(self._is_editable, self._present())
        return [name for name in editable if not self._is_unchanged(name)]

    def discard(self, name: str) -> None:
        """Delete a folder of unfinished work, so that a kill cannot leave half of it."""
        if (self.path / name).exists():
            self.scratch.mkdir(parents=True, exist_ok=True)
            remove((self.path / name).rename(self.scratch / Path(name).name))

    def tidy(self) -> None:
        """Undo an unfinished `publish`, and drop what was written for it."""
        if undo(self.path):
            digests = _all_digests(_read_record(self.path / NEXT_RECORD))
            files = files_under(self.staging)
            if any(not has_digest(self.staging / name, digests.get(name, "")) for name in files):
                refuge = self.staging.rename(self.path / self._refuge())
                log.warning("An interrupted command's files were edited. They are in %s.", refuge)
        remove(self.scratch)
        for partial in self.state.glob(".*.part*"):
            remove(partial)

    def _moves(self, replaced: Sequence[str], aside: Sequence[str], refuge: str) -> list[Move]:
        """Old files all leave before a new one comes. The main one leaves first and comes last."""
        leaving = [
            (name, f"{place}/{name}")
            for place, files in ((OLD, replaced), (refuge, aside))
            for name in whole_folders(self.path, files)
        ]
        gone = {source for source, _ in leaving}
        coming: list[Move] = []
        for top in sorted(entry.name for entry in self.staging.iterdir()):
            is_free = top in gone or not os.path.lexists(self.path / top)
            names = [top] if is_free else files_under(self.staging, top)
            coming += [(f"{NEW}/{name}", name) for name in names]
        record = [(RECORD, f"{OLD}/{RECORD}")] if (self.path / RECORD).exists() else []
        return [
            *sorted(leaving, key=lambda move: move[0] != self.outputs.main),
            *record,
            (NEXT_RECORD, RECORD),
            *sorted(coming, key=lambda move: move[1] == self.outputs.main),
        ]

    def _refuge(self) -> str:
        return next(name for name in numbered(SET_ASIDE) if not os.path.lexists(self.path / name))

    def _present(self) -> list[str]:
        files = (name for top in self.outputs.names for name in files_under(self.path, top))
        return [name for name in files if name.rpartition("/")[2] not in DEBRIS]

    def _is_unchanged(self, name: str) -> bool:
        return name in self._digests and has_digest(self.path / name, self._digests[name])

    def _is_editable(self, name: str) -> bool:
        return _top(name) == self.outputs.editable

    def _is_unrecorded_result(self) -> bool:
        """Whether it holds the results of a release that kept no record, or a copy without it."""
        main = self.path / self.outputs.main
        if not main.is_file() or main.name in _all_digests(self._commands):
            return False
        try:
            return main.suffix != ".json" or "format" in json.loads(main.read_bytes())
        except (ValueError, TypeError, RecursionError):
            return False

    def _require(self, overwrite: bool, present: Sequence[str]) -> None:
        if not overwrite:
            raise CoughkitError(
                f"{self.path} already holds {', '.join(dict.fromkeys(map(_top, present)))}. "
                "Choose another --out, or add --overwrite to replace them."
            )


Permission = bool | Callable[[ResultsFolder], bool]
Claimed = contextlib.AbstractContextManager


@overload
def claim(
    out: Path | str, outputs: ResultFiles, overwrite: Permission
) -> Claimed[ResultsFolder]: ...
@overload
def claim(out: None, outputs: ResultFiles, overwrite: Permission) -> Claimed[None]: ...
def claim(out: Path | str | None, outputs: ResultFiles, overwrite: Permission) -> Claimed[Any]:
    """Hold the folder `out`, if one is given, for a command that will then `publish` there.

    `overwrite` allows earlier results to be replaced. A function may decide that from the folder.
    """
    if out is None:
        return contextlib.nullcontext()
    return _claimed(Path(out).expanduser(), outputs, overwrite)


@contextlib.contextmanager
def _claimed(path: Path, outputs: ResultFiles, overwrite: Permission) -> Iterator[ResultsFolder]:
    with locked(path):
        folder = ResultsFolder(path, outputs)
        try:
            folder.check(overwrite(folder) if callable(overwrite) else overwrite)
            folder.staging.mkdir(parents=True)
            yield folder
        except OSError as error:
            staged = Path(os.fsdecode(error.filename)) if isinstance(error.filename, str) else None
            if staged and staged.is_relative_to(folder.staging):
                error.filename = str(path / staged.relative_to(folder.staging))
            raise
        finally:
            with contextlib.suppress(OSError):  # the next command here will try again
                folder.tidy()


def notes_of(folder: Path, command: str) -> dict[str, Any]:
    """What a command noted with its last results in a folder, if anything."""
    commands = _read_record(folder / RECORD)
    return commands[command]["notes"] if command in commands else {}


def _read_record(file: Path) -> dict[str, CommandRecord]:
    """By command. A damaged record vouches for nothing."""
    try:
        record: ResultsRecord = json.loads(file.read_bytes())
        if record["format"] > RECORD_FORMAT:
            raise CoughkitError(f"{file} is from a later version of coughkit. Upgrade coughkit.")
        return {
            command: CommandRecord(files=dict(entry["files"]), notes=dict(entry["notes"]))
            for command, entry in record["commands"].items()
        }
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}


def _sync(files: Sequence[Path]) -> None:
    for path in sorted(files, key=lambda path: len(path.parts))[:MAX_SYNCED]:
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _all_digests(commands: dict[str, CommandRecord]) -> dict[str, str]:
    return {name: digest for entry in commands.values() for name, digest in entry["files"].items()}


def _top(name: str) -> str:
    return name.partition("/")[0]


def _listed(names: Sequence[str]) -> str:
    rest = f" and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + rest
