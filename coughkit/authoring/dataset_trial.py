"""Holding a dataset to its contract."""

import tempfile
from collections import Counter, defaultdict
from numbers import Real
from pathlib import Path
from typing import get_args

from coughkit.audio.reader import AudioReader
from coughkit.authoring.trial import Breach, Candidate, NotApplicable, Trial, require
from coughkit.contracts import Event, Part, Recording
from coughkit.errors import AudioError, CoughkitError

FILES_TRIED = 10
YES_AND_NO = ({"yes", "no"}, {"true", "false"})


class DatasetTrial(Trial):
    """Lists the dataset, and decodes the start of one file."""

    checks = ("settings", "recordings", "labels", "events", "audio", "determinism", "empty folder")

    def __init__(self, candidate: Candidate) -> None:
        super().__init__(candidate)
        self.dataset = candidate.build()
        self.listed = list(self.dataset.recordings())

    def recordings(self) -> None:
        """There are some, each listed once, with fields of the right types."""
        require(self.listed, "It lists no recordings. Give root=FOLDER with some data in it.")
        for recording in self.listed:
            kind = type(recording).__name__
            require(isinstance(recording, Recording), f"It yields {kind}, not Recording.")
            channel, attributes = recording.channel, recording.attributes.values()
            fields = {
                "path": (isinstance(recording.path, Path), "a Path"),
                "subject": (isinstance(recording.subject, str | None), "text or None"),
                "split": (recording.split in (None, *get_args(Part)), "train, val, test or None"),
                "channel": (channel is None or channel >= 1, "counted from 1"),
                "attributes": (
                    all(isinstance(value, str | Real) for value in attributes),
                    "text or numbers; leave unknowns out",
                ),
            }
            for name, (holds, wanted) in fields.items():
                value = getattr(recording, name)
                require(holds, f"{recording.path}: {name} must be {wanted}, not {value!r}.")
        (path, _), times = Counter((r.path, r.channel) for r in self.listed).most_common(1)[0]
        require(times == 1, f"{path} is listed {times} times.")

    def labels(self) -> None:
        """Classes are text, and yes/no labels are spelt so that the positive class is known."""
        classes = defaultdict(set)
        for recording in self.listed:
            for name, value in recording.labels.items():
                require(
                    isinstance(value, str) and value.strip(),
                    f"{recording.path}: the label '{name}' is {value!r}. A class is text; leave "
                    "unknowns out.",
                )
                classes[name].add(value.lower())
        if not classes:
            raise NotApplicable("No recording has a label.")
        for name, values in classes.items():
            require(
                values not in YES_AND_NO,
                f"The label '{name}' is {' or '.join(sorted(values))}. Use POSITIVE and NEGATIVE "
                "from coughkit.contracts.",
            )

    def events(self) -> None:
        """Timed coughs are spans that start within the recording and end later."""
        marked = [recording for recording in self.listed if recording.events is not None]
        if not marked:
            raise NotApplicable("No recording has timed coughs.")
        for recording in marked:
            path, events = recording.path, recording.events
            require(isinstance(events, tuple), f"{path}: events must be a tuple.")
            for event in events:
                require(
                    isinstance(event, Event) and 0 <= event.start_s < event.end_s,
                    f"{path}: {event!r} must be an Event with 0 <= start_s < end_s.",
                )

    def audio(self) -> None:
        """The paths lead to audio. Real data has a few bad files, which runs name and skip."""
        problem = None
        for recording in self.listed[:: max(1, len(self.listed) // FILES_TRIED)]:
            try:
                next(iter(AudioReader(recording.path, channel=recording.channel)))
            except AudioError as error:
                problem = problem or error
            else:
                return
        raise Breach(f"None of the files tried can be read. {problem or 'It lists none'}.")

    def determinism(self) -> None:
        """Splits repeat only if the listing does."""
        for dataset in (self.dataset, self.candidate.build()):
            require(
                repr(list(dataset.recordings())) == repr(self.listed),
                "A second listing differs from the first. Sort the files, and seed any sampling.",
            )

    def empty_folder(self) -> None:
        """A wrong `root` gives no recordings or a message, and never a traceback."""
        if "root" not in self.candidate.settings:
            raise NotApplicable("It has no 'root' setting.")
        with tempfile.TemporaryDirectory() as folder:
            try:
                listed = list(self.candidate.reopened(root=folder).build().recordings())
            except CoughkitError:
                return
        require(not listed, f"It lists {len(listed)} recordings in an empty folder.")
