"""How often a change is claimed when there is none, and how often a true halving is found.

python benchmarks/night_changes.py [--patients 1000] [--seed 1]

Each made-up patient's cough times go through the code of `count --patients` and the ward. In a
true fall, the later half of the nights have the lower rate, and a quarter as many are drawn.
"""

import argparse
from dataclasses import dataclass
from datetime import UTC, date, timedelta

import numpy as np

from coughkit.contracts import Array, Event
from coughkit.counting.nights import Patient, nights_of
from coughkit.counting.periods import Calendar, Span
from coughkit.counting.rates import BOUT_GAP_S, BOUT_SIZE

CALENDAR, FIRST_EVENING, NIGHT_S = Calendar(UTC), date(2026, 3, 1), 8 * 3600
MEAN_BOUT_SIZE = 3


@dataclass(frozen=True)
class Coughing:
    """So many `bouts` a night on average, in a Poisson number of `spells` if it has any.

    The nights' log rates have this `deviation`, and this `correlation` with the night before.
    With `at_bedtime`, most bouts are in the first and last hours, and each night of the later half
    is recorded only from midnight to 06:00.
    """

    nights: int = 7
    bouts: float = 60
    spells: float = 0
    spell_min: float = 0
    deviation: float = 0
    correlation: float = 0
    at_bedtime: bool = False


ROWS = {
    "Bouts": Coughing(),
    "Few bouts, 8 a night": Coughing(bouts=8),
    "Twenty spells of 5 minutes": Coughing(spells=20, spell_min=5),
    "Five spells of 30 minutes": Coughing(spells=5, spell_min=30),
    "Five spells of 60 minutes": Coughing(bouts=120, spells=5, spell_min=60),
    "Bouts, 14 nights": Coughing(14),
    "Nights that differ, SD 0.3": Coughing(deviation=0.3),
    "Nights that differ, SD 0.5": Coughing(deviation=0.5),
    "SD 0.5, only 2 nights": Coughing(2, deviation=0.5),
    "SD 0.3, correlated 0.5, 14 nights": Coughing(14, deviation=0.3, correlation=0.5),
    "SD 0.5, correlated 0.5, 14 nights": Coughing(14, deviation=0.5, correlation=0.5),
    "SD 0.5, correlated 0.5, 7 nights": Coughing(deviation=0.5, correlation=0.5),
    "At bedtime and waking, later nights started late": Coughing(at_bedtime=True),
    "Beyond what is assumed: SD 0.8, correlated 0.8, 14 nights": Coughing(
        14, deviation=0.8, correlation=0.8
    ),
}


def bout_times(coughing: Coughing, level: float, rng: np.random.Generator) -> Array:
    """Seconds into one night, whose rate is `level` times the usual."""
    if coughing.spells:
        # Spells may begin before the night or run past it, so that all its hours are alike.
        length_s = 60 * coughing.spell_min
        spells = rng.poisson(coughing.spells * (1 + length_s / NIGHT_S))
        sizes = rng.poisson(level * coughing.bouts / coughing.spells, spells)
        starts = np.repeat(rng.uniform(-length_s, NIGHT_S, spells), sizes)
        times = starts + rng.uniform(0, length_s, len(starts))
        return times[(times >= 0) & (times < NIGHT_S)]
    shares = np.array([10, 1, 1, 1, 1, 1, 1, 10] if coughing.at_bedtime else [1] * 8)
    hours = rng.choice(8, rng.poisson(level * coughing.bouts), p=shares / shares.sum())
    return 3600 * (hours + rng.random(len(hours)))


def made_up_patient(coughing: Coughing, true_ratio: float, rng: np.random.Generator) -> Patient:
    """The later half of their nights have `true_ratio` times the rate."""
    spans, onsets, log_level = [], [], rng.normal(0, coughing.deviation)
    for number in range(coughing.nights):
        night = monitored = CALENDAR.night(FIRST_EVENING + timedelta(number))
        is_later = number >= coughing.nights / 2
        if coughing.at_bedtime and is_later:
            monitored = Span(night.start_ms + 3_600_000, night.end_ms - 3_600_000)
        spans.append(monitored)
        level = np.exp(log_level) * (true_ratio if is_later else 1)
        for bout_s in (night.start_ms / 1000 + bout_times(coughing, level, rng)).tolist():
            times = (bout_s + cough / 2 for cough in range(rng.geometric(1 / MEAN_BOUT_SIZE)))
            onsets += [at_s for at_s in times if monitored[0] <= 1000 * at_s < monitored[1]]
        fresh = rng.normal(0, coughing.deviation * (1 - coughing.correlation**2) ** 0.5)
        log_level = coughing.correlation * log_level + fresh
    coughs = [Event(at_s, at_s + 0.3) for at_s in sorted(onsets)]
    return Patient("", nights_of(spans, coughs, CALENDAR, BOUT_GAP_S, BOUT_SIZE), CALENDAR, 1)


def claims(coughing: Coughing, true_ratio: float, patients: int, seed: int) -> list[float]:
    """The shares for whom the last night differs from the first, has changed, and shows a trend.

    Then the share with a change or a trend. For a true fall, only a claim of a fall counts.
    """
    rng, outcomes = np.random.default_rng(seed), []
    for _ in range(patients):
        patient = made_up_patient(coughing, true_ratio, rng)
        change = patient.change_of(patient.nights[-1])
        assert change.comparison
        differs, changed, trend = (
            ratio["high"] < 1 or (true_ratio == 1 and ratio["low"] > 1)
            for ratio in (change.comparison.ratio, change.ratio, patient.trend)
        )
        outcomes.append([differs, changed, trend, changed or trend])
    return np.mean(outcomes, axis=0).tolist()


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(
        "| Coughing | Nights differ | Change | Trend | Change or trend "
        "| Halved: nights differ | Halved: change | Halved: trend | Down 80%: trend |"
    )
    print("|---|" + "--:|" * 8)
    patients, seed = arguments.patients, arguments.seed
    for name, coughing in ROWS.items():
        false = claims(coughing, 1, patients, seed)
        halved, fifth = (claims(coughing, ratio, patients // 4, seed) for ratio in (0.5, 0.2))
        cells = [f"{share:.1%}" for share in false]
        cells += [f"{share:.0%}" for share in (*halved[:3], fifth[2])]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
