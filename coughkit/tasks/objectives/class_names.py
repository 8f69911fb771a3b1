"""From the values of a label to classes: which is positive, and in what order they come."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

from coughkit.contracts import NEGATIVE, POSITIVE
from coughkit.data.text import class_name, key
from coughkit.errors import CoughkitError

MAX_CLASSES = 1000
HEALTHY_WORDS = (NEGATIVE, "healthy", "control", "controls", "normal", "none", "other")
GRADES = ("very_mild", "mild", "moderate", "severe", "very_severe", "critical")
ROMAN = ("i", "ii", "iii", "iv", "v", "vi")
EITHER = " or "
PREFIX = re.compile(r"^(gold|stage|grade)_?")
DENIAL = re.compile(r"(^|_)(no|non|not|without|free|negative|neg)(_|$)")
NO_RESULT = re.compile(
    r"pending|awaited|tbc|tbd|withdrawn|excluded|unclear|unsure|inconclusive|indeterminate|invalid|"
    r"lost.*|not_(done|tested|known|recorded|available|assessed)|untested"
)


def find_classes(
    name: str, label: str, counts: Counter[str], named: Sequence[str]
) -> tuple[dict[str, int], tuple[str, ...]]:
    """The class index of each value, and the classes' names. `named` values are positive."""
    values = sorted(counts)
    listing = ", ".join(f"'{value}' ({counts[value]})" for value in values[:12])
    positive = {_as_spelt(value, counts) for value in named}
    if absent := positive - set(values):
        raise CoughkitError(
            f"heads.{name}.positive names '{min(absent)}', but the label '{label}' has {listing}."
        )
    if len(values) < 2 or len(positive) == len(values):
        raise CoughkitError(
            f"The label '{label}' has one class only: {listing}. A classifier needs recordings of "
            "at least two."
        )
    if not positive and len(values) > 2:
        has_yes_and_no = {POSITIVE, NEGATIVE} <= set(values) or {"y", "n"} <= set(values)
        if has_yes_and_no or len(values) > MAX_CLASSES:
            raise CoughkitError(
                f"The label '{label}' has {len(values)} values: {listing}. Correct or empty the "
                f"stray ones, or set heads.{name}.positive to make all the others negative."
            )
        same = defaultdict(list)
        for value in values:  # 2, II and GOLD 2 are one stage
            same[value if _numeral(value) is None else _numeral(value)].append(value)
        index_of = {value: index for index, alike in enumerate(same.values()) for value in alike}
        return index_of, tuple(map(EITHER.join, same.values()))
    if not positive:
        named_as_task = {v for v in values if v == POSITIVE or key(v) in (label, key(name))}
        positive = named_as_task or {value for value in values if not _is_healthy(value)}
        if len(positive) != 1:
            raise CoughkitError(
                f"The label '{label}' has {listing}. Say which is positive: "
                f"heads.{name}.positive=CLASS."
            )
    sides = [[value for value in values if (value in positive) == side] for side in (False, True)]
    return {value: int(value in positive) for value in values}, tuple(map(EITHER.join, sides))


def match_classes(
    name: str, label: str, counts: Counter[str], classes: Sequence[str], named: Sequence[str]
) -> dict[str, int]:
    """The index among a saved model's `classes` of each value that another table has."""
    by_name = {
        value: i for i, title in enumerate(classes) for value in (title, *title.split(EITHER))
    }
    if len(classes) == 2 and named:
        if len(counts) == 1:
            return {value: int(value in {_as_spelt(v, counts) for v in named}) for value in counts}
        return find_classes(name, label, counts, named)[0]
    if len(classes) == 2:
        plain = {POSITIVE: 1} | dict.fromkeys(HEALTHY_WORDS[:-1], 0)
        if classes[0] in plain or classes[1] == label:  # else yes and no could mean either class
            by_name = plain | {label: 1, key(name): 1} | by_name
    numerals = {_numeral(value): index for value, index in by_name.items()}
    by_name |= {
        v: numerals[n]
        for v in counts
        if (n := _numeral(v)) is not None and n in numerals and v not in by_name
    }
    if strange := sorted(counts.keys() - by_name.keys()):
        advice = (
            f"Say which values mean '{classes[1]}' with heads.{name}.positive=VALUE."
            if len(classes) == 2
            else "Spell them as the model does, or empty them."
        )
        raise CoughkitError(
            f"The label '{label}' has '{strange[0]}', and the model's classes are "
            f"{', '.join(map(repr, classes))}. {advice}"
        )
    return {value: by_name[value] for value in counts}


def class_ranks(name: str, classes: Sequence[str], order: Sequence[str]) -> tuple[int, ...]:
    """Each class's place in `order`, or in the order that their names imply; or else ()."""
    if order:
        given = [_as_spelt(value, classes) for value in order]
        if sorted(given) != sorted(classes):
            raise CoughkitError(
                f"heads.{name}.class_order must list each class once: {', '.join(classes)}."
            )
        return tuple(map(given.index, classes))
    grades = [grade for title in classes if (grade := _grade(title)) is not None]
    if len(classes) < 3 or len(set(grades)) < len(classes):
        return ()
    return tuple(map(sorted(grades).index, grades))


def doubtful_negatives(index_of: Mapping[str, int]) -> list[str]:
    """Values that were made negative, but that hold a positive one's name or say nothing."""
    positives = [f"_{key(value)}_" for value, index in index_of.items() if index == 1]

    def is_doubtful(word: str) -> bool:
        names_a_positive = any(positive in f"_{word}_" for positive in positives)
        return bool(NO_RESULT.fullmatch(word)) or (names_a_positive and not DENIAL.search(word))

    return [value for value, index in index_of.items() if index == 0 and is_doubtful(key(value))]


def _is_healthy(value: str) -> bool:
    return value in HEALTHY_WORDS or key(value).startswith(("no_", "non", "not_"))


def _grade(name: str) -> float | None:
    word = key(name.partition(EITHER)[0])
    if (bare := PREFIX.sub("", word)) in HEALTHY_WORDS[:-1]:
        return -1
    return GRADES.index(bare) + 1 if bare in GRADES else _numeral(word)


def _numeral(name: str) -> int | None:
    word = PREFIX.sub("", key(name))
    if name.startswith("-") or not (word in ROMAN or word.isdecimal()):
        return None
    return ROMAN.index(word) + 1 if word in ROMAN else int(word)


def _as_spelt(value: str, values: Collection[str]) -> str:
    """A value that a user typed, as the data spells it."""
    return value.casefold() if value.casefold() in values else class_name(value) or value
