"""The comparison of a sweep's settings, drawn from `sweep` in its metrics.json."""

import json
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from coughkit.evaluation.intervals import LOWER_IS_BETTER
from coughkit.formats.run import PilotRow, Sweep
from coughkit.report.charts import BLUE, ORANGE, chart
from coughkit.report.measures import TITLES, in_a_sentence
from coughkit.report.page import Figure, Section, Table, interval, number

BESIDE = ("sensitivity", "specificity", "precision", "baseline_mae", "bias")
MOST_DRAWN = 40


def merit(pilot: PilotRow, metric: str) -> float | None:
    """A pilot's validation metric; None if it failed or the metric is not defined."""
    return pilot["validation"][metric]["value"] if metric in pilot["validation"] else None


def ranked(sweep: Sweep) -> list[PilotRow]:
    """The pilots, best first. AUROC breaks a tie, and after it the order of the settings."""

    def cost(pilot: PilotRow, metric: str) -> float:
        if (value := merit(pilot, metric)) is None:
            return np.inf
        return value if metric in LOWER_IS_BETTER else -value

    return sorted(sweep["pilots"], key=lambda p: (cost(p, sweep["metric"]), cost(p, "auroc")))


def describe(overrides: Mapping[str, Any]) -> str:
    """Overrides as they would be typed."""
    return ", ".join(f"{key}={_typed(value)}" for key, value in overrides.items()) or "no change"


def sweep_headline(sweep: Sweep) -> str:
    """The choice in a sentence."""
    winner = sweep["pilots"][sweep["winner"] - 1]
    return (
        f"Setting {sweep['winner']} of {len(sweep['pilots'])} won the sweep, with validation "
        f"{in_a_sentence(TITLES[sweep['metric']])} {number(merit(winner, sweep['metric']))} in its "
        f"pilot: {describe(winner['overrides'])}."
    )


def sweep_section(sweep: Sweep) -> Section:
    """Every pilot's validation metrics, and the effect of each key."""
    recordings, (winner, *others) = sweep["recordings"], ranked(sweep)
    text = (
        f"Every pilot trained on the same {len(recordings['train']):,} recordings and was judged "
        f"on task '{sweep['task']}' in the same {len(recordings['val']):,} validation recordings. "
        "No pilot was given a test recording. The best of many results flatters, so quote the "
        "full run's test result, below."
    )
    best = winner["validation"][sweep["metric"]]
    low, high = best["low"], best["high"]
    values = [merit(pilot, sweep["metric"]) for pilot in others]
    if low is not None and (close := sum(v is not None and low <= v <= high for v in values)):
        text += f" {close} other setting(s) are within the winner's interval, and may be as good."
    return Section("The sweep", [text, _chart(sweep), _pilot_table(sweep), *_effects(sweep)])


def _chart(sweep: Sweep) -> Figure:
    metric = sweep["metric"]
    pilots = [pilot for pilot in ranked(sweep) if merit(pilot, metric) is not None][:MOST_DRAWN]

    def draw(axes: Any) -> None:
        for place, pilot in enumerate(pilots):
            estimate, colour = pilot["validation"][metric], BLUE if place else ORANGE
            ends = np.array([estimate["low"], estimate["high"]], float)
            axes.plot([place, place], ends, color=colour)
            axes.plot(place, estimate["value"], "o", color=colour)
        axes.set_xticks(range(len(pilots)), [pilot["setting"] for pilot in pilots])
        axes.set_xlim(-0.5, len(pilots) - 0.5)

    caption = "The best pilots first, with 95% CI from resampling the validation part."
    return chart(draw, caption, "Setting", f"Validation {TITLES[metric]}", wide=True)


def _pilot_table(sweep: Sweep) -> Table:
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
    columns = ["Setting", "Overrides", *(TITLES[name] for name in (metric, *beside))]
    caption = "On the pilots' validation recordings. sweep/setting-N.yaml is each setting's recipe."
    return Table(columns, rows, caption, text_columns=2)


def _effects(sweep: Sweep) -> list[Table]:
    """The mean over the settings that share a value, where any do."""
    by_key: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for pilot in sweep["pilots"]:
        if (result := merit(pilot, sweep["metric"])) is not None:
            for key, value in pilot["overrides"].items():
                by_key[key][_typed(value)].append(result)
    best = min if sweep["metric"] in LOWER_IS_BETTER else max
    rows = [
        [key, value, len(results), number(float(np.mean(results))), number(best(results))]
        for key, by_value in by_key.items()
        if any(len(results) > 1 for results in by_value.values())
        for value, results in by_value.items()
    ]
    columns = ["Key", "Value", "Pilots", f"Mean {TITLES[sweep['metric']]}", "Best"]
    caption = "Each value, over the pilots that have it."
    return [Table(columns, rows, caption, text_columns=2)] if rows else []


def _typed(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)
