import json
import shutil

import pytest
from helpers import write_noise

import coughkit
from coughkit.agreement.sides import read_recordings
from coughkit.errors import CoughkitError
from coughkit.inference.saved import SavedModel
from coughkit.system.checksums import file_digest


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def track(path, *onsets):
    return write(path, "".join(f"{onset}\t{onset + 0.3}\t\n" for onset in onsets))


def counted(folder, files, seconds=3600, start=None, failed=()):
    """What `count` would write, for a mapping of names to onsets."""
    rows = [f"{name},{t},{t + 0.3},0.9\n" for name, onsets in files.items() for t in onsets]
    write(folder / "events.csv", "file,start_s,end_s,score\n" + "".join(rows))
    summary = {
        "format": 1,
        "coughs": len(rows),
        "files": [{"file": name, "seconds": seconds, "warnings": []} for name in files],
        "failed": [{"file": name, "error": "is empty"} for name in failed],
        "settings": {"start": start},
        "model": {"name": "counter"},
    }
    write(folder / "summary.json", json.dumps(summary))
    return folder


def totals(metrics):
    return tuple(metrics["onsets"][name] for name in ("hits", "false_alarms", "misses"))


def warned(metrics, words):
    return any(words in warning for warning in metrics["warnings"])


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_real_count_is_read_with_its_quiet_and_failed_files(cli, tmp_path):
    for name in ("marked", "quiet"):
        write_noise(tmp_path / f"data/{name}.wav", seconds=1.8)
    write(tmp_path / "data/broken.wav", "")
    track(tmp_path / "data/marked.txt", 0.5)
    assert cli("count", "data", "--out", "data/count", "--threshold", 0.999)[0] == 1
    code, output, error = cli("score", "data", "data/count", "--out", "score")
    metrics = json.loads((tmp_path / "score/metrics.json").read_text())
    assert (code, totals(metrics)) == (1, (0, 0, 1))
    assert metrics["onsets"]["metrics"]["misses_per_hour"]["value"] == pytest.approx(1000)
    assert metrics["onsets"]["metrics"]["precision"]["value"] is None
    assert "precision undefined" in output
    assert "broken.wav was not counted" in error
    assert "(quiet.wav), so they were taken to have no coughs" in error
    assert "Bland-Altman" in (tmp_path / "score/report.html").read_text()


def test_a_counts_own_tracks_meet_their_recordings_at_any_depth(cli, tmp_path):
    names = ("night", "p1/night", "p2/x/night")
    for seed, name in enumerate(names):
        write_noise(tmp_path / f"data/{name}.wav", seed, seconds=seed + 1)
    assert cli("count", "data", "--out", "count", "--threshold", 0.999)[0] == 0
    track(tmp_path / "count/labels/p1/night.txt", 0.5)
    metrics = coughkit.score("count/labels", "count")
    rows = [(row["file"], row["seconds"], row["reference"]) for row in metrics["recordings"]]
    assert sorted(rows) == list(zip(names, (1, 2, 3), (0, 1, 0), strict=True))
    assert not warned(metrics, "folders differ") and not warned(metrics, "what a counter found")
    assert warned(coughkit.score("count", "count"), "reference is what a counter found")


def test_training_data_and_a_counts_warnings_are_pointed_out(tmp_path, monkeypatch):
    for seed, name in enumerate(("old", "new")):
        write_noise(tmp_path / f"data/{name}.wav", seed)
        track(tmp_path / f"data/{name}.txt", 0.1)
    monkeypatch.setattr(
        SavedModel, "training_hashes", {file_digest(tmp_path / "data/old.wav")[:16]}
    )
    summary = counted(tmp_path / "count", {"new.wav": [], "old.wav": []}) / "summary.json"
    write(summary, summary.read_text().replace('"warnings": []', '"warnings": ["is silent"]', 1))
    metrics = coughkit.score("data", "count")
    assert warned(metrics, "trained on 1 recording(s) (old)")
    assert warned(metrics, "(new), there was a warning: is silent")


def test_coughseg_against_itself(shared):
    data = shared / "coughseg/Data"
    metrics = coughkit.score(data, data)
    assert (totals(metrics), len(metrics["recordings"])) == ((683, 0, 0), 295)
    assert metrics["onsets"]["hours"] * 60 == pytest.approx(38, abs=0.5)


