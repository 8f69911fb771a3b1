"""`coughkit audit`: check a data set before training on it."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.data.attributes import attribute_levels, attribute_names
from coughkit.data.cohort import Item
from coughkit.data.screening import list_dataset, load_cohort
from coughkit.data.splits import assign_parts
from coughkit.data.text import key, parse_number
from coughkit.errors import CoughkitError, suggest
from coughkit.evaluation.baselines import BASELINE_BINS, confounders, no_audio_aurocs
from coughkit.files import claim_folder, write_json
from coughkit.recipe.documents import Overrides, override_layer
from coughkit.registry import choose
from coughkit.report.data import audit_page
from coughkit.settings import Count, check_settings

AUDIT_FORMAT = 1
SAMPLE_RATE, FOLDS, MAX_CLASSES = 16000, 5, 12
USUAL_ATTRIBUTES = (
    "sex",
    "gender",
    "age",
    "source",
    "site",
    "device",
    "category",
    "date",
    "notes",
    "comment",
)


class _Keys:
    def __init__(
        self,
        *,
        dataset: dict[str, Any] | None = None,
        channel: Count | None = None,
        labels: tuple[str, ...] = (),
    ) -> None:
        """The keys that an audit takes."""


def audit(
    dataset: str,
    overrides: Overrides = (),
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Check the named dataset plugin's data; returns audit.json, and writes it if `out` is given.

    `overrides` are `dataset.KEY=...`, `channel=N` and `labels=[...]`, the labels to examine.
    """
    keys = check_settings(_Keys, override_layer(overrides), "")
    choice = choose("dataset", {**(keys["dataset"] or {}), "name": dataset})
    folder = None if out is None else claim_folder(out, ["audit.json", "report.html"], overwrite)
    listing = list_dataset(choice)
    labels = [key(name) for name in keys["labels"]] or _likely_labels(
        [recording.labels for recording in listing.recordings]
    )
    cohort = load_cohort(listing, SAMPLE_RATE, keys["channel"], labels)
    known = {name for item in cohort.items for name in item.recording.labels}
    if absent := [name for name in keys["labels"] if key(name) not in known]:
        raise CoughkitError(
            f"No recording has the label '{absent[0]}'. {suggest(absent[0], known)}"
        )
    found = {name: _examine(cohort.items, name) for name in labels if name in known}
    data = cohort.summary()
    report = {
        "format": AUDIT_FORMAT,
        "dataset": choice.name,
        "summary": (
            f"{data['usable']:,} of {data['listed']:,} recordings are usable. "
            f"{len(data['left_out'].get('unreadable', []))} cannot be read; "
            f"{sum(map(len, cohort.duplicates))} have the same audio as another, in "
            f"{len(cohort.duplicates)} groups, "
            f"of which {len(cohort.conflicts)} have conflicting labels."
        ),
        "warnings": [text for name, label in found.items() for text in _warnings(name, label)]
        + cohort.warnings(),
        "labels": found,
        "timed": {
            "recordings": sum(i.recording.events is not None for i in cohort.items),
            "coughs": sum(len(i.coughs) for i in cohort.items),
        },
        "unreadable": data["left_out"].get("unreadable", []),
        "silent": cohort.silent,
        "duplicates": {"files": sum(map(len, cohort.duplicates)), "groups": cohort.duplicates},
        "conflicts": cohort.conflicts,
        "subjects_across_splits": cohort.subjects_across_splits,
        "data": data,
    }
    if folder:
        audit_page(report).write(folder / "report.html")
        write_json(folder / "audit.json", report)
    return report


def _likely_labels(labels: Sequence[Any]) -> list[str]:
    """A table offers every column as a label; those that have a few named classes are examined."""
    values: dict[str, set[str]] = {}
    for name, value in (pair for own in labels for pair in own.items()):
        values.setdefault(name, set()).add(value)
    few = [
        name
        for name, seen in values.items()
        if len(seen) <= MAX_CLASSES
        and (len(seen) <= 5 or any(parse_number(v) is None for v in seen))
    ]
    return [name for name in few if name not in USUAL_ATTRIBUTES] or few


def _examine(everyone: Sequence[Item], label: str) -> dict[str, Any]:
    items = [item for item in everyone if label in item.recording.labels]
    values = [item.recording.labels[label] for item in items]
    classes = dict(sorted(Counter(values).items()))
    levels = {
        name: attribute_levels(items, name, BASELINE_BINS)
        for name in attribute_names(items)
        if name != label
    }
    parts = assign_parts([item.group for item in items], [values], [1] * FOLDS, seed=0)
    folds = [(np.flatnonzero(parts != k), np.flatnonzero(parts == k)) for k in np.unique(parts)]
    no_audio = (
        no_audio_aurocs(levels, np.array(values)[:, None] == np.array(list(classes)), folds)
        if len(classes) > 1
        else {}
    )
    return {
        "classes": classes,
        "subjects": dict(
            Counter(
                value for _, value in {(item.group, item.recording.labels[label]) for item in items}
            )
        ),
        "missing": len(everyone) - len(items),
        "no_audio": no_audio,
        "by": {
            name: {
                level: dict(
                    Counter(v for v, own in zip(values, levels[name], strict=True) if own == level)
                )
                for level in sorted(set(levels[name]))[:30]
            }
            for name in confounders(no_audio)
        },
    }


def _warnings(name: str, label: dict[str, Any]) -> list[str]:
    found = [
        f"'{attribute}' alone, with no audio, predicts '{name}' with AUROC "
        f"{label['no_audio'][attribute]:.2f}."
        for attribute in confounders(label["no_audio"])
    ]
    rarest = min(label["subjects"], key=label["subjects"].get)
    if len(label["classes"]) == 1:
        found.append(f"'{name}' has one class only, so it cannot be learned.")
    elif label["subjects"][rarest] < 10:
        found.append(
            f"'{name}' has only {label['subjects'][rarest]} subject(s) of class '{rarest}'."
        )
    return found
