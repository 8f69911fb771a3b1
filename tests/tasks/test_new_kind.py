"""The test of the design: a new kind of task is one small module, a head and a report section."""

import numpy as np
import pytest
from helpers import TINY, read_csv

import coughkit
from coughkit.outputs import OUTPUT_TYPES
from coughkit.outputs.regression import RegressionOutput
from coughkit.report.page import Section
from coughkit.report.run import TASK_REPORTS, TaskReport
from coughkit.system.files import write_csv
from coughkit.tasks import KINDS, Regression
from coughkit.tasks.objectives.regression import RegressionObjective
from coughkit_plugins.datasets.synthetic import Synthetic


class LogarithmOutput(RegressionOutput):
    kind = "logarithm"


class LogarithmObjective(RegressionObjective):
    def target(self, item):
        return np.log(super().target(item))


class Logarithm(Regression):
    output_type, objective_type = LogarithmOutput, LogarithmObjective

    @classmethod
    def fits(cls, head, settings):
        return hasattr(head, "gives_logarithms")


def test_it_runs_and_predicts_beside_the_others(tmp_path, monkeypatch, made_up_plugins, quick_runs):
    monkeypatch.setattr("coughkit.tasks.KINDS", [Logarithm, *KINDS])
    monkeypatch.setattr("coughkit.outputs.OUTPUT_TYPES", [LogarithmOutput, *OUTPUT_TYPES])
    report = TaskReport(
        lambda name, metrics: f"{name}: off by {metrics['metrics']['mae']['value']:.2f}",
        lambda name, metrics: [Section(f"Errors in {name}", [])],
    )
    monkeypatch.setitem(TASK_REPORTS, "logarithm", report)
    recordings = list(Synthetic(subjects=24, per_subject=1, seconds=2).recordings())
    grades = {"none": 1.0, "mild": 10.0, "severe": 100.0}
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
        of_task = [row for row in predictions if row["task"] == name]
        assert max(float(row["label"]) for row in of_task) == pytest.approx(np.log(100))
        error = np.mean([abs(float(row["score"]) - float(row["label"])) for row in of_task])
        assert result.metrics["tasks"][name]["metrics"]["mae"]["value"] == pytest.approx(error)
        assert f"Errors in {name}" in (result.folder / "report.html").read_text()
    again = coughkit.predict(result.folder, tmp_path / of_task[0]["file"]).rows[-1]
    assert again["score"] == pytest.approx(float(of_task[0]["score"]), abs=1e-5)
