"""`coughkit predict`: score new recordings with a saved model."""

import functools
import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.audio.discovery import expand_inputs
from coughkit.audio.reader import array_blocks, read_audio
from coughkit.contracts import Array, Recording
from coughkit.data.covariates import far_out, unusable
from coughkit.data.headings import FILE_COLUMNS
from coughkit.data.people import NOBODY
from coughkit.data.tables import TABLE_SUFFIXES, read_table
from coughkit.data.text import key
from coughkit.errors import AudioError, CoughkitError
from coughkit.inference.saved import SavedModel, load_model
from coughkit.registry import choose
from coughkit.system.checksums import file_digest
from coughkit.system.dataframes import Tabular
from coughkit.system.files import write_records
from coughkit.system.progress import log, progress_bar
from coughkit.system.results import ResultFiles, claim

OUTPUTS = ResultFiles("predict", "predictions.csv")
COLUMNS = ("file", "task", "score", "predicted", "note")
SHOWN = 20


@dataclass
class Predictions(Tabular):
    """The `rows` of predictions.csv, and the cause for each file that `failed`."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    classes: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    """By task; none for a number."""

    def __str__(self) -> str:
        """A table of the first decisions."""
        lines = [
            ("File", "Task", "Score", "Decision", "Note"),
            *itertools.islice(self._lines(), SHOWN),
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([*table, self._headline()])

    def _lines(self) -> Iterator[tuple[str, ...]]:
        for (file, task), group in itertools.groupby(self.rows, itemgetter("file", "task")):
            rows = list(group)
            row = max(rows, key=itemgetter("score"))
            if "start_s" in row:
                decision = (
                    f"{sum(window['predicted'] for window in rows)} of {len(rows)} windows positive"
                )
            elif "coughs" in row:
                decision = "1 cough" if row["coughs"] == 1 else f"{row['coughs']} coughs"
            elif classes := self.classes.get(task):
                decision = classes[row["predicted"]] if len(classes) == 2 else row["predicted"]
            else:
                decision = f"{row['predicted']:.3g}"
            yield file, task, f"{row['score']:.3f}", decision, row["note"]

    def _headline(self) -> str:
        return f"{len({row['file'] for row in self.rows})} scored, {len(self.failed)} failed."

    def _tables(self) -> Mapping[str, Any]:
        first = dict.fromkeys(COLUMNS)
        return {"predictions": lambda: [first | row for row in self.rows]}


def predict(
    model: SavedModel | str | Path,
    audio: str | Path | Sequence[str | Path] | Array,
    *,
    sample_rate: int | None = None,
    covariates: Mapping[str, str | float] | None = None,
    channel: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Predictions:
    """Score files, folders or the rows of tables, and write predictions.csv if `out` is given.

    `audio` may also be one recording as an array, with its `sample_rate`. A model that was saved
    with covariates needs a table that has them, or for an array `covariates`. A file that the
    model's run held out is scored by the networks that never trained on it, and so gets the run's
    own score. The `note` column says so.
    """
    saved = load_model(model)
    saved.require_task()
    channel = saved.channel if channel is None else channel
    samples = _as_array(audio)
    recordings = []
    if samples is None:
        recordings = _recordings(saved, [audio] if isinstance(audio, str | Path) else list(audio))
    with claim(out, OUTPUTS, overwrite) as folder:
        result = _score_all(saved, recordings, channel)
        if samples is not None:
            result.rows = _array_rows(saved, samples, sample_rate, channel, covariates or {})
        if folder:
            write_records(folder.staging / OUTPUTS.main, result.rows, COLUMNS)
            folder.publish()
    return result


def _score_all(
    saved: SavedModel, recordings: Sequence[Recording], channel: int | None
) -> Predictions:
    result = Predictions(
        classes={name: getattr(output, "classes", ()) for name, output in saved.tasks.items()}
    )
    for warning in saved.info["warnings"]:
        log.warning("%s", warning)
    for recording in progress_bar("Scoring", recordings):
        try:
            result.rows += _rows(saved, recording, recording.channel or channel)
        except AudioError as error:
            log.warning("%s", error)
            result.failed[recording.path.as_posix()] = error.cause
    if trained := len({row["file"] for row in result.rows if row["note"] == "trained on"}):
        log.warning(
            "The model was trained on %d of these recordings, so their scores flatter it.", trained
        )
    return result


def check_covariates(
    saved: SavedModel, recordings: Sequence[Recording], where: object, headings: Sequence[str] = ()
) -> list[str]:
    """Refuse data that lacks one of the model's covariates; returns a warning for any gaps.

    A column among `headings` may be empty, as for one patient whose age is not known.
    """
    columns = saved.covariates
    rows = [recording.attributes for recording in recordings]
    gaps = Counter(name for row in rows for name in unusable(row, columns))
    offered = {name for row in rows for name in row}
    for name in (name for name in gaps if gaps[name] == len(recordings)):
        column = columns[name]
        levels = ", ".join(column["shares"]) if "shares" in column else "numbers"
        if name in offered:
            raise CoughkitError(
                f"No row of {where} has a '{name}' that the model knows. Write it as in training "
                f"({levels}), or leave it empty."
            )
        if name not in headings:
            raise CoughkitError(f"The model needs '{name}', which {where} lacks. Add that column.")
    far = Counter(name for row in rows for name in far_out(row, columns))
    return [
        f"In {count} rows, '{name}' is far from the training data's values. Check its unit."
        for name, count in far.items()
    ] + [
        f"In {count} of {len(recordings)} rows, '{name}' is missing or has a value that training "
        "never saw, so the training data's typical value stands in. Fill it in if you can."
        for name, count in gaps.items()
    ]


def _recordings(saved: SavedModel, inputs: Sequence[str | Path]) -> list[Recording]:
    tables = [Path(entry) for entry in inputs if Path(entry).suffix.lower() in TABLE_SUFFIXES]
    others = [entry for entry in inputs if Path(entry) not in tables]
    if saved.covariates and (others or not tables):
        raise CoughkitError(
            f"The model in {saved.folder} uses covariates as well as audio. Give it a table with "
            f"the columns: file, {', '.join(saved.covariates)}."
        )
    recordings = [Recording(path) for path in expand_inputs(others)] if others or not tables else []
    for table in tables:
        if not table.expanduser().is_file():
            raise CoughkitError(f"There is no table at {table}. Check the path.")
        listed, headings = _listed_in(table.expanduser(), saved.info["recipe"]["dataset"] or {})
        if not listed:
            raise CoughkitError(f"{table} lists no recording. Add a row for each.")
        for warning in check_covariates(saved, listed, table, headings):
            log.warning("%s: %s", table, warning)
        recordings += listed
    return recordings


def _listed_in(table: Path, trained_with: Mapping[str, Any]) -> tuple[list[Recording], list[str]]:
    """A table's recordings and its headings. It is read as the model's own table was."""
    names = [*filter(None, [trained_with.get("file")]), *FILE_COLUMNS]
    read = read_table(table, names, encoding := trained_with.get("encoding"))
    section: dict[str, Any] = {"name": "manifest", "root": str(table), "subject": NOBODY}
    section |= {"file": read.require(*names), "encoding": encoding}
    return list(choose("dataset", section).build().recordings()), read.columns


def _as_array(audio: Any) -> Array | None:
    """Samples, from an array, a tensor or a list of numbers; None for paths."""
    if isinstance(audio, str | Path):
        return None
    if hasattr(audio, "detach"):
        return audio.detach().cpu().numpy()
    if all(isinstance(entry, str | os.PathLike) for entry in audio):
        return None
    if isinstance(audio, np.ndarray) or all(isinstance(entry, float) for entry in audio):
        return np.asarray(audio)
    raise CoughkitError(
        "Give paths, or one recording as an array. For several, predict each in turn."
    )


def _array_rows(
    saved: SavedModel,
    samples: Array,
    sample_rate: int | None,
    channel: int | None,
    covariates: Mapping[str, str | float],
) -> list[dict[str, Any]]:
    if sample_rate is None:
        raise CoughkitError("An array needs its rate: predict(model, samples, sample_rate=16000).")
    known = {
        key(name): key(value) if isinstance(value, str) else value
        for name, value in covariates.items()
    }
    recording = Recording(Path("array"), attributes=known)
    for warning in check_covariates(saved, [recording], "'covariates'"):
        log.warning("%s", warning)

    def read(rate: int) -> Array:
        return np.concatenate(list(array_blocks(samples, sample_rate, rate, channel)))

    return _scored_rows(saved, recording, functools.cache(read), "")


def _rows(saved: SavedModel, recording: Recording, channel: int | None) -> list[dict[str, Any]]:
    read = functools.cache(lambda rate: read_audio(recording.path, rate, channel))
    read(saved.sample_rate)  # so that a file which cannot be opened is named as any other
    return _scored_rows(saved, recording, read, file_digest(recording.path))


def _scored_rows(
    saved: SavedModel, recording: Recording, read: Callable[[int], Array], digest: str
) -> list[dict[str, Any]]:
    fold, note = saved.held_out_in(digest), ""
    if fold:
        note = "held out"
    elif saved.was_trained_on(digest):
        note = "trained on"
    elif not read(saved.sample_rate).any():
        note = "silent"
    filled = {"filled_in": ", ".join(unusable(recording.attributes, saved.covariates))}
    about = {"file": recording.path.as_posix(), "note": note} | (filled if saved.covariates else {})
    return [
        about | {"task": name} | row
        for name, scored in saved.score(read, recording.attributes, fold).items()
        for row in saved.tasks[name].rows(scored)
    ]
