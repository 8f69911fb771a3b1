"""`coughkit audit`: check a data set before training on it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.data.attributes import baseline_levels
from coughkit.data.cohort import Cohort, NearCopies
from coughkit.data.roles import MAX_CLASSES, Role, describe_roles, likely_labels
from coughkit.data.screening import Listing, list_dataset, load_cohort
from coughkit.data.splits import SplitSettings, baseline_splits
from coughkit.data.text import as_digit, key, parse_quantity
from coughkit.errors import CoughkitError, suggest
from coughkit.evaluation.baselines import ClassBaseline
from coughkit.recipe.documents import Overrides, override_layer
from coughkit.registry import PluginChoice, choose
from coughkit.report.audit import audit_page
from coughkit.report.copies import group_figure
from coughkit.report.page import Figure, Page
from coughkit.settings import Count, build_section
from coughkit.system.dataframes import Findings
from coughkit.system.files import write_json
from coughkit.system.progress import log
from coughkit.system.results import ResultFiles, claim
from coughkit.system.severity import RankedWarning, Severity, worst_first
from coughkit.tasks.evaluators.confounders import confounder_warnings

AUDIT_FORMAT = 1
OUTPUTS = ResultFiles("audit", "audit.json", ("report.html",))
SAMPLE_RATE, FEW_OF_A_CLASS, MAX_NUMERIC_CLASSES = 16000, 10, 5
MAX_GROUPS_DRAWN, MAX_COPIES_DRAWN = 500, 6


@dataclass(frozen=True)
class _Keys:
    """What an audit takes. Of `split`, it reads `near_copies`."""

    dataset: dict[str, Any] | None = None
    channel: Count | None = None
    labels: tuple[str, ...] = ()
    columns: dict[str, Role] = field(default_factory=dict)
    split: SplitSettings = field(default_factory=SplitSettings)


class Audit(Findings):
    """audit.json. Its table has the recordings that were listed, and then lost for each reason."""

    def _tables(self) -> Mapping[str, Any]:
        return {"flow": lambda: self["data"]["flow"]}


def audit(
    dataset: str,
    overrides: Overrides = (),
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Audit:
    """Check the named dataset plugin's data; returns audit.json, and writes it if `out` is given.

    `overrides` are `labels=[...]`, the labels to examine, and a recipe's `dataset.KEY`, `channel`,
    `columns.NAME` and `split.near_copies`.
    """
    keys = build_section(_Keys, override_layer(overrides), "")
    choice = choose("dataset", {**(keys.dataset or {}), "name": dataset})
    with claim(out, OUTPUTS, overwrite) as folder:
        cohort, labels = _read(choice, keys)
        report = audit_cohort(cohort, choice.name, labels, keys.split.near_copies)
        if folder:
            page_of(report, cohort).write(folder.staging / "report.html")
            write_json(folder.staging / OUTPUTS.main, report)
            folder.publish()
    return Audit(report)


def _read(choice: PluginChoice, keys: _Keys) -> tuple[Cohort, list[str]]:
    """The data, and the labels to examine."""
    listing = list_dataset(choice, [key(name) for name in keys.labels], keys.columns)
    known = {name for recording in listing.recordings for name in recording.labels}
    if absent := [name for name in keys.labels if key(name) not in known]:
        raise CoughkitError(
            f"No recording has the label '{absent[0]}'. {suggest(absent[0], known)}"
        )
    labels = [key(name) for name in keys.labels] or _labels_to_examine(listing)
    cohort = load_cohort(listing, SAMPLE_RATE, keys.channel, labels, keys.split.near_copies)
    log.info("%s", describe_roles(cohort.roles))
    return cohort, labels


def audit_cohort(
    cohort: Cohort, dataset: str, labels: Sequence[str], near_copies: bool
) -> dict[str, Any]:
    """audit.json of data that is already read. `labels` are of classes, not of numbers."""
    found = {name: _examine(cohort, name) for name in labels if name in cohort.roles}
    cohort.near_copies.sort(key=lambda group: not group.conflicts)
    data = cohort.summary()
    warnings = [text for name, label in found.items() for text in _warnings(cohort, name, label)]
    return {
        "format": AUDIT_FORMAT,
        "dataset": dataset,
        "summary": _summary(cohort),
        "warnings": list(map(str, worst_first(warnings + cohort.warnings()))),
        "labels": found,
        "timed": {
            "recordings": sum(i.recording.events is not None for i in cohort.items),
            "coughs": sum(len(i.coughs) for i in cohort.items),
        },
        "unreadable": data["left_out"].get("unreadable", []),
        "silent": cohort.silent,
        "duplicates": {"files": sum(map(len, cohort.duplicates)), "groups": cohort.duplicates},
        "conflicts": cohort.conflicts,
        "near_copies": {
            "searched": near_copies,
            "files": sum(len(group["files"]) for group in data["near_copies"]),
            "groups": [group["files"] for group in data["near_copies"]],
            "conflicts": [group["files"] for group in data["near_copies"] if group["conflicts"]],
        },
        "subjects_across_splits": cohort.subjects_across_splits,
        "data": data,
    }


def page_of(report: dict[str, Any], cohort: Cohort) -> Page:
    """The audit's page, with pictures of the near copies."""
    groups = cohort.near_copies[:MAX_GROUPS_DRAWN]
    return audit_page(report, [_pictures(group, report["labels"]) for group in groups])


