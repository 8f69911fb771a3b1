from datetime import date
from itertools import pairwise

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ward.kit import at

from coughkit import CoughkitError
from coughkit.counting.periods import DAY_MS, HOUR_MS, Calendar, Span
from coughkit.ward.server.overview import recent_periods

CHANGES = [
    ("Europe/Zurich", "2026-03-29"),
    ("Europe/Zurich", "2026-10-25"),
    ("America/Santiago", "2026-09-06"),  # at midnight
    ("America/Havana", "2026-11-01"),
    ("Australia/Lord_Howe", "2026-04-05"),  # by half an hour
    ("Australia/Lord_Howe", "2026-10-04"),
    ("Pacific/Chatham", "2026-04-05"),  # at 03:45
    ("Asia/Kathmandu", "2026-01-01"),
]


@given(st.sampled_from(CHANGES), st.integers(-DAY_MS, 0))
def test_hours_tile_time_and_agree_with_pandas(change, offset_ms):
    zone, day = change
    start_ms = at(f"{day} 00:00+00:00") + offset_ms
    calendar = Calendar.parse(zone)
    hours = list(calendar.hours(Span(start_ms, start_ms + DAY_MS)))
    assert hours[0].start_ms <= start_ms < hours[0].end_ms
    assert all(one.end_ms == following.start_ms for one, following in pairwise(hours))
    for hour in hours:
        ends = pd.to_datetime([hour.start_ms, hour.end_ms - 1], unit="ms", utc=True)
        labels = set(ends.tz_convert(zone).strftime("%d %H %z"))
        assert labels == {calendar.local(hour.start_ms).strftime("%d %H %z")}


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Zurich", "2026-03-28", 7),
        ("Europe/Zurich", "2026-10-24", 9),
        ("Europe/Zurich", "2026-12-31", 8),
        ("Australia/Lord_Howe", "2026-04-04", 8.5),
    ],
)
def test_a_night_is_as_long_as_the_clock_makes_it(zone, day, hours):
    assert Calendar.parse(zone).night(date.fromisoformat(day)).length_ms == hours * HOUR_MS


@pytest.mark.parametrize(
    ("night", "now", "began", "tonight"),
    [
        ("23-7", "10 22:59", "09 23:00", False),
        ("23-7", "10 23:00", "09 23:00", True),
        ("23-7", "11 06:59", "09 23:00", True),
        ("23-7", "11 07:00", "10 23:00", False),
        ("24:00 - 06:00", "11 05:00", "10 00:00", True),
    ],
)
def test_last_night_is_the_last_to_have_ended(night, now, began, tonight):
    spans = recent_periods(Calendar.parse("Europe/Zurich", night), at(f"2026-03-{now}+01:00"))
    assert spans["last_night"].start_ms == at(f"2026-03-{began}+01:00")
    assert ("tonight" in spans) == tonight


@pytest.mark.parametrize("night", ["23", "23:30-7", "25-3", "11pm-7am"])
def test_a_night_that_cannot_be_read_is_refused(night):
    with pytest.raises(CoughkitError, match="two whole hours"):
        Calendar.parse("UTC", night)
