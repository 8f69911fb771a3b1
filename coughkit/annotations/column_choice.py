"""Which column of a table holds the labels."""

from collections.abc import Mapping, Sequence

from coughkit.annotations.choosing import (
    ASPECT,
    Ambiguous,
    Evidence,
    Labelled,
    Reading,
    among,
    cough_spans,
    each,
    interpret,
    lesser_evidence,
    note_rivals,
    one_of,
    over_batch,
    quoted,
)
from coughkit.annotations.marks import TEXT
from coughkit.annotations.rules import NO_COLUMN, LabelRules
from coughkit.annotations.words import (
    NO_COUGH,
    UNLABELLED,
    Meaning,
    plain,
)
from coughkit.contracts import COUGH
from coughkit.data.headings import CLASS_CODES, LABEL_COLUMNS, REMARKS
from coughkit.data.text import key
from coughkit.errors import CoughkitError, suggest


def choose_columns(readings: Sequence[Reading], rules: LabelRules) -> None:
    """Give each reading its column. The user's choice binds every table, if any has it."""
    layers = {
        id(own): {name: _column(own, name, rules) for name in own.file.columns} for own in readings
    }
    evidence = over_batch(
        {name: _column_evidence(name, layer, rules) for name, layer in own.items()}
        for own in layers.values()
    )
    is_named = any(among(rules.columns, own.file.headings) for own in readings)

    def step(reading: Reading) -> None:
        file, own = reading.file, layers[id(reading)]
        if named := among(rules.columns, file.headings):
            reading.column = named[0]
        elif file.columns == [TEXT]:
            reading.column = TEXT
        elif NO_COLUMN in map(key, rules.columns) or not own:
            reading.column = None
        elif is_named:
            raise CoughkitError(
                f"{file.path} has no column {quoted(rules.columns)}. Add its own to "
                f"{rules.option('label_column')}. {suggest(rules.columns[0], own)}"
            )
        else:
            reading.column = _best_column(reading, own, evidence, rules)
        name = reading.column
        reading.labelled = own[name] if name in own else _column(reading, name, rules)
        rivals = {file.headings[n]: layer for n, layer in own.items() if n not in (name, TEXT)}
        note_rivals(reading, "column", rivals, "" if named else rules.option("label_column"))

    each(readings, step)


def _column(reading: Reading, name: str | None, rules: LabelRules) -> Labelled:
    labelled = interpret(reading.marks, name, name or "", rules)
    # A column such as is_cough is a box to tick, so an empty one is a no.
    if name and rules.words.names_coughs(name) and not ASPECT.search(plain(name)):
        unticked = Meaning(NO_COUGH, UNLABELLED)
        return [(m, own if m.texts.get(name) else unticked) for m, own in labelled]
    return labelled


def _column_evidence(name: str, labelled: Labelled, rules: LabelRules) -> Evidence:
    is_label, is_remark = name in LABEL_COLUMNS, REMARKS.fullmatch(name)
    is_ticked = rules.words.names_coughs(name) and any(
        own.kind == COUGH and own.shown != UNLABELLED for _, own in labelled
    )
    # Under another heading, a C could be a grade or a channel.
    is_c_a_cough = is_label or "c" in rules.words.coughs
    if is_ticked or any(own.is_said and (own.shown != "c" or is_c_a_cough) for _, own in labelled):
        if is_label:
            return Evidence.NAME_AND_COUGHS
        is_aside = is_remark or (is_ticked and ASPECT.search(plain(name)))
        return Evidence.ASIDE if is_aside else Evidence.SAYS_COUGH
    if is_remark:
        return Evidence.REMARKS
    rank = lesser_evidence([pair for pair in labelled if pair[1].shown != UNLABELLED])
    if is_label and (rank == Evidence.OTHER_WORDS or COUGH in name):
        return Evidence.OTHER_LABELS
    if rank == Evidence.UNNAMED_MARKS and CLASS_CODES.fullmatch(name):
        return Evidence.OTHER_WORDS
    return rank


def _best_column(
    reading: Reading,
    layers: Mapping[str, Labelled],
    evidence: Mapping[str, Evidence],
    rules: LabelRules,
) -> str | None:
    file, best = reading.file, max(evidence[name] for name in layers)
    names = [name for name in layers if evidence[name] == best]
    option = rules.option("label_column")
    worded = [name for name in layers if evidence[name] >= Evidence.OTHER_WORDS]
    if (
        best == Evidence.ASIDE
        and any(evidence[n] < best for n in worded)
        and cough_spans(layers[names[0]])
    ):
        raise Ambiguous(
            f"{file.path} says cough only in '{file.headings[names[0]]}', and has other labels in "
            f"{quoted([file.headings[n] for n in worded if n not in names])}. Name the column to "
            f"read with {option}."
        )
    if best <= Evidence.OTHER_WORDS:
        for name in worded or [name for name in layers if REMARKS.fullmatch(name)]:
            texts = dict.fromkeys(m.texts[name] for m in reading.marks if m.texts.get(name))
            held = f"'{file.headings[name]}' has {quoted(texts)}"
            if texts and worded:
                raise Ambiguous(
                    f"No column of {file.path} says cough: {held}. Name the label that means one "
                    f"with {rules.option('cough_labels')}, or the column of labels with {option} "
                    f"('{NO_COLUMN}' if every row is a cough)."
                )
            if texts:
                file.cautions.append(
                    f"No label in {{}} says cough, and the column '{file.headings[name]}' was "
                    f"taken for remarks on coughs. If it names the sounds, give it to {option}."
                )
        return next((name for name in LABEL_COLUMNS if name in layers), None)
    return one_of(reading, {name: layers[name] for name in names}, "column", rules)
