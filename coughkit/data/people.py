"""Who made each recording, when a user's table or folders do not plainly say.

One person on both sides of a split is the commonest cause of an inflated result. So whatever looks
like an id is used if that is clear, and otherwise the user is asked.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from coughkit.contracts import Dataset
from coughkit.data.headings import subject_key
from coughkit.data.roles import Role, role_by_heading
from coughkit.data.text import is_missing, parse_number
from coughkit.errors import CoughkitError

NOBODY, EACH_FILE = "none", "file"
MIN_PEOPLE, MIN_PEOPLE_UNNAMED = 6, 8
Labels = Sequence[Sequence[str | None]]

_ID = "id|ids|uid|uuid|no|nr|num|number|nummer|code|key|name"
_PERSON = (
    "subj(ect)?|pat(ient(en)?)?|pt|participant|person|speaker|volunteer|individual|user|donor|"
    "child|infant|proband|paciente|paziente|sujeto?|teilnehmer"
)
NAMES_A_PERSON = re.compile(
    rf"((anon|anonymous|unique|study)_)?({_PERSON})(_?({_ID}|identifier|initials))?|"
    rf"({_ID})_?(of_)?({_PERSON})|(study|trial|case|anon|screening|enroll?ment)_?(id|no|nr|number|code)|"
    r"(hospital|nhs)_(no|number)|mrn|pid|sid|usubjid|pseudonym|initials"
)
NAMES_AN_ID = re.compile(rf"(?:^|_)(?:{_ID}|identifier)(?:_|$)")
NAMES_A_RECORDING = re.compile(r"file|audio|recording|sample|clip|take|cough|segment|repeat")
_FIELD, _BREAK = r"[^\W_]+", r"[\W_]+"
PERSON_IN_A_NAME = (
    r"(?i)(?<![a-z0-9])((?:p|pt|pat|patient|s|sub|subj|subject|participant|id|user|spk)[_-]?\d+)"
)
NAME_PATTERNS = (
    PERSON_IN_A_NAME,
    *(rf"^({(_FIELD + _BREAK) * skipped}{_FIELD}){_BREAK}" for skipped in range(4)),
    *(rf"^{(_FIELD + _BREAK) * skipped}({_FIELD}){_BREAK}" for skipped in range(1, 4)),
    r"^([A-Za-z]*\d+)[A-Za-z]",
    r"^([^\W\d_]+)\d",
    r"([^/]+)/[^/]+$",
)
VISIT_SUFFIX = r"(?i)^(.*?\d)[\W_]*(?:v|visit|rec|take|cough|session|day)[\W_]?\d+$"
STEM_PATTERNS = (VISIT_SUFFIX, r"^(.*[^\W_])[\W_]+[^\W_]+$", r"^(.*\d)[A-Za-z]{1,2}$")
A_DATE = re.compile(r"(?<!\d)20[0-3]\d[-_.]?[01]\d")


class OwnData(Dataset):
    """A user's own table or folders, whose people may have to be guessed.

    Before it lists, it is told the labels that are `asked` for and the `roles` that the user gave.
    Afterwards, `person_column` is the column that named people, if one did.
    """

    asked: Sequence[str] = ()
    roles: Mapping[str, Role] = {}
    person_column: str | None = None

    def adopt(self, guess: "Guess") -> Sequence[str | None]:
        """The guess's ids. The user is told where they are from."""
        self.person_column = guess.column
        self.notes.append(
            f"The person was taken from {guess.source}: {guess.people:,} people made the "
            f"{len(guess.ids):,} recordings. If that is wrong, name the right column with "
            f"dataset.subject, or set dataset.subject={NOBODY}."
        )
        return guess.ids


@dataclass(frozen=True)
class Guess:
    """One way of telling who made each recording. `setting` is the key that would choose it."""

    source: str
    setting: str
    ids: Sequence[str | None]
    is_clear: bool
    column: str | None = None

    @property
    def groups(self) -> tuple[int, ...]:
        """The same for any two guesses that group the recordings alike."""
        numbers: dict[str | int, int] = {}
        keys = (subject_key(written) if written else row for row, written in enumerate(self.ids))
        return tuple(numbers.setdefault(person, len(numbers)) for person in keys)

    @property
    def people(self) -> int:
        """How many it finds."""
        return len(set(self.groups))


