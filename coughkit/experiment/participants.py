"""Who was studied: a description by class, the usual subgroups, and matched pairs."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from coughkit.data.attributes import attribute_levels, attribute_names, attribute_values
from coughkit.data.cohort import Cohort, CohortRecording, Items
from coughkit.data.covariates import Value, matched_pairs
from coughkit.data.roles import MEASURED
from coughkit.formats.metrics import Numbers
from coughkit.formats.run import ColumnSummary, GroupSize, Participants
from coughkit.tasks.objective import Objective
from coughkit.tasks.objectives.classification import ClassificationObjective
from coughkit.tasks.results import Result

DESCRIBED = ("covariate", "label", "outcome", "context")
MAX_GROUPS, MAX_COLUMNS, MAX_LEVELS = 8, 40, 8


def participants(cohort: Cohort, objective: Objective) -> Participants:
    """A person counts once in a group, with the values of their first recording."""
    labelled = list(filter(objective.is_labelled, cohort.items))
    groups = _groups(objective, labelled)
    people = {name: _first_of_each_person(items) for name, items in groups.items()}
    names = [n for role in DESCRIBED for n in attribute_names(labelled) if cohort.roles[n] == role]
    columns = {}
    for name in names[:MAX_COLUMNS]:
        by_group = {group: attribute_values(items, name) for group, items in people.items()}
        distinct = {value for values in by_group.values() for value in values}
        is_number = not any(isinstance(value, str) for value in distinct)
        if is_number or (name != objective.label and len(distinct) <= MAX_LEVELS + 1):
            columns[name] = {group: _summary(by_group[group], is_number) for group in groups}
    sizes = {g: GroupSize(subjects=len(people[g]), recordings=len(groups[g])) for g in groups}
    return {"groups": sizes, "columns": columns}


def _groups(objective: Objective, labelled: Items) -> dict[str, Items]:
    """The recordings of each class, in order, if they have a few; or else all together."""
    if not isinstance(objective, ClassificationObjective):
        return {"All": labelled}
    by_class = defaultdict(list)
    for item in labelled:
        by_class[objective.output.classes[objective.target(item)]].append(item)
    if len(by_class) > MAX_GROUPS:
        return {"All": labelled}
    return {name: by_class[name] for name in objective.output.in_order if name in by_class}


def _first_of_each_person(items: Items) -> Items:
    firsts: dict[str, CohortRecording] = {}
    for item in items:
        firsts.setdefault(item.group, item)
    return list(firsts.values())


def _summary(values: Sequence[Value], is_number: bool) -> ColumnSummary:
    known = [value for value in values if value is not None]
    missing = len(values) - len(known)
    if not is_number:
        return {"missing": missing, "counts": dict(Counter(map(str, known)))}
    quartiles: Numbers = np.percentile(np.array(known), [25, 50, 75]) if known else []
    return {"missing": missing, "quartiles": quartiles}


def usual_subgroups(cohort: Cohort) -> Iterator[str]:
    """Covariates, then context, that divide the data into a few levels."""
    names = [
        name
        for role in ("covariate", "context")
        for name in attribute_names(cohort.items)
        if cohort.roles[name] == role and name not in MEASURED
    ]
    return (
        name for name in names if 1 < len(set(attribute_levels(cohort.items, name))) <= MAX_LEVELS
    )


def matched_rows(
    objective: Objective, results: Sequence[Result], columns: Sequence[str]
) -> tuple[int, list[int]] | None:
    """How many pairs of a positive and a negative person match within a fold, and their rows.

    None for a task that has no cases and controls.
    """
    if not isinstance(objective, ClassificationObjective) or objective.output.outputs > 2:
        return None
    people = defaultdict(list)
    for row, result in enumerate(results):
        if objective.is_labelled(result.item):
            people[result.item.group, objective.target(result.item) == 1].append(row)
    rows_of = list(people.values())
    firsts = [results[rows[0]] for rows in rows_of]
    pairs = matched_pairs(
        [attribute_values([first.item for first in firsts], name) for name in columns],
        np.array([is_case for _, is_case in people]),
        np.array([first.fold for first in firsts]),
    )
    return len(pairs), sorted(row for pair in pairs for person in pair for row in rows_of[person])
