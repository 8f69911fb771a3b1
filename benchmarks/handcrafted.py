"""Drugman's classifiers against the number of features and the size of the model.

    python benchmarks/handcrafted.py data/coughseg --out runs/handcrafted

Prints a table, and writes report.html and metrics.json. Folds are by recording, and the features
are selected again in each. With the defaults it takes four to five minutes of one core.
"""

import argparse
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from coughkit.contracts import Array
from coughkit.errors import CoughkitError
from coughkit.evaluation.classification import Outcomes, metric_draws
from coughkit.evaluation.curves import across_folds, curves, revised_error_rate
from coughkit.experiment.preparation import Experiment, prepare
from coughkit.experiment.starting import starting_network
from coughkit.inference.embeddings import Embeddings
from coughkit.recipe.loading import load_recipe
from coughkit.registry import choose
from coughkit.report.charts import chart
from coughkit.report.page import Figure, Page, Section, Table, number
from coughkit.system.files import write_json
from coughkit.system.fresh import fresh_folder
from coughkit.system.results import ResultFiles, claim
from coughkit.training.probes import fit_estimator

SIZE_KEYS = {"gmm": "gaussians", "ann": "neurons"}
FEATURES = (5, 10, 20, 50, 105)
ANN_EPOCHS = 30
COLUMNS = ("Classifier", "Features", "Size", "AUROC", "RER", "RER, best to worst fold")


@dataclass(frozen=True)
class Setting:
    """A classifier; `size` is its Gaussians for each class, or its neurons."""

    head: str
    features: int
    size: int | None = None


class Metrics(TypedDict):
    """Of one setting: as a run gives them, and the revised error rate of each fold."""

    auroc: float
    rer: float
    fold_rer: list[float]
    curve: Mapping[str, Any]


# A title, the field of `Setting` that varies, and the settings.
STUDIES = (
    ("GMM on 20 features", "size", [Setting("gmm", 20, size) for size in (1, 4, 8, 16)]),
    ("GMM of 8 Gaussians", "features", [Setting("gmm", count, 8) for count in FEATURES]),
    ("ANN on 20 features", "size", [Setting("ann", 20, size) for size in (2, 8, 32, 64)]),
    ("ANN of 64 neurons", "features", [Setting("ann", count, 64) for count in FEATURES]),
    ("SVM", "features", [Setting("svm", count) for count in (5, 20, 105)]),
)


def held_out_scores(
    experiment: Experiment, embeddings: Embeddings, setting: Setting
) -> list[tuple[Array, Array]]:
    """For each fold, the (frames,) targets and (frames, 2) scores of its test recordings."""
    section = {"name": setting.head, "features": setting.features}
    if setting.size:
        section[SIZE_KEYS[setting.head]] = setting.size
    if setting.head == "ann":
        section["epochs"] = ANN_EPOCHS
    task, rows = experiment.tasks["cough"].objective, experiment.recipe.train.max_rows
    by_fold = []
    for fold in experiment.folds:
        head = choose("head", section).build()
        fit_estimator(head, task, embeddings, experiment.items(fold.train), rows, 0)
        frames = [
            (item, chunk)
            for item in experiment.items(fold.test)
            for chunk in embeddings.features(item.audio, task.output.level)
        ]
        targets = np.concatenate([task.targets(item, chunk.spans) for item, chunk in frames])
        scores = head.scores(np.concatenate([chunk.scores for _, chunk in frames]))
        by_fold.append((targets[targets >= 0], scores[targets >= 0]))
    return by_fold


def measure(folds: list[tuple[Array, Array]]) -> Metrics:
    """From `held_out_scores`."""
    outcomes = Outcomes.join(
        Outcomes.of(targets, scores, scores.argmax(axis=1), folds=number)
        for number, (targets, scores) in enumerate(folds)
    )
    return {
        "auroc": float(metric_draws(outcomes, 0)["auroc"][0]),
        "rer": revised_error_rate(*across_folds(outcomes, 1)),
        "fold_rer": [revised_error_rate(targets == 1, scores[:, 1]) for targets, scores in folds],
        "curve": curves(outcomes, 1),
    }


