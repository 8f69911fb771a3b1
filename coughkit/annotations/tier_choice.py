"""Which tier, and whose annotations, hold the coughs."""

import re
from collections import defaultdict
from collections.abc import Sequence

from coughkit.annotations.choosing import (
    ASPECT,
    Ambiguous,
    Evidence,
    Labelled,
    Reading,
    among,
    apply_step,
    cough_spans,
    lesser_evidence,
    over_batch,
    quoted,
)
from coughkit.annotations.marks import LONGEST_COUGH_S, TEXT, Mark
from coughkit.annotations.rules import LabelRules
from coughkit.annotations.words import DOUBT, Meaning, is_unnamed, plain
from coughkit.contracts import UNSURE
from coughkit.data.headings import REMARKS
from coughkit.data.text import key
from coughkit.errors import CoughkitError, suggest

TALLY = re.compile(r"\b(totals?|counts?|tally|sum|number|num|n)\b")
TOTAL = re.compile(r"((total|n)\W*)?\d+( coughs?)?")
ANY_TIER = re.compile(
    r"(default|tier|labels?|sounds?|events?|annotations?|marks?|mary|john|bell)\W*\d*"
)


def choose_tiers(readings: Sequence[Reading], rules: LabelRules) -> None:
    """Give each reading its tier, and add any tier that is named for doubts as unsure spans."""
    readings = [reading for reading in readings if reading.file.tiers and not reading.error]
    for reading in readings:
        reading.layers = _tiers(reading, rules)
    over_batch(readings, _tier_evidence)
    is_named = any(among(rules.tiers, reading.file.tiers) for reading in readings)

    def step(reading: Reading) -> None:
        left = reading.layers
        reading.tiers = among(rules.tiers, left)
        if is_named and not reading.tiers and reading.file.omits_empty_tiers:
            reading.labelled = []
            reading.file.warnings.append("No row of {} is of the named tier, so it has no coughs.")
            return
        if is_named and not reading.tiers:
            raise CoughkitError(
                f"{reading.file.path} has no tier {quoted(rules.tiers)}. Add its own to "
                f"{rules.option('tier')}. {suggest(rules.tiers[0], left)}"
            )
        doubts = [name for name in left if DOUBT.search(plain(name)) and name not in reading.tiers]
        unsure = [(m, Meaning(UNSURE, plain(name))) for name in doubts for m, _ in left.pop(name)]
        if not reading.tiers and left:
            reading.tiers = [_best_tier(reading)]
        reading.labelled = [pair for name in reading.tiers for pair in left.pop(name)] + unsure
        reading.tiers += doubts
        left |= {name: [] for name in left if reading.ranks[name] == Evidence.TALLY}
        reading.note_rivals("tier", left, "" if is_named else rules.option("tier"))

    apply_step(readings, step)


def _tiers(reading: Reading, rules: LabelRules) -> dict[str, Labelled]:
    marks: dict[str, list[Mark]] = {name: [] for name in reading.file.tiers}
    for mark in reading.file.marks:
        marks[mark.tier].append(mark)
    layers = {}
    for name, of_tier in marks.items():
        layers[name] = reading.interpret(of_tier, reading.column, name)
        # With a tier for each sound, an empty annotation is whatever its tier is called.
        if not (among(rules.tiers, [name]) or ANY_TIER.fullmatch(plain(name)) or name.isdigit()):
            meaning = rules.words.meanings([name])[name]
            layers[name] = [
                (mark, meaning if is_unnamed(mark.texts.get(reading.column or TEXT, "")) else said)
                for mark, said in layers[name]
            ]
    return layers


def _tier_evidence(reading: Reading, name: str, labelled: Labelled) -> Evidence:
    if _is_tally(name, [mark for mark, _ in labelled], reading.column or TEXT):
        return Evidence.TALLY
    is_named = reading.rules.words.names_coughs(name)
    is_aside = REMARKS.fullmatch(key(name)) or ASPECT.search(plain(name))
    if any(meaning.is_said for _, meaning in labelled):
        if is_aside:
            return Evidence.ASIDE
        return Evidence.NAME_AND_COUGHS if is_named else Evidence.SAYS_COUGH
    if is_named and (cough_spans(labelled) or not is_aside):
        return Evidence.NAME
    return Evidence.REMARKS if REMARKS.fullmatch(key(name)) else lesser_evidence(labelled)


def _is_tally(name: str, marks: Sequence[Mark], column: str) -> bool:
    """Whether its numbers say how many coughs there are, rather than numbering them."""
    texts = [plain(mark.texts.get(column, "")) for mark in marks]
    if not all(re.search(r"\d", text) for text in texts):
        return False
    if len(texts) > 1 and texts == [str(number + 1) for number in range(len(texts))]:
        return False
    is_one_long_mark = len(marks) == 1 and marks[0].end_s - marks[0].start_s > LONGEST_COUGH_S
    return bool(TALLY.search(plain(name)) or (is_one_long_mark and TOTAL.fullmatch(texts[0])))


def _best_tier(reading: Reading) -> str:
    layers = reading.layers
    ranks = {name: reading.ranks[name] for name in layers}
    best = max(ranks.values())
    if best == Evidence.ASIDE:  # no better than a tier that is named for coughs and has marks
        ranks |= {n: best for n in layers if ranks[n] == Evidence.NAME}
    names = [name for name in layers if ranks[name] == best]
    # Bare numbers beside a tier of other words could be coughs, or anything else.
    has_rival = any(
        cough_spans(layers[name]) for name in layers if best > ranks[name] > Evidence.TALLY
    )
    if best == Evidence.TALLY or (best < Evidence.NAME and has_rival):
        raise Ambiguous(
            f"No tier of {reading.file.path} says cough, and its numbers could be totals. Name "
            f"the one to read with {reading.rules.option('tier')}: {quoted(layers)}."
        )
    return reading.one_of(names, "tier")


def choose_annotators(readings: Sequence[Reading], rules: LabelRules) -> None:
    """One for each recording, or those that are named; a recording they skipped is unexamined."""
    readings = [reading for reading in readings if reading.file.annotators]
    is_named = any(among(rules.tiers, reading.file.annotators) for reading in readings)
    apply_step(readings, lambda reading: _keep_annotators(reading, rules, is_named))


def _keep_annotators(reading: Reading, rules: LabelRules, is_named: bool) -> None:
    file = reading.file
    layers: dict[tuple[str, str], Labelled] = defaultdict(list)
    for mark, meaning in reading.labelled:
        layers[mark.recording, mark.annotator].append((mark, meaning))
    for name, annotators in file.recordings.items():
        if is_named:
            file.recordings[name] = [""] if annotators == [""] else among(rules.tiers, annotators)
        elif len({cough_spans(layers[name, who]) for who in annotators}) > 1:
            where = f" in {name}" if name else ""
            raise Ambiguous(
                f"{file.path} has several annotators who differ ({quoted(annotators)}{where}). "
                f"Name the one to read with {rules.option('tier')}."
            )
        else:
            file.recordings[name] = annotators[:1]
    reading.annotators = file.annotators
    reading.labelled = [
        pair for name, kept in file.recordings.items() for who in kept for pair in layers[name, who]
    ]
