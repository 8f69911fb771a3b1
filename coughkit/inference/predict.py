"""`coughkit predict`: score new recordings with a saved model."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coughkit.audio.discovery import expand_inputs
from coughkit.audio.reader import read_audio
from coughkit.checksums import file_digest
from coughkit.contracts import Recording
from coughkit.data.annotations import FILE_COLUMNS
from coughkit.data.covariates import far_out, unusable
from coughkit.data.people import NOBODY
from coughkit.data.tables import TABLE_SUFFIXES, read_table
from coughkit.errors import AudioError, CoughkitError
from coughkit.files import write_records
from coughkit.inference.saved import SavedModel, load_model
from coughkit.progress import log, progress_bar
from coughkit.registry import choose
from coughkit.writing import Outputs, claim

OUTPUTS = Outputs("predict", "predictions.csv")
COLUMNS = ("file", "task", "score", "predicted", "note")


@dataclass
class Predictions:
    """The `rows` of predictions.csv, and the cause for each file that `failed`."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


def predict(
    model: str | Path,
    audio: str | Path | Sequence[str | Path],
    *,
    channel: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Predictions:
    """Score files, folders or the rows of tables, and write predictions.csv if `out` is given.

    A model that was saved with covariates needs a table that has them. A recording that the
    model's run held out is scored by the networks that never trained on it, and so gets the run's
    own score. The `note` column says so.
    """
    saved = load_model(model)
    saved.require_task()
    recordings = _recordings(saved, [audio] if isinstance(audio, str | Path) else audio)
    with claim(out, OUTPUTS, overwrite) as folder:
        result = _score_all(saved, recordings, saved.channel if channel is None else channel)
        if folder:
            write_records(folder.staging / OUTPUTS.main, result.rows, COLUMNS)
            folder.publish()
    return result


def _score_all(
    saved: SavedModel, recordings: Sequence[Recording], channel: int | None
) -> Predictions:
    result = Predictions()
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
    gaps = Counter(name for own in recordings for name in unusable(own.attributes, columns))
    offered = {name for own in recordings for name in own.attributes}
    for name in (name for name in gaps if gaps[name] == len(recordings)):
        levels = ", ".join(columns[name].get("shares", ["numbers"]))
        if name in offered:
            raise CoughkitError(
                f"No row of {where} has a '{name}' that the model knows. Write it as in training "
                f"({levels}), or leave it empty."
            )
        if name not in headings:
            raise CoughkitError(f"The model needs '{name}', which {where} lacks. Add that column.")
    far = Counter(name for own in recordings for name in far_out(own.attributes, columns))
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
    found = [Recording(path) for path in expand_inputs(others)] if others or not tables else []
    for table in tables:
        if not table.expanduser().is_file():
            raise CoughkitError(f"There is no table at {table}. Check the path.")
        listed, headings = _listed_in(table.expanduser(), saved.info["recipe"]["dataset"] or {})
        if not listed:
            raise CoughkitError(f"{table} lists no recording. Add a row for each.")
        for warning in check_covariates(saved, listed, table, headings):
            log.warning("%s: %s", table, warning)
        found += listed
    return found


def _listed_in(table: Path, trained_with: Mapping[str, Any]) -> tuple[list[Recording], list[str]]:
    """A table's recordings and its headings. It is read as the model's own table was."""
    names = [*filter(None, [trained_with.get("file")]), *FILE_COLUMNS]
    read = read_table(table, names, encoding := trained_with.get("encoding"))
    section: dict[str, Any] = {"name": "manifest", "root": str(table), "subject": NOBODY}
    section |= {"file": read.require(*names), "encoding": encoding}
    return list(choose("dataset", section).build().recordings()), read.columns


def _rows(saved: SavedModel, recording: Recording, channel: int | None) -> list[dict[str, Any]]:
    read = functools.cache(lambda rate: read_audio(recording.path, rate, channel))
    is_silent, digest = not read(saved.sample_rate).any(), file_digest(recording.path)
    fold = saved.held_out_in(digest)
    note = (
        "held out"
        if fold
        else "trained on"
        if saved.was_trained_on(digest)
        else "silent" * is_silent
    )
    filled = {"filled_in": ", ".join(unusable(recording.attributes, saved.covariates))}
    about = {"file": recording.path.as_posix(), "note": note} | (filled if saved.covariates else {})
    return [
        about | {"task": name} | row
        for name, scored in saved.score(read, recording.attributes, fold).items()
        for row in saved.tasks[name].rows(scored)
    ]
