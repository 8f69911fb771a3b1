"""What each figure is called and what it means, in every report."""

import math
from collections.abc import Mapping
from typing import Any

Results = Mapping[str, Any]
SIGNIFICANT = 0.05
MEASURES = {
    "auroc": ("AUROC", "Chance that a positive scores above a negative; 0.5 is guessing"),
    "auprc": ("AUPRC", "Precision, averaged over every sensitivity"),
    "sensitivity": ("Sensitivity", "Share of the positives that are found"),
    "specificity": ("Specificity", "Share of the negatives that are predicted negative"),
    "precision": ("Precision", "Share of the positive predictions that are right"),
    "npv": ("NPV", "Share of the negative predictions that are right"),
    "f1": ("F1", "Balance of sensitivity and precision"),
    "mcc": ("MCC", "Correlation of predictions with the truth; 0 is guessing"),
    "brier": ("Brier score", "Squared error of the scores; lower is better"),
    "ece": ("Calibration error", "How far scores are from true probabilities"),
    "weighted_kappa": ("Weighted kappa", "Agreement on the grade, with far misses costing most"),
}
EVENT_MEASURES = {
    "f1": "F1",
    "sensitivity": "Sensitivity",
    "precision": "Precision",
    "false_per_hour": "False coughs an hour",
    "misses_per_hour": "Missed coughs an hour",
}
NUMBER_MEASURES = {
    "mae": ("Mean absolute error", "How far off it is on average, in the label's units"),
    "baseline_mae": ("Error of guessing", "The same, if it always gave the training data's mean"),
    "mae_gain": ("Gain over guessing", "The difference between those two"),
    "rmse": ("RMSE", "Root mean squared error, in which large errors count for more"),
    "bias": ("Bias", "Mean of the prediction minus the label"),
    "r2": ("R squared", "Share of the variance explained; 0 is guessing"),
    "correlation": ("Correlation", "Pearson's, of the predictions with the labels"),
    "calibration_slope": ("Calibration slope", "Under 1, the predictions spread too widely"),
}
TITLES = {name: title for name, (title, _) in (MEASURES | NUMBER_MEASURES).items()}
TITLES |= {f"event_{name}": title for name, title in EVENT_MEASURES.items()} | {
    "event_f1": "event F1"
}
GROUP_NAMES = {
    "subjects": "subject",
    "groups": "group",
    "nights": "night",
    "recordings": "distinct sound",
}


def in_a_sentence(title: str) -> str:
    """A title without its capital, unless it is an abbreviation."""
    return title[0].lower() + title[1:] if title[1].islower() else title


def digits_for(value: float | None) -> int:
    """Decimal places that suit figures of this size: three for a share, fewer for a large error."""
    return (
        max(0, 2 - math.floor(math.log10(abs(value))))
        if value and not 0.01 <= abs(value) <= 1
        else 3
    )


def who_was_tested(results: Results) -> str:
    """As '77 recordings from 40 held-out subjects'."""
    using = ", with the covariates beside the audio" * results.get("uses_covariates", False)
    if results["unit"] == "recordings":
        return f"{results['n']:,} {tested_unit(results)}{using}"
    return f"{results['n']:,} recordings from {results['subjects']:,} {tested_unit(results)}{using}"


def tested_unit(results: Results) -> str:
    """As 'held-out subjects', unless the model had learned from some of them."""
    return "held-out " * results.get("held_out", True) + results["unit"]


def p_text(p: float | None) -> str:
    """A p-value for a table."""
    return "undefined" if p is None or math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def estimates_in(figures: Results) -> dict[str, Any]:
    """A task's metrics by name, with those of counting as `event_NAME`."""
    events = figures.get("events", {}).get("metrics", {})
    return figures.get("metrics", {}) | {f"event_{name}": own for name, own in events.items()}
