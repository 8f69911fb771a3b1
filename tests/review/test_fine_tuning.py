"""The model that a review leads to."""

import pytest
import soundfile
from helpers import read_csv
from review.kit import reviewing
from ward.kit import RATE, bursts

import coughkit
from coughkit.authoring.testing import assert_keeps_contract

QUICK = [
    "train.epochs=1",
    "train.clips_per_epoch=64",
    "evaluate.bootstrap=50",
    "split.near_copies=false",
]


@pytest.mark.usefixtures("quick_runs")
def test_a_review_of_one_patient_leads_to_a_fine_tuned_counter(counted, tmp_path):
    with reviewing(counted) as page:
        for night in (2, 3):
            marks = page.ask("open", night=night)["marks"]
            for mark, verdict in zip(marks, ["cough", "cough", "not"] * 2, strict=False):
                page.decide(mark, verdict)
    assert_keeps_contract("reviewed", {"root": counted})
    result = coughkit.run(
        "detection/from-review", [f"dataset.root={counted}", *QUICK], out=tmp_path / "mine"
    )
    task, shipped = result.metrics["tasks"]["cough"], coughkit.load_model()
    for metrics in (task, task["start"]):
        assert metrics["events"]["hits"] + metrics["events"]["misses"] == 8
    assert task["start"]["name"] == shipped.name and shipped.name in result.summary[-1]
    assert task["unit"] == "nights" and "says nothing of a new patient" in str(
        result.metrics["warnings"]
    )
    parts = {
        (row["fold"], row["subject"], row["part"]) for row in read_csv(tmp_path / "mine/splits.csv")
    }
    assert len(parts) == 4 and {part for *_, part in parts} == {"train", "test"}
    counted_again = coughkit.count(tmp_path / "ward/A", model=tmp_path / "mine")
    assert counted_again.settings.threshold == shipped.detection_task().event_threshold
    assert "before and after fine-tuning" in (tmp_path / "mine/report.html").read_text()


@pytest.mark.usefixtures("quick_runs")
@pytest.mark.parametrize("nights_each", [1, 2])
def test_two_patients_marked_nights_fine_tune(tmp_path, nights_each):
    rows = ["file,subject,events"]
    for seed in range(2 * nights_each):
        soundfile.write(tmp_path / f"{seed}.wav", bursts(8, seed), RATE)
        (tmp_path / f"{seed}.txt").write_text("1\t1.3\tcough\n3\t3.3\tcough\n")
        rows.append(f"{seed}.wav,p{seed % 2},{seed}.txt")
    (tmp_path / "manifest.csv").write_text("\n".join(rows))
    keys = [f"dataset.root={tmp_path}", *QUICK]
    with pytest.raises(coughkit.CoughkitError, match="set split.few_subjects=by-night"):
        coughkit.run(
            "detection/fine-tune", [*keys, "split.few_subjects=refuse"], out=tmp_path / "no"
        )
    coughkit.run("detection/fine-tune", keys, out=tmp_path / "out")
    parts = {row["part"] for row in read_csv(tmp_path / "out/splits.csv")}
    assert parts == ({"train", "test", "val"} if nights_each > 1 else {"train", "test"})
