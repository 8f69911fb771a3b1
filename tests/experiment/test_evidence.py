"""A messy study gives the honest number, and says what a reader must know in order of harm."""

import json
import re

import numpy as np
import pytest
import soundfile
from helpers import read_csv, write_noise

import coughkit
from coughkit import CoughkitError
from coughkit.system.files import write_csv
from coughkit_plugins.datasets.synthetic import Synthetic

pytestmark = pytest.mark.usefixtures("quick_runs")

PROBE = {
    "split": {"method": "kfold", "folds": 3},
    "frontend": {"name": "mfcc"},
    "backbone": {"name": "identity"},
    "heads": {"copd": {"name": "logistic"}},
    "evaluate": {"bootstrap": 100},
}
SUITE = {"bootstrap": 100, "tasks": {"copd": {"split": PROBE["split"]}}}


def table(folder, columns):
    write_csv(folder / "study.csv", list(columns), zip(*columns.values(), strict=True))
    return {"name": "manifest", "root": str(folder / "study.csv")}


def run(folder, dataset, *overrides, out="run"):
    return coughkit.run(PROBE | {"dataset": dataset}, overrides, out=folder / out)


def bench(folder, dataset, monkeypatch, **overrides):
    monkeypatch.setattr("coughkit.report.leaderboard._chart", lambda lines: "")
    keys = {"tasks.copd.dataset": dataset, **overrides}
    return coughkit.bench(SUITE, keys, out=folder / "bench", workers=1, overwrite=True)


def text_of(page):
    return re.sub(r"<[^>]*>", " ", page.read_text())


@pytest.fixture
def clinic(tmp_path):
    """No ids. The site, the age and the length go with the label, and so do the outcomes."""
    rows = np.arange(60)
    ill, mostly = rows % 2, (rows % 2) ^ (rows % 10 == 0) ^ (rows % 10 == 5)
    files = [write_noise(tmp_path / f"r{i}.wav", i, 0.3 + i / 500 + 0.04 * ill[i]) for i in rows]
    columns = {
        "file": [file.name for file in files],
        "COPD": ill,
        "GOLD stage": ill * (1 + rows % 4),
        "FEV1": [f"{3.5 - 2 * is_ill + i / 100:.2f} L" for i, is_ill in enumerate(ill)],
        "Age": [f"{40 + i // 2 + 12 * is_ill} years" for i, is_ill in enumerate(ill)],
        "Site": np.array(["home", "clinic"])[mostly],
    }
    return table(tmp_path, columns)


def test_outcomes_are_no_confounders_and_the_worst_comes_first(clinic, tmp_path):
    result = run(tmp_path, clinic)
    metrics, task = result.metrics, result.metrics["tasks"]["copd"]
    assert set(task["no_audio"]) == {"site", "age", "duration", "all attributes"}
    first, second, *_ = metrics["warnings"]
    assert first.startswith("'site' alone") and "collect the same mix of people at each" in first
    assert "no subject id" in second and "dataset.subject=" in second
    assert "gold" not in str(metrics["warnings"]) and "'age' alone" in str(metrics["warnings"])
    assert not re.search(r"\d \([\d.]+ to", str(metrics["warnings"]))  # a range is no interval
    page = (result.folder / "report.html").read_text()
    assert page[: page.index("<details>")].count("<li>") == 3
    assert task["metrics"]["auroc"]["value"] == pytest.approx(np.mean(task["fold_auroc"]))
    assert [fold["metrics"]["auroc"]["value"] for fold in task["folds"]] == task["fold_auroc"]
    assert "on 60 held-out recordings" in result.summary[0] and "95% CI" in result.summary[0]
    assert "subjects" not in text_of(result.folder / "report.html").lower()

    changed = run(tmp_path, clinic, "columns.Site=ignored", "columns.FEV1=Covariate", out="again")
    assert changed.metrics["warnings"][0].startswith("'fev1' alone")
    assert "site" not in changed.metrics["tasks"]["copd"]["no_audio"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("columns.sight=ignored", "names no column. Did you mean 'site'"),
        ("columns.site=confounder", "'columns.site' must be label | person"),
        ("columns.copd=outcome", "the label that is being learned"),
    ],
)
def test_a_wrong_role_is_refused(clinic, tmp_path, override, message):
    with pytest.raises(CoughkitError, match=re.escape(message)):
        run(tmp_path, clinic, override)


