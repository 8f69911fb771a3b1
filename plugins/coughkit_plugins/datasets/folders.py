"""Recordings sorted into folders."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal

from coughkit.annotations import LabelRules, read_dataset_labels
from coughkit.annotations.finding import label_files_beside, sort_files
from coughkit.annotations.summary import some_files
from coughkit.annotations.uploads import restore_names
from coughkit.audio.discovery import audio_files
from coughkit.contracts import Event, Recording
from coughkit.data.locating import path_parts, require_folder
from coughkit.data.people import EACH_FILE, NOBODY, OwnData, guess_people
from coughkit.data.text import class_names, key
from coughkit.errors import CoughkitError
from coughkit_plugins.datasets import columns, timed
from coughkit_plugins.datasets.manifest import PARTS


class Folders(OwnData):
    """root/[train|val|test/]CLASS/[SUBJECT/]audio, with any timed labels beside the audio."""

    def __init__(
        self,
        *,
        root: Annotated[Path, "the folder that holds a folder for each class"],
        label: Annotated[
            str | None, "name for the class that a folder gives; null if folders are subjects"
        ] = "label",
        subject_pattern: Annotated[
            str | None, "regular expression whose first group, in a file's name, is its subject"
        ] = None,
        subject: Annotated[
            Literal["file", "none"] | None,
            "'file' if all are different people, 'none' if nobody knows; null takes the folders, "
            "or guesses from the names",
        ] = None,
        unmarked_is_clear: Annotated[
            bool, "audio with no label file beside it has no coughs"
        ] = False,
        cough_labels: timed.CoughLabels = (),
        not_cough_labels: timed.NotCoughLabels = (),
        label_column: timed.LabelColumn = (),
        tier: timed.Tier = (),
        encoding: timed.Encoding = None,
    ) -> None:
        super().__init__()
        self.root, self.label = root, label
        self.unmarked_is_clear = unmarked_is_clear
        self.rules = LabelRules(cough_labels, not_cough_labels, label_column, tier, encoding)
        self.subject, self.pattern = subject, columns.subject_pattern(subject_pattern, subject)

    def recordings(self) -> Iterator[Recording]:
        """A subject's folder name is the same person under every class."""
        self.notes = []
        files = audio_files(require_folder(self.root), self.notes)
        below = [path.relative_to(self.root).parts[:-1] for path in files]
        in_part = [bool(folders) and key(folders[0]) in PARTS for folders in below]
        if any(in_part) and not all(in_part):
            raise CoughkitError(
                f"{files[in_part.index(False)]} is outside the train, val and test folders. Move "
                f"it into one, or out of {self.root}."
            )
        has_parts = any(in_part)
        splits = [PARTS[key(folders[0])] if has_parts else None for folders in below]
        below = [folders[1:] if has_parts else folders for folders in below]
        names = class_names([folders[0] if folders and self.label else "" for folders in below])
        in_folders = [next(iter(folders[1:] if self.label else folders), None) for folders in below]
        subjects = self._people([path.relative_to(self.root) for path in files], in_folders, names)
        events = self._events(files)
        for path, name, subject, split in zip(files, names, subjects, splits, strict=True):
            labels = {key(self.label): name} if self.label and name else {}
            yield Recording(path, subject, labels, events[path], split=split)

    def _people(
        self, paths: list[Path], in_folders: list[str | None], classes: list[str | None]
    ) -> Sequence[str | None]:
        if self.subject in (EACH_FILE, NOBODY):
            return [path.as_posix() if self.subject == EACH_FILE else None for path in paths]
        ids: Sequence[str | None] = in_folders
        if self.pattern:
            ids = columns.ids_in_paths(self.pattern, paths)
        elif not any(in_folders):
            labels = [classes] if len(set(classes) - {None}) > 1 else []
            if guess := guess_people({}, [Path(path.name) for path in paths], labels, self.root):
                ids = self.adopt(guess)
        return columns.one_spelling(ids, self.notes)

    def _events(self, files: list[Path]) -> dict[Path, tuple[Event, ...] | None]:
        beside = label_files_beside(files, self.notes)
        batch = read_dataset_labels(filter(None, beside.values()), self.rules, self.notes)
        restore_names(batch, (path.name for path in files))
        events: dict[Path, tuple[Event, ...] | None] = {}
        for audio in files:
            if (marks := beside.get(audio)) is None:
                events[audio] = () if self.unmarked_is_clear and audio not in beside else None
                continue
            try:
                labels = batch.of(marks)
                events[audio] = labels.events_of(_names_by_stem(labels.names, marks, audio))
            except CoughkitError as error:
                raise CoughkitError(
                    f"{error} If it is not meant as the timed labels of {audio.name}, rename it."
                ) from None
        if self.unmarked_is_clear and len(beside) < len(files):
            self._note_strays({path.with_suffix("") for path in beside.values() if path})
        return events

    def _note_strays(self, read: set[Path]) -> None:
        """A misnamed label file would leave its recording taken to have no coughs."""
        files = sort_files(path for path in sorted(self.root.rglob("*")) if path.is_file())
        if strays := [
            p.name for p in files.labels + files.unknown if p.with_suffix("") not in read
        ]:
            self.notes.append(
                "Recordings with no label file were taken to have no coughs, but these were not "
                f"read: {some_files(strays)}. If they hold labels, put each beside its recording "
                "under the same name, or use a manifest with dataset.events."
            )


def _names_by_stem(listed: list[str], marks: Path, audio: Path) -> list[str]:
    """What a label file calls the audio beside it. If it lists just one, any name will do."""
    if len(listed) <= 1:
        return listed
    names = [name for name in listed if path_parts(name)[-1:] == path_parts(audio.name)]
    if len(names) != 1:
        raise CoughkitError(
            f"{marks} has labels for several recordings, and must name {audio.name} once."
        )
    return names
