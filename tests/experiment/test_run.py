import json
import shutil

import numpy as np
import pytest
from helpers import TINY, read_csv, write_noise
from sklearn.metrics import roc_auc_score

import coughkit
from coughkit import CoughkitError
from coughkit.inference.runtime import onnx_session
from coughkit_plugins.backbones.identity import Identity
from coughkit_plugins.datasets.synthetic import Synthetic

AUDIO = {"subjects": 24, "per_subject": 2, "seconds": 2}
MULTI_TASK = {
    **{f"dataset.{key}": value for key, value in AUDIO.items()},
    "split.method": "kfold",
    "split.folds": 2,
    "seeds": [0, 1],
    "train.epochs": 5,
    "train.lr": 0.01,
    "train.batch_size": 16,
    "segmenter": {"name": "sliding", "window_s": 0.8},
    "evaluate.by": ["sex", "subject"],
    "heads.severity": {"name": "mlp"},
    "heads.cough": {"name": "linear", "level": "window"},
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return coughkit.run(TINY, MULTI_TASK, out=tmp_path_factory.mktemp("run"))


def test_the_figures_follow_from_the_predictions(finished):
    rows = read_csv(finished.folder / "predictions.csv")
    disease = [row for row in rows if row["task"] == "disease"]
    assert len(disease) == len({row["file"] for row in disease}) == 48
    tasks = json.loads((finished.folder / "metrics.json").read_text())["tasks"]
    for name in ("disease", "cough"):
        own = [(row["label"], row["score"], row["fold"]) for row in rows if row["task"] == name]
        labels, scores, folds = np.array(own, float).T
        each = [roc_auc_score(labels[folds == k], scores[folds == k]) for k in (1, 2)]
        assert tasks[name]["fold_auroc"] == pytest.approx(each, abs=1e-3)
        assert tasks[name]["metrics"]["auroc"]["value"] == pytest.approx(np.mean(each), abs=1e-3)
    assert tasks["cough"]["metrics"]["auroc"]["value"] > 0.8
    assert tasks["severity"]["classes"] == ["mild", "none", "severe"]
    assert (tasks["disease"]["by_subject"]["n"], len(tasks["disease"]["seeds"]["auroc"])) == (24, 2)
    assert sum(level["n"] for level in tasks["disease"]["by"]["sex"].values()) == 48


def test_predict_gives_the_runs_scores_from_a_moved_model(finished, tmp_path):
    model = shutil.copytree(finished.folder / "model", tmp_path / "moved")
    files = [recording.path for recording in Synthetic(**AUDIO).recordings()][::5]
    predicted = coughkit.predict(model, [*files, tmp_path / "absent.wav"])
    expected = {
        (r["file"], r["task"], r["start_s"]): float(r["score"])
        for r in read_csv(finished.folder / "predictions.csv")
    }
    assert len(predicted.rows) > len(files) * 3 and len(predicted.failed) == 1
    for row in predicted.rows:
        assert row["score"] == pytest.approx(
            expected[row["file"].split("/")[-1], row["task"], str(row.get("start_s", ""))], abs=1e-6
        )


def test_any_detection_model_counts_and_exports(finished, tmp_path):
    clip = write_noise(tmp_path / "a.wav", seconds=0.8)
    assert coughkit.count(clip, model=finished.folder, threshold=1e-6).coughs == 1
    graph = onnx_session(coughkit.export(coughkit.load_model(finished.folder), tmp_path))
    (scores,) = graph.run(["scores_disease"], {"waveform": coughkit.read_audio(clip)[None]})
    assert scores[0, 1] == pytest.approx(
        coughkit.predict(finished.folder, clip).rows[0]["score"], abs=1e-3
    )


def test_the_report_stands_alone_and_warns_before_it_shows(finished):
    page = (finished.folder / "report.html").read_text()
    assert page.index("data is synthetic") < page.index("<img")
    assert "http" not in page.replace("http-equiv", "") and "<script" not in page


def test_finished_results_are_not_overwritten(finished):
    with pytest.raises(CoughkitError, match="--overwrite"):
        coughkit.run(TINY, MULTI_TASK, out=finished.folder)


def test_overwriting_loses_nothing_until_the_new_run_is_done(finished, tmp_path):
    out = shutil.copytree(finished.folder, tmp_path / "run")
    before = (out / "recipe.yaml").read_text()
    with pytest.raises(CoughkitError, match="not a number"):
        coughkit.run(TINY, ["train.lr=1e30"], out=out, overwrite=True)
    assert (out / "recipe.yaml").read_text() == before and coughkit.load_model(out).members == 4
    coughkit.run(TINY, {"init": out, "heads.disease.name": "logistic"}, out=out, overwrite=True)
    assert coughkit.load_model(out).members == 1 and not (out / "events.csv").exists()


def test_fine_tuning_warns_of_test_recordings_that_were_heard(finished, tmp_path):
    tuned = coughkit.run(
        TINY, {"init": finished.folder, "heads.disease.name": "logistic"}, out=tmp_path
    )
    assert "4 of the 4 test recordings were in the pretraining data" in " ".join(
        tuned.metrics["warnings"]
    )


@pytest.mark.parametrize(
    ("change", "message"), [({"format": 99}, "Upgrade coughkit"), ({"tasks": 3}, "damaged")]
)
def test_models_that_cannot_be_opened(finished, tmp_path, change, message):
    (tmp_path / "model.json").write_text(
        json.dumps(json.loads((finished.folder / "model/model.json").read_text()) | change)
    )
    with pytest.raises(CoughkitError, match=message):
        coughkit.load_model(tmp_path)


def own_study(folder, labels):
    sources = list(Synthetic(subjects=len(labels), per_subject=1, seconds=2).recordings())
    rows = [
        f"{source.path},{i},{label},{'<b>ward' if label == 'copd' else 'home'}"
        for i, (source, label) in enumerate(zip(sources, labels, strict=True))
    ]
    (folder / "study.csv").write_text("\n".join(["file,subject,disease,site", *rows]))
    probe = {
        "backbone.name": "identity",
        "heads.disease.name": "logistic",
        "dataset": {"name": "manifest", "root": str(folder)},
    }
    return coughkit.run(TINY, probe, out=folder / "out")


def test_a_confounder_is_found_unasked_and_users_text_stays_text(tmp_path):
    result = own_study(tmp_path, ["healthy", "copd"] * 8 + [""])
    assert "'site' alone, with no audio, gives AUROC 1.00" in result.metrics["warnings"][0]
    assert "1 have no label" in " ".join(result.metrics["warnings"])
    assert result.metrics["tasks"]["disease"]["classes"] == ["healthy", "copd"]
    page = (result.folder / "report.html").read_text()
    assert "&lt;b&gt;ward" in page and "<b>" not in page


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["yes"] * 9, "one class only"),
        (["yes"] * 2 + ["no"] * 9, "too few subjects of class 'positive'"),
        (["asthma", "copd"] * 5, "Say which is positive"),
        (["yes", "no", "yse"] * 4, "stray"),
    ],
)
def test_labels_that_cannot_be_learned_stop_the_run_before_it_writes(tmp_path, labels, message):
    with pytest.raises(CoughkitError, match=message):
        own_study(tmp_path, labels)
    assert not (tmp_path / "out").exists()


