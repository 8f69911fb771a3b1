import json

import pytest
from helpers import read_csv

from coughkit import CoughkitError

THEIRS = ("models.theirs.frontend.name=mfcc", "models.theirs.frontend.coefficients=4")


def scores(rows):
    return [
        [str(row.get(k, "")) for k in ("model", "auroc", "p_holm", "mean_rank")] for row in rows
    ]


def edited(result, change):
    path = result.folder / "results.json"
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))
    return result.folder


def test_two_labs_merge_into_what_one_would_have_found(bench, cli, tmp_path, monkeypatch):
    ours, together = bench(), bench(*THEIRS)
    monkeypatch.setenv("COUGHKIT_CACHE", str(tmp_path / "their-machine"))
    theirs = bench(*THEIRS, "only=[theirs]")
    assert str(tmp_path) not in (theirs.folder / "results.json").read_text()
    code, *_ = cli("bench", ours.folder, "--merge", theirs.folder, "--out", tmp_path / "both")
    assert code == 0
    assert scores(read_csv(tmp_path / "both" / "leaderboard.csv")) == scores(together.rows)
    assert scores(bench(merge=[theirs.folder / "results.json"]).rows) == scores(together.rows)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("tasks.disease.split.seed=1", "recordings, labels or split differ"),
        ("tasks.disease.dataset.seed=1", "recordings, labels or split differ"),
        ("seeds=[3]", "seeds or the suite's defaults"),
        ("bootstrap=200", "resamples differ"),
    ],
)
def test_results_that_are_not_comparable_are_refused(override, cause, bench, cli, tmp_path):
    ours, theirs = bench(), bench(override, "only=[mfcc]")
    code, _, err = cli("bench", ours.folder, "--merge", theirs.folder, "--out", tmp_path / "both")
    assert (code, cause in err) == (2, True)
    assert not (tmp_path / "both").exists()


def test_a_namesake_with_other_settings_keeps_its_own_row(bench):
    merged = bench(merge=[bench("models.logmel.frontend.n_mels=6").folder])
    assert {row["model"] for row in merged.rows} == {"no-audio", "mfcc", "logmel", "logmel-2"}


def test_a_model_with_other_weights_on_each_task_is_still_itself(bench, suite, small_cnn):
    suite["tasks"]["again"] = suite["tasks"]["disease"] | {"label": "disease"}
    suite["models"]["logmel"]["tasks"] = {"again": {"backbone": small_cnn["backbone"]}}
    merged = bench(merge=[bench().folder])
    assert len({row["weights_sha256"] for row in merged.rows if row["model"] == "logmel"}) == 2
    assert {row["model"] for row in merged.rows} == {"no-audio", "mfcc", "logmel"}


def test_merging_into_our_own_folder_keeps_its_suite_and_splits(bench, cli):
    ours, theirs = bench().folder, bench(*THEIRS).folder
    arguments = ("--merge", theirs, "--out", ours, "--overwrite")
    assert cli("bench", ours / "results.json", *arguments)[0] == 0
    assert (ours / "suite.yaml").exists() and (ours / "splits.csv").exists()


def test_other_versions_and_a_failed_replication_are_reported(bench):
    def change(content):
        content["rows"][-1]["draws"][0] = 0.123
        content["rows"][-1]["versions"]["torch"] = "1.0"

    page = (bench(merge=[edited(bench(), change)]).folder / "report.html").read_text()
    assert "other versions: torch 1.0" in page
    assert "and 0.123 in" in page


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content.update(format=2), "results format 2"),
        (lambda content: content.pop("tasks"), "damaged"),
        (lambda content: content["rows"][1]["draws"].pop(), "incomplete"),
        (lambda content: content["rows"][1].update(speed="fast"), "damaged"),
        (lambda content: content["rows"][1].update(task="other"), "no task 'other'"),
        (lambda content: content.update(tasks={}, rows=[]), "shares no finished task"),
    ],
)
def test_a_damaged_results_file_is_refused(change, message, bench):
    with pytest.raises(CoughkitError, match=message):
        bench(merge=[edited(bench(), change)])
