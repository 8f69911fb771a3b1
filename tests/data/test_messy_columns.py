"""Columns and labels as clinics type them."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest

from coughkit.data.covariates import encode, learn_columns
from coughkit.data.roles import column_roles
from coughkit.data.tables import read_table
from coughkit.system.files import write_csv
from coughkit.tasks.objectives.class_names import (
    class_ranks,
    doubtful_negatives,
    find_classes,
    match_classes,
)
from coughkit_plugins.datasets.columns import attribute_column

AGES = [*range(40, 80, 3)]
DAYS = [date(2023, 9, 1) + timedelta(7 * n) for n in range(12)]


def read(tmp_path, cells):
    write_csv(tmp_path / "t.csv", ["file", "x"], enumerate(cells))
    notes = []
    return list(attribute_column(read_table(tmp_path / "t.csv", ["file"]), "x", notes)), notes


@pytest.mark.parametrize("code", [999, 9999, -1, -9, -99, 888])
def test_a_code_for_missing_is_not_a_number(tmp_path, code):
    values, notes = read(tmp_path, [*AGES, code])
    assert values == [*AGES, None] and f"{code} was taken for a code" in notes[0]


@pytest.mark.parametrize("real", [[*AGES, 99], [*range(-5, 6)], [*range(500, 1500, 50), 999]])
def test_a_real_value_that_looks_like_a_code_stays(tmp_path, real):
    assert read(tmp_path, real) == (real, [])


def test_a_mistyped_number_is_named_and_does_not_flatten_the_others(tmp_path):
    values, notes = read(tmp_path, [*AGES, 6500])
    rows = [{"age": value} for value in values]
    features = encode(rows, learn_columns(rows, ["age"]))
    assert "6500 lies far" in notes[0] and np.ptp(features[:-1]) > 1.5


@pytest.mark.parametrize(
    "forms",
    [
        ["%d %b %Y"],
        ["%d-%b-%y"],
        ["%B %d, %Y"],
        ["%a %d %B %Y 10:30"],
        ["%d%b%Y"],
        ["%Y-%m-%d", "%d/%m/%Y"],
    ],
)
def test_dates_in_any_spelling(tmp_path, forms):
    cells = [day.strftime(forms[n % len(forms)]) for n, day in enumerate(DAYS)]
    assert read(tmp_path, cells) == ([day.isoformat() for day in DAYS], [])


def test_times_of_day_are_hours(tmp_path):
    assert read(tmp_path, ["16:30", "4:30 PM", "12:15 am", "09:00:10"])[0] == [16.5, 16.5, 0.25, 9]


def test_a_remark_that_is_used_again_and_again_can_confound():
    columns = {"comments": ["at home", "on ward"] * 10, "notes": [f"seen {n}" for n in range(20)]}
    assert column_roles(columns, {}, {}) == {"comments": "context", "notes": "ignored"}


def test_a_stage_in_two_spellings_is_one_class(tmp_path):
    cells = ["0", "2", "ii", "gold 2", "3", "iii"]
    index_of, classes = find_classes("t", "gold", Counter(cells), ())
    assert [index_of[cell] for cell in cells] == [0, 1, 1, 1, 2, 2]
    assert class_ranks("t", classes, ()) == (0, 1, 2)
    assert match_classes("t", "gold", Counter(["stage iii"]), classes, ()) == {"stage iii": 2}
    assert not read(tmp_path, ["0", "1", "2", "3", "4", "0", "1", "II"])[1]


def test_controls_that_may_be_none_are_named():
    values = ["copd", "copd (severe)", "no copd", "non-copd", "asthma", "pending", "not done"]
    index_of = find_classes("t", "dx", Counter(values), ["COPD"])[0]
    assert doubtful_negatives(index_of) == ["copd (severe)", "not done", "pending"]


def test_a_sex_in_any_spelling(tmp_path):
    write_csv(
        tmp_path / "t.csv", ["file", "sex"], enumerate(["F", "Female.", "ｆｅｍａｌｅ", "woman"])
    )
    assert set(attribute_column(read_table(tmp_path / "t.csv", ["file"]), "sex", [])) == {"female"}
