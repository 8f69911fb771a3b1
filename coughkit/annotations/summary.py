"""What was read from a batch of label files, said once for them all."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from coughkit.annotations.choosing import Reading, quoted
from coughkit.annotations.marks import TEXT
from coughkit.annotations.rules import LabelRules
from coughkit.annotations.words import NUMBERED, UNLABELLED
from coughkit.contracts import COUGH, UNSURE

KINDS = {"coughs": "Taken as coughs", "unsure": "As unsure", "others": "Not as coughs"}
MOST_SHOWN = 10
Summary = dict[str, Any]


def summarise(readings: Sequence[Reading]) -> Summary:
    """Plain data: how the files were read, and how many labels of each text were of each kind."""
    counts: dict[str, Counter[str]] = {kind: Counter() for kind in KINDS}
    for reading in readings:
        for _, own in reading.labelled:
            counts[{COUGH: "coughs", UNSURE: "unsure"}.get(own.kind, "others")][own.shown] += 1
    ways = Counter(
        (own.file.format, _heading(own), tuple(own.tiers), tuple(own.annotators))
        for own in readings
    )
    return {
        "files": len(readings),
        "files_without_coughs": sum(not _has_coughs(own) for own in readings),
        "read": [
            {"format": name, "column": column, "tiers": [*tiers], "annotators": [*who], "files": n}
            for (name, column, tiers, who), n in ways.most_common()
        ],
        "not_read": list(dict.fromkeys(name for own in readings for name in own.passed_over)),
        **{kind: dict(own.most_common()) for kind, own in counts.items()},
    }


def sentence(summary: Summary, title: str) -> str:
    """The summary as one line."""
    ways = [f"{own['files']:,} file(s) read as {source(own)}" for own in summary["read"]]
    parts = [f"{title}: {_few(ways, '; ')}"]
    if summary["not_read"]:
        parts.append(f"Not read: {_few(summary['not_read'])}")
    parts += [
        f"{words}: {counted(summary[kind]) or 'none'}"
        for kind, words in KINDS.items()
        if summary[kind] or kind == "coughs"
    ]
    if summary["coughs"] and summary["files_without_coughs"]:
        parts.append(f"{summary['files_without_coughs']:,} file(s) mark no cough")
    return ". ".join(parts) + "."


def source(way: Mapping[str, Any]) -> str:
    """One entry of a summary's `read`, in words."""
    parts = [way["format"]]
    if way["column"] != TEXT:
        parts.append("no label column" if way["column"] is None else f"column '{way['column']}'")
    parts += [f"{name[:-1]} {quoted(way[name])}" for name in ("tiers", "annotators") if way[name]]
    return ", ".join(parts)


def counted(labels: Mapping[str, int]) -> str:
    """The commonest labels, each with its count."""
    bare = {UNLABELLED: "marks with no label", NUMBERED: "numbers"}
    names = {label: bare.get(label, f"'{label[:60]}'") for label in labels}
    return _few([f"{names[label]} ({count:,})" for label, count in labels.items()])


def cautions(readings: Sequence[Reading], summary: Summary, rules: LabelRules) -> list[str]:
    """What may have been read wrongly: one sentence for each kind, however many files have it."""
    yes, no = rules.option("cough_labels"), rules.option("not_cough_labels")
    files = defaultdict(list)
    judged: dict[bool, Counter[str]] = defaultdict(Counter)
    for reading in readings:
        meanings = Counter(own for _, own in reading.labelled)
        for own, count in meanings.items():
            if own.is_judged:
                judged[own.kind == COUGH][own.shown] += count
        bare = [
            own for own in meanings if own.kind == COUGH and own.shown in (UNLABELLED, NUMBERED)
        ]
        if bare and any(own.is_said or own.kind not in (COUGH, UNSURE) for own in meanings):
            reading.file.cautions.append(
                "In {}, marks with no label or only a number lie among named sounds, and were "
                f"taken as coughs. If they are not, give '{UNLABELLED}' or '{NUMBERED}' to {no}."
            )
        if _has_class_codes(reading):
            reading.file.cautions.append(
                "In {}, numbers that repeat were all taken as coughs. If they stand for kinds of "
                f"sound, name the cough's with {yes}."
            )
        for text in dict.fromkeys(reading.file.cautions):
            files[text].append(reading.file.path.name)
    found = [text.replace("{}", some_files(names), 1) for text, names in files.items()]
    if summary["others"] and not summary["coughs"] and not summary["unsure"]:
        found.append(
            f"There is no cough in {some_files([own.file.path.name for own in readings])}, only: "
            f"{counted(summary['others'])}. If one of these means a cough, name it with {yes}."
        )
    elif unknown := {k: n for k, n in summary["others"].items() if rules.words.could_mean_cough(k)}:
        found.append(
            f"These labels were not counted as coughs: {counted(unknown)}. If one means a cough, "
            f"name it with {yes}."
        )
    for is_cough, labels in judged.items():
        found.append(
            f"These labels say more than 'cough', and were {'' if is_cough else 'not '}counted: "
            f"{counted(dict(labels.most_common()))}. To change one, give it to "
            f"{no if is_cough else yes}."
        )
    return found


def some_files(names: Sequence[str]) -> str:
    """One file by name, or how many there are with the first few."""
    return names[0] if len(names) == 1 else f"{len(names):,} files ({_few(names, most=3)})"


def _few(items: Sequence[str], separator: str = ", ", most: int = MOST_SHOWN) -> str:
    rest = [f"and {len(items) - most:,} more"] * (len(items) > most)
    return separator.join([*items[:most], *rest])


def _heading(reading: Reading) -> str | None:
    return reading.column and reading.file.headings[reading.column]


def _has_class_codes(reading: Reading) -> bool:
    numbers = [
        (mark.recording, mark.texts.get(reading.column or TEXT, ""))
        for mark, own in reading.labelled
        if own.shown == NUMBERED and own.kind == COUGH
    ]
    whole = [pair for pair in numbers if pair[1].isdecimal()]
    return len(set(whole)) < len(whole) and len({text for _, text in whole}) > 1


def _has_coughs(reading: Reading) -> bool:
    return any(own.kind == COUGH for _, own in reading.labelled)
