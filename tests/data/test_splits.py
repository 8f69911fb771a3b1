from collections import Counter

import numpy as np
import pytest
from helpers import paper_item
from hypothesis import given
from hypothesis import strategies as st

from coughkit import CoughkitError
from coughkit.contracts import Event
from coughkit.data.cohort import Cohort
from coughkit.data.splits import SplitSettings, make_folds


def by_label(items):
    return [[item.recording.labels.get("ill") for item in items]]


def study(people):
    """`people` are (label, category, recordings)."""
    items = [
        paper_item(
            f"{person}-{take}",
            str(person),
            labels={"ill": label},
            attributes={"category": category},
        )
        for person, (label, category, takes) in enumerate(people)
        for take in range(takes)
    ]
    return Cohort(len(items), items)


PEOPLE = st.lists(
    st.tuples(st.sampled_from("ab"), st.sampled_from("xyz"), st.integers(1, 3)),
    min_size=10,
    max_size=60,
)


@given(PEOPLE, st.sampled_from(["holdout", "kfold"]), st.integers(0, 99))
def test_no_subject_is_on_two_sides_and_nothing_is_lost(people, method, seed):
    cohort = study(people)
    folds = make_folds(cohort, SplitSettings(method, stratify=("category",), seed=seed), by_label)
    for fold in folds:
        parts = [fold.train, fold.val, fold.test]
        assert all(map(len, parts))
        assert sorted(np.concatenate(parts)) == list(range(len(cohort.items)))
        assert sum(len({cohort.items[i].group for i in part}) for part in parts) == len(people)
    if method == "kfold":
        assert sorted(np.concatenate([fold.test for fold in folds])) == list(
            range(len(cohort.items))
        )


@given(st.integers(0, 99), st.integers(20, 80))
def test_a_category_of_three_reaches_every_part_and_labels_stay_in_proportion(seed, size):
    people = [("a", "children", 1)] * 3 + [("a", "adults", 1)] * size + [("b", "adults", 1)] * 30
    cohort = study(people)
    (fold,) = make_folds(cohort, SplitSettings(stratify=("category",), seed=seed), by_label)
    for rows, share in ((fold.train, 0.6), (fold.val, 0.2), (fold.test, 0.2)):
        assert sum(people[i][1] == "children" for i in rows) == 1
        counts = Counter(people[i][0] for i in rows)
        assert (counts["a"], counts["b"]) == pytest.approx(
            ((size + 3) * share, 30 * share), abs=1.5
        )


def test_cough_rates_are_balanced_and_the_seed_decides():
    items = [paper_item(str(i), str(i), events=(Event(0, 0.1),) * (1 + i)) for i in range(45)]

    def tests(seed):
        folds = make_folds(
            Cohort(45, items),
            SplitSettings("kfold", stratify=("cough_rate",), seed=seed),
            lambda _: [],
        )
        return [fold.test.tolist() for fold in folds]

    assert all(
        np.bincount(np.array(test) // 15).tolist() == pytest.approx([3, 3, 3], abs=1)
        for test in tests(0)
    )
    assert tests(0) == tests(0) != tests(1)


def test_an_official_split_loses_the_training_recordings_of_tested_subjects():
    items = [paper_item(str(i), str(i), split="train") for i in range(6)] + [
        paper_item("again", "0", split="test")
    ]
    cohort = Cohort(7, items)
    (fold,) = make_folds(cohort, SplitSettings("official"), by_label)
    assert cohort.left_out == {"leak": [("0", "")]}
    assert [cohort.items[i].name for i in fold.test] == ["again"]


def test_refusals():
    with pytest.raises(CoughkitError, match="too few subjects"):
        make_folds(study([("a", "x", 5)] * 2), SplitSettings(), by_label)
    with pytest.raises(CoughkitError, match="Did you mean 'category'"):
        make_folds(study([("a", "x", 1)] * 9), SplitSettings(stratify=("catagory",)), by_label)
