"""Splits by subject: hold-out, k-fold, by site or official, balanced on labels and attributes."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le, Lt

from coughkit.contracts import Array
from coughkit.data.attributes import attribute_levels, attribute_values, check_attributes
from coughkit.data.cohort import PART_PRIORITY, Cohort, CohortRecording
from coughkit.errors import CoughkitError
from coughkit.settings import Fraction

Strata = Sequence[Sequence[Hashable]]
MAX_SITES, FEWEST_SUBJECTS, NIGHT = 100, 3, "night"


@dataclass(frozen=True)
class SplitSettings:
    """The `split` section of a recipe."""

    method: Annotated[
        Literal["holdout", "kfold", "leave-site-out", "official"],
        "how people are divided into training, validation and test parts",
    ] = "holdout"
    site: Annotated[str, "the column whose levels are each tested in turn, for leave-site-out"] = (
        "site"
    )
    folds: Annotated[int, Ge(2), Le(1000), "number of folds, for kfold"] = 5
    test: Annotated[Fraction, "share of the subjects to test on, for holdout"] = 0.2
    validation: Annotated[
        float,
        Ge(0),
        Lt(1),
        "share of subjects for holdout; otherwise, of those outside the test part. With 0, "
        "thresholds are those of 'init', and the last epoch is kept",
    ] = 0.2
    stratify: Annotated[
        tuple[str, ...], "attributes to balance beside the labels; also cough_rate"
    ] = ()
    few_subjects: Annotated[
        Literal["refuse", "by-night"],
        "with one or two subjects: by-night splits on the column 'night', or else by recording",
    ] = "refuse"
    seed: Annotated[int, Ge(0), "another number draws another split"] = 0
    near_copies: Annotated[
        bool, "look for re-encoded or cut copies, here and in a model's training data"
    ] = True

    @property
    def tests_everyone(self) -> bool:
        """Whether each recording is in some fold's test part."""
        return self.method in ("kfold", "leave-site-out")


@dataclass(frozen=True)
class Fold:
    """Indices into a cohort's items, and the `site` that is tested if the split is by site."""

    train: Array
    val: Array
    test: Array
    site: str = ""


def assign_parts(
    groups: Sequence[str], strata: Strata, shares: Sequence[float], seed: int
) -> Array:
    """A part number for each row, the same throughout a group.

    `strata` holds columns of levels. Every level is spread over the parts in proportion to
    `shares`, and over all parts where it has enough groups; earlier columns come first.
    """
    traits: dict[str, set[tuple[int, Hashable]]] = defaultdict(set)
    for row in zip(groups, *strata, strict=True):
        group, levels = row[0], row[1:]
        traits[group] |= {*enumerate(levels), (len(strata), levels), (len(strata) + 1, "everyone")}
    totals = Counter(trait for held in traits.values() for trait in held)
    share = np.array(shares) / sum(shares)
    placed = {trait: np.zeros(len(share)) for trait in totals}
    rng = np.random.default_rng(seed)
    names = sorted(traits)
    order = sorted(
        rng.permutation(len(names)), key=lambda i: min(totals[t] for t in traits[names[i]])
    )
    part_of = {}
    for name in (names[i] for i in order):
        need, urgency = np.zeros(len(share)), np.zeros(len(share))
        for trait in sorted(traits[name], key=repr):
            counts, total = placed[trait], totals[trait]
            need += (share * (counts.sum() + 1) - counts) / np.sqrt(total)
            is_running_out = total >= len(share) and total - counts.sum() <= (counts == 0).sum()
            if is_running_out and trait[0] != len(strata):
                urgency[counts == 0] += 0.5 ** trait[0]
        part_of[name] = part = int(np.lexsort((rng.random(len(share)), need.round(9), urgency))[-1])
        for trait in traits[name]:
            placed[trait][part] += 1
    return np.array([part_of[group] for group in groups], np.int64)


def baseline_splits(items: Sequence[CohortRecording], strata: Strata) -> list[tuple[Array, Array]]:
    """Five (train, test) folds, to see what columns alone predict where no model is trained."""
    parts = assign_parts([item.group for item in items], strata, [1] * 5, seed=0)
    return [(np.flatnonzero(parts != k), np.flatnonzero(parts == k)) for k in np.unique(parts)]


