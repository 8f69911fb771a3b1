"""Attributes of recordings as a few named levels, for stratifying and for breakdowns."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import numpy as np

from coughkit.data.cohort import Cohort, CohortRecording
from coughkit.data.roles import CAN_CONFOUND, MEASURED, Role
from coughkit.data.text import is_date, key
from coughkit.errors import CoughkitError, suggest

UNKNOWN = "unknown"
BASELINE_BINS = 8
COUGH_RATE, SUBJECT = "cough_rate", "subject"


def attribute_names(items: Iterable[CohortRecording]) -> list[str]:
    """Every attribute that some recording has."""
    return list(dict.fromkeys(name for item in items for name in item.attributes))


def check_attributes(items: Sequence[CohortRecording], names: Iterable[str], where: str) -> None:
    """Refuse a name that is neither an attribute nor a label."""
    valid = {
        *attribute_names(items),
        *(n for i in items for n in i.recording.labels),
        COUGH_RATE,
        SUBJECT,
    }
    for name in names:
        if key(name) not in valid:
            raise CoughkitError(
                f"'{where}' names '{name}', which no recording has. {suggest(name, valid)}"
            )


def attribute_values(items: Sequence[CohortRecording], name: str) -> list[str | float | None]:
    """One value for each item; None where it is not known."""
    name = key(name)
    if name == SUBJECT:
        return [item.group for item in items]
    if name == COUGH_RATE and name not in attribute_names(items):
        totals: dict[str, np.ndarray] = {}
        for item in items:
            if item.recording.events is not None:
                totals[item.group] = totals.get(item.group, 0) + np.array(
                    [len(item.coughs), item.audio.seconds / 3600]
                )
        return [float(np.divide(*totals[i.group])) if i.group in totals else None for i in items]
    return [item.attributes.get(name, item.recording.labels.get(name)) for item in items]


def attribute_levels(items: Sequence[CohortRecording], name: str, bins: int = 3) -> list[str]:
    """One level for each item. Many numbers, or dates, fall in `bins` ranges of equal size."""
    values = attribute_values(items, name)
    days = _as_days(values)
    values = days or values
    numbers = np.array([value for value in values if isinstance(value, int | float)])
    edges = np.unique(numbers)
    ranged = len(edges) > bins + 2
    if ranged:
        edges = np.unique(np.quantile(numbers, np.linspace(0, 1, bins + 1), method="nearest"))

    def written(number: float, form: str) -> str:
        return date.fromordinal(int(number)).isoformat() if days else format(number, form)

    def level(value: str | float | None) -> str:
        if value is None or isinstance(value, str):
            return value or UNKNOWN
        if not ranged or len(edges) == 1:
            return written(value, "g")
        upper = int(np.clip(np.searchsorted(edges, value), 1, len(edges) - 1))
        return f"{written(edges[upper - 1], '.4g')} to {written(edges[upper], '.4g')}"

    return [level(value) for value in values]


def _as_days(values: Sequence[str | float | None]) -> list[str | float | None]:
    """Day numbers if the values are dates, or else nothing."""
    if not all(value is None or is_date(value) for value in values):
        return []
    try:
        return [date.fromisoformat(str(value)).toordinal() if value else None for value in values]
    except ValueError:
        return []


def baseline_levels(
    items: Sequence[CohortRecording], roles: Mapping[str, Role]
) -> dict[str, list[str]]:
    """The levels of each attribute that could confound a result; context comes first."""
    names = [
        name for role in CAN_CONFOUND for name in attribute_names(items) if roles[name] == role
    ]
    return {name: attribute_levels(items, name, BASELINE_BINS) for name in names}


def covariate_names(cohort: Cohort) -> list[str]:
    """The columns that are known of a person before the test, and that vary."""
    names = (
        name for name, role in cohort.roles.items() if role == "covariate" and name not in MEASURED
    )
    return [name for name in names if len({*attribute_values(cohort.items, name)} - {None}) > 1]
