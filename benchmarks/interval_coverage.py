"""How often the 95% intervals hold the truth, and how often equal models are called different.

python benchmarks/interval_coverage.py

Each simulated study has people who give one to three recordings, with Gaussian features. A linear
model is fitted in each fold and its threshold is chosen on validation people, as in a run. The
truth is what those models would score on everyone, which the Gaussians give exactly.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr, ndtri

from coughkit.contracts import Array
from coughkit.evaluation.classification import Outcomes, classification_metrics, metric_draws
from coughkit.evaluation.curves import choose_threshold
from coughkit.evaluation.events import Tally, event_metrics
from coughkit.evaluation.folds import FoldScores, variance_inflation
from coughkit.evaluation.intervals import Estimate, Resampling
from coughkit.evaluation.significance import differences_from

PEOPLE, RESAMPLES = (40, 150, 600), 200
PERSONAL = 0.6  # of a feature's variance; the rest differs between one person's recordings
QUANTILES = ndtri((np.arange(1000) + 0.5) / 1000)
Random = np.random.Generator


@dataclass(frozen=True)
class Scenario:
    """`auroc` is the best possible. With no `features` to learn from, the model is fixed."""

    auroc: float
    features: int = 0
    folds: int = 5
    prevalence: float = 0.5


SCENARIOS = {
    "One test set, AUROC 0.75": Scenario(0.75, folds=1),
    "One test set, AUROC 0.93": Scenario(0.93, folds=1),
    "Folds, fixed model, AUROC 0.85": Scenario(0.85),
    "Folds, 5 features, a quarter ill": Scenario(0.85, 5, prevalence=0.25),
    "Folds, 60 features": Scenario(0.9, 60),
    "Folds, 60 features, no signal": Scenario(0.5, 60),
}
LEADERBOARDS = (
    ("One test set, AUROC 0.75", 2),
    ("One test set, AUROC 0.75", 6),
    ("One test set, AUROC 0.75", 34),
    ("Folds, fixed model, AUROC 0.85", 6),
    ("Folds, 60 features, no signal", 6),
)


class Study:
    """The people, their recordings and the folds."""

    def __init__(self, people: int, scenario: Scenario, rng: Random) -> None:
        self.scenario, self.rng = scenario, rng
        self.ill = np.arange(people) < np.clip(rng.binomial(people, scenario.prevalence), 5, None)
        self.person = np.repeat(np.arange(people), rng.integers(1, 4, people))
        self.targets = self.ill[self.person].astype(int)
        self.folds = []
        for fold in range(scenario.folds):  # dealt out in turn, so each part has both classes
            tested = np.arange(people) % scenario.folds == fold
            rest = np.flatnonzero(~tested)
            rest = np.concatenate([rng.permutation(rest[self.ill[rest] == c]) for c in (0, 1)])
            val = np.isin(self.person, rest[2::5])
            test = tested[self.person]
            self.folds.append([np.flatnonzero(part) for part in (~test & ~val, val, test)])

    def noise(self) -> Array:
        """(recordings, features) of unit variance."""
        width = self.scenario.features or 1
        personal = self.rng.normal(size=(len(self.ill), width))[self.person]
        return PERSONAL**0.5 * personal + (1 - PERSONAL) ** 0.5 * self.rng.normal(
            size=personal.shape
        )

    def cross_validate(self, noise: Array) -> tuple[Outcomes, float, list[tuple[Array, float]]]:
        """The outcomes, their inflation, and each fold's (class, quantile) logits and threshold."""
        gap = 2**0.5 * ndtri(self.scenario.auroc)
        features = noise.copy()
        features[:, 0] += gap * (self.targets - 0.5)
        parts, scored, models = [], [], []
        for number, (train, val, test) in enumerate(self.folds):
            weights, threshold = np.eye(features.shape[1])[0], 0.5
            if self.scenario.features:
                rows, signs = features[train], self.targets[train] - self.targets[train].mean()
                ridge = rows.T @ rows + len(rows) * np.eye(rows.shape[1])
                weights = np.linalg.solve(ridge, rows.T @ signs)
                weights /= np.linalg.norm(weights)
            offset = self.rng.normal(0, 0.5) * (len(self.folds) > 1)  # networks differ in scale
            scores = expit(features @ weights + offset)
            if len(val):
                threshold = choose_threshold(self.targets[val] == 1, scores[val], "youden")
            both = np.stack([1 - scores[test], scores[test]], axis=1)
            decisions = (scores[test] >= threshold).astype(int)
            parts.append(
                Outcomes.of(self.targets[test], both, decisions, self.person[test], number)
            )
            unseen = np.concatenate([val, test]).tolist()
            scored.append(FoldScores(train, val, {(self.targets[i], i): scores[i] for i in unseen}))
            centres = offset + gap * weights[0] * np.array([[-0.5], [0.5]])
            models.append((centres + QUANTILES, threshold))
        return Outcomes.join(parts), variance_inflation(scored), models


