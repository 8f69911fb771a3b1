"""Which column of a table holds the labels."""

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
from coughkit.annotations.marks import TEXT
from coughkit.annotations.rules import NO_COLUMN, LabelRules
from coughkit.annotations.words import NO_COUGH, UNLABELLED, Meaning, plain
from coughkit.contracts import COUGH
from coughkit.data.headings import CLASS_CODES, LABEL_COLUMNS, REMARKS
from coughkit.data.text import key
from coughkit.errors import CoughkitError, suggest


def choose_columns(readings: Sequence[Reading], rules: LabelRules) -> None:
    """Give each reading its column. The user's choice binds every table, if any has it."""
    for reading in readings:
        reading.layers = {name: _column(reading, name) for name in reading.file.columns}
    over_batch(readings, _column_evidence)
    is_named = any(among(rules.columns, reading.file.headings) for reading in readings)

    def step(reading: Reading) -> None:
        file, columns = reading.file, reading.layers
        if named := among(rules.columns, file.headings):
            reading.column = named[0]
        elif file.columns == [TEXT]:
            reading.column = TEXT
        elif NO_COLUMN in map(key, rules.columns) or not columns:
            reading.column = None
        elif is_named:
            raise CoughkitError(
                f"{file.path} has no column {quoted(rules.columns)}. Add its own to "
                f"{rules.option('label_column')}. {suggest(rules.columns[0], columns)}"
            )
        else:
            reading.column = _best_column(reading)
        name = reading.column
        reading.labelled = columns[name] if name in columns else _column(reading, name)
        rivals = {file.headings[n]: layer for n, layer in columns.items() if n not in (name, TEXT)}
        reading.note_rivals("column", rivals, "" if named else rules.option("label_column"))

    apply_step(readings, step)


def _column(reading: Reading, name: str | None) -> Labelled:
    labelled = reading.interpret(reading.file.marks, name, name or "")
    # A column such as is_cough is a box to tick, so an empty one is a no.
    if name and reading.rules.words.names_coughs(name) and not ASPECT.search(plain(name)):
        unticked = Meaning(NO_COUGH, UNLABELLED)
        return [(m, meaning if m.texts.get(name) else unticked) for m, meaning in labelled]
    return labelled


def _column_evidence(reading: Reading, name: str, labelled: Labelled) -> Evidence:
    is_label, is_remark = name in LABEL_COLUMNS, REMARKS.fullmatch(name)
    filled = [(mark, meaning) for mark, meaning in labelled if meaning.shown != UNLABELLED]
    is_ticked = reading.rules.words.names_coughs(name) and cough_spans(filled)
    # Under another heading, a C could be a grade or a channel.
    is_c_a_cough = is_label or "c" in reading.rules.words.coughs
    said = {meaning.shown for _, meaning in labelled if meaning.is_said}
    if is_ticked or said - {"c"} or (said and is_c_a_cough):
        if is_label:
            return Evidence.NAME_AND_COUGHS
        is_aside = is_remark or (is_ticked and ASPECT.search(plain(name)))
        return Evidence.ASIDE if is_aside else Evidence.SAYS_COUGH
    if is_remark:
        return Evidence.REMARKS
    rank = lesser_evidence(filled)
    if is_label and (rank == Evidence.OTHER_WORDS or COUGH in name):
        return Evidence.OTHER_LABELS
    if rank == Evidence.UNNAMED_MARKS and CLASS_CODES.fullmatch(name):
        return Evidence.OTHER_WORDS
    return rank


def _best_column(reading: Reading) -> str | None:
    file, rules, layers, ranks = reading.file, reading.rules, reading.layers, reading.ranks
    best = max(ranks.values())
    names = [name for name in layers if ranks[name] == best]
    option = rules.option("label_column")
    worded = [name for name in layers if ranks[name] >= Evidence.OTHER_WORDS]
    others = [file.headings[name] for name in worded if name not in names]
    if best == Evidence.ASIDE and others and cough_spans(layers[names[0]]):
        raise Ambiguous(
            f"{file.path} says cough only in '{file.headings[names[0]]}', and has other labels in "
            f"{quoted(others)}. Name the column to read with {option}."
        )
    if best <= Evidence.OTHER_WORDS:
        for name in worded or [name for name in layers if REMARKS.fullmatch(name)]:
            texts = dict.fromkeys(m.texts[name] for m in file.marks if m.texts.get(name))
            held = f"'{file.headings[name]}' has {quoted(texts)}"
            if texts and worded:
                raise Ambiguous(
                    f"No column of {file.path} says cough: {held}. Name the label that means one "
                    f"with {rules.option('cough_labels')}, or the column of labels with {option} "
                    f"('{NO_COLUMN}' if every row is a cough)."
                )
            if texts:
                file.warnings.append(
                    f"No label in {{}} says cough, and the column '{file.headings[name]}' was "
                    f"taken for remarks on coughs. If it names the sounds, give it to {option}."
                )
        return next((name for name in LABEL_COLUMNS if name in layers), None)
    return reading.one_of(names, "column")