def test_two_raters_files_of_unknown_length(tmp_path):
    sides = track(tmp_path / "anna.txt", 1, 2, 3), track(tmp_path / "ben.txt", 1.25, 2.3, 3, 9)
    metrics = coughkit.score(*sides)
    assert totals(metrics) == (2, 2, 1)
    assert (metrics["recordings"][0]["missed_at_s"], metrics["onsets"]["hours"]) == ([2], None)
    assert metrics["onsets"]["metrics"]["false_per_hour"]["value"] is None
    assert warned(metrics, "the same recording") and warned(metrics, "is not known")
    assert totals(coughkit.score(*sides, tolerance_s=0.3)) == (3, 1, 0)
    assert not (tmp_path / "runs").exists()


def test_where_lengths_come_from(tmp_path):
    sides = track(tmp_path / "a/night.txt", 0.1), track(tmp_path / "b/night.wav.txt", 0.1)

    def seconds(**options):
        return coughkit.score(*sides, length_s=50, **options)["recordings"][0]["seconds"]

    assert seconds() == 50
    write_noise(tmp_path / "a/night.wav", seconds=1, rate=8000)
    assert seconds() == 1
    write_noise(tmp_path / "audio/Night.flac", seconds=2)
    assert seconds(audio="audio") == 2
    assert seconds(recordings=write(tmp_path / "r.csv", "file,length\nnight,1:00:00\n")) == 3600


@pytest.mark.parametrize(
    ("missing", "expected", "left_out"),
    [("auto", (1, 0, 0), 2), ("skip", (1, 0, 0), 2), ("empty", (1, 2, 1), 0)],
)
def test_recordings_that_a_folder_or_a_count_lacks(tmp_path, missing, expected, left_out):
    track(tmp_path / "labels/both.txt", 1)
    track(tmp_path / "labels/uncounted.txt", 1)
    counted(tmp_path / "count", {"x/both.wav": [1], "x/unlabelled.wav": [1, 2]})
    metrics = coughkit.score("labels", "count", missing=missing, length_s=60)
    assert (totals(metrics), len(metrics["left_out"])) == (expected, left_out)
    assert warned(metrics, "uncounted") and warned(metrics, "unlabelled")


def test_a_table_of_events_has_no_row_for_a_recording_without_coughs(tmp_path):
    track(tmp_path / "labels/a.txt", 1)
    track(tmp_path / "labels/b.txt", 1)
    shutil.copy(counted(tmp_path / "count", {r"C:\data\A.WAV": [1]}) / "events.csv", tmp_path)
    assert totals(coughkit.score("labels", "events.csv")) == (1, 0, 1)
    assert totals(coughkit.score("labels", "events.csv", missing="skip")) == (1, 0, 0)
    assert coughkit.score("labels", "count/events.csv")["onsets"]["hours"] == 1
    write(tmp_path / "events.csv", "file,start_s,end_s,score\n")
    assert totals(coughkit.score("labels", "events.csv")) == (0, 0, 2)


def test_no_coughs_on_either_side_is_undefined_and_not_zero(tmp_path):
    sides = track(tmp_path / "night.txt"), counted(tmp_path / "count", {"night.wav": []}, 7200)
    metrics = coughkit.score(*sides, out="score")
    rates = {name: rate["value"] for name, rate in metrics["onsets"]["metrics"].items()}
    assert [rates[name] for name in ("sensitivity", "f1", "false_per_hour")] == [None, None, 0]
    assert metrics["counts"]["icc"]["value"] is None
    assert "nan" not in " ".join(metrics["summary"])


def test_folders_tell_namesakes_apart(tmp_path):
    track(tmp_path / "labels/p1/night.txt", 1)
    track(tmp_path / "labels/p2/night.txt", 5)
    counted(tmp_path / "count", {"audio/p2/night.wav": [5], "audio/p1/night.wav": [1]})
    metrics = coughkit.score("labels", "count")
    assert (totals(metrics), metrics["subjects"]) == ((2, 0, 0), 2)


@pytest.mark.parametrize(
    ("labels", "audio"),
    [
        (["night.txt"], ["p1/night.wav", "p2/night.wav"]),
        (["night.txt", "p1/night.txt"], ["p1/night.wav", "p2/night.wav"]),
        (["night.txt", "night.tsv"], ["night.wav"]),
        (["one/night.txt", "two/night.txt"], ["p1/night.wav", "p2/night.wav"]),
    ],
)
def test_ambiguous_names_are_refused(tmp_path, labels, audio):
    for name in labels:
        track(tmp_path / "labels" / name, 1)
    with pytest.raises(CoughkitError, match="cannot be told apart"):
        coughkit.score("labels", counted(tmp_path / "count", dict.fromkeys(audio, [1])))


