"""Recordings sorted into folders."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from coughkit.audio.discovery import audio_files
from coughkit.contracts import Dataset, Event, Recording
from coughkit.data.annotations import read_events
from coughkit.data.locating import label_file_beside, require_folder
from coughkit.data.text import class_names, key
from coughkit.errors import CoughkitError
from coughkit_plugins.datasets.columns import one_spelling
from coughkit_plugins.datasets.manifest import PARTS


class Folders(Dataset):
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
        unmarked_is_clear: Annotated[
            bool, "audio with no label file beside it has no coughs"
        ] = False,
        cough_labels: Annotated[tuple[str, ...], "words beside 'cough' that mark one"] = (),
    ) -> None:
        super().__init__()
        self.root, self.label = root, label
        self.unmarked_is_clear, self.cough_labels = unmarked_is_clear, cough_labels
        try:
            self.pattern = re.compile(subject_pattern) if subject_pattern else None
        except re.error as error:
            raise CoughkitError(
                f"dataset.subject_pattern is not a regular expression: {error}."
            ) from None

    def recordings(self) -> Iterator[Recording]:
        """A subject's folder name is the same person under every class."""
        files = audio_files(require_folder(self.root))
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
        ids = [
            self._subject(path) if self.pattern else next(iter(folders[bool(self.label) :]), None)
            for path, folders in zip(files, below, strict=True)
        ]
        for path, folders, subject, split in zip(
            files, below, one_spelling(ids, self.notes), splits, strict=True
        ):
            name = classes[folders[0]] if folders else None
            labels = {key(self.label): name} if self.label and name else {}
            yield Recording(path, subject, labels, self._events(path), split=split)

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

    def _subject(self, path: Path) -> str:
        match = self.pattern and self.pattern.search(path.name)
        if not match:
            raise CoughkitError(
                f"{path} does not match dataset.subject_pattern. Rename it, or widen the pattern."
            )
        return match[1] if match.groups() else match[0]
