"""Comparing a counter, or a second rater, with reference labels."""

import typing
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.agreement.comparison import Matched, count_figures, event_figures, match_pair
from coughkit.agreement.pairing import SIDES, Missing, Pairing
from coughkit.agreement.report import score_page, score_sentences
from coughkit.agreement.sides import Entry, Side, SideReader, audio_entries, read_recordings
from coughkit.annotations import MAX_SECONDS, LabelRules, check_names
from coughkit.annotations.rules import listed
from coughkit.errors import CoughkitError
from coughkit.evaluation.events import TOLERANCE_S
from coughkit.system.dataframes import Findings, estimate_rows
from coughkit.system.files import jsonable, write_json
from coughkit.system.results import ResultFiles, claim

SCORE_FORMAT = 1
OUTPUTS = ResultFiles("score", "metrics.json", ("report.html",))
MAX_TOLERANCE_S = 60
OTHER_RESULTS = ("summary.json", "recipe.yaml", "results.json", "audit.json")
FEW_SUBJECTS = 5
LAG_BINS = 20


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
    paths = dict(zip(SIDES, (Path(side).expanduser() for side in (reference, found)), strict=True))
    table = None if recordings is None else Path(recordings).expanduser()
    rules = LabelRules(cough_labels, not_cough_labels, label_column, tier, encoding, by_flags=True)
    named = {
        "cough_labels": cough_labels,
        "not_cough_labels": not_cough_labels,
        "label_column": label_column,
        "tier": tier,
        "found_tier": found_tier,
    }
    settings: dict[str, Any] = paths | {"tolerance_s": tolerance_s, "missing": missing}
    settings |= {name: listed(names) for name, names in named.items()}
    if out and any((Path(out).expanduser() / name).exists() for name in OTHER_RESULTS):
        raise CoughkitError(f"{out} holds another command's results. Choose another --out.")
    with claim(out, OUTPUTS, overwrite) as folder:
        sides = _read_sides(paths, table, rules, listed(found_tier))
        pairing = Pairing(
            sides,
            [] if audio is None else _audio_folder(Path(audio).expanduser()),
            read_recordings(table, encoding, timezone) if table else None,
            missing,
            length_s,
        )
        labels = {role: None if s.kind == "count" else s.batch.summary for role, s in sides.items()}
        metrics = jsonable(
            {"format": SCORE_FORMAT, "settings": settings, "labels": labels}
            | _figures(pairing, tolerance_s)
        )
        metrics["summary"] = score_sentences(metrics)
        if folder:
            score_page(metrics).write(folder.staging / "report.html")
            write_json(folder.staging / OUTPUTS.main, metrics)
            folder.publish()
    return Agreement(metrics)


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


def _read_sides(
    paths: dict[str, Path], table: Path | None, rules: LabelRules, found_tiers: list[str]
) -> dict[str, Side]:
    inputs = [*paths.values(), *([table] if table else [])]
    found_rules = replace(rules, tier=found_tiers) if found_tiers else rules
    reference = SideReader(rules, inputs).read(paths["reference"])
    found = SideReader(found_rules, inputs).read(paths["found"])
    check_names(rules, [reference.batch, found.batch])
    if found_tiers:
        check_names(LabelRules(tier=rules.tiers), [reference.batch])
        check_names(LabelRules(tier=found_tiers), [found.batch])
    return {"reference": reference, "found": found}


def _audio_folder(folder: Path) -> list[Entry]:
    entries = [Entry(folder.name, folder)] if folder.is_file() else audio_entries(folder)
    if not entries:
        raise CoughkitError(f"No audio found at {folder}. Give --audio the recordings' folder.")
    return entries


def _figures(pairing: Pairing, tolerance_s: float) -> dict[str, Any]:
    matches = [match_pair(pair, tolerance_s) for pair in pairing.pairs]
    events, counts = event_figures(matches), count_figures(matches)
    lags = np.clip([lag for match in matches for lag in match.lags_s], -tolerance_s, tolerance_s)
    events["onsets"] |= {
        "set_aside": sum(match.set_aside for match in matches),
        "median_lag_s": np.median(lags).round(3) if len(lags) else None,
        "lag_histogram": np.histogram(lags, LAG_BINS, (-tolerance_s, tolerance_s))[0],
    }
    subjects = len({pair.subject for pair in pairing.pairs})
    is_grouped = any(entry.subject for entry in pairing.listed or ())
    return {
        "warnings": pairing.warnings() + _subject_warnings(matches, subjects, is_grouped),
        "subjects": subjects,
        "unit": "subjects" if is_grouped else "recordings",
        **events,
        "counts": counts,
        "recordings": [_recording(match) for match in matches],
        "assumed_empty": pairing.assumed,
        "left_out": pairing.left_out,
        "failed": pairing.failed,
    }


def _subject_warnings(matches: Sequence[Matched], subjects: int, is_grouped: bool) -> list[str]:
    found = []
    if len(matches) > 1 and not is_grouped:
        found.append(
            "Each recording was taken to be a different person. If someone gave several, the "
            "intervals are too narrow: add a 'subject' column with --recordings."
        )
    if subjects < FEW_SUBJECTS:
        found.append(
            f"With {subjects} {'subject' if is_grouped else 'recording'}(s), these figures and "
            "their intervals say little about anyone else."
        )
    return found


def _recording(match: Matched) -> dict[str, Any]:
    return {
        "file": match.pair.name,
        "subject": match.pair.subject,
        "seconds": round(match.pair.seconds, 3),
        "reference": len(match.reference),
        "found": len(match.found),
        "hits": len(match.lags_s),
        "false_at_s": [event.start_s for event in match.false_alarms],
        "missed_at_s": [event.start_s for event in match.misses],
    }