def test_nights_counted_one_by_one_with_subjects_and_starts(tmp_path):
    for night, onsets in {"n1": [10, 4000, 4010], "n2": [20, 30, 40], "n3": [1], "n4": [1]}.items():
        track(tmp_path / f"labels/{night}.txt", *onsets)
        counted(tmp_path / "counts" / night, {f"{night}.wav": onsets}, 7200, "2026-03-09T01:00:00")
    rows = "file;Patient;start\nn1;<b>P1;01.03.2026 22:00\nn2;<b>p1;\nn3;P2;\n"
    table = write(tmp_path / "labels/nights.csv", rows)
    metrics = coughkit.score("labels", "counts", recordings=table, timezone="Asia/Tokyo", out="out")
    counts = metrics["counts"]
    assert [period["reference"] for period in counts["periods"]] == [1, 2, 3, 0, 1, 0]
    assert counts["periods"][1]["period"] == "2026-03-01T23:00+09:00"
    assert counts["periods"][2]["period"] == "2026-03-09T01:00"
    assert (counts["subjects"], counts["rm_correlation"]["df"]) == (2, 3)
    assert [one["file"] for one in metrics["left_out"]] == ["n4"]
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;P1" in page and "<b>" not in page


def test_a_bad_file_is_named_and_never_taken_for_no_coughs(tmp_path):
    track(tmp_path / "labels/good.txt", 1)
    track(tmp_path / "labels/milliseconds.txt", 9000)
    write(tmp_path / "labels/bad.txt", "1\t2\n3\toops\n")
    write(tmp_path / "labels/README.txt", "Labels of the study.")
    counted(tmp_path / "count", {f"{name}.wav": [1] for name in ("good", "bad", "milliseconds")})
    metrics = coughkit.score("labels", "count", missing="empty")
    assert totals(metrics) == (1, 0, 0)
    assert [one["file"] for one in metrics["failed"]] == ["bad", "milliseconds"]


def test_other_labels_bouts_and_an_edited_count_are_pointed_out(tmp_path):
    write(tmp_path / "night.txt", "1\t9\tcough\n20\t20.3\ttoux\n")
    counted(tmp_path / "count", {"night.wav": [1, 20, 30]})
    write(tmp_path / "count/events.csv", "file,start_s,end_s\nnight.wav,1,1.3\nnight.wav,20,20.3\n")
    metrics = coughkit.score("night.txt", "count")
    assert all(warned(metrics, words) for words in ("'toux' (1)", "bouts", "changed after"))
    assert totals(coughkit.score("night.txt", "count", cough_labels="Toux")) == (2, 0, 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["labels", "nowhere"], "does not exist"),
        (["labels", "audio"], "holds no label files"),
        (["labels", "audio/a.wav"], "is audio, not labels"),
        (["labels", "other"], "No recording is on both sides"),
        (["labels", "damaged"], "is damaged"),
        (["labels", "count", "--tolerance", "250"], "in seconds"),
        (["labels", "count", "--length", "long"], "--length must be"),
        (["labels", "count", "--missing", "zero"], "auto, skip or empty"),
        (["labels", "count", "--audio", "labels"], "No audio found"),
        (["labels", "count", "--timezone", "UTC"], "Give both"),
        (["labels", "count", "--recordings", "table.csv"], "line 2"),
        (["labels", "count", "--out", "taken"], "--overwrite"),
        (["labels", "count", "--out", "count", "--overwrite"], "another command's results"),
        (["labels", "count", "--out", "bench", "--overwrite"], "another command's results"),
    ],
)
def test_mistakes_get_one_clear_line(cli, tmp_path, arguments, cause):
    track(tmp_path / "labels/a.txt", 1)
    write_noise(tmp_path / "audio/a.wav")
    for folder, name in {"count": "a.wav", "other": "b.wav", "damaged": "a.wav"}.items():
        counted(tmp_path / folder, {name: [1]})
    write(tmp_path / "damaged/summary.json", "[]")
    write(tmp_path / "table.csv", "file,start\na,01/02/2026 22:00\n")
    write(tmp_path / "taken/report.html", "")
    write(tmp_path / "bench/results.json", "{}")
    code, _, error = cli("score", *arguments)
    assert code == 2 and cause in error
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    "days", [("04/03/2026", "25/03/2026"), ("03/04/2026", "03/25/2026")], ids=["dmy", "mdy"]
)
def test_one_clear_date_shows_the_order_of_a_tables_others(tmp_path, days):
    rows = "".join(f"{name}.wav,{day} 22:30\n" for name, day in zip("ab", days, strict=True))
    entries = read_recordings(write(tmp_path / "nights.csv", "file,start\n" + rows), None, None)
    assert [entry.start.isoformat() for entry in entries] == [
        "2026-03-04T22:30:00",
        "2026-03-25T22:30:00",
    ]