def test_the_audit_and_the_leaderboard_use_the_same_roles(clinic, tmp_path, cli, monkeypatch):
    code, out, err = cli(
        "audit", "manifest", f"dataset.root={clinic['root']}", "--out", tmp_path / "a"
    )
    assert (
        "label: copd; covariate: age; context: site" in err and "outcome: gold_stage, fev1" in err
    )
    assert out.splitlines()[2].startswith("- 'site' alone") and out.splitlines()[5] == "Also:"
    assert (
        "gold" not in out and "subjects" not in (out + text_of(tmp_path / "a/report.html")).lower()
    )

    def no_audio(**overrides):
        rows = bench(tmp_path, clinic, monkeypatch, **overrides).rows
        return next(row["auroc"] for row in rows if row["model"] == "no-audio")

    assert no_audio(**{"tasks.copd.columns.gold_stage": "context"}) == 1 > no_audio()
    assert "subjects" not in text_of(tmp_path / "bench/report.html").lower()


@pytest.fixture
def copied(tmp_path):
    """Arbitrary labels. Each recording is saved three ways, under different ids."""
    rng, columns = np.random.default_rng(0), {"file": [], "subject": [], "copd": []}
    labels = rng.permutation(np.arange(24) % 2)
    for i, recording in enumerate(Synthetic(subjects=24, per_subject=1, seconds=2).recordings()):
        sound = soundfile.read(recording.path)[0]
        for name, copy in (("a.wav", sound), ("b.mp3", sound / 2), ("c.flac", np.pad(sound, 777))):
            soundfile.write(tmp_path / f"{i}{name}", copy, 16000)
            for column, value in zip(
                columns.values(), (f"{i}{name}",) * 2 + (labels[i],), strict=True
            ):
                column.append(value)
    columns["copd"][1] = 1 - columns["copd"][0]
    return table(tmp_path, columns)


def crossings(splits):
    parts = {}
    for row in read_csv(splits):
        parts.setdefault((row["fold"], re.match(r"\d+", row["file"])[0]), set()).add(row["part"])
    return sum(len(sides) > 1 for sides in parts.values())


def test_near_copies_stay_on_one_side_unless_the_key_is_off(copied, tmp_path, monkeypatch):
    kept = run(tmp_path, copied)
    assert crossings(kept.folder / "splits.csv") == 0
    assert "in 24 group(s)" in str(kept.metrics["warnings"])
    assert "In 1 the labels conflict" in str(kept.metrics["warnings"])
    assert crossings(bench(tmp_path, copied, monkeypatch).folder / "splits.csv") == 0
    off = run(tmp_path, copied, "split.near_copies=false", out="off")
    assert crossings(off.folder / "splits.csv") > 20
    assert not (off.folder / "model/signatures.npz").exists()


def test_the_audit_shows_each_group_and_its_conflict(copied, tmp_path):
    report = coughkit.audit("manifest", {"dataset.root": copied["root"]}, out=tmp_path / "audit")
    assert report["near_copies"]["conflicts"] == [["0a.wav", "0b.mp3", "0c.flac"]]
    said = "72 recordings are near copies, in 24 separate groups. Their labels conflict in 1 of"
    assert said in report["summary"]
    assert (tmp_path / "audit/report.html").read_text().count("data:image/png") == 72
    assert json.loads((tmp_path / "audit/audit.json").read_text())["near_copies"]["files"] == 72


def test_copies_of_a_models_training_audio_are_noticed(copied, tmp_path, monkeypatch):
    rows = read_csv(copied["root"])

    def only(suffix):
        kept = [row for row in rows if row["file"].endswith(suffix)]
        return table(tmp_path, {name: [row[name] for row in kept] for name in rows[0]})

    first = run(tmp_path, only("wav"), "frontend=null", "backbone.name=counter", out="first").folder
    again = run(tmp_path, only("mp3"), f"init={first}", out="second")
    assert again.metrics["warnings"][0].startswith("24 of the 24 test recordings were in the pretr")
    off = run(tmp_path, only("mp3"), f"init={first}", "split.near_copies=false", out="off")
    assert "pretraining" not in str(off.metrics["warnings"])
    board = bench(tmp_path, only("flac"), monkeypatch, **{"models.mine.init": str(off.folder)})
    assert [row["model"] for row in board.rows if row["pretrained_on_task"]] == ["mine"]


def test_an_official_split_loses_the_training_copy(copied, tmp_path):
    rows = [
        row
        for row in read_csv(copied["root"])
        if row["file"][-3:] == "wav" or row["file"] == "3b.mp3"
    ]
    parts = ["test" if row["file"] == "3b.mp3" or i > 16 else "train" for i, row in enumerate(rows)]
    dataset = table(
        tmp_path, {name: [row[name] for row in rows] for name in rows[0]} | {"split": parts}
    )
    left_out = run(tmp_path, dataset, "split.method=official").metrics["data"]["left_out"]
    assert left_out == {"leak": [{"file": "3a.wav", "detail": ""}]}
