"""Comparing a counter, or a second rater, with reference labels."""

import typing
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from coughkit.agreement.comparison import (
    Matched,
    count_agreement,
    match_pair,
    onset_totals,
    overlap_totals,
)
from coughkit.agreement.pairing import Missing, Pairing
from coughkit.agreement.report import score_page, score_sentences
from coughkit.agreement.sides import Entry, Side, audio_entries, read_recordings, read_side
from coughkit.annotations.batch import check_names
from coughkit.annotations.marks import MAX_SECONDS
from coughkit.annotations.rules import LabelRules, listed
from coughkit.errors import CoughkitError
from coughkit.evaluation.events import TOLERANCE_S
from coughkit.formats.score import SCORE_FORMAT, RecordingScore, Score, Settings
from coughkit.system.dataframes import Findings, estimate_rows
from coughkit.system.files import jsonable, write_json
from coughkit.system.results import ResultFiles, claim

OUTPUTS = ResultFiles("score", "metrics.json", ("report.html",))
MAX_TOLERANCE_S = 60
OTHER_RESULTS = ("summary.json", "recipe.yaml", "results.json", "audit.json")
FEW_SUBJECTS = 5


class Agreement(Findings):
    """metrics.json. Its tables are `metrics` and `recordings`."""

    def _tables(self) -> Mapping[str, Any]:
        return {
            "metrics": lambda: estimate_rows(self["onsets"]["metrics"]),
            "recordings": lambda: self["recordings"],
        }


def score(
    reference: str | Path,
    found: str | Path,
    *,
    tolerance_s: float = TOLERANCE_S,
    recordings: str | Path | None = None,
    audio: str | Path | None = None,
    length_s: float | None = None,
    timezone: str | None = None,
    missing: Missing = "auto",
    cough_labels: Collection[str] = (),
    not_cough_labels: Collection[str] = (),
    label_column: str | Collection[str] = (),
    tier: str | Collection[str] = (),
    found_tier: str | Collection[str] = (),
    encoding: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Agreement:
    """Compare two sets of timed coughs, and return the content of metrics.json.

    Each side is a label file, a folder of them or the results of `count`. `recordings` is a table
    of those to score, with their subject, start (in `timezone`) and seconds. Lengths also come
    from a count, from audio beside the labels or in the folder `audio`, or from `length_s`.
    A recording that a side lacks is left out (`missing='skip'`) or has no coughs there ('empty');
    'auto' decides by the kind of side. Files are written only if `out` is given.

    The column or tier that says cough is read, unless `label_column` or `tier` names one or more.
    An annotator counts as a tier; `found_tier` is for the found side, if it differs.
    `cough_labels` always count as coughs, and `not_cough_labels` never do.
    """
    _check(tolerance_s, length_s, missing, bool(timezone) and recordings is None)
    table = None if recordings is None else Path(recordings).expanduser()
    rules = LabelRules(cough_labels, not_cough_labels, label_column, tier, encoding, by_flags=True)
    settings: Settings = {
        "reference": str(Path(reference).expanduser()),
        "found": str(Path(found).expanduser()),
        "tolerance_s": tolerance_s,
        "missing": missing,
        "cough_labels": listed(cough_labels),
        "not_cough_labels": listed(not_cough_labels),
        "label_column": listed(label_column),
        "tier": listed(tier),
        "found_tier": listed(found_tier),
    }
    if out and any((Path(out).expanduser() / name).exists() for name in OTHER_RESULTS):
        raise CoughkitError(f"{out} holds another command's results. Choose another --out.")
    with claim(out, OUTPUTS, overwrite) as folder:
        pairing = Pairing(
            _read_sides(settings, table, rules),
            [] if audio is None else _audio_folder(Path(audio).expanduser()),
            read_recordings(table, encoding, timezone) if table else None,
            missing,
            length_s,
        )
        metrics = _compare(pairing, settings)
        if folder:
            score_page(metrics).write(folder.staging / "report.html")
            write_json(folder.staging / OUTPUTS.main, metrics)
            folder.publish()
    return Agreement(jsonable(metrics))


def _check(tolerance_s: float, length_s: float | None, missing: str, idle_zone: bool) -> None:
    if not 0 < tolerance_s <= MAX_TOLERANCE_S:
        raise CoughkitError(
            f"The tolerance is in seconds, over 0 and up to {MAX_TOLERANCE_S}, not {tolerance_s:g}."
        )
    if length_s is not None and not 0 < length_s <= MAX_SECONDS:
        raise CoughkitError(
            f"The length must be over 0 seconds and under a year, not {length_s:g}."
        )
    if missing not in typing.get_args(Missing):
        raise CoughkitError(f"--missing must be auto, skip or empty, not '{missing}'.")
    if idle_zone:
        raise CoughkitError("--timezone is for the 'start' column of --recordings. Give both.")


def _read_sides(settings: Settings, table: Path | None, rules: LabelRules) -> dict[str, Side]:
    paths, tiers = [Path(settings["reference"]), Path(settings["found"])], settings["found_tier"]
    inputs = [*paths, table] if table else paths
    reference = read_side(paths[0], rules, inputs)
    detected = read_side(paths[1], replace(rules, tier=tiers) if tiers else rules, inputs)
    check_names(rules, [reference.batch, detected.batch])
    if tiers:
        check_names(LabelRules(tier=rules.tiers), [reference.batch])
        check_names(LabelRules(tier=tiers), [detected.batch])
    return {"reference": reference, "found": detected}


def _audio_folder(folder: Path) -> list[Entry]:
    entries = [Entry(folder.name, folder)] if folder.is_file() else audio_entries(folder)
    if not entries:
        raise CoughkitError(f"No audio found at {folder}. Give --audio the recordings' folder.")
    return entries


def _compare(pairing: Pairing, settings: Settings) -> Score:
    matches = [match_pair(pair, settings["tolerance_s"]) for pair in pairing.pairs]
    subjects = len({pair.subject for pair in pairing.pairs})
    unit = "subject" if any(entry.subject for entry in pairing.listed or ()) else "recording"
    warnings, sides = pairing.warnings(), pairing.sides.items()
    if len(matches) > 1 and unit == "recording":
        warnings.append(
            "Each recording was taken to be a different person. If someone gave several, the "
            "intervals are too narrow: add a 'subject' column with --recordings."
        )
    if subjects < FEW_SUBJECTS:
        warnings.append(
            f"With {subjects} {unit}(s), these metrics and their intervals say little about "
            "anyone else."
        )
    metrics: Score = {
        "format": SCORE_FORMAT,
        "settings": settings,
        "labels": {role: None if s.kind == "count" else s.batch.summary for role, s in sides},
        "warnings": warnings,
        "subjects": subjects,
        "unit": f"{unit}s",
        "onsets": onset_totals(matches, settings["tolerance_s"]),
        "overlap": overlap_totals(matches),
        "counts": count_agreement(matches),
        "recordings": [_recording(match) for match in matches],
        "assumed_empty": pairing.assumed,
        "left_out": pairing.left_out,
        "failed": pairing.failed,
        "summary": [],
    }
    metrics["summary"] = score_sentences(metrics)
    return metrics


def _recording(match: Matched) -> RecordingScore:
    return {
        "file": match.pair.name,
        "subject": match.pair.subject,
        "seconds": round(match.pair.seconds, 3),
        "reference": len(match.reference),
        "found": len(match.detected),
        "hits": len(match.lags_s),
        "false_at_s": [event.start_s for event in match.false_alarms],
        "missed_at_s": [event.start_s for event in match.misses],
    }