def guess_people(
    columns: Mapping[str, Sequence[str]], paths: Sequence[PurePath], labels: Labels, where: object
) -> Guess | None:
    """From a table's spare `columns`, or else the `paths` below its folder. Refuses if in doubt."""
    headed: list[Guess] = []
    unheaded: list[Guess] = []
    for name, cells in columns.items():
        if guess := _from_column(name, cells, labels):
            is_headed = NAMES_A_PERSON.fullmatch(name) or NAMES_AN_ID.search(name)
            (headed if is_headed else unheaded).append(guess)
    # Any measure of a person repeats as their id does, so it says nothing beside a real one.
    guesses = [guess for guess in headed if guess.is_clear] or headed + unheaded
    if all(guess.people == len(paths) or not guess.is_clear for guess in guesses):
        from_names = list(_from_names(paths, labels))
        best = min(from_names, key=lambda guess: (not guess.is_clear, guess.people), default=None)
        if best:
            guesses = [best, *(guess for guess in guesses if guess.groups != best.groups)]
    if not guesses:
        return None
    clear = [guess for guess in guesses if guess.is_clear]
    if len({guess.groups for guess in clear}) == 1 and all(
        _never_parts(clear[0], guess) for guess in guesses
    ):
        return clear[0]
    options = "; ".join(
        f"{guess.source} ({guess.people:,} different), set {guess.setting}" for guess in guesses[:4]
    )
    raise CoughkitError(
        f"In {where}, some recordings may be of the same person, who would then be both trained "
        f"and tested on. If the person is {options}. If nothing says who made them, set "
        f"dataset.subject={NOBODY}; if each is of a different person, dataset.subject={EACH_FILE}."
    )


def guess_from_stems(
    column: str, ids: Sequence[str], labels: Labels, where: object
) -> Guess | None:
    """Where a column numbers each person's recordings or visits, as P07-1 and P07-2 do."""
    keys = list(map(subject_key, ids))
    # Each id counts once, or one person's own recordings would make any stem fit.
    rows = {key: row for row, key in enumerate(keys)}.values()
    labels = [[label[row] for row in rows] for label in labels]
    for pattern in STEM_PATTERNS:
        stems = [match[1] if (match := re.search(pattern, whole)) else whole for whole in ids]
        pairs = set(zip(map(subject_key, stems), keys, strict=True))
        repeats = _repeats(Counter(stem for stem, _ in pairs))
        fit = _fit_to_labels([stems[row] for row in rows], labels)
        if repeats < MIN_PEOPLE or not (fit or pattern == VISIT_SUFFIX):
            continue
        stem, whole = next(pair for pair in zip(stems, ids, strict=True) if pair[0] != pair[1])
        setting = f"dataset.subject={column} 'dataset.subject_pattern={pattern}'"
        source = f"the '{stem}' in ids such as '{whole}', in the column '{column}'"
        if fit == 1 or pattern == VISIT_SUFFIX:
            return Guess(source, setting, stems, True, column)
        raise CoughkitError(
            f"In {where}, several ids may be of one person, who would then be both trained and "
            f"tested on. If the person is {source}, set {setting}. If each id is a person of its "
            f"own, set dataset.subject={column}."
        )
    return None


def id_in_text(pattern: re.Pattern[str], text: str) -> str | None:
    """The first of the pattern's groups that matched something; all of the match if it has none."""
    if match := pattern.search(text):
        return next(filter(None, match.groups() or [match[0]]), None)
    return None


def id_in_path(pattern: re.Pattern[str], path: PurePath) -> str | None:
    """As `id_in_text`, in the file's name or else in its path."""
    return id_in_text(pattern, path.name) or id_in_text(pattern, path.as_posix())


def _never_parts(chosen: Guess, other: Guess) -> bool:
    """Whether `chosen` keeps together all that `other` does; a measure's chance ties aside."""
    is_measure = other.column and not NAMES_AN_ID.search(other.column) and not other.is_clear
    pairs = set(zip(other.groups, chosen.groups, strict=True))
    return len(pairs) == other.people or bool(is_measure and chosen.people < len(chosen.ids))


