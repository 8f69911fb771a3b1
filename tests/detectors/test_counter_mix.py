"""The counters' data, and the split that their benchmark rests on."""

from collections import Counter, defaultdict

import pytest

from coughkit_plugins.datasets.counter_mix import CounterMix


@pytest.fixture(scope="module")
def old_and_new(shared):
    return [list(CounterMix(root=shared, **{key: True}).recordings()) for key in ("more", "bursts")]


def test_bursts_are_split_by_person_and_the_picked_ones_are_a_kind_apart(old_and_new):
    old, new = old_and_new
    bursts = [recording for recording in new if "vocal-bursts" in recording.path.parts]
    assert len(new) == len(old) + len(bursts) and {burst.events for burst in bursts} == {()}
    kinds = Counter(burst.attributes["kind"] for burst in bursts)
    assert kinds == {"burst": 3713, "hard-burst": 625}
    parts = defaultdict(set)
    for burst in bursts:
        parts[burst.path.name.partition("-")[0]].add(burst.split)
    assert len(parts) == 286 and all(len(of_person) == 1 for of_person in parts.values())


def test_the_new_test_part_shares_nothing_with_the_old_which_now_validates(old_and_new):
    old, new = ({r.path: r.split for r in recordings} for recordings in old_and_new)
    assert all((part == "test") == (new[path] == "val") for path, part in old.items())
    groups = {(r.subject or r.path.stem, r.split) for r in old_and_new[1]}
    shares = {part: n / len(groups) for part, n in Counter(part for _, part in groups).items()}
    assert shares == pytest.approx({"train": 0.6, "val": 0.2, "test": 0.2}, abs=0.02)
