import errno
import json
import os
import shutil

import numpy as np
import pytest
import soundfile
from helpers import read_csv
from sklearn.metrics import roc_auc_score

import coughkit
from coughkit import CoughkitError
from coughkit.leaderboard import cell, scheduling
from coughkit.registry import choose
from coughkit.system.checksums import file_digest
from coughkit.system.files import write_json


def by_model(result):
    return {row["model"]: row for row in result.rows}


@pytest.fixture
def two_clinics(tmp_path):
    """The clinic gives the label away, and can be heard; within a clinic there is only noise."""
    rng, lines = np.random.default_rng(0), ["file,subject,ill,clinic"]
    for i in range(40):
        clinic, ill = i % 2, i % 2 if i < 32 else 1 - i % 2
        tone = 0.3 * np.sin(np.arange(4000) * (0.3 + clinic)) + rng.normal(0, 0.01, 4000)
        soundfile.write(tmp_path / f"{i}.wav", tone, 16000)
        lines.append(f"{i}.wav,p{i},{ill},{('north', '<b>so|uth')[clinic]}")
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    dataset = {"name": "manifest", "root": tmp_path / "manifest.csv", "labels": {"ill": "ill"}}
    return {"dataset": dataset, "split": {"method": "kfold", "folds": 2, "stratify": ["clinic"]}}


@pytest.mark.parametrize("kind", ["probe", "fine-tune", "windows"])
def test_a_row_is_what_running_its_recipe_gives(kind, bench, suite, small_cnn, tmp_path):
    task, probe = suite["tasks"]["disease"], {"backbone": "identity", "head": {"name": "logistic"}}
    model = small_cnn if kind == "fine-tune" else suite["models"]["logmel"] | probe
    suite["models"], level = {"mine": model}, {}
    if kind == "windows":
        level = {"level": "window"}
        task |= level | {"segmenter": {"name": "sliding", "window_s": 0.5}}
    recipe = {
        key: value
        for key, value in (task | model | suite["defaults"]).items()
        if key not in ("by", "head", "level")
    }
    recipe |= {"heads": {"disease": model["head"] | level}, "evaluate": {"bootstrap": 100}}
    expected = coughkit.run(recipe, out=tmp_path).metrics["tasks"]["disease"]["metrics"]["auroc"]
    result = bench()
    row = by_model(result)["mine"]
    assert [row["auroc"], row["auroc_low"], row["auroc_high"]] == pytest.approx(
        [*expected.values()][:3], abs=1e-5
    )
    predictions = read_csv(tmp_path / "predictions.csv")
    columns = [[float(line[name]) for line in predictions] for name in ("label", "score", "fold")]
    labels, scores, folds = np.array(columns)
    each = [roc_auc_score(labels[folds == k], scores[folds == k]) for k in set(folds)]
    assert row["auroc"] == pytest.approx(np.mean(each), abs=0.02)
    assert row["method"] == ("fine-tune" if kind == "fine-tune" else "probe")
    assert row["random_weights"] == (row["parameters"] > 0) == (kind == "fine-tune")
    assert row["speed"] > 0
    theirs = read_csv(tmp_path / "splits.csv")
    assert read_csv(result.folder / "splits.csv") == [{"task": "disease"} | x for x in theirs]


def test_a_confounder_shows_in_the_baseline_and_within_its_levels(bench, suite, two_clinics):
    suite["tasks"] = {"ill": two_clinics}
    result = bench()
    rows = by_model(result)
    assert rows["no-audio"]["auroc"] == pytest.approx(0.8, abs=0.08)
    assert rows["logmel"]["within_clinic=north_low"] < 0.5 < rows["logmel"]["auroc"]
    page, markdown = (
        (result.folder / name).read_text() for name in ("report.html", "leaderboard.md")
    )
    assert "may be recognising clinic" in page
    assert "<b>" not in page
    assert r"\<b>so\|uth" in markdown


def test_models_at_other_sample_rates_get_the_same_folds(bench, suite, two_clinics, monkeypatch):
    suite["tasks"], seen, probe = {"ill": two_clinics}, {}, cell.cross_validate

    def spy(experiment, *rest):
        folds = [[item.name for item in experiment.items(fold.test)] for fold in experiment.folds]
        seen[experiment.cohort.items[0].audio.sample_rate] = folds
        return probe(experiment, *rest)

    monkeypatch.setattr(cell, "cross_validate", spy)
    assert not bench("models.logmel.frontend.sample_rate=4000").failed
    assert seen[4000] == seen[16000]


