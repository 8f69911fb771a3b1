"""`coughkit predict`: score new recordings with a saved model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coughkit.audio.discovery import expand_inputs
from coughkit.audio.reader import read_audio
from coughkit.data.cache import file_digest
from coughkit.errors import AudioError, CoughkitError
from coughkit.files import claim_folder, write_records
from coughkit.inference.saved import load_model
from coughkit.progress import log, progress_bar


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
    """Score files or folders, and write predictions.csv if `out` is given.

    A recording that the model's run held out is scored by the networks that never trained on
    it, and so gets the run's own score. The `note` column says so.
    """
    saved = load_model(model)
    if not saved.tasks:
        raise CoughkitError(
            f"{saved.folder} is a pretrained backbone with no task. Fine-tune it first, with "
            f"init={saved.folder}."
        )
    paths = expand_inputs([audio] if isinstance(audio, str | Path) else audio)
    folder = None if out is None else claim_folder(out, ["predictions.csv"], overwrite)
    everyone, result = saved.ensemble(), Predictions()
    for warning in saved.info["warnings"]:
        log.warning("%s", warning)
    for path in progress_bar("Scoring", paths):
        try:
            waveform = read_audio(
                path, saved.sample_rate, saved.channel if channel is None else channel
            )
        except AudioError as error:
            log.warning("%s", error)
            result.failed[path.as_posix()] = error.cause
            continue
        digest = file_digest(path)
        members = saved.held_out_by(digest)
        note = (
            "held out"
            if members
            else "trained on"
            if saved.was_trained_on(digest)
            else ""
            if waveform.any()
            else "silent"
        )
        for name, scored in (
            (saved.ensemble(members) if members else everyone).score(waveform).items()
        ):
            result.rows += [
                {"file": path.as_posix(), "task": name, "note": note, **row}
                for row in saved.tasks[name].rows(scored)
            ]
    if trained := len({row["file"] for row in result.rows if row["note"] == "trained on"}):
        log.warning(
            "The model was trained on %d of these recordings, so their scores flatter it.", trained
        )
    if folder:
        write_records(
            folder / "predictions.csv", result.rows, ("file", "task", "score", "predicted", "note")
        )
    return result
