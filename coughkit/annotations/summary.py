"""What was read from a batch of label files, said once for them all."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from coughkit.annotations.choosing import Reading, cough_spans, quoted
from coughkit.annotations.marks import TEXT
from coughkit.annotations.rules import LabelRules
from coughkit.annotations.words import NUMBERED, UNLABELLED
from coughkit.contracts import COUGH, UNSURE
from coughkit.formats.score import LabelKind, LabelSummary, ReadAs

KINDS: dict[LabelKind, str] = {
    "coughs": "Taken as coughs",
    "unsure": "As unsure",
    "others": "Not as coughs",
}
MOST_SHOWN = 10


def summarise(readings: Sequence[Reading]) -> LabelSummary:
    """How the files were read, and how many labels of each text were of each kind."""
    coughs, unsure, others = Counter[str](), Counter[str](), Counter[str]()
    for reading in readings:
        for _, meaning in reading.labelled:
            {COUGH: coughs, UNSURE: unsure}.get(meaning.kind, others)[meaning.shown] += 1
    ways = Counter(
        (r.file.format, r.column and r.file.headings[r.column], tuple(r.tiers), tuple(r.annotators))
        for r in readings
    )
    return {
        "files": len(readings),
        "files_without_coughs": sum(not cough_spans(reading.labelled) for reading in readings),
        "read": [
            ReadAs(format=name, column=column, tiers=[*tiers], annotators=[*who], files=count)
            for (name, column, tiers, who), count in ways.most_common()
        ],
        "not_read": list(dict.fromkeys(name for r in readings for name in r.passed_over)),
        "coughs": dict(coughs.most_common()),
        "unsure": dict(unsure.most_common()),
        "others": dict(others.most_common()),
    }


def sentence(summary: LabelSummary, title: str) -> str:
    """The summary as one line."""
    ways = [f"{way['files']:,} file(s) read as {source(way)}" for way in summary["read"]]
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


def source(way: ReadAs) -> str:
    """One entry of a summary's `read`, in words."""
    parts = [way["format"]]
    if way["column"] != TEXT:
        parts.append("no label column" if way["column"] is None else f"column '{way['column']}'")
    for what, names in (("tier", way["tiers"]), ("annotator", way["annotators"])):
        if names:
            parts.append(f"{what} {quoted(names)}")
    return ", ".join(parts)


def counted(labels: Mapping[str, int]) -> str:
    """The commonest labels, each with its count."""
    bare = {UNLABELLED: "marks with no label", NUMBERED: "numbers"}
    names = {label: bare.get(label, f"'{label[:60]}'") for label in labels}
    return _few([f"{names[label]} ({count:,})" for label, count in labels.items()])


def batch_warnings(
    readings: Sequence[Reading], summary: LabelSummary, rules: LabelRules
) -> list[str]:
    """What may have been read wrongly: one sentence for each kind, however many files have it."""
    yes, no = rules.option("cough_labels"), rules.option("not_cough_labels")
    files = defaultdict(list)
    judged: dict[bool, Counter[str]] = defaultdict(Counter)
    for reading in readings:
        meanings = Counter(meaning for _, meaning in reading.labelled)
        for meaning, count in meanings.items():
            if meaning.is_judged:
                judged[meaning.kind == COUGH][meaning.shown] += count
        has_bare = any(m.kind == COUGH and m.shown in (UNLABELLED, NUMBERED) for m in meanings)
        if has_bare and any(m.is_said or m.kind not in (COUGH, UNSURE) for m in meanings):
            reading.file.warnings.append(
                "In {}, marks with no label or only a number lie among named sounds, and were "
                f"taken as coughs. If they are not, give '{UNLABELLED}' or '{NUMBERED}' to {no}."
            )
        if _has_class_codes(reading):
            reading.file.warnings.append(
                "In {}, numbers that repeat were all taken as coughs. If they stand for kinds of "
                f"sound, name the cough's with {yes}."
            )
        for text in dict.fromkeys(reading.file.warnings):
            files[text].append(reading.file.path.name)
    warnings = [text.replace("{}", some_files(names), 1) for text, names in files.items()]
    if summary["others"] and not summary["coughs"] and not summary["unsure"]:
        warnings.append(
            f"There is no cough in {some_files([r.file.path.name for r in readings])}, only: "
            f"{counted(summary['others'])}. If one of these means a cough, name it with {yes}."
        )
    elif unknown := {k: n for k, n in summary["others"].items() if rules.words.could_mean_cough(k)}:
        warnings.append(
            f"These labels were not counted as coughs: {counted(unknown)}. If one means a cough, "
            f"name it with {yes}."
        )
    for is_cough, labels in judged.items():
        warnings.append(
            f"These labels say more than 'cough', and were {'' if is_cough else 'not '}counted: "
            f"{counted(dict(labels.most_common()))}. To change one, give it to "
            f"{no if is_cough else yes}."
        )
    return warnings


def some_files(names: Sequence[str]) -> str:
    """One file by name, or how many there are with the first few."""
    return names[0] if len(names) == 1 else f"{len(names):,} files ({_few(names, most=3)})"


def _few(items: Sequence[str], separator: str = ", ", most: int = MOST_SHOWN) -> str:
    rest = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return separator.join([*items[:most], *rest])


def _has_class_codes(reading: Reading) -> bool:
    numbers = [
        (mark.recording, mark.texts.get(reading.column or TEXT, ""))
        for mark, meaning in reading.labelled
        if meaning.shown == NUMBERED and meaning.kind == COUGH
    ]
    whole = [pair for pair in numbers if pair[1].isdecimal()]
    return len(set(whole)) < len(whole) and len({text for _, text in whole}) > 1
