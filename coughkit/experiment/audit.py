"""`coughkit audit`: check a data set before training on it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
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
from coughkit.formats.audit import AUDIT_FORMAT, AuditReport, LabelAudit
from coughkit.recipe.documents import Overrides, override_layer
from coughkit.registry import PluginChoice, choose
from coughkit.report.audit import audit_page, group_figure
from coughkit.report.page import Figure, Page
from coughkit.settings import Count, build_section
from coughkit.system.dataframes import Findings
from coughkit.system.files import write_json
from coughkit.system.progress import log
from coughkit.system.results import ResultFiles, claim
from coughkit.system.severity import RankedWarning, Severity, worst_first
from coughkit.tasks.evaluators.confounders import confounder_warnings

OUTPUTS = ResultFiles("audit", "audit.json", ("report.html",))
SAMPLE_RATE, FEW_OF_A_CLASS, MAX_NUMERIC_CLASSES = 16000, 10, 5
MAX_GROUPS_DRAWN, MAX_COPIES_DRAWN, MAX_LEVELS = 500, 6, 30


@dataclass(frozen=True)
class DataKeys:
    """A recipe's keys that say how data is read. Of `split`, that is `near_copies`."""

    dataset: dict[str, Any] | None = None
    channel: Count | None = None
    columns: dict[str, Role] = field(default_factory=dict)
    split: SplitSettings = field(default_factory=SplitSettings)


@dataclass(frozen=True)
class _Keys(DataKeys):
    labels: tuple[str, ...] = ()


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
) -> AuditReport:
    """audit.json of data that is already read. `labels` are of classes, not of numbers."""
    examined = {name: _examine(cohort, name) for name in labels if name in cohort.roles}
    cohort.near_copies.sort(key=lambda group: not group.conflicts)
    data = cohort.summary()
    warnings = [text for name in examined for text in _warnings(cohort, name, examined[name])]
    return {
        "format": AUDIT_FORMAT,
        "dataset": dataset,
        "summary": _summary(cohort),
        "warnings": list(map(str, worst_first(warnings + cohort.warnings()))),
        "labels": examined,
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


def page_of(report: AuditReport, cohort: Cohort) -> Page:
    """The audit's page, with pictures of the near copies."""
    groups = cohort.near_copies[:MAX_GROUPS_DRAWN]
    return audit_page(report, [_pictures(group, report["labels"]) for group in groups])


def _labels_to_examine(listing: Listing) -> list[str]:
    """A data set's own labels; or, where a table offers every column, the likeliest of them."""
    values = defaultdict(set)
    for recording in listing.recordings:
        for name, value in recording.labels.items():
            values[name].add(value)
    attributes = {name for recording in listing.recordings for name in recording.attributes}
    classes = {name: seen for name, seen in values.items() if _are_classes(seen)}
    labels = [n for n in classes if n not in attributes and len(classes[n]) <= MAX_CLASSES]
    if labels and "label" not in listing.roles.values():
        return labels
    return likely_labels(classes, listing.roles)


def class_labels(cohort: Cohort, labels: Iterable[str]) -> list[str]:
    """Those of the labels whose values are classes, and not measurements."""
    given = [item.recording.labels for item in cohort.items]
    values = {name: {row[name] for row in given if row.get(name)} for name in labels}
    return [name for name in values if values[name] and _are_classes(values[name])]


def _are_classes(values: set[str]) -> bool:
    is_few = len(values) <= MAX_NUMERIC_CLASSES
    return is_few or any(parse_quantity(as_digit(value)) is None for value in values)


def _summary(cohort: Cohort) -> str:
    """It names only the faults that are there."""
    sentences = [f"{len(cohort.items):,} of {cohort.listed:,} recordings are usable."]
    if unreadable := len(cohort.left_out.get("unreadable", [])):
        sentences.append(f"{unreadable:,} cannot be read.")
    near = cohort.near_copies
    for sizes, conflicts, kind in (
        ([*map(len, cohort.duplicates)], len(cohort.conflicts), "identical"),
        ([len(g.copies) for g in near], sum(bool(g.conflicts) for g in near), "near copies"),
    ):
        if sizes:
            sets = f", in {len(sizes):,} separate groups" if len(sizes) > 1 else ""
            among = f" in {conflicts:,} of the groups" if len(sizes) > 1 else ""
            labels = f"Their labels conflict{among}." if conflicts else "Their labels agree."
            sentences.append(f"{sum(sizes):,} recordings are {kind}{sets}. {labels}")
    return " ".join(sentences)


def _pictures(group: NearCopies, labels: Collection[str]) -> list[Figure]:
    members = []
    for item, moment_s in group.copies[:MAX_COPIES_DRAWN]:
        said = [f"{n}: {value}" for n, value in item.recording.labels.items() if n in labels]
        members.append(("; ".join([item.name, *said]), item.audio, moment_s))
    return group_figure(members)


def _examine(cohort: Cohort, label: str) -> LabelAudit:
    items = [item for item in cohort.items if label in item.recording.labels]
    values = [item.recording.labels[label] for item in items]
    classes = dict(sorted(Counter(values).items()))
    levels = baseline_levels(items, cohort.roles)
    folds = baseline_splits(items, [values])
    no_audio = {}
    if len(classes) > 1:
        truth = np.array(values)[:, None] == np.array(list(classes))
        no_audio = ClassBaseline(truth).metrics(levels, folds)
    people = {(item.group, item.recording.labels[label]) for item in items}
    confounders = ClassBaseline.confounders(no_audio)
    return {
        "classes": classes,
        "subjects": dict(Counter(sorted(value for _, value in people))),
        "missing": len(cohort.items) - len(items),
        "no_audio": no_audio,
        "by": {name: _cross_table(levels[name], values) for name in confounders},
    }


def _cross_table(levels: Sequence[str], values: Sequence[str]) -> dict[str, dict[str, int]]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for level, value in zip(levels, values, strict=True):
        counts[level][value] += 1
    return {level: dict(counts[level]) for level in sorted(counts)[:MAX_LEVELS]}


def _warnings(cohort: Cohort, name: str, label: LabelAudit) -> list[str]:
    warnings = confounder_warnings(key(name), ClassBaseline, label["no_audio"], cohort.roles)
    rarest, count = min(label["subjects"].items(), key=lambda pair: pair[1])
    if len(label["classes"]) == 1:
        text = (
            f"'{name}' has one class only, so it cannot be learned. Choose another with "
            "labels=[NAME]."
        )
        warnings.append(RankedWarning(text, Severity.DOUBTFUL_DATA))
    elif count < FEW_OF_A_CLASS:
        text = (
            f"'{name}' has only {count} {cohort.unit} of class '{rarest}'. Collect more, or merge "
            "it with another class."
        )
        warnings.append(RankedWarning(text, Severity.UNCERTAIN))
    return warnings
