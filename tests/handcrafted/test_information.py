import numpy as np
import pytest
from sklearn.metrics import mutual_info_score

from coughkit.evaluation.information import (
    bin_features,
    information_matrix,
    joint_information,
    mutual_information,
    select_features,
)


def bits(values, targets):
    return mutual_info_score(values, targets) / np.log(2)


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(0)
    targets = rng.integers(0, 3, 3000)
    features = rng.normal(size=(3000, 6)) @ rng.normal(size=(6, 6))
    return bin_features(features + targets[:, None] * np.arange(6)), targets


def test_information_matches_scikit_learn(sample):
    codes, targets = sample
    pair = [f"{a} {b}" for a, b in zip(codes[2], codes[5], strict=True)]
    assert mutual_information(codes[5], targets) == pytest.approx(bits(codes[5], targets))
    assert joint_information(codes[2], codes[5], targets) == pytest.approx(bits(pair, targets))


def test_the_matrix_shows_a_copy_as_redundant_and_exclusive_or_as_synergy():
    first, second = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
    codes = np.array([first, second, first ^ second, first ^ second])
    expected = [[0, 1, 1, 1], [-1, 0, 1, 1], [0, 0, 1, 1], [0, 0, 1, 1]]
    np.testing.assert_allclose(information_matrix(codes, first ^ second), expected, atol=1e-12)


def test_selection_follows_the_papers_equation(sample):
    codes, targets = sample
    relevance = [bits(code, targets) for code in codes]

    def redundancy(i, j):
        return relevance[i] + relevance[j] - bits(codes[i].astype(int) * 1000 + codes[j], targets)

    chosen = []
    while rest := [i for i in range(6) if i not in chosen]:
        merits = [relevance[i] - max((redundancy(i, j) for j in chosen), default=0) for i in rest]
        chosen.append(rest[np.argmax(merits)])
    assert select_features(codes, targets, 99).tolist() == chosen


def test_a_copy_of_the_best_feature_comes_last(sample):
    codes, targets = sample
    best = select_features(codes, targets, 1)
    assert select_features(np.vstack([codes, codes[best]]), targets, 7)[-1] == 6


def test_bins_survive_an_outlier_a_constant_and_a_rare_value():
    spread, rare = np.append(np.linspace(0, 1, 999), 1e9), np.append(np.zeros(999), 1)
    codes = bin_features(np.column_stack([spread, np.ones(1000), rare]))
    assert [len(set(code)) for code in codes] == [50, 1, 2]
