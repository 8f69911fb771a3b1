"""What each column of a study is for, guessed from its heading and its values.

Only what is known before the test can confound it. An outcome, such as FEV1 in a study of COPD,
predicts the label because the disease causes it.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import get_args

from coughkit.data.text import is_date
from coughkit.errors import CoughkitError, suggest
from coughkit.formats.data import Role

ROLES: tuple[Role, ...] = get_args(Role)
CAN_CONFOUND: tuple[Role, ...] = ("context", "covariate")
MEASURED = ("sample_rate", "duration")
"""The context that every recording gives away by itself."""
MAX_CLASSES = 12

# The first rule that matches a whole word, or a run of words, decides.
_WORDS: tuple[tuple[Role, str], ...] = (
    ("ignored", "notes?|comments?|remarks?|description|unnamed|index|row|url|checksum|md5"),
    ("outcome", "admi(tted|ssions?)|stay|exacerbations?|since_diagnosis"),
    ("covariate", "prior|previous|history|family|comorbid.*|condition_.+|has_.+|symptoms?"),
    (
        "context",
        "sites?|cent(re|er)|clinic|klinik|hospital|ward|room|location|country|city|region|source|"
        "recruit.*|cohort|batch|wave|device|phone|smartphone|microphone|mic|recorder|app|os|"
        "platform|codec|format|sample_rate|operator|nurse|physician|rater|date|datum|time|"
        "timestamp|month|season|noise|movement|mask|sound|kind|language|quality|snr",
    ),
    (
        "outcome",
        r"gold|stage|stadium|severity|severe|grade|(pp)?fev\d?(fvc|pp|pred|pct)?|(pp)?fvc(pp|pred|pct)?|pefr?|fef.*|dlco|tlc|spo2|"
        r"spirometry|saturation|p[a]?c?o2|cat|m?mrc|sgrq|ccq|acq|act|lcq|bode|6mw[dt]|feno|crp|"
        r"eosinophils?|pcr|ct|viral|culture|smear|xpert|x_?ray|cxr|icd.*|treatment|"
        r"therapy|medications?|inhalers?|oxygen|ltot|laba|lama|ics|steroids?|outcome|died|death|"
        r"mortality|icu|hospitali[sz].*|diagnosed|disease_.+",
    ),
    (
        "covariate",
        "age|alter|edad|born|birth|dob|sex|gender|geschlecht|sexo?e?|male|female|.*smok.*|"
        "tobacco|cigarettes?|vap(e|ing)|pack_?years?|height|weight|bmi|ethnicity|race|occupation|"
        "pregnan.*|vaccin.*|diabetes|hypertension|hiv|fever|sweats|ha?emoptysis|wheez.*|sputum|"
        "dyspno?ea|breathless.*|respiratory_condition",
    ),
    ("context", "duration|year|day|week"),
    (
        "label",
        "label|class|target|diagnos[ie]s?|dx|disease|condition|status|result|group|arm|case|"
        "control|healthy|ill|sick|copd|covid.*|asthma|tb|tuberculosis|pneumonia|pertussis",
    ),
)
_RULES = [(role, re.compile(rf"(?:^|_)(?:{words})(?:_|$)")) for role, words in _WORDS]


def role_by_heading(name: str) -> Role | None:
    """What a column's `key` says that it is; None if it says nothing."""
    return next((role for role, rule in _RULES if rule.search(name)), None)


def column_roles(
    columns: Mapping[str, Sequence[object]],
    labels: Mapping[str, Sequence[str | None]],
    given: Mapping[str, Role],
) -> dict[str, Role]:
    """A role for each of the `labels` in use and the other `columns`; None is a missing value."""
    roles: dict[str, Role] = dict.fromkeys(labels, "label")
    for name, values in columns.items():
        if name not in roles:
            roles[name] = given.get(name) or _guess(name, values, labels.values())
    return roles


def check_roles(given: Mapping[str, Role], known: Collection[str], labels: Collection[str]) -> None:
    """Refuse a role for a column that is not there, or that a task learns."""
    for name, role in given.items():
        if role != "person" and name not in known:
            raise CoughkitError(f"'columns.{name}' names no column. {suggest(name, known)}")
        if role != "label" and name in labels:
            raise CoughkitError(
                f"'{name}' is the label that is being learned, so it cannot be "
                f"columns.{name}={role}."
            )


def likely_labels(
    columns: Mapping[str, Collection[object]], given: Mapping[str, Role]
) -> list[str]:
    """When nobody says: the columns of a few classes whose headings most look like a diagnosis."""
    if named := [name for name in columns if given.get(name) == "label"]:
        return named
    few = [
        name
        for name, values in columns.items()
        if name not in given and len(set(values) - {None}) <= MAX_CLASSES
    ]
    for wanted in ("label", None, "outcome"):
        if names := [name for name in few if role_by_heading(name) == wanted]:
            return names
    return few


def describe_roles(roles: Mapping[str, Role]) -> str:
    """One sentence, as the commands print it."""
    parts = []
    for role in ROLES:
        if names := [name for name in roles if roles[name] == role]:
            more = f" and {len(names) - 12} more" if len(names) > 12 else ""
            parts.append(f"{role}: {', '.join(names[:12])}{more}")
    return f"Column roles. {'; '.join(parts)}. To change one, set columns.NAME=ROLE."


def _guess(name: str, values: Sequence[object], labels: Collection[Sequence[str | None]]) -> Role:
    """An unknown column is context: a needless warning costs less than a missed one."""
    role = role_by_heading(name)
    if role == "label":  # the label in other words, or else another condition of the person
        is_outcome = any(_restates(values, label) or _follows(values, label) for label in labels)
        return "outcome" if is_outcome else "covariate"
    filled = [value for value in values if value is not None]
    if (
        role == "ignored"
        and len(filled) > len(values) / 2
        and 1 < len(set(filled)) <= min(MAX_CLASSES, len(filled) / 5)
    ):
        return "context"  # a few remarks that are used again and again, such as 'on the ward'
    if role:
        return role
    if any(_is_only_for_some_classes(values, label) for label in labels):
        return "outcome"
    is_text = all(isinstance(value, str) and not is_date(value) for value in filled)
    return "ignored" if is_text and len(set(filled)) == len(filled) > MAX_CLASSES else "context"


def _restates(values: Sequence[object], label: Sequence[str | None]) -> bool:
    """Whether nine in ten recordings have the class that is usual for their value."""
    pairs = Counter(pair for pair in zip(values, label, strict=True) if pair[1] is not None)
    usual = {value: count for (value, _), count in reversed(pairs.most_common())}
    return sum(usual.values()) >= 0.9 * pairs.total()


def _follows(values: Sequence[object], label: Sequence[str | None]) -> bool:
    """Whether the class settles the value, as a stage of COPD settles who has COPD."""
    pairs = {pair for pair in zip(label, values, strict=True) if None not in pair}
    classes = {name for name, _ in pairs}
    return len(pairs) == len(classes) <= MAX_CLASSES and len({value for _, value in pairs}) > 1


def _is_only_for_some_classes(values: Sequence[object], label: Sequence[str | None]) -> bool:
    """As a stage is: empty for all the controls, and filled for most of the ill."""
    filled: dict[str, list[bool]] = {}
    for value, name in zip(values, label, strict=True):
        if name is not None:
            filled.setdefault(name, []).append(value is not None)
    shares = [sum(flags) / len(flags) for flags in filled.values() if len(flags) >= 3]
    return bool(shares) and min(shares) == 0 and max(shares) > 0.5