def test_failures_are_marked_rows_and_exit_1(cli, tmp_path):
    code, out, err = cli(
        *("bench", "demo", "--out", tmp_path, "--workers", 1, "bootstrap=100", "seeds=[0]"),
        *(
            "tasks.cough=null",
            "tasks.disease.dataset.subjects=18",
            "only=[mine,absent,unknown,typo]",
        ),
        *("tasks.lost.dataset.name=coughseg", f"tasks.lost.dataset.root={tmp_path / 'no'}"),
        *("models.mine.frontend.name=mfcc", "models.mine.frontend.coefficients=5"),
        *("models.absent.backbone.name=timm", f"models.absent.backbone.weights={tmp_path}/no.pt"),
        *("models.unknown.backbone.name=nothing", "models.typo.frontend.n_mel=8"),
    )
    rows = {(row["task"], row["model"]): row for row in read_csv(tmp_path / "leaderboard.csv")}
    assert code == 1
    assert {model for task, model in rows if rows[task, model]["status"] == "ok"} == {
        "no-audio",
        "mfcc",
        "mine",
    }
    assert "no weights at" in rows["disease", "absent"]["note"]
    assert "no backbone named 'nothing'" in rows["disease", "unknown"]["note"]
    assert "'models.typo.frontend.n_mel'" in rows["disease", "typo"]["note"]
    assert "tasks.lost.dataset.root" in rows["lost", "mine"]["note"]
    assert rows["disease", "mine"]["mean_rank"]
    assert all(f"'{name}' failed" in err for name in ("absent", "unknown", "lost"))
    assert "failed" in out


def test_no_data_at_all_exits_2_and_writes_nothing(cli, tmp_path):
    code, _, err = cli("bench", "open", f"data={tmp_path}", "--out", tmp_path / "out")
    assert code == 2
    assert "data=FOLDER" in err
    assert not (tmp_path / "out").exists()


def test_a_process_that_dies_costs_only_its_own_row(monkeypatch):
    monkeypatch.setattr(scheduling, "run_cell", lambda job: os._exit(1) if job == "b" else job)
    assert list(scheduling._outcomes(["a", "b", "c"], 2, None)) == ["a", scheduling.CRASHED, "c"]


def test_a_model_that_has_heard_the_audio_is_flagged(bench, suite, tmp_path):
    folder = shutil.copytree(coughkit.load_model().folder, tmp_path / "model")
    dataset = choose("dataset", suite["tasks"]["disease"]["dataset"]).build()
    digests = [file_digest(r.path)[:16] for r in list(dataset.recordings())[:3]]
    write_json(folder / "heard.json", {"trained": digests, "held_out": {}})
    info = json.loads((folder / "model.json").read_text())
    info["sha256"]["heard.json"] = file_digest(folder / "heard.json")
    write_json(folder / "model.json", info)
    suite["models"] = {
        "heard": {"init": folder},
        "fresh": {"init": "counter"},
        "declared": {"pretrained_on": ["Synthetic"]},
    }
    result = bench()
    rows = by_model(result)
    assert {model for model in rows if rows[model]["pretrained_on_task"]} == {"heard", "declared"}
    assert "3 of the 16 tested" in rows["heard"]["note"]
    assert rows["heard"]["weights_sha256"] == rows["fresh"]["weights_sha256"]
    assert "heard †" in (result.folder / "report.html").read_text()


def test_results_are_replaced_only_by_themselves_or_when_asked(bench, suite, two_clinics, tmp_path):
    suite["tasks"], out = {"ill": two_clinics}, tmp_path / "out"
    assert bench(out=out).rows[0]["auroc"] == bench(out=out).rows[0]["auroc"]
    before = (out / "leaderboard.csv").read_bytes()
    with pytest.raises(CoughkitError, match="--overwrite"):
        bench("seeds=[1]", out=out)
    (tmp_path / "0.wav").write_text("not audio")
    with pytest.raises(CoughkitError, match="--overwrite"):
        bench(out=out)
    assert (out / "leaderboard.csv").read_bytes() == before
    assert bench(out=out, overwrite=True).failed[0].startswith("0.wav")
    assert read_csv(out / "splits.csv")[-1]["part"] == "left out: unreadable"


def test_overwrite_spares_a_suite_that_someone_wrote(bench, cli, suite, tmp_path):
    path, text = tmp_path / "suite.yaml", f"# Ours.\n{json.dumps(suite)}"
    path.write_text(text)
    for source in (path, bench().folder):
        code, _, err = cli("bench", source, "--out", tmp_path, "--overwrite")
        assert code == 2 and "did not write" in err
    assert path.read_text() == text


def test_a_full_disk_stops_the_benchmark_and_replaces_nothing(bench, monkeypatch):
    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = bench().folder
    before = (out / "results.json").read_bytes()
    monkeypatch.setattr(cell, "cross_validate", fill)
    with pytest.raises(OSError, match="No space"):
        bench("models.logmel.frontend.n_mels=9", out=out, overwrite=True)
    assert (out / "results.json").read_bytes() == before


def test_wangs_protocol_trains_with_and_without_sam(suite, tmp_path):
    tasks = {
        "uk-covid": None,
        "coughvid": None,
        "disease": suite["tasks"]["disease"] | {"split": {"test": 0.4}, "by": ["age"]},
    }
    overrides = ["only=[eat-base]", "seeds=[0]", "bootstrap=100", "defaults.augment.waveform=false"]
    overrides += ["defaults.train.epochs=1", "defaults.train.precision=fp32"]
    overrides += ["models.eat-base.backbone.size=tiny", "models.eat-base.backbone.weights=random"]
    result = coughkit.bench({"extends": "wang", "tasks": tasks}, overrides, out=tmp_path, workers=1)
    assert not result.failed
    rows = json.loads((tmp_path / "results.json").read_text())["rows"][2:]
    found = [(row["model"], row["method"], row["recipe"]["train"]["sam"]) for row in rows]
    assert found == [("eat-base", "fine-tune", False), ("eat-base+sam", "fine-tune", True)]