def test_missing_weights_are_never_replaced_by_random_ones(tmp_path):
    with pytest.raises(CoughkitError, match="no weights at"):
        coughkit.run(
            TINY,
            {"backbone": {"name": "timm", "model": "test_resnet", "weights": "absent.pt"}},
            out=tmp_path,
        )


def test_an_export_that_holds_only_for_short_clips_says_so(
    tmp_path, monkeypatch, caplog, quick_runs
):
    forward = Identity.forward

    def in_windows(self, features):
        return forward(self, features[..., :1000] if features.shape[3] > 1000 else features * 0)

    monkeypatch.setattr(Identity, "forward", in_windows)
    coughkit.export(coughkit.run(TINY, ["backbone.name=identity"], out=tmp_path).folder, tmp_path)
    assert "does not give this model's scores on a clip of 35 s" in caplog.text


def test_a_number_that_is_an_attribute_can_be_evaluated(tmp_path, quick_runs):
    model = coughkit.run(TINY | {"heads": {"age": {"name": "ridge"}}}, out=tmp_path / "run").folder
    other = ["dataset.subjects=8", "dataset.seconds=2", "dataset.seed=1", "evaluate.errors=0"]
    result = coughkit.evaluate(model, "synthetic", other, out=tmp_path / "other")
    assert result.metrics["tasks"]["age"]["subjects"] == 8
