"""The comparison of a sweep's settings, drawn from `sweep` in its metrics.json."""

import json
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from coughkit.evaluation.intervals import LOWER_IS_BETTER
from coughkit.report.charts import BLUE, ORANGE, chart
from coughkit.report.measures import TITLES, Results, in_a_sentence
from coughkit.report.page import Figure, Section, Table, interval, number

BESIDE = ("sensitivity", "specificity", "precision", "baseline_mae", "bias")
MOST_DRAWN = 40


def merit(pilot: Results, metric: str) -> float | None:
    """A pilot's validation figure; None if it failed or the figure is not defined."""
    return pilot["validation"].get(metric, {}).get("value")


def ranked(sweep: Results) -> list[Results]:
    """The pilots, best first. AUROC breaks a tie, and after it the order of the settings."""

    def standing(pilot: Results) -> list[float]:
        figures = (merit(pilot, metric) for metric in (sweep["metric"], "auroc"))
        signs = (1 if sweep["metric"] in LOWER_IS_BETTER else -1, -1)
        return [np.inf if f is None else sign * f for f, sign in zip(figures, signs, strict=True)]

    return sorted(sweep["pilots"], key=standing)


def describe(overrides: Mapping[str, Any]) -> str:
    """Overrides as they would be typed."""
    return ", ".join(f"{key}={_typed(value)}" for key, value in overrides.items()) or "no change"


def sweep_headline(sweep: Results) -> str:
    """The choice in a sentence."""
    winner = sweep["pilots"][sweep["winner"] - 1]
    return (
        f"Setting {sweep['winner']} of {len(sweep['pilots'])} won the sweep, with validation "
        f"{in_a_sentence(TITLES[sweep['metric']])} {number(merit(winner, sweep['metric']))} in its "
        f"pilot: {describe(winner['overrides'])}."
    )


def sweep_section(sweep: Results) -> Section:
    """Every pilot's validation figures, and the effect of each key."""
    recordings, (winner, *others) = sweep["recordings"], ranked(sweep)
    text = (
        f"Every pilot trained on the same {len(recordings['train']):,} recordings and was judged "
        f"on task '{sweep['task']}' in the same {len(recordings['val']):,} validation recordings. "
        "No pilot heard a test recording. The best of many figures flatters, so quote the full "
        "run's test result, below."
    )
    low, high = (winner["validation"][sweep["metric"]][end] for end in ("low", "high"))
    figures = [merit(pilot, sweep["metric"]) for pilot in others]
    if low is not None and (close := sum(f is not None and low <= f <= high for f in figures)):
        text += f" {close} other setting(s) are within the winner's interval, and may be as good."
    return Section("The sweep", [text, _chart(sweep), _pilot_table(sweep), *_effects(sweep)])


def _chart(sweep: Results) -> Figure:
    metric = sweep["metric"]
    pilots = [pilot for pilot in ranked(sweep) if merit(pilot, metric) is not None][:MOST_DRAWN]

    def draw(axes: Any) -> None:
        for place, pilot in enumerate(pilots):
            found, colour = pilot["validation"][metric], BLUE if place else ORANGE
            axes.plot([place, place], np.array([found["low"], found["high"]], float), color=colour)
            axes.plot(place, found["value"], "o", color=colour)
        axes.set_xticks(range(len(pilots)), [pilot["setting"] for pilot in pilots])
        axes.set_xlim(-0.5, len(pilots) - 0.5)

    caption = "The best pilots first, with 95% CI from resampling the validation part."
    return chart(draw, caption, "Setting", f"Validation {TITLES[metric]}", wide=True)


def _pilot_table(sweep: Results) -> Table:
    metric = sweep["metric"]
    beside = [name for name in BESIDE if name in ranked(sweep)[0]["validation"]]
    rows = [
        [
            pilot["setting"],
            describe(pilot["overrides"]),
            "failed" if pilot["error"] else interval(pilot["validation"][metric]),
            *("" if pilot["error"] else number(merit(pilot, name)) for name in beside),
        ]
        for pilot in ranked(sweep)
    ]
    return Table(
        ["Setting", "Overrides", *(TITLES[name] for name in (metric, *beside))],
        rows,
        "On the pilots' validation recordings. sweep/setting-N.yaml is each setting's recipe.",
        text_columns=2,
    )


def _effects(sweep: Results) -> list[Table]:
    """The mean over the settings that share a value, where any do."""
    figures: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for pilot in sweep["pilots"]:
        if (figure := merit(pilot, sweep["metric"])) is not None:
            for key, value in pilot["overrides"].items():
                figures[key][_typed(value)].append(figure)
    best = min if sweep["metric"] in LOWER_IS_BETTER else max
    rows = [
        [key, value, len(own), number(float(np.mean(own))), number(best(own))]
        for key, by_value in figures.items()
        if any(len(own) > 1 for own in by_value.values())
        for value, own in by_value.items()
    ]
    columns = ["Key", "Value", "Pilots", f"Mean {TITLES[sweep['metric']]}", "Best"]
    caption = "Each value, over the pilots that have it."
    return [Table(columns, rows, caption, text_columns=2)] if rows else []


def _typed(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)