def _labels_to_examine(listing: Listing) -> list[str]:
    """A data set's own labels; or, where a table offers every column, the likeliest of them."""
    values: dict[str, set[str]] = {}
    for name, value in (pair for own in listing.recordings for pair in own.labels.items()):
        values.setdefault(name, set()).add(value)
    attributes = {name for recording in listing.recordings for name in recording.attributes}
    classes = {name: seen for name, seen in values.items() if _are_classes(seen)}
    if "label" not in listing.roles.values():
        own = [
            name for name in classes if name not in attributes and len(classes[name]) <= MAX_CLASSES
        ]
        if own:
            return own
    return likely_labels(classes, listing.roles)


def class_labels(cohort: Cohort, labels: Iterable[str]) -> list[str]:
    """Those of the labels whose values are classes, and not measurements."""
    return [
        name
        for name in labels
        if _are_classes({own for item in cohort.items if (own := item.recording.labels.get(name))})
    ]


def _are_classes(values: set[str]) -> bool:
    return len(values) <= MAX_NUMERIC_CLASSES or any(
        parse_quantity(as_digit(own)) is None for own in values
    )


def _summary(cohort: Cohort) -> str:
    """Only what was found."""
    sentences = [f"{len(cohort.items):,} of {cohort.listed:,} recordings are usable."]
    if unreadable := len(cohort.left_out.get("unreadable", [])):
        sentences.append(f"{unreadable:,} cannot be read.")
    near = cohort.near_copies
    for sizes, conflicts, kind in (
        ([*map(len, cohort.duplicates)], len(cohort.conflicts), "identical"),
        ([len(g.copies) for g in near], sum(bool(g.conflicts) for g in near), "near copies"),
    ):
        if sizes:
            sets = f", in {len(sizes):,} separate groups" * (len(sizes) > 1)
            among = f" in {conflicts:,} of the groups" * (len(sizes) > 1)
            labels = f"Their labels conflict{among}." if conflicts else "Their labels agree."
            sentences.append(f"{sum(sizes):,} recordings are {kind}{sets}. {labels}")
    return " ".join(sentences)


def _pictures(group: NearCopies, labels: Sequence[str]) -> list[Figure]:
    members = []
    for item, moment_s in group.copies[:MAX_COPIES_DRAWN]:
        said = [f"{name}: {own}" for name, own in item.recording.labels.items() if name in labels]
        members.append(("; ".join([item.name, *said]), item.audio, moment_s))
    return group_figure(members)


def _examine(cohort: Cohort, label: str) -> dict[str, Any]:
    items = [item for item in cohort.items if label in item.recording.labels]
    values = [item.recording.labels[label] for item in items]
    classes = dict(sorted(Counter(values).items()))
    levels = baseline_levels(items, cohort.roles)
    folds = baseline_splits(items, [values])
    no_audio = (
        ClassBaseline(np.array(values)[:, None] == np.array(list(classes))).metrics(levels, folds)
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
        "missing": len(cohort.items) - len(items),
        "no_audio": no_audio,
        "by": {
            name: {
                level: dict(
                    Counter(v for v, own in zip(values, levels[name], strict=True) if own == level)
                )
                for level in sorted(set(levels[name]))[:30]
            }
            for name in ClassBaseline.confounders(no_audio)
        },
    }


def _warnings(cohort: Cohort, name: str, label: dict[str, Any]) -> list[str]:
    found = confounder_warnings(key(name), ClassBaseline, label["no_audio"], cohort.roles)
    rarest = min(label["subjects"], key=label["subjects"].get)
    if len(label["classes"]) == 1:
        text = (
            f"'{name}' has one class only, so it cannot be learned. Choose another with "
            "labels=[NAME]."
        )
        found.append(RankedWarning(text, Severity.DOUBTFUL_DATA))
    elif (count := label["subjects"][rarest]) < FEW_OF_A_CLASS:
        text = (
            f"'{name}' has only {count} {cohort.unit} of class '{rarest}'. Collect more, or merge "
            "it with another class."
        )
        found.append(RankedWarning(text, Severity.UNCERTAIN))
    return found
