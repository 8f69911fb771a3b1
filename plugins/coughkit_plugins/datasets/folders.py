"""Recordings sorted into folders."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal

from coughkit.audio.discovery import audio_files
from coughkit.contracts import Event, Recording
from coughkit.data.annotations import read_events
from coughkit.data.locating import label_file_beside, require_folder
from coughkit.data.people import EACH_FILE, NOBODY, OwnData, guess_people
from coughkit.data.text import class_names, key
from coughkit.errors import CoughkitError
from coughkit_plugins.datasets import columns
from coughkit_plugins.datasets.manifest import PARTS


class Folders(OwnData):
    """root/[train|val|test/]CLASS/[SUBJECT/]audio, with any timed labels beside the audio."""

    def __init__(
        self,
        *,
        root: Annotated[Path, "the folder of folders"],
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
        cough_labels: Annotated[tuple[str, ...], "words beside 'cough' that mark one"] = (),
    ) -> None:
        super().__init__()
        self.root, self.label = root, label
        self.unmarked_is_clear, self.cough_labels = unmarked_is_clear, cough_labels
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
        splits = [PARTS[key(folders[0])] if any(in_part[:1]) else None for folders in below]
        below = [folders[any(in_part[:1]) :] for folders in below]
        classes = class_names({folders[0] for folders in below if folders})
        names = [classes[folders[0]] if folders and self.label else None for folders in below]
        in_folders = [next(iter(folders[bool(self.label) :]), None) for folders in below]
        subjects = self._people([path.relative_to(self.root) for path in files], in_folders, names)
        for path, name, subject, split in zip(files, names, subjects, splits, strict=True):
            labels = {key(self.label): name} if self.label and name else {}
            yield Recording(path, subject, labels, self._events(path), split=split)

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
                ids = guess.ids
                self.notes.append(guess.note())
        return columns.one_spelling(ids, self.notes)

    def _events(self, audio: Path) -> tuple[Event, ...] | None:
        if (marks := label_file_beside(audio)) is None:
            return () if self.unmarked_is_clear else None
        try:
            return tuple(
                event for found in read_events(marks, self.cough_labels).values() for event in found
            )
        except CoughkitError as error:
            raise CoughkitError(
                f"{error} If it is not meant as the timed labels of {audio.name}, rename it."
            ) from None
