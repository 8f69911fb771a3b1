import json
import zipfile

import numpy as np
import pytest
import soundfile
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from coughkit.errors import CoughkitError
from coughkit_plugins.heads.ann import Ann
from coughkit_plugins.heads.gmm import Gmm
from coughkit_plugins.heads.logistic import Logistic
from coughkit_plugins.heads.svm import Svm

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
HEADS = {
    "gmm": lambda features: Gmm(features=features, gaussians=2),
    "ann": lambda features: Ann(features=features, epochs=60),
    "svm": lambda features: Svm(features=features),
}


def sample(classes, seed, rows=1500):
    """Only columns 1 and 4 tell the class."""
    rng = np.random.default_rng(seed)
    targets, features = rng.integers(0, classes, rows), rng.normal(size=(rows, 6))
    features[:, 1] += 4 * targets
    features[:, 4] = 1000 * (features[:, 4] + 3 * (targets == 1))
    return features.astype(np.float32), targets


def fitted(head, classes=2):
    features, targets = sample(classes, 0)
    head.fit(features, targets, np.ones(len(targets), np.float32), 0)
    return head


@pytest.mark.parametrize(("classes", "features"), [(2, 2), (3, None)])
@pytest.mark.parametrize("name", HEADS)
def test_a_head_learns_and_is_the_same_after_saving(name, classes, features, tmp_path):
    head, again = fitted(HEADS[name](features), classes), HEADS[name](features)
    unseen, targets = sample(classes, 1)
    scores = head.scores(unseen)
    assert (scores.argmax(axis=1) == targets).mean() > 0.95
    np.testing.assert_allclose(scores.sum(axis=1), 1)
    assert len(head.fitted["kept"]) == (features or 6)
    np.savez(tmp_path / "head.npz", allow_pickle=False, **head.fitted)
    again.fitted = dict(np.load(tmp_path / "head.npz"))
    np.testing.assert_array_equal(again.scores(unseen), scores)


@pytest.mark.parametrize("name", HEADS)
def test_weights_shift_the_scores(name):
    rng = np.random.default_rng(0)
    features, targets = rng.normal(size=(1000, 1)), np.arange(1000) % 2
    head = HEADS[name](1)
    head.fit(features, targets, np.where(targets, 1.6, 0.4), 0)
    assert head.scores(features)[:, 1].mean() == pytest.approx(0.8, abs=0.05)


def test_the_table_names_the_features_in_order_of_selection():
    (table,) = fitted(Gmm(features=2, gaussians=1)).tables(list("abcdef")).values()
    assert table["rows"] == ["1. b", "2. e"]
    (first, joint), (shared, second) = table["values"]
    assert joint == pytest.approx(first + second - shared, abs=0.02)


def test_the_svm_has_the_margins_of_libsvm():
    head, (features, targets) = fitted(Svm(features=None)), sample(2, 0)
    scaled = StandardScaler().fit_transform(features)
    margins = SVC(gamma=1 / 6).fit(scaled, targets).decision_function(scaled)
    expected = expit(margins * head.fitted["weight"][0] + head.fitted["bias"])
    np.testing.assert_allclose(head.scores(features)[:, 1], expected, atol=2e-3)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", ["logistic", "ann", "full", "diag"])
def test_the_stored_arrays_score_as_scikit_learn_does(name, classes):
    (features, targets), unseen = sample(classes, 0), sample(classes, 1)[0] / 2
    scaler, weights = StandardScaler().fit(features.astype(float)), np.ones(len(targets))
    scaled, new = scaler.transform(features.astype(float)), scaler.transform(unseen.astype(float))
    if name == "logistic":
        head = Logistic()
        expected = LogisticRegression(max_iter=2000).fit(scaled, targets).predict_proba(new)
    elif name == "ann":
        head = Ann(features=None, neurons=8)
        expected = head.fit_selected(scaled, targets, weights, 0).predict_proba(new)
    else:
        head = Gmm(features=None, gaussians=2, covariance=name)
        model = head.fit_selected(scaled, targets, weights, 0)
        likelihoods = np.stack([mixture.score_samples(new) for mixture in model["mixtures"]], 1)
        expected = softmax(likelihoods + model["log_priors"], axis=1)
    head.fit(features.astype(float), targets, weights, 0)
    assert ((expected > 0.05) & (expected < 0.95)).any()
    np.testing.assert_allclose(head.scores(unseen), expected, atol=1e-6)


def test_a_gmm_refuses_a_class_of_one_row():
    with pytest.raises(CoughkitError, match="2 or more"):
        Gmm().fit(np.arange(4.0)[:, None], np.array([0, 0, 0, 1]), np.ones(4), 0)


def test_an_interrupted_network_is_not_kept(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(MLPClassifier, "_backprop", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fitted(Ann())


@pytest.mark.parametrize("name", HEADS)
def test_a_recipe_trains_saves_without_pickle_and_counts(name, cli, tmp_path):
    small = ["split.folds=2", "train.max_rows=3000", "evaluate.bootstrap=0"]
    data = ["dataset.name=synthetic", "dataset.subjects=10"]
    code, _, error = cli("run", f"detection/{name}", *data, *small, "--out", tmp_path / "run")
    assert code == 0, error
    task = json.loads((tmp_path / "run/metrics.json").read_text())["tasks"]["cough"]
    assert task["metrics"]["auroc"]["value"] > 0.9
    assert "information in the selected features" in (tmp_path / "run/report.html").read_text()
    stored = zipfile.ZipFile(tmp_path / "run/model/member-0.npz").namelist()
    assert {entry.rpartition(".")[2] for entry in stored} == {"npy"}
    soundfile.write(tmp_path / "quiet.wav", np.zeros(16000), 16000)
    code, _, _ = cli(
        "count", tmp_path / "quiet.wav", "--model", tmp_path / "run", "--out", tmp_path / "count"
    )
    assert code == 0
    assert json.loads((tmp_path / "count/summary.json").read_text())["seconds"] == 1