def true_metrics(models: list[tuple[Array, float]], prevalence: float) -> dict[str, float]:
    """By the textbook formulas, which share no code with coughkit's."""
    shares, each = np.array([[1 - prevalence], [prevalence]]), []
    for logits, threshold in models:
        scores, centres = expit(logits), logits.mean(axis=1)
        above = shares * ndtr(centres[:, None] - logits[1])
        errors = scores - np.array([[0], [1]])
        each.append(
            [
                ndtr((centres[1] - centres[0]) / 2**0.5),
                (above[1] / above.sum(axis=0)).mean(),
                (shares * errors**2).sum() / len(QUANTILES),
                *(shares[:, 0] * (scores >= threshold).mean(axis=1)),
                *np.bincount((scores * 10).astype(int).ravel(), (shares * errors).ravel(), 10),
            ]
        )
    auroc, auprc, brier, fp, tp, *bins = np.mean(each, axis=0)
    tn, fn = 1 - prevalence - fp, prevalence - tp
    return {
        "auroc": auroc,
        "auprc": auprc,
        "sensitivity": tp / (tp + fn),
        "specificity": tn / (tn + fp),
        "precision": tp / (tp + fp),
        "npv": tn / (tn + fn),
        "f1": 2 * tp / (2 * tp + fp + fn),
        "mcc": (tp * tn - fp * fn) / np.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn)),
        "accuracy": tp + tn,
        "brier": brier,
        "ece": np.abs(bins).sum() / len(QUANTILES),
    }


Trial = tuple[dict[str, Estimate], dict[str, float]]


def classification_trials(people: int, scenario: Scenario, studies: int) -> Iterator[Trial]:
    """Each study's estimates, and the truth."""
    rng = np.random.default_rng(people)
    for _ in range(studies):
        study = Study(people, scenario, rng)
        outcomes, inflation, models = study.cross_validate(study.noise())
        estimates = classification_metrics(outcomes, Resampling(RESAMPLES, inflation))
        yield estimates, true_metrics(models, scenario.prevalence)


def counting_trials(people: int, studies: int) -> Iterator[Trial]:
    """An hour from each person. People differ in their coughs, misses and false positives."""
    rng, names = np.random.default_rng(people), list(map(str, range(people)))
    coughs, sensitivity, false_alarms = 20, 0.9, 2
    hits = coughs * sensitivity
    truth = {
        "sensitivity": sensitivity,
        "precision": hits / (hits + false_alarms),
        "f1": 2 * hits / (hits + coughs + false_alarms),
        "false_per_hour": false_alarms,
        "misses_per_hour": coughs - hits,
    }
    for _ in range(studies):
        marked = rng.poisson(rng.exponential(coughs, people))
        detected = rng.binomial(marked, rng.beta(9, 1, people))
        false = rng.poisson(rng.exponential(false_alarms, people))
        tallies = [Tally(*row, 1.0) for row in zip(detected, false, marked - detected, strict=True)]
        yield event_metrics(tallies, names, Resampling(RESAMPLES)), truth


def coverage(trials: Iterator[Trial]) -> dict[str, tuple[float, float]]:
    """By metric: the share of intervals that hold the truth, and the share marked approximate."""
    seen = defaultdict(list)
    for estimates, truth in trials:
        for name, true in truth.items():
            estimate = estimates[name]
            if not np.isnan(estimate["low"]):
                holds = estimate["low"] <= true <= estimate["high"]
                seen[name].append((holds, "approximate" in estimate))
    return {name: tuple(np.mean(rows, axis=0)) for name, rows in seen.items()}


def false_discoveries(people: int, models: int, scenario: Scenario, leaderboards: int) -> float:
    """The share of leaderboards of equally good models in which the best 'beats' another."""
    rng, mistaken = np.random.default_rng([people, models]), 0
    for _ in range(leaderboards):
        study = Study(people, scenario, rng)
        shared = study.noise()
        runs = [study.cross_validate((shared + study.noise()) / 2**0.5) for _ in range(models)]
        draws = np.array([metric_draws(outcomes, RESAMPLES)["auroc"] for outcomes, *_ in runs])
        best, inflations = int(draws[:, 0].argmax()), [inflation for _, inflation, _ in runs]
        mistaken += any(
            d.p_adjusted < 0.05 for d in differences_from(best, draws, people, inflations)
        )
    return mistaken / leaderboards


def print_coverage(title: str, rows: dict[str, dict[str, tuple[float, float]]]) -> None:
    """In percent; a star says that most of those intervals were marked approximate."""
    names = list(next(iter(rows.values())))
    print(f"\n| {title} | {' | '.join(names)} |\n|---{'|--:' * len(names)}|")
    for label, row in rows.items():
        cells = (f"{100 * row[name][0]:.1f}{'*' * int(row[name][1] > 0.5)}" for name in names)
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    """Print Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=2000)
    parser.add_argument("--leaderboards", type=int, default=500)
    parser.add_argument("--people", type=int, nargs="+", default=PEOPLE)
    options = parser.parse_args()
    if studies := options.studies:
        rows = {
            f"{name}; {people}": coverage(classification_trials(people, scenario, studies))
            for name, scenario in SCENARIOS.items()
            for people in options.people
        }
        print_coverage("Study; people", rows)
        rows = {str(n): coverage(counting_trials(n, studies)) for n in options.people}
        print_coverage("Counting; people", rows)
    if options.leaderboards:
        print(f"\n| Equal models | {' | '.join(f'{n} people' for n in options.people)} |")
        print("|---" + "|--:" * len(options.people) + "|")
        for name, models in LEADERBOARDS:
            shares = (
                false_discoveries(people, models, SCENARIOS[name], options.leaderboards)
                for people in options.people
            )
            print(f"| {models}; {name} | {' | '.join(f'{s:.1%}' for s in shares)} |", flush=True)


if __name__ == "__main__":
    main()