def _from_column(name: str, cells: Sequence[str], labels: Labels) -> Guess | None:
    ids = [None if is_missing(cell) else cell for cell in cells]
    sizes = Counter(subject_key(written) for written in ids if written)
    repeats = _repeats(sizes)

    def guess(is_clear: bool) -> Guess:
        setting = f"dataset.subject={name}"
        return Guess(f"the column '{name}'", setting, ids, is_clear and None not in ids, name)

    if NAMES_A_PERSON.fullmatch(name):
        return guess(len(sizes) >= MIN_PEOPLE or not repeats) if len(sizes) > 1 else None
    if not repeats or role_by_heading(name) not in (None, "label"):
        return None
    fit = _fit_to_labels(ids, labels)
    if NAMES_AN_ID.search(name) and not NAMES_A_RECORDING.search(name):
        if len(sizes) >= MIN_PEOPLE:
            return guess(bool(fit) or not labels)
        return guess(False) if fit and len(sizes) > 2 and not role_by_heading(name) else None
    if not fit or repeats < MIN_PEOPLE or role_by_heading(name):
        return None
    numbers = [parse_number(written) if written else None for written in ids]
    is_measured = any(number and number % 1 for number in numbers)
    if any(_is_cut_in_two(numbers, label) for label in labels):  # a score, or ids given out in turn
        return None if is_measured else guess(False)
    return guess(fit == 1 and _look_like_ids(sizes) and not is_measured)


def _from_names(paths: Sequence[PurePath], labels: Labels) -> Iterator[Guess]:
    for pattern in NAME_PATTERNS:
        compiled = re.compile(pattern)
        ids = [id_in_path(compiled, path) for path in paths]
        sizes = Counter(subject_key(written) for written in ids if written)
        repeats = _repeats(sizes)
        if ids.count(None) > 0.1 * len(ids) or not repeats or all(map(A_DATE.search, sizes)):
            continue
        fit = _fit_to_labels(ids, labels)
        if pattern == PERSON_IN_A_NAME and len(sizes) > 2:
            is_clear = bool(fit) or not labels
        elif fit and repeats >= MIN_PEOPLE:
            is_clear = fit == 1 and _look_like_ids(sizes)
        else:
            continue
        example, path = next(pair for pair in zip(ids, paths, strict=True) if pair[0])
        source = f"the '{example}' in names such as {path.as_posix()}"
        setting = f"'dataset.subject_pattern={pattern}'"
        yield Guess(source, setting, ids, is_clear and None not in ids)


def _repeats(sizes: Counter[str]) -> int:
    return sum(size > 1 for size in sizes.values())


def _look_like_ids(sizes: Counter[str]) -> bool:
    with_digits = sum(any(map(str.isdigit, person)) for person in sizes)
    return len(sizes) >= MIN_PEOPLE_UNNAMED and with_digits >= 0.8 * len(sizes)


def _fit_to_labels(ids: Sequence[str | None], labels: Labels) -> float:
    """The share of repeated ids that keep to one class; 0 unless that is far above chance."""
    best = 0.0
    for label in labels:
        classes_of = defaultdict(list)
        for written, value in zip(ids, label, strict=True):
            if written and value is not None:
                classes_of[subject_key(written)].append(value)
        repeated = [classes for classes in classes_of.values() if len(classes) > 1]
        if not repeated:
            continue
        counts = Counter(value for classes in classes_of.values() for value in classes)
        shares = [count / counts.total() for count in counts.values()]
        chance = sum(share**size for size in map(len, repeated) for share in shares) / len(repeated)
        pure = sum(len(set(classes)) == 1 for classes in repeated) / len(repeated)
        if pure >= 0.75 and pure > chance and _chernoff(pure, chance, len(repeated)) < 0.02:
            best = max(best, pure)
    return best


def _chernoff(share: float, expected: float, trials: int) -> float:
    """A bound on the chance of so high a share."""
    divergence = share * math.log(share / max(expected, 1e-300))
    if share < 1:
        divergence += (1 - share) * math.log((1 - share) / (1 - expected))
    return math.exp(-trials * divergence)


def _is_cut_in_two(numbers: Sequence[float | None], label: Sequence[str | None]) -> bool:
    """Whether the label follows the numbers' order, and not only their identity."""
    pairs = zip(numbers, label, strict=True)
    known = sorted({(number, name) for number, name in pairs if number is not None and name})
    changes = sum(one[1] != other[1] for one, other in zip(known, known[1:], strict=False))
    return bool(known) and changes < max(len({name for _, name in known}), len(known) / 5)
