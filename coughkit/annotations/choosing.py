"""Weighing columns or tiers against one another, over a whole batch of files.

A file without coughs cannot show which of its tiers would have had them; the other files can.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from coughkit.annotations.marks import LabelFile, Mark
from coughkit.annotations.rules import LabelRules
from coughkit.annotations.words import NO_COUGH, UNLABELLED, Meaning
from coughkit.contracts import COUGH, UNSURE
from coughkit.data.text import key
from coughkit.errors import CoughkitError

ASPECT = re.compile(r"\b(types?|kind|quality|severity|phases?|bouts?|epochs?|episodes?|notes?)\b")
VERDICT = re.compile(r"correct|valid|confirm|accept|keep|sure|verified|include")
Labelled = list[tuple[Mark, Meaning]]


class Evidence(IntEnum):
    """How much a column or tier looks like the one of coughs, least first."""

    TALLY = 0
    REMARKS = 1
    EMPTY = 2
    UNNAMED_MARKS = 3
    OTHER_WORDS = 4
    OTHER_LABELS = 5  # other words, under a heading such as 'label'
    NAME = 6
    ASIDE = 7  # says cough, but in remarks, or as the type or the bout
    SAYS_COUGH = 8
    NAME_AND_COUGHS = 9


class Ambiguous(CoughkitError):
    """Only the user can choose."""


@dataclass(eq=False)
class Reading:
    """A file, and what has been chosen of it. `passed_over` is what else it offers.

    `layers` are the columns, and later the tiers, that are being chosen among, with their `ranks`.
    """

    file: LabelFile
    rules: LabelRules
    layers: dict[str, Labelled] = field(default_factory=dict)
    ranks: dict[str, Evidence] = field(default_factory=dict)
    column: str | None = None
    tiers: list[str] = field(default_factory=list)
    annotators: list[str] = field(default_factory=list)
    labelled: Labelled = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    error: CoughkitError | None = None

    def interpret(self, marks: Sequence[Mark], column: str | None, name: str) -> Labelled:
        """The marks with their meanings, under a column or tier of this name."""
        if column is None:
            return [(mark, Meaning(COUGH, UNLABELLED)) for mark in marks]
        texts, words = [mark.texts.get(column, "") for mark in marks], self.rules.words
        meanings = words.meanings(set(texts), words.names_coughs(name))
        return [(mark, meanings[text]) for mark, text in zip(marks, texts, strict=True)]

    def one_of(self, equals: Sequence[str], what: str) -> str:
        """Of these `layers`, the one that marks coughs in this file; any, if all mark the same."""
        with_coughs = {name: spans for name in equals if (spans := cough_spans(self.layers[name]))}
        if len(set(with_coughs.values())) > 1:
            names = [self.file.headings.get(n, n) if what == "column" else n for n in with_coughs]
            option = self.rules.option("label_column" if what == "column" else "tier")
            raise Ambiguous(
                f"{self.file.path} marks coughs in several {what}s ({quoted(names)}). Name the one "
                f"to read with {option}{'' if what == 'column' else ', or several to add them up'}."
            )
        return next(iter(with_coughs or sorted(equals, key=lambda name: not self.layers[name])))

    def note_rivals(self, what: str, rivals: Mapping[str, Labelled], option: str) -> None:
        """Record what was not read, with a warning if it has coughs that the chosen one lacks."""
        chosen = cough_spans(self.labelled)
        for name, layer in rivals.items():
            if self.file.marks:
                self.passed_over.append(f"{what} '{name}'")
            is_verdict = VERDICT.search(key(name))
            doubted = {
                (mark.start_s, mark.end_s)
                for mark, meaning in layer
                if meaning.kind == UNSURE
                or (is_verdict and meaning.kind == NO_COUGH and meaning.shown != UNLABELLED)
            }
            if option and any((start_s, end_s) in doubted for _, start_s, end_s in chosen):
                self.file.warnings.append(
                    f"In {{}}, the {what} '{name[:40]}' doubts or rejects some coughs. It was not "
                    "read, so they count: remove them, or add '?' to their labels."
                )
            if option and cough_spans([pair for pair in layer if pair[1].is_said]) - chosen:
                self.file.warnings.append(
                    f"In {{}}, the {what} '{name[:40]}' also says cough, and was not read. If it "
                    f"is the right one, name it with {option}."
                )


def among(named: Iterable[str], offered: Iterable[str]) -> list[str]:
    """Those of `offered` that the user named, in any letter case or spacing."""
    pairs = itertools.product(named, offered)
    return list(
        dict.fromkeys(
            name for typed, name in pairs if typed == name or key(typed) == key(name) != ""
        )
    )


def quoted(names: Collection[str]) -> str:
    """The first few, each in quotes."""
    shown = [f"'{name[:40]}'" for name in itertools.islice(names, 6)]
    return ", ".join(shown) + (", ..." if len(names) > len(shown) else "")


def apply_step(readings: Iterable[Reading], step: Callable[[Reading], None]) -> None:
    """Take a step for every file that is still good; a file that fails keeps its error."""
    for reading in readings:
        try:
            if not reading.error:
                step(reading)
        except CoughkitError as error:
            reading.error = error


def cough_spans(labelled: Labelled) -> frozenset[tuple[str, float, float]]:
    """The recording, start and end of each cough."""
    coughs = (mark for mark, meaning in labelled if meaning.kind == COUGH)
    return frozenset((mark.recording, mark.start_s, mark.end_s) for mark in coughs)


def lesser_evidence(labelled: Labelled) -> Evidence:
    """Of a column or tier in which nothing says cough."""
    for _, meaning in labelled:
        if meaning.kind not in (COUGH, UNSURE, NO_COUGH) or meaning.shown[:1].isalpha():
            return Evidence.OTHER_WORDS
    return Evidence.UNNAMED_MARKS if labelled else Evidence.EMPTY


def over_batch(
    readings: Sequence[Reading], weigh: Callable[[Reading, str, Labelled], Evidence]
) -> None:
    """Rank each reading's `layers` by the best that their names have shown in any file."""
    best: dict[str, Evidence] = defaultdict(lambda: Evidence.TALLY)
    for reading in readings:
        for name, layer in reading.layers.items():
            best[key(name)] = max(best[key(name)], weigh(reading, name, layer))
    for reading in readings:
        reading.ranks = {name: best[key(name)] for name in reading.layers}
