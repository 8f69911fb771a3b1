"""What columns mean, and values that hide a confounder."""

import pytest
from helpers import paper_item

from coughkit.data.attributes import attribute_levels
from coughkit.data.roles import column_roles
from coughkit.data.tables import Table
from coughkit.data.text import key
from coughkit_plugins.datasets.columns import attribute_column

HEADINGS = {
    "covariate": "Age; Age (years); Sex; Pack-years; Smoking status; BMI; tb_prior; has_asthma; "
    "respiratory_condition_asthma; symptom_none; fever_muscle_pain; weight_loss; smoke_lweek",
    "context": "Site; Hospital; Recording date; Device model; recruitment_source; wearing_mask; "
    "sample_rate; duration; Something else",
    "outcome": "GOLD stage; FEV1; FEV1 % pred; FEV1/FVC; CAT score; mMRC; Ct value; Severity; "
    "Exacerbations last year; Hospital admissions; Inhaler; ICD-10 code",
    "ignored": "Notes; Comment",
}


@pytest.mark.parametrize("role", HEADINGS)
def test_roles_are_guessed_from_headings(role):
    values = [*"abcdefghij"] * 2 if role == "ignored" else ["a", "b"] * 10
    columns = {key(name): values for name in HEADINGS[role].split(";")}
    assert column_roles(columns, {}, {}) == dict.fromkeys(columns, role)


def test_values_decide_where_the_heading_does_not_and_the_user_overrules_both():
    label = {"copd": ["yes", "no"] * 10}
    columns = {"typ": ["a", None] * 10, "text": [*map(str, range(20))], "gold": ["a"] * 20}
    guessed = {"copd": "label", "typ": "outcome", "text": "ignored", "gold": "outcome"}
    columns |= {"group": ["p", "c"] * 10, "asthma": ["y", "y", "n", "n"] * 5}
    guessed |= {"group": "outcome", "asthma": "covariate"}
    assert column_roles(columns, label, {}) == guessed
    assert column_roles(columns, label, {"gold": "context"}) == guessed | {"gold": "context"}


def read(cells, name="x"):
    table, notes = Table(None, [name], [{name: c} for c in cells], [*range(2, 2 + len(cells))]), []
    return attribute_column(table, name, notes), " ".join(notes)


@pytest.mark.parametrize(
    "form",
    ["{} years", "{}y", "{} Jahre", "{} %", "{}% pred", "{} kg/m2", "{},0 L", "{}．０"],
)
def test_a_shared_unit_is_read_past(form):
    assert read([*map(form.format, range(20, 32)), "NA"]) == ([*range(20, 32), None], "")


def test_spellings_of_a_unit_mix_but_another_unit_is_never_taken_for_it():
    values, note = read(["61 years", "1 year", "40", "55 yrs", "70 Y", "8 months"])
    assert values == [61, 1, 40, 55, 70, None] and "'8 months' on line 7" in note
    values, note = read([f"{n} {('years', 'months')[n % 2]}" for n in range(20)])
    assert values[:2] == ["0 years", "1 months"] and "looks numeric but was read as 20" in note


@pytest.mark.parametrize(
    "form", ["2025-03-{:02d}", "{}.3.2025", "3/{}/2025", "{:02d}/03/2025 10:30", "2025/3/{}"]
)
def test_dates_are_cut_into_ranges_of_time(form):
    dates, note = read([form.format(day) for day in range(1, 31)], "date")
    items = [paper_item(str(i), str(i), attributes={"date": day}) for i, day in enumerate(dates)]
    levels = attribute_levels(items, "date")
    assert (len(set(levels)), levels[0], note) == (3, "2025-03-01 to 2025-03-11", "")


@pytest.mark.parametrize(
    ("cells", "years"),
    [
        (["12/03/58", "25/11/30", "01/02/04"], [1958, 1930, 2004]),
        (["12 Mar 58", "Nov 25, 61", "1-Feb-99"], [1958, 1961, 1999]),
        (["12 Mar 25", "25 Nov 26", "1 Feb 28"], [2025, 2026, 2028]),  # a visit that is booked
        (["1958-03-12", "2058-03-12", "1899-12-30"], [1958, 2058, 1899]),
    ],
)
def test_a_year_of_two_digits_gets_its_century(cells, years):
    assert [int(day[:4]) for day in read(cells, "date")[0]] == years


def test_dates_that_could_go_either_way_are_not_guessed():
    dates, note = read(["01/02/2025", "03/04/2025", "05/06/2025"])
    assert dates[0] == "01/02/2025" and "day or the month first" in note


def test_a_diagnosis_follows_from_its_own_stages_and_another_disease_does_not():
    stages = ["none", "mild", "moderate", "severe"] * 5
    columns = {
        "copd": [stage != "none" for stage in stages],
        "asthma": [True, False, False] * 6 + [True] * 2,
    }
    roles = column_roles(columns, {"severity": stages}, {})
    assert (roles["copd"], roles["asthma"]) == ("outcome", "covariate")
