"""The test of the design: a new kind of task is one class, a head and a report section."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import TINY, read_csv

import coughkit
from coughkit.files import write_csv
from coughkit.report.page import Section
from coughkit.report.tasks import TASK_REPORTS, TaskReport
from coughkit.tasks import KINDS, Task
from coughkit.tasks.sampling import sample_rows
from coughkit_plugins.datasets.synthetic import Synthetic


@dataclass(frozen=True)
class NumberTask(Task):
    kind, level, keys, columns, outputs = "number", "recording", ("label",), ("score",), 1
    main_figure, sweep_figures = "mae", ()

    @classmethod
    def fits(cls, head, settings):
        return hasattr(head, "gives_numbers")

    @classmethod
    def from_data(cls, name, settings, items, segmenter, step_s):
        return cls(name, settings=settings)

    @classmethod
    def from_plain(cls, name, saved):
        return cls(name)

    def to_plain(self):
        return {"kind": self.kind, "level": self.level}

    def is_labelled(self, item):
        return self.label in item.attributes

    def targets(self, item, spans):
        return np.full(len(spans), item.attributes.get(self.label, np.nan))

    def is_known(self, targets):
        return np.isfinite(targets)

    def check_part(self, part, items, cohort):
        assert any(map(self.is_labelled, items))

    def describe(self, items):
        return "numbers"

    def class_weights(self, targets):
        return np.ones(1, np.float32)

    def estimator_rows(self, parts, most, seed):
        return sample_rows(parts, most, seed, lambda targets: np.zeros(len(targets), int), 0)

    def row_weights(self, rows):
        return rows.stands_for

    def validation_figures(self, predictions, class_weights):
        return {"loss": self.main_value(list(map(self.result, predictions)))}

    def rows(self, scored):
        yield {"score": float(scored.scores.mean())}

    def row_labels(self, prediction):
        return [prediction.item.attributes[self.label]]

    def result(self, prediction, fold=0):
        return abs(prediction.scored.scores.mean() - self.row_labels(prediction)[0])

    def figures(self, results, resampling):
        return {"n": len(results), "metrics": {"mae": {"value": np.mean(results)}}}

    def main_value(self, results):
        return float(np.mean(results))

    def no_audio(self, items, levels, splits):
        return {}

    def confounders(self, no_audio):
        return []

    def result_warnings(self, found, roles):
        return []


def test_it_runs_and_predicts_beside_the_others(tmp_path, monkeypatch, made_up_plugins, quick_runs):
    monkeypatch.setattr("coughkit.tasks.KINDS", [NumberTask, *KINDS])
    report = TaskReport(
        lambda name, found: f"{name}: off by {found['metrics']['mae']['value']:.2f}",
        lambda name, found: [Section(f"Errors in {name}", [])],
    )
    monkeypatch.setitem(TASK_REPORTS, "number", report)
    recordings = list(Synthetic(subjects=24, per_subject=1, seconds=2).recordings())
    grades = {"none": 0.0, "mild": 1.5, "severe": 3.0}
    rows = [
        (r.path, r.subject, r.labels["disease"], grades[r.labels["severity"]]) for r in recordings
    ]
    write_csv(tmp_path / "study.csv", ("file", "subject", "disease", "grade"), rows)
    overrides = {
        "dataset": {"name": "manifest", "root": str(tmp_path)},
        "heads.grade.name": "number",
        "heads.fitted": {"name": "least-squares", "label": "grade"},
        "seeds": [0, 1],
    }
    result = coughkit.run(TINY, overrides, out=tmp_path / "run")
    predictions = read_csv(result.folder / "predictions.csv")
    for name in ("grade", "fitted"):
        own = [row for row in predictions if row["task"] == name]
        error = np.mean([abs(float(row["score"]) - float(row["label"])) for row in own])
        assert result.metrics["tasks"][name]["metrics"]["mae"]["value"] == pytest.approx(error)
        assert f"Errors in {name}" in (result.folder / "report.html").read_text()
    again = coughkit.predict(result.folder, tmp_path / own[0]["file"]).rows[-1]
    assert again["score"] == pytest.approx(float(own[0]["score"]), abs=1e-5)