def study_charts(varied: str, results: dict[Setting, Metrics]) -> list[Figure]:
    """The ROC curves, and the revised error rate against what varies."""
    values = [getattr(setting, varied) for setting in results]
    unit = SIZE_KEYS[next(iter(results)).head] if varied == "size" else varied

    def roc(axes: Any) -> None:
        for value, result in zip(values, results.values(), strict=True):
            curve = result["curve"]
            axes.plot(1 - curve["specificity"], curve["sensitivity"], label=f"{value} {unit}")
        axes.set(xlim=(0, 0.4), ylim=(0.6, 1))

    def error(axes: Any) -> None:
        axes.plot(values, [result["rer"] for result in results.values()], "o-")
        axes.plot(values, [result["fold_rer"] for result in results.values()], "C0.", alpha=0.4)
        axes.set_xscale("log")
        axes.set_xticks(values, list(map(str, values)))
        axes.minorticks_off()
        axes.set_ylim(bottom=0)

    return [
        chart(roc, "The top left corner of the ROC curve.", "1 - specificity", "Sensitivity"),
        chart(error, "The small points are the folds.", unit.capitalize(), "Revised error rate"),
    ]


def table_row(setting: Setting, result: Metrics) -> list[str]:
    """The cells under `COLUMNS`."""
    return [
        setting.head.upper(),
        str(setting.features),
        str(setting.size or "-"),
        number(result["auroc"]),
        number(result["rer"]),
        f"{number(min(result['fold_rer']))} to {number(max(result['fold_rer']))}",
    ]


def benchmark(root: Path, folder: Path, folds: int, rows: int) -> None:
    """Try every setting, and write the report."""
    overrides = {"dataset.root": str(root), "split.folds": folds, "train.max_rows": rows}
    experiment = prepare(load_recipe("detection/gmm", overrides))
    network = starting_network(experiment.recipe, experiment.spec, 0).eval()
    embeddings = Embeddings(network, experiment.segments)
    settings = {setting for *_, study in STUDIES for setting in study}
    results = {}
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for setting in sorted(settings, key=lambda s: (s.head, s.features, s.size)):
        results[setting] = measure(held_out_scores(experiment, embeddings, setting))
        print("|", " | ".join(table_row(setting, results[setting])), "|", flush=True)
    lead = (
        f"Frames of {len(experiment.cohort.items)} recordings, in {folds} folds by recording; each "
        f"model is fitted on at most {rows:,} frames. The revised error rate (RER) is the distance "
        "from the ROC curve to its ideal corner; lower is better."
    )
    sections = [
        Section(title, [study_charts(varied, {setting: results[setting] for setting in study})])
        for title, varied, study in STUDIES
    ]
    table = Table(COLUMNS, [table_row(*pair) for pair in results.items()])
    sections.append(Section("Every setting", [table]))
    Page("Hand-made features", [lead], experiment.warnings, sections).write(folder / "report.html")
    write_json(folder / "metrics.json", [vars(setting) | results[setting] for setting in results])
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("root", type=Path, help="the coughseg folder")
    parser.add_argument("--out", type=Path)
    parser.add_argument("--folds", type=int, default=3)
    parser.add_argument("--rows", type=int, default=20_000, help="most frames to fit a model on")
    given = parser.parse_args()
    try:
        outputs = ResultFiles("handcrafted", "metrics.json", ("report.html",))
        with claim(given.out or fresh_folder("handcrafted"), outputs, overwrite=False) as folder:
            benchmark(given.root, folder.staging, given.folds, given.rows)
            folder.publish()
        print(f"Report: {folder.path / 'report.html'}")
    except CoughkitError as error:
        sys.exit(f"Error: {error}")
