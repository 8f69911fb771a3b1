import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from coughkit.agreement.comparison import (
    Pair,
    count_agreement,
    match_pair,
    onset_totals,
    overlap_totals,
)
from coughkit.contracts import UNSURE, Event
from coughkit.evaluation.events import match_onsets, tally
from coughkit.evaluation.overlap import overlap_tally

# Whole hundredths, so that ties and gaps of exactly the tolerance are common.
HUNDREDTHS = st.lists(st.integers(0, 60).map(lambda n: 5 * n), min_size=1, max_size=12).map(sorted)


def coughs(*onsets):
    return [Event(onset, onset + 0.3) for onset in onsets]


def matched(reference, detected, seconds=3600, start=None, name="a", subject="p"):
    reference, detected = (sorted(side, key=lambda e: e.start_s) for side in (reference, detected))
    return match_pair(Pair(name, subject, reference, detected, seconds, start), 0.25)


@settings(max_examples=200)
@given(HUNDREDTHS, HUNDREDTHS)
def test_matching_is_one_to_one_and_as_large_as_scipys(reference, detected):
    near = np.abs(np.subtract.outer(reference, detected)) <= 25
    pairs = match_onsets([t / 100 for t in reference], [t / 100 for t in detected])
    assert len(pairs) == (maximum_bipartite_matching(csr_array(near)) >= 0).sum()
    assert all(near[pair] for pair in pairs)
    assert len({i for i, _ in pairs}) == len({j for _, j in pairs}) == len(pairs)


@given(HUNDREDTHS, HUNDREDTHS)
def test_scoring_agrees_with_a_runs_tally_and_swapping_sides_swaps_the_errors(reference, detected):
    reference, detected = (coughs(*np.array(side) / 100) for side in (reference, detected))
    hits, false_alarms, misses, _ = matched(reference, detected).tally
    assert (hits, false_alarms, misses) == tally(reference, detected, 3600)[:3]
    assert (hits, misses, false_alarms) == matched(detected, reference).tally[:3]


def test_no_error_is_charged_at_either_sides_unsure_span():
    first = [Event(10, 11, UNSURE), *coughs(1, 20.1, 30)]
    second = [Event(20, 20.5, UNSURE), *coughs(1, 9.8, 10.9, 11.1)]
    for result in (matched(first, second), matched(second, first)):
        assert (result.tally[:3], result.set_aside) == ((1, 1, 1), 3)


def test_marks_out_of_order_are_tallied_as_those_in_order():
    marks, counted = [Event(10, 11, UNSURE), *coughs(1, 10.5, 30)], coughs(1, 10.5, 20)
    assert tally(marks[::-1], counted[::-1], 60) == tally(marks, counted, 60)
    assert tally([marks[2], *marks[:2], marks[3]], counted, 60)[:3] == (1, 1, 1)


def test_hits_inside_an_unsure_span_go_with_its_misses():
    result = matched([Event(0, 10, UNSURE), *coughs(1, 5)], coughs(1))
    assert result.tally[:3] == (0, 0, 0)


def test_a_sure_cough_beside_its_raters_unsure_span_is_still_judged():
    reference = [*coughs(0.8, 2), Event(1, 2, UNSURE)]
    assert matched(reference, coughs(0.8)).tally[:3] == (1, 0, 1)


def test_overlapping_unsure_spans_are_taken_from_the_hours_once():
    reference = [Event(0, 1200, UNSURE), Event(3000, 9000, UNSURE)]
    assert matched(reference, [Event(600, 1200, UNSURE)]).hours == 0.5


@pytest.mark.parametrize(
    ("reference", "detected", "expected"),
    [
        ([(1.0, 1.3), (1.4, 1.7)], [(1.2, 1.5)], (2, 0, 0)),  # one satisfies two
        ([(1.0, 1.5)], [(1.0, 1.2), (1.3, 1.5)], (1, 0, 0)),  # a repeat is free
        ([(1.0, 2.0)], [(1.0, 1.2)], (1, 0, 1)),  # a long label is two
        ([(1.0, 1.3)], [(5.0, 6.5)], (0, 3, 1)),
        ([(1.02, 1.6)], [(1.2, 1.3)], (0, 1, 1)),  # under a tenth of the widened label
        ([(1.02, 1.3)], [(1.4, 1.9)], (1, 0, 0)),  # in the margin only
        ([], [], (0, 0, 0)),
    ],
)
@pytest.mark.parametrize("seconds", [10, math.nan])
def test_the_overlap_rule_gives_what_timescoring_does(reference, detected, expected, seconds):
    sides = ([Event(*span) for span in side] for side in (reference, detected))
    assert overlap_tally(*sides, seconds, 1)[:3] == expected


def test_the_overlap_rule_is_undefined_for_bare_onsets():
    matches = [matched(coughs(1), [Event(1, 1)])]
    assert (onset_totals(matches, 0.25)["hits"], overlap_totals(matches)) == (1, None)


def test_half_an_hour_is_scaled_and_a_sliver_is_left_out():
    start = datetime(2026, 3, 1, 22, 30)
    counts = count_agreement([matched(coughs(5, 1800, 5410), coughs(5, 9), 5460, start)])
    rows = [[p[k] for k in ("period", "reference", "found", "misses")] for p in counts["periods"]]
    assert rows == [["2026-03-01T22:00", 2, 4, 0], ["2026-03-01T23:00", 1, 0, 1]]
    assert (counts["unit"], counts["short_hours"]) == ("hour", 1)


def test_a_subjects_short_files_add_up_to_hours_only_with_start_times():
    def files(timed):
        starts = [datetime(2026, 3, 1, 22, 10 * i) if timed else None for i in range(6)]
        return [matched(coughs(1), [], 600, start, f"f{i}") for i, start in enumerate(starts)]

    assert [period["reference"] for period in count_agreement(files(True))["periods"]] == [6]
    assert count_agreement(files(False))["unit"] == "recording"


def test_the_hour_that_a_clock_change_repeats_is_two_hours():
    start = datetime(2026, 10, 25, 2, tzinfo=ZoneInfo("Europe/Zurich"))
    counts = count_agreement([matched(coughs(1, 3601, 3602), [], 7200, start)])
    assert [period["reference"] for period in counts["periods"]] == [1, 2]
