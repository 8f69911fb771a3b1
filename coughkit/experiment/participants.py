"""Who was studied: a description by class, the usual subgroups, and matched pairs."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from coughkit.contracts import Array
from coughkit.data.attributes import attribute_levels, attribute_names, attribute_values
from coughkit.data.cohort import Cohort, CohortRecording
from coughkit.data.covariates import Value, matched_pairs
from coughkit.data.roles import MEASURED
from coughkit.tasks.base import Figures, Task

DESCRIBED = ("covariate", "label", "outcome", "context")
MAX_GROUPS, MAX_COLUMNS, MAX_LEVELS = 8, 40, 8


def participants(cohort: Cohort, task: Task) -> Figures:
    """The `groups` and their sizes; and for each column and group, its quartiles or its counts.

    A person counts once in a group, with the values of their first recording.
    """
    groups: dict[str, dict[str, CohortRecording]] = defaultdict(dict)
    labelled = list(filter(task.is_labelled, cohort.items))
    is_few = len(set(map(task.group_name, labelled))) <= MAX_GROUPS
    recordings: Counter[str] = Counter()
    for item in labelled:
        name = task.group_name(item) if is_few else "All"
        groups[name].setdefault(item.group, item)
        recordings[name] += 1
    names = [n for role in DESCRIBED for n in attribute_names(labelled) if cohort.roles[n] == role]
    columns, ordered = {}, sorted(groups, key=task.group_order)
    for name in names[:MAX_COLUMNS]:
        values = {group: attribute_values([*groups[group].values()], name) for group in ordered}
        is_number = not any(isinstance(value, str) for own in values.values() for value in own)
        if is_number or (
            name != task.label
            and len({v for own in values.values() for v in own}) <= MAX_LEVELS + 1
        ):
            columns[name] = {group: _summary(own, is_number) for group, own in values.items()}
    sizes = {n: {"subjects": len(groups[n]), "recordings": recordings[n]} for n in ordered}
    return {"groups": sizes, "columns": columns}


def _summary(values: Sequence[Value], is_number: bool) -> Figures:
    known = [value for value in values if value is not None]
    found: Figures = {"missing": len(values) - len(known)}
    if not is_number:
        return found | {"counts": dict(Counter(map(str, known)))}
    return found | {"quartiles": np.percentile(np.array(known), [25, 50, 75]) if known else []}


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
    task: Task, items: Sequence[CohortRecording], folds: Array, columns: Sequence[str]
) -> tuple[int, list[int]]:
    """How many pairs of a positive and a negative person match within a fold, and their rows."""
    people = defaultdict(list)
    for row, item in enumerate(items):
        if (is_case := task.is_case(item)) is not None:
            people[item.group, is_case].append(row)
    rows = list(people.values())
    firsts = [items[own[0]] for own in rows]
    pairs = matched_pairs(
        [attribute_values(firsts, name) for name in columns],
        np.array([is_case for _, is_case in people]),
        folds[[own[0] for own in rows]],
    )
    return len(pairs), sorted(row for pair in pairs for person in pair for row in rows[person])