def make_folds(
    cohort: Cohort,
    settings: SplitSettings,
    label_strata: Callable[[Sequence[CohortRecording]], Strata],
) -> list[Fold]:
    """Split a cohort, balancing its labels. An official split first loses what would leak."""
    check_attributes(cohort.items, settings.stratify, "split.stratify")
    if settings.method == "official":
        _mend_official(cohort)
    if settings.few_subjects == "by-night" and settings.method in ("holdout", "kfold"):
        settings = _for_few_subjects(cohort, settings)
    sites = _sites(cohort, settings.site) if settings.method == "leave-site-out" else None
    items = cohort.items
    groups = np.array([item.group for item in items])
    strata = list(label_strata(items))
    if any(item.recording.events is not None for item in items):
        strata.append([None if i.recording.events is None else bool(i.coughs) for i in items])
    strata += [list(attribute_levels(items, name)) for name in settings.stratify]

    def divide(rows: Array, shares: Sequence[float], seed: int) -> list[Array]:
        if 0 in shares:  # no validation part, which is always the second
            first, *others = divide(rows, [share for share in shares if share], seed)
            return [first, rows[:0], *others]
        if len(set(groups[rows])) < len(shares):
            advice = "Add more"
            if settings.method == "kfold" and 1 < len(set(groups)) < settings.folds:
                advice += ", or lower split.folds"
            if cohort.unit == "subjects" and len(set(groups)) < FEWEST_SUBJECTS:
                advice += ". For a model of these people alone, set split.few_subjects=by-night"
            if cohort.near_copies:
                advice += ". Near copies count as one; 'coughkit audit' shows them"
            raise CoughkitError(
                f"There are too few {cohort.unit} ({len(set(groups))}) for a {settings.method} "
                f"split into training, validation and test parts. {advice}."
            )
        parts = assign_parts(
            groups[rows].tolist(), [[column[i] for i in rows] for column in strata], shares, seed
        )
        return [rows[parts == part] for part in range(len(shares))]

    def with_validation(rest: Array, test: Array, seed: int, site: str = "") -> Fold:
        train, val = divide(rest, [1 - settings.validation, settings.validation], seed)
        return Fold(train, val, test, site)

    rows = np.arange(len(items))
    if settings.method == "holdout":
        training = 1 - settings.validation - settings.test
        if training <= 0:
            raise CoughkitError(
                "split.validation and split.test leave nothing to train on. Lower them."
            )
        shares = [training, settings.validation, settings.test]
        train, val, test = divide(rows, shares, settings.seed)
        return [Fold(train, val, test)]
    if settings.method == "kfold":
        tests = divide(rows, [1] * settings.folds, settings.seed)
        return [
            with_validation(np.setdiff1d(rows, test), test, settings.seed + 1 + k)
            for k, test in enumerate(tests)
        ]
    if sites is not None:
        return [
            with_validation(rows[sites != site], rows[sites == site], settings.seed + k, site)
            for k, site in enumerate(np.unique(sites).tolist())
        ]
    train, val, test = (
        rows[[i.recording.split == part for i in items]] for part in ("train", "val", "test")
    )
    return [Fold(train, val, test) if len(val) else with_validation(train, test, settings.seed)]


def _for_few_subjects(cohort: Cohort, settings: SplitSettings) -> SplitSettings:
    """Group by night if there are too few people, and ask for no more parts than there can be."""
    if cohort.unit == "subjects" and len({item.group for item in cohort.items}) < FEWEST_SUBJECTS:
        has_nights = all(item.recording.attributes.get(NIGHT) for item in cohort.items)
        nights = {
            item.identity: f"{item.group}: {item.attributes[NIGHT] if has_nights else item.name}"
            for item in cohort.items
        }
        for group in cohort.near_copies:
            joined = {nights[c.item.identity] for c in group.copies if c.item.identity in nights}
            nights |= {file: min(joined) for file, night in nights.items() if night in joined}
        cohort.items = [replace(item, group=nights[item.identity]) for item in cohort.items]
        cohort.split_by = "nights" if has_nights else "recordings"
    groups = len({item.group for item in cohort.items})
    folds = max(2, min(settings.folds, groups))
    rest = groups - (math.ceil(groups / folds) if settings.method == "kfold" else 1)
    return replace(settings, folds=folds, validation=settings.validation if rest > 1 else 0.0)


def _sites(cohort: Cohort, column: str) -> Array:
    """Each recording's site. Someone recorded at two keeps only those from their usual one."""
    check_attributes(cohort.items, [column], "split.site")
    values = zip(cohort.items, attribute_values(cohort.items, column), strict=True)
    cohort.keep("no_site", [item for item, value in values if value is not None])
    sites = attribute_levels(cohort.items, column, bins=len(cohort.items))
    visits = Counter((item.group, site) for item, site in zip(cohort.items, sites, strict=True))
    usual = dict(pair for pair, _ in reversed(visits.most_common()))
    cohort.keep(
        "other_site", [i for i, s in zip(cohort.items, sites, strict=True) if usual[i.group] == s]
    )
    if not 2 <= (count := len(set(usual.values()))) <= MAX_SITES:
        raise CoughkitError(
            f"split.method=leave-site-out needs 2 to {MAX_SITES} sites, and '{column}' has "
            f"{count}. Name another column with split.site=COLUMN, or use split.method=kfold."
        )
    return np.array([usual[item.group] for item in cohort.items])


def _mend_official(cohort: Cohort) -> None:
    for part in ("train", "test"):
        if not any(item.recording.split == part for item in cohort.items):
            raise CoughkitError(
                f"No usable recording is in the official '{part}' part. Use split.method=holdout "
                "or kfold."
            )
    cohort.keep("unassigned", [item for item in cohort.items if item.recording.split])

    def rank(item: CohortRecording) -> int:
        return PART_PRIORITY[item.recording.split]

    home = {item.group: rank(item) for item in sorted(cohort.items, key=rank, reverse=True)}
    cohort.keep("leak", [item for item in cohort.items if rank(item) == home[item.group]])
