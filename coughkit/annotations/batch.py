"""The one way in which timed labels are read, for scoring, training and evaluation alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from coughkit.annotations.choosing import Ambiguous, Reading, among
from coughkit.annotations.column_choice import choose_columns
from coughkit.annotations.formats import read_label_file
from coughkit.annotations.rules import NO_COLUMN, LabelRules
from coughkit.annotations.summary import batch_warnings, sentence, summarise
from coughkit.annotations.tier_choice import choose_annotators, choose_tiers
from coughkit.contracts import Event
from coughkit.data.text import key
from coughkit.errors import CoughkitError, suggest
from coughkit.formats.score import LabelSummary
from coughkit.system.progress import progress_bar


@dataclass
class Labels:
    """One file's events in order of time, by recording ('' where it names none).

    `unexamined` are recordings that it lists and nobody annotated. The rest is as in `LabelFile`.
    """

    events: dict[str, list[Event]]
    unexamined: list[str]
    is_complete: bool
    media: str

    @property
    def names(self) -> list[str]:
        """Of every recording that it lists."""
        return [*self.events, *self.unexamined]

    def events_of(self, names: Sequence[str]) -> tuple[Event, ...] | None:
        """Of the recording that it lists under these names; None if nobody annotated it."""
        if names and not any(name in self.events for name in names):
            return None
        return tuple(event for name in names for event in self.events.get(name, ()))


@dataclass
class Batch:
    """The files that were read and those that could not be, with the names that they offer."""

    files: dict[Path, Labels]
    errors: dict[Path, str]
    summary: LabelSummary
    warnings: list[str]
    columns: set[str]
    tiers: set[str]

    def of(self, path: Path) -> Labels:
        """A file's labels, or its error."""
        if path in self.errors:
            raise CoughkitError(self.errors[path])
        return self.files[path]


def read_batch(paths: Iterable[Path], rules: LabelRules) -> Batch:
    """Read files that belong together. A bad file is set aside; an open choice stops them all."""
    readings, errors = [], {}
    for path in progress_bar("Reading labels", list(dict.fromkeys(paths))):
        try:
            readings.append(Reading(read_label_file(path, rules.encoding), rules))
        except CoughkitError as error:
            errors[path] = str(error)
        except OSError as error:
            errors[path] = f"{path} cannot be read ({error.strerror}). Check its permissions."
    columns = {name for reading in readings for name in reading.file.headings.values()}
    tiers = {name for reading in readings for name in reading.file.tiers + reading.file.annotators}
    for choose in (choose_columns, choose_tiers, choose_annotators):
        choose(readings, rules)
    if unsettled := [reading.error for reading in readings if isinstance(reading.error, Ambiguous)]:
        more = f" {len(unsettled) - 1:,} more file(s) need such a choice." if unsettled[1:] else ""
        raise CoughkitError(f"{unsettled[0]}{more}")
    errors |= {reading.file.path: str(reading.error) for reading in readings if reading.error}
    readings = [reading for reading in readings if not reading.error]
    files = {reading.file.path: _labels(reading) for reading in readings}
    summary = summarise(readings)
    return Batch(files, errors, summary, batch_warnings(readings, summary, rules), columns, tiers)


def check_names(rules: LabelRules, batches: Sequence[Batch]) -> None:
    """Refuse a column or tier that the user named and no file has."""
    columns = [name for name in rules.columns if key(name) != NO_COLUMN]
    for what, names, offered in (
        ("column", columns, {name for batch in batches for name in batch.columns}),
        ("tier or annotator", rules.tiers, {name for batch in batches for name in batch.tiers}),
    ):
        for name in names:
            if not among([name], offered) and (offered or not any(b.errors for b in batches)):
                raise CoughkitError(
                    f"No label file has a {what} '{name}'. {suggest(name, offered)}"
                )


def read_dataset_labels(paths: Iterable[Path], rules: LabelRules, notes: list[str]) -> Batch:
    """A data set's label files. What was read from them is added to its `notes`."""
    batch = read_batch(paths, rules)
    if batch.files:
        check_names(rules, [batch])
        notes += [sentence(batch.summary, "Timed labels"), *batch.warnings]
    return batch


def _labels(reading: Reading) -> Labels:
    """Also drops the repeats from `reading`, so that its summary counts what is used."""
    file = reading.file
    distinct = {
        (m.recording, m.start_s, m.end_s, meaning.kind): (m, meaning)
        for m, meaning in reading.labelled
    }
    if len(distinct) < len(reading.labelled):
        file.warnings.append("Some labels are repeated in {}; each is read once.")
    reading.labelled = [distinct[span] for span in sorted(distinct)]
    events: dict[str, list[Event]] = {name: [] for name, who in file.recordings.items() if who}
    for mark, meaning in reading.labelled:
        events[mark.recording].append(Event(mark.start_s, mark.end_s, meaning.kind, mark.score))
    unexamined = [name for name in file.recordings if name not in events]
    return Labels(events, unexamined, file.is_complete, file.media)
