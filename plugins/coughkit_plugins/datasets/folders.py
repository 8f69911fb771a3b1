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
        has_parts = all(folders and key(folders[0]) in PARTS for folders in below)
        classes = class_names({name for folders in below for name in folders[has_parts:][:1]})
        for path in files:
            folders = list(path.relative_to(self.root).parts[:-1])
            split = PARTS[key(folders.pop(0))] if has_parts else None
            name = classes[folders.pop(0)] if self.label and folders else None
            subject = self._subject(path) if self.pattern else folders[0] if folders else None
            events: tuple[Event, ...] | None = () if self.unmarked_is_clear else None
            if marks := label_file_beside(path):
                by_file = read_events(marks, self.cough_labels).values()
                events = tuple(event for found in by_file for event in found)
            labels = {key(self.label): name} if self.label and name else {}
            yield Recording(path, subject, labels, events, split=split)

    def _subject(self, path: Path) -> str:
        match = self.pattern and self.pattern.search(path.name)
        if not match:
            raise CoughkitError(
                f"{path} does not match dataset.subject_pattern. Rename it, or widen the pattern."
            )
        return match[1] if match.groups() else match[0]
