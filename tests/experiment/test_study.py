"""From a table to a paper: numbers, grades, covariates, sites, `evaluate` and `compare`."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
from helpers import FAINT, TINY, read_csv
from scipy import stats
from sklearn import metrics

import coughkit
from coughkit.errors import CoughkitError
from coughkit.system.files import write_csv, write_json, write_records
from coughkit_plugins.datasets.synthetic import Synthetic

PROBE = {
    "split": {"method": "kfold", "folds": 3, "validation": 0.3},
    "frontend": "mfcc",
    "backbone": "identity",
    "heads": {"copd": {"name": "logistic"}},
    "evaluate": {"bootstrap": 50, "errors": 0},
}
FIXTURES = Path(__file__).parents[1] / "fixtures"


def people(count, seed):
    """The ill are older, and cough lower. One in seven has the wrong label, so there are errors."""
    rng, rows = np.random.default_rng(seed), []
    for row, recording in enumerate(Synthetic(subjects=count, seconds=2, seed=seed).recordings()):
        person, stage = row // 2, recording.labels["severity"]
        ill = (stage != "none") != (person % 7 == 3)
        if row % 2 == 0:
            age = "" if person % 9 == 4 else round(rng.normal(50 + 12 * ill, 10))
        rows.append(
            {"file": recording.path, "subject": recording.subject, "copd": "yes" if ill else "no"}
            | {"stage": stage, "fev1": {"none": 3.5, "mild": 2.4, "severe": 1.1}[stage]}
            | {"age": age, "sex": recording.attributes["sex"], "site": "abc"[person // 2 % 3]}
        )
    return rows


def table(path, rows):
    write_records(path, rows, ())
    return {"dataset": {"name": "manifest", "root": str(path)}}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return table(tmp_path_factory.mktemp("study") / "first.csv", people(42, 0))


@pytest.fixture(scope="module")
def paper(study, tmp_path_factory):
    """One run with every analysis, and its real charts."""
    heads = {
        "copd": {"name": "logistic", "require": {"sensitivity": 0.9}, "prevalence": 0.1},
        "stage": {"name": "logistic"},
        "fev1": {"name": "ridge"},
    }
    keys = {"heads": heads, "evaluate": {"errors": 1, "explain": True, "match": ["sex", "age"]}}
    return coughkit.run(PROBE | study, keys, out=tmp_path_factory.mktemp("paper") / "run")


def columns(folder, task, *names, file="predictions.csv"):
    rows = [row for row in read_csv(folder / file) if row["task"] == task]
    return [np.array([row[name] for row in rows], float) for name in names]


def test_a_number_is_judged_beside_each_folds_own_guess(paper):
    labels, scores, folds = columns(paper.folder, "fev1", "label", "score", "fold")
    guesses = np.array([labels[folds != fold].mean() for fold in folds])
    estimates = paper.metrics["tasks"]["fev1"]["metrics"]
    assert estimates["mae"]["value"] == pytest.approx(abs(labels - scores).mean())
    assert estimates["baseline_mae"]["value"] == pytest.approx(abs(labels - guesses).mean())
    assert estimates["mae"]["high"] < estimates["baseline_mae"]["low"]
    assert "guessing the mean gives" in paper.summary[2] and "weighted kappa" in paper.summary[1]


def test_subjects_csv_has_each_person_once_for_each_task(paper):
    rows = read_csv(paper.folder / "subjects.csv")
    assert len({(row["subject"], row["task"]) for row in rows}) == len(rows) == 3 * 42
    for task in ("copd", "fev1"):
        (each,) = columns(paper.folder, task, "score")
        (pooled,) = columns(paper.folder, task, "score", file="subjects.csv")
        np.testing.assert_allclose(pooled, each.reshape(-1, 2).mean(axis=1), atol=1e-6)


def test_the_required_sensitivity_sets_the_threshold(paper):
    task = paper.metrics["tasks"]["copd"]
    labels, scores, folds = columns(paper.folder, "copd", "label", "score", "fold")
    points = [output["operating_points"]["sensitivity"] for output in task["thresholds"]]
    called = scores >= np.array([points[int(fold) - 1][1] for fold in folds])
    (point,) = task["operating_points"]
    sensitivity, specificity = called[labels == 1].mean(), 1 - called[labels == 0].mean()
    assert point["specificity"]["value"] == pytest.approx(specificity)
    assert task["metrics"]["sensitivity"]["value"] == pytest.approx(sensitivity)
    precision = 0.1 * sensitivity / (0.1 * sensitivity + 0.9 * (1 - specificity))
    assert point["at_prevalence"][0]["precision"]["value"] == pytest.approx(precision)


def test_covariates_are_compared_and_matched_on_and_outcomes_are_not(paper):
    task = paper.metrics["tasks"]["copd"]
    assert task["clinical"]["covariates"] == ["age", "sex"]
    models = task["clinical"]["models"]
    auroc = {name: model["metrics"]["auroc"]["value"] for name, model in models.items()}
    assert auroc["audio"] == task["metrics"]["auroc"]["value"] and auroc["clinical"] > 0.65
    gain = models["clinical"]["difference"]["value"]
    assert gain == pytest.approx(auroc["combined"] - auroc["clinical"])
    assert 0 < 4 * task["matched"]["pairs"] == task["matched"]["n"] < task["n"]


def test_the_report_has_what_a_paper_needs_and_no_sound(paper):
    page = (paper.folder / "report.html").read_text()
    for part in ("confidence band", "Decision curve", "Forest plot", "Flow of", "TRIPOD+AI"):
        assert part in page
    assert "3-fold cross-validation" in page and "<audio" not in page
    files = list((paper.folder / "report-files").iterdir())
    assert len(files) == 2 * (page.count("<figure") + page.count("<table"))
    for image in (file for file in files if file.suffix == ".svg"):
        assert ElementTree.parse(image).getroot().tag.endswith("svg")
        assert read_csv(image.with_suffix(".csv")), image.name
    task = paper.metrics["tasks"]["copd"]
    labels, scores, called = columns(paper.folder, "copd", "label", "score", "predicted")
    (worst,) = task["errors"]
    assert abs(worst["score"] - worst["label"]) == abs(scores - labels)[called != labels].max()
    assert len(worst["effects"]["by_time"]) == 8 and any(worst["effects"]["by_band"])
    ages = [row["age"] for row in people(42, 0)[::2] if row["copd"] == "yes"]
    described = task["participants"]["columns"]["age"]["positive"]
    assert described["missing"] == ages.count("")
    assert described["quartiles"][1] == np.median([age for age in ages if age])


@pytest.mark.usefixtures("quick_runs")
class TestWithoutCharts:
    def test_the_combined_model_is_saved_and_predicts_from_a_table(self, study, tmp_path, caplog):
        keys = {"clinical": "save", "evaluate.errors": 1, "evaluate.embed_audio": True}
        run = coughkit.run(PROBE | study, keys, out=tmp_path / "run")
        task = run.metrics["tasks"]["copd"]
        assert task["metrics"] == task["clinical"]["models"]["combined"]["metrics"]
        assert "<audio" in (run.folder / "report.html").read_text()
        tested = {
            row["file"]: float(row["score"]) for row in read_csv(run.folder / "predictions.csv")
        }
        again = coughkit.predict(run.folder, study["dataset"]["root"]).rows
        assert {row["file"]: row["score"] for row in again} == pytest.approx(tested, abs=1e-5)

        file, new = people(1, 5)[0]["file"], tmp_path / "new.csv"
        new.write_text(f"Recording;Age;Sex\n{file};30;F\n{file};80 years;F\n{file};;F\n")
        young, old, unknown = coughkit.predict(run.folder, new).rows
        assert young["score"] < unknown["score"] < old["score"]
        assert unknown["filled_in"] == "age" and "In 1 of 3 rows, 'age'" in caplog.text
        with pytest.raises(CoughkitError, match="a table with the columns: file, age, sex"):
            coughkit.predict(run.folder, file)
        new.write_text(f"file,age,sex\n{file},,F\n")
        assert coughkit.predict(run.folder, new).rows[0]["score"] == unknown["score"]
        new.write_text(f"file,age,sex\n{file},1961,F\n")
        assert coughkit.predict(run.folder, new).rows and "Check its unit" in caplog.text
        new.write_text(f"file,age,sex\n{file},30,2\n")
        with pytest.raises(CoughkitError, match="Write it as in training"):
            coughkit.predict(run.folder, new)
        new.write_text(f"file,sex\n{file},F\n")
        with pytest.raises(CoughkitError, match="needs 'age'"):
            coughkit.predict(run.folder, new)

    def test_each_site_is_tested_by_the_others_and_nobody_is_at_two(self, tmp_path):
        rows = people(24, 0)
        rows[1]["site"], rows[2]["site"], rows[3]["site"] = "b", "", ""
        data = table(tmp_path / "sites.csv", rows)
        run = coughkit.run(PROBE | data, ["split.method=leave-site-out"], out=tmp_path / "run")
        site = {str(row["file"]): row["site"] for row in rows}
        for row in read_csv(run.folder / "splits.csv"):
            assert (site[row["file"]] == "abc"[int(row["fold"]) - 1]) == (row["part"] == "test")
        assert list(run.metrics["tasks"]["copd"]["sites"]) == ["a", "b", "c"]
        flow = [tuple(step.values()) for step in run.metrics["data"]["flow"]]
        assert flow == [("listed", 48, 24), ("no_site", 2, 1), ("other_site", 1, 0)]

    def test_a_site_with_one_class_is_named_and_each_site_has_one_interval(self, tmp_path):
        rows = people(36, 0)
        for row in [row for row in rows if row["copd"] == "yes"][:8]:
            row["site"] = "ward"
        data = table(tmp_path / "sites.csv", rows)
        run = coughkit.run(PROBE | data, ["split.method=leave-site-out"], out=tmp_path / "run")
        assert "in the 3 of 4 folds that have both classes" in run.summary[0]
        assert any(
            "at ward is of one class" in w and "64 of the 72" in w
            for w in run.metrics["warnings"][:3]
        )
        task = run.metrics["tasks"]["copd"]
        assert task["variance_inflation"] > 1
        assert (
            task["subgroups"]["site"]["a"]["low"] == task["sites"]["a"]["metrics"]["auroc"]["low"]
        )

    def test_covariates_that_are_noise_do_not_drown_the_audio(self, tmp_path):
        rng, rows = np.random.default_rng(0), people(42, 0)
        names = ("age", "height", "weight", "bmi", "pack_years", "smoking_years")
        for first, second in zip(rows[::2], rows[1::2], strict=True):
            first |= dict(zip(names, rng.normal(60, 9, 6).round(), strict=True))
            second |= {name: first[name] for name in names}
        run = coughkit.run(
            PROBE | table(tmp_path / "t.csv", rows), ["clinical=save"], out=tmp_path / "run"
        )
        auroc = {
            name: model["metrics"]["auroc"]["value"]
            for name, model in run.metrics["tasks"]["copd"]["clinical"]["models"].items()
        }
        assert auroc["clinical"] < 0.6 < auroc["combined"]
        stacks = coughkit.load_model(run.folder).stacks.values()
        assert np.median([fold.clinical["copd"].addition.weights[0] for fold in stacks]) < 0.3
        assert "with the covariates" in run.summary[0]

    def test_evaluate_notices_the_same_ids_and_another_unit(self, paper, tmp_path):
        rows = [row | {"fev1": 1000 * row["fev1"]} for row in people(8, 1)]
        keys = {"dataset.root": table(tmp_path / "visit.csv", rows)["dataset"]["root"]}
        result = coughkit.evaluate(paper.folder, "manifest", keys, out=tmp_path / "out")
        warnings = " ".join(result.metrics["warnings"])
        assert "8 of the 8 ids here" in warnings and "Write it in the same unit" in warnings

    def test_a_torch_head_learns_a_number_in_any_unit(self, tmp_path):
        errors = []
        for scale in (1, 1000):
            rows = [row | {"fev1": row["fev1"] * scale} for row in people(24, 0)]
            keys = {"heads": {"disease": None, "fev1": "regression"}, "train.lr": 0.05}
            keys |= {"frontend": {"name": "logmel", "normalise": "clip"}, "backbone": "identity"}
            data = table(tmp_path / f"{scale}.csv", rows)
            run = coughkit.run(TINY | data, keys | {"train.epochs": 6}, out=tmp_path / str(scale))
            estimates = run.metrics["tasks"]["fev1"]["metrics"]
            errors.append(estimates["mae"]["value"] / estimates["baseline_mae"]["value"])
        assert errors[0] == pytest.approx(errors[1], abs=0.02) and errors[0] < 0.9

    def test_evaluate_keeps_the_threshold_and_leaves_out_whom_it_learned_from(
        self, paper, cli, tmp_path
    ):
        rows = [
            {
                "Path": row["file"],
                "Patient": f"new {row['subject']}",
                "Dx": row["copd"],
                "fev1": row["fev1"],
            }
            for row in people(16, 1)
        ]
        sound, rate = soundfile.read(people(1, 0)[0]["file"])
        rows[0]["Path"] = tmp_path / "copy.flac"
        soundfile.write(rows[0]["Path"], 0.5 * sound[1000:], rate)
        table(tmp_path / "second.csv", rows)
        command = ["evaluate", paper.folder, "manifest", f"dataset.root={tmp_path / 'second.csv'}"]
        code, printed, notices = cli(*command, "heads.copd.label=Dx", "--out", tmp_path / "out")
        assert code == 0 and "The change here is" in printed and "'stage' was not tested" in notices
        result = json.loads((tmp_path / "out/metrics.json").read_text())
        assert result["overlap"]["files"] == ["copy.flac"]
        here, before = result["tasks"]["copd"], paper.metrics["tasks"]["copd"]
        labels, scores, called = columns(tmp_path / "out", "copd", "label", "score", "predicted")
        assert len(labels) == 30 and not (tmp_path / "out/model").exists()
        assert (
            called == (scores >= coughkit.load_model(paper.folder).tasks["copd"].threshold)
        ).all()
        predicted = coughkit.predict(paper.folder, rows[2]["Path"]).rows[0]
        assert scores[0] == pytest.approx(predicted["score"], abs=1e-6)
        drop = metrics.roc_auc_score(labels, scores) - before["metrics"]["auroc"]["value"]
        assert here["change"]["auroc"]["difference"]["value"] == pytest.approx(drop)
        assert (
            here["calibration"]["slope"]["value"] > 0 and "mae" in result["tasks"]["fev1"]["change"]
        )
        assert "already holds" in cli(*command, "--out", tmp_path / "out")[2]
        assert "holds a run's model" in cli(*command, "--out", paper.folder, "--overwrite")[2]
        assert (
            "cannot change" in cli(*command, "heads.copd.threshold=0.2", "--out", tmp_path / "x")[2]
        )

    def test_evaluate_on_the_training_data_says_so_first(self, paper, tmp_path):
        rows = [row for row in people(8, 0) if row["copd"] == "no"]
        keys = {"dataset.root": table(tmp_path / "own.csv", rows)["dataset"]["root"]}
        result = coughkit.evaluate(paper.folder, "manifest", keys, out=tmp_path / "out").metrics
        assert "flatters the model" in result["warnings"][0]
        assert "held-out" not in result["summary"][0]
        assert result["tasks"]["copd"]["metrics"]["auroc"]["value"] is None

    def test_evaluate_audits_the_data_and_can_keep_the_overlap_or_the_official_test(
        self, paper, tmp_path
    ):
        rows = [row | {"subject": f"new {row['subject']}"} for row in people(14, 1)]
        sound, rate = soundfile.read(rows[0]["file"])
        rows[2]["file"], rows[27]["file"] = tmp_path / "copy.flac", people(1, 0)[0]["file"]
        soundfile.write(rows[2]["file"], 0.5 * sound[1000:], rate)
        rows = [row | {"split": "test" if n > 11 else "train"} for n, row in enumerate(rows)]
        data = {"dataset.root": table(tmp_path / "second.csv", rows)["dataset"]["root"]}

        kept = coughkit.evaluate(
            paper.folder, "manifest", data | {"overlap": "keep"}, out=tmp_path / "kept"
        )
        assert kept.metrics["tasks"]["copd"]["n"] == 28 and "held-out" not in kept.summary[0]
        assert "flatters the model" in kept.metrics["warnings"][0]
        audited = json.loads((kept.folder / "audit.json").read_text())
        alone = coughkit.audit("manifest", data | {"labels": ["copd"]})
        assert audited["near_copies"]["groups"] == alone["near_copies"]["groups"] != []
        assert audited["labels"]["copd"]["classes"] == alone["labels"]["copd"]["classes"]
        assert (kept.folder / "audit.html").read_text().count("<figure") == 2

        keys = data | {"split.method": "official"}
        official = coughkit.evaluate(paper.folder, "manifest", keys, out=tmp_path / "official")
        tested = {row["file"] for row in read_csv(official.folder / "predictions.csv")}
        assert tested == {str(row["file"]) for row in rows[12:26]}
        assert "from 7 held-out subjects" in official.summary[0]

    def test_runs_on_different_recordings_of_the_same_people_are_paired_by_person(self, tmp_path):
        rows = people(18, 0)
        runs = [
            coughkit.run(
                PROBE | table(tmp_path / f"{name}.csv", rows[first::2]), out=tmp_path / name
            )
            for first, name in enumerate(("coughs", "breaths"))
        ]
        task = coughkit.compare([run.folder for run in runs])["tasks"]["copd"]
        first, second = (run.metrics["tasks"]["copd"]["metrics"]["auroc"]["value"] for run in runs)
        assert (task["paired"], task["subjects"]) == ("people", 18) and first != second
        assert task["metrics"]["auroc"]["breaths"]["difference"]["value"] == pytest.approx(
            second - first
        )

    def test_counters_are_evaluated_as_they_count_and_can_be_compared(self, tmp_path):
        data = {"subjects": 6, "per_subject": 1, "seconds": 3, "seed": 3}
        keys = {f"dataset.{key}": value for key, value in data.items()} | {"evaluate.bootstrap": 20}
        shipped = shutil.copytree(coughkit.load_model().folder, tmp_path / "keen")
        info = json.loads((shipped / "model.json").read_text())
        info["tasks"]["cough"]["event_threshold"] = FAINT
        write_json(shipped / "model.json", info)
        models = {"shipped": shipped, "old": FIXTURES / "model-format-1"}
        runs = [
            coughkit.evaluate(m, "synthetic", keys, out=tmp_path / n) for n, m in models.items()
        ]
        counted = sum(
            coughkit.count(recording.path, model=shipped).coughs
            for recording in Synthetic(**data).recordings()
        )
        events = runs[0].metrics["tasks"]["cough"]["events"]
        assert (
            0
            < events["hits"] + events["false_alarms"]
            == counted
            == len(read_csv(tmp_path / "shipped/events.csv"))
        )
        f1 = coughkit.compare([run.folder for run in runs])["tasks"]["cough"]["metrics"]["f1"]
        assert f1["shipped"]["value"] == events["metrics"]["f1"]["value"]


def made_up_run(folder, labels, scores, files=None, subjects=None, task="copd"):
    files = files or [f"{row}.wav" for row in range(len(labels))]
    rows = zip(files, labels, scores, subjects or files, strict=True)
    write_csv(
        folder / "predictions.csv",
        ("file", "task", "label", "score", "predicted", "subject", "fold"),
        [(file, task, label, score, int(score > 0.5), who, 1) for file, label, score, who in rows],
    )
    about = {"level": "recording", "classes": ["negative", "positive"]}
    write_json(
        folder / "metrics.json", {"format": 1, "tasks": {task: about}, "data": {}, "warnings": []}
    )
    return folder


def delong(labels, first, second):
    """The difference, and its standard error (DeLong et al. 1988)."""
    wins = [
        np.sign(scores[labels == 1, None] - scores[labels == 0]) / 2 for scores in (first, second)
    ]
    gap = wins[1] - wins[0]
    return gap.mean(), np.sqrt(sum(stats.sem(gap.mean(axis=side)) ** 2 for side in (0, 1)))


@pytest.mark.parametrize(("count", "lead"), [(60, 0.5), (300, 0.25), (300, 0.0)])
def test_compare_agrees_with_delong(count, lead, tmp_path):
    rng = np.random.default_rng(count)
    labels = np.arange(count) % 3 // 2
    shared = labels + rng.normal(size=count)
    scores = [
        stats.norm.cdf(shared + gain * labels + rng.normal(0, 0.5, count)) for gain in (0, lead)
    ]
    runs = [
        made_up_run(tmp_path / "a", labels, scores[0]),
        made_up_run(tmp_path / "b", labels, scores[1]),
    ]
    auroc = coughkit.compare(runs)["tasks"]["copd"]["metrics"]["auroc"]["b"]
    gap, error = delong(labels, *scores)
    assert auroc["difference"]["value"] == pytest.approx(gap)
    assert auroc["difference"]["high"] - gap == pytest.approx(
        stats.t.ppf(0.975, count - 2) * error, rel=0.08
    )
    assert -stats.norm.ppf(auroc["p_value"] / 2) == pytest.approx(abs(gap) / error, rel=0.1)


def test_compare_refuses_what_is_not_paired_and_says_why(cli, paper, tmp_path):
    labels, scores = [0, 1] * 10, np.linspace(0.1, 0.9, 20)
    first, names = made_up_run(tmp_path / "a", labels, scores), [f"{row}.wav" for row in range(20)]
    others = {
        "They share 19, and 2 are in only one": {"files": [*names[1:], "x.wav"]},
        "labels differ for 20": {"labels": labels[::-1]},
        "which recordings are of one person": {"subjects": [row // 2 + 1 for row in range(20)]},
    }
    for message, change in others.items():
        second = made_up_run(tmp_path / "b", **{"labels": labels, "scores": scores} | change)
        code, _, notices = cli("compare", first, second, "--out", tmp_path / "out")
        assert code == 2 and message in notices and not (tmp_path / "out").exists()
    numbers = made_up_run(tmp_path / "c", labels, scores, task="fev1")
    assert "a regression task in the first" in cli("compare", paper.folder, numbers)[2]
    assert "given twice" in cli("compare", first, first)[2]
    assert "no metrics.json" in cli("compare", first, tmp_path)[2]
    moved = made_up_run(tmp_path / "d", labels, scores[::-1], [f"audio/{name}" for name in names])
    assert "holds a run's own" in cli("compare", first, moved, "--out", first, "--overwrite")[2]
    code, printed, _ = cli("compare", first, moved, "--out", tmp_path / "out")
    assert code == 0 and "Neither is shown" in printed and (tmp_path / "out/report.html").exists()


def test_compare_gives_each_runs_own_metrics_and_opens_the_first_releases(paper, tmp_path):
    old = FIXTURES / "format-1/run"
    for run in (paper.folder, old):
        twin = shutil.copytree(run, tmp_path / f"twin-{run.parent.name}")
        reported = json.loads((run / "metrics.json").read_text())["tasks"]
        for name, task in coughkit.compare([run, twin])["tasks"].items():
            metric, by_run = next(iter(task["metrics"].items()))
            assert by_run[twin.name]["difference"]["value"] == 0
            assert by_run[twin.name]["difference"]["approximate"]
            if run != old:
                assert by_run["run"]["value"] == pytest.approx(
                    reported[name]["metrics"][metric]["value"]
                )


def test_a_leaderboard_ranks_numbers_by_their_error(study, tmp_path):
    suite = {
        "bootstrap": 100,
        "tasks": {"fev1": study | {"head": "ridge"}, "copd": study},
        "models": {"mel": {"frontend": "logmel", "head": {"name": "logistic", "c": 0.1}}},
    }
    assert not coughkit.bench(suite, out=tmp_path, workers=1).failed
    rows = [row for row in read_csv(tmp_path / "leaderboard.csv") if row["task"] == "fev1"]
    errors = [float(row["mae"]) for row in rows]
    assert errors == sorted(errors) and [row["rank"] for row in rows] == ["1.0", "2.0", "3.0"]
    assert rows[-1]["model"] == "no-audio" and not rows[0]["auroc"]
    assert "leads with mean absolute error" in (tmp_path / "leaderboard.md").read_text()
