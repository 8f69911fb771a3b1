"""Which column, tier and labels are read, and what is said of it."""

import json

import pytest
from helpers import write_noise
from label_files import annotation, cough_spans, eaf, label_studio, raven, saved, textgrid

import coughkit
from coughkit.annotations import LabelRules, read_batch
from coughkit.contracts import COUGH, UNSURE, Event
from coughkit.errors import CoughkitError
from coughkit.registry import choose
from coughkit_plugins.datasets.folders import Folders
from coughkit_plugins.datasets.manifest import Manifest

ONE, TWO = [Event(1, 1.5)], [Event(1, 1.5), Event(3, 3.5)]
SPEECH, BIRDS = [Event(2, 2.5, "speech")], [Event(1, 2, "robin"), Event(3, 4, "wren")]
TRACK = "1\t1.5\tcough\n3\t3.5\tcough\n"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def batch(tmp_path):
    def read(*texts, **rules):
        paths = saved(tmp_path, {f"{number}.txt": text for number, text in enumerate(texts)})
        return read_batch(paths, LabelRules(**rules))

    return read


def onsets(batch):
    assert not batch.errors
    return [
        [start for start, _ in cough_spans(events)]
        for labels in batch.files.values()
        for events in labels.events.values()
    ]


def totals(metrics):
    return tuple(metrics["onsets"][name] for name in ("hits", "false_alarms", "misses"))


@pytest.mark.parametrize(
    ("kind", "labels"),
    [
        (COUGH, "non-productive cough|cough, no sputum|wet, cough|speech + cough|P01 cough"),
        (COUGH, "cough with background noise|cough then sneeze|cough over TV|clear cough"),
        (COUGH, "non-stop cough|post-op cough|Non stop coughing|post op cough|post-op, cough"),
        (COUGH, "pre-dose cough|post-nasal drip cough|post-sneeze cough|non-COVID dry cough"),
        (COUGH, "after-dinner cough|before bed cough|never-ending cough|not very loud cough"),
        (COUGH, "bark-like cough|cough like a seal|no sputum cough|no. 3 cough|cough non-stop"),
        (None, "post-cough breath|pre cough|post-op non-cough|post-op, no cough|non-human cough"),
        (None, "after the second cough|between coughs|gap after violent cough|post wet cough"),
        (None, "not-a-cough|no obvious cough|sounds-like cough|non-patient cough|like a cough"),
        (UNSURE, "cough or sneeze|cough/throat clear|cough (unclear)"),
        (None, "throat clear (not a real cough)|sneeze, sounds like cough|cough-like|cough end"),
        (
            None,
            "cough (other person)|TV cough|cough (not patient)|breath after cough|isn't a cough",
        ),
        (None, "sneeze then cough|thud, cough nearby|cough + background|cough: no"),
    ],
)
def test_labels_that_mention_a_cough_are_judged_and_listed(batch, kind, labels):
    for label in labels.split("|"):
        read = batch(f"1\t2\t{label}\n")
        ((event,),) = (file.events[""] for file in read.files.values())
        assert event.label == (kind or label.lower()), label
        assert label.lower() in (
            read.summary["coughs"] | read.summary["unsure"] if kind else read.warnings[-1]
        )


def test_the_user_says_which_labels_count(batch):
    text = "1\t2\tcough 1\n3\t4\tCough-like\n5\t6\t\n7\t8\tdry cough\n"
    assert onsets(batch(text)) == [[1, 5, 7]]
    assert "lie among named sounds" in batch(text).warnings[0]
    named = batch(text, cough_labels="cough-like", not_cough_labels=["COUGH", "(no label)"])
    assert (onsets(named), named.warnings) == ([[3, 7]], [])
    assert named.summary["others"] == {"cough": 1, "(no label)": 1}
    assert onsets(batch("start,class\n1,3\n2,4\n5,3\n", cough_labels="3")) == [[1, 5]]
    with pytest.raises(CoughkitError, match="in both"):
        batch(text, cough_labels="x", not_cough_labels="X")


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("start,Sound type\n1,cough\n2,speech\n", "Sound type"),
        ("start,type,What\n1,region,cough\n2,region,door\n", "What"),
        ("start,notes,Species\n1,,cough\n2,cough,door\n", "Species"),
        ("start,label,is_cough\n1,a,yes\n2,b,no\n", "is_cough"),
        ("start,cough\n1,x\n2,\n", "cough"),
        ("start,has cough\n1,1\n2,\n3,0\n", "has cough"),
        ("start,cough type\n1,wet\n", "cough type"),
        ("start,site,clock\n1,cough clinic,2026-03-01T10:00:00Z\n", None),
    ],
)
def test_the_column_that_says_cough_is_read(batch, text, column):
    read = batch(text)
    assert (onsets(read), read.summary["read"][0]["column"]) == ([[1]], column)


@pytest.mark.parametrize(
    ("text", "question", "answer", "expected"),
    [
        (raven(BIRDS, "Species"), "'Species' has 'robin'", {"label_column": "species"}, []),
        (raven(BIRDS, "Species"), "dataset.cough_labels", {"cough_labels": "wren"}, [3]),
        ("start,bird,grade\n1,tit,A\n2,jay,C\n", "'bird' has", {"label_column": "bird"}, []),
        ("start,species\n1,12\n2,7\n", "'species' has '12'", {"cough_labels": "7"}, [2]),
        ("start,label,mic\n1,1,left\n2,2,right\n", "'none'", {"label_column": "none"}, [1, 2]),
        ("start,A,B\n1,cough,cough\n2,cough,no\n", "columns .'A', 'B'", {"label_column": "b"}, [1]),
        ("start,label,notes\n1,a,cough\n2,b,\n", "only in 'notes'", {"label_column": "label"}, []),
        (textgrid({"Ann": ONE, "Bo": TWO}), "tiers .'Ann', 'Bo'", {"tier": "ann"}, [1]),
        (textgrid({"a": ONE, "b": TWO[1:]}), "add them up", {"tier": ["a", "b"]}, [1, 3]),
        (textgrid({"a": SPEECH, "b": [Event(1, 2, "7")]}), "totals", {"tier": "b"}, [1]),
        ("start,rater\n1,Ann\n1.1,Bo\n", "annotators who differ", {"tier": "Bo"}, [1.1]),
    ],
)
def test_an_open_choice_stops_the_batch_until_it_is_made(batch, text, question, answer, expected):
    with pytest.raises(CoughkitError, match=question):
        batch(TRACK, text)
    assert onsets(batch(TRACK, text, **answer)) == [[1, 3], expected]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (raven(BIRDS), "no cough in 0.txt, only: 'robin' (1)"),
        ("start,class\n1,3\n2,4\n5,3\n", "numbers that repeat"),
        (raven(BIRDS, "Notes"), "No label in 0.txt says cough"),
        (eaf([0, 500], {"speech": [(0, 1, "")]}), "only: 'speech' (1)"),
        (textgrid({"cough": ONE, "sounds": TWO}), "'sounds' also says cough"),
    ],
)
def test_a_doubtful_reading_is_never_silent(batch, text, warning):
    assert warning in batch(text).warnings[0]


@pytest.mark.parametrize("tally", ["cough total", "total", "coughs", "Mary"])
def test_a_tally_is_never_read_as_a_cough(batch, tally):
    grids = [
        textgrid({tally: [Event(0, 9, count)], "sounds": events})
        for events, count in ((TWO, "2"), (ONE, "1 cough"), ([], "0"), (SPEECH, "4"))
    ]
    read = batch(*grids)
    assert (onsets(read), read.warnings) == ([[1, 3], [1], [], []], [])
    assert read.summary["not_read"] == [f"tier '{tally}'"]
    assert onsets(batch(grids[3])) == [[]]


def test_files_with_coughs_settle_how_those_without_are_read(batch):
    assert onsets(batch(raven(ONE, "Species"), raven(BIRDS, "Species"))) == [[1], []]
    grids = textgrid({"cough": ONE, "visitor": []}), textgrid({"cough": [], "visitor": TWO})
    assert onsets(batch(*grids)) == [[1], []]


def test_a_file_without_the_named_tier_or_column_fails(batch):
    grids = batch(textgrid({"a": ONE}), textgrid({"b": ONE}), tier="a")
    tables = batch(raven(ONE, "a"), raven(ONE, "b"), label_column="a")
    assert [[path.name for path in read.errors] for read in (grids, tables)] == [["1.txt"]] * 2


def test_an_export_that_omits_the_empty_tier_has_no_coughs(batch):
    read = batch("s\t\t1.0\t2.0\t1.0\tcough\n", "tv\t\t1.0\t2.0\t1.0\tcough\n", tier="s")
    assert onsets(read) == [[1], []] and "No row of 1.txt" in read.warnings[0]


def test_each_warning_is_given_once_for_all_files(tmp_path, caplog):
    paths = [tmp_path / f"{name}.csv" for name in "abcd"]
    for path in paths:
        path.write_bytes("start,label\n1,cough\n1,cough\n2,speech (é)\n".encode("cp1252"))
    read = read_batch(paths, LabelRules())
    assert [warning.count("4 files") for warning in read.warnings] == [1, 1] and not caplog.text
    assert read.summary["coughs"] == {"cough": 4}


def test_score_says_once_what_it_read(cli, tmp_path):
    tables = {"a": [*TWO, Event(2, 3, "<b>door")], "b": SPEECH, "c": SPEECH}
    saved(
        tmp_path, {f"r/{n}.Table.1.selections.txt": raven(t, "Species") for n, t in tables.items()}
    )
    saved(tmp_path, {"f/a.csv": "start,label\n1,cough\n3,cough\n", "f/b.txt": "", "f/c.txt": ""})
    flags = [
        "--length",
        "9",
        "--label-column",
        "species",
        "--not-cough-label",
        "speech",
        "--out",
        "s",
    ]
    code, output, error = cli("score", "r", "f", *flags)
    metrics = json.loads((tmp_path / "s/metrics.json").read_text())
    line = (
        "Reference labels: 3 file(s) read as Raven table, column 'Species'. Taken as coughs: "
        "'cough' (2). Not as coughs: 'speech' (2), '<b>door' (1). 2 file(s) mark no cough."
    )
    assert (code, totals(metrics), output.count(line)) == (0, (2, 0, 0), 1)
    assert "speech" not in error
    assert metrics["labels"]["reference"]["others"] == {"speech": 2, "<b>door": 1}
    page = (tmp_path / "s/report.html").read_text()
    assert "Every label" in page and "&lt;b&gt;door" in page and "<b>" not in page


def test_two_annotators_of_one_export_are_scored_against_each_other(cli, tmp_path):
    ann, bo = {"id": 1, "email": "ann@example.org"}, 2
    tasks = {"a.wav": [annotation(TWO, ann), annotation(ONE, bo)], "b.wav": [annotation(ONE, ann)]}
    saved(tmp_path, {"p.json": label_studio(tasks)})
    code, _, error = cli("score", "p.json", "p.json")
    assert (
        code == 2 and "('ann@example.org', '2' in a.wav). Name the one to read with --tier" in error
    )
    flags = ["--tier", "ann@example.org", "--found-tier", "2", "--missing", "empty"]
    code, output, error = cli("score", "p.json", "p.json", *flags)
    assert "1 of 2 reference" in output and "annotator '2'" in output
    assert "Left out as not annotated: 1 recording(s) (b.wav)" in error


def test_a_name_that_no_file_has_is_refused(tmp_path):
    sides = saved(tmp_path, {"a.TextGrid": textgrid({"sounds": ONE}), "b.txt": TRACK})
    with pytest.raises(CoughkitError, match="Did you mean 'sounds'"):
        coughkit.score(*sides, tier="sound")
    with pytest.raises(CoughkitError, match="No label file has a column 'Species'"):
        coughkit.score(*sides, label_column="Species")


def test_a_folder_of_every_kind_never_hides_labels(tmp_path):
    linked = eaf([1000, 1500], {"s": [(0, 1, "cough")]}, 'MEDIA_URL="file:///x/linked.wav"')
    files = {"elan.eaf": linked, "session.eaf": linked, "both.txt": TRACK, "both.eaf": linked}
    files |= {"project.aup3": "", "cut.eaf": linked[:99], "quiet.json": '{"age": 61}'}
    files |= {"other.json": '{"coughs": [1.0]}', "quiet.png": "", "all.xml": ""}
    saved(tmp_path / "r", files)
    names = ("elan", "linked", "both", "project", "cut", "quiet", "other")
    saved(tmp_path / "f", {f"{name}.txt": TRACK for name in names})
    metrics = coughkit.score("r", "f", missing="empty", length_s=9)
    counts = {one["file"]: one["reference"] for one in metrics["recordings"]}
    assert counts == {"both": 2, "elan": 1, "linked.wav": 1, "quiet": 0}
    assert [one["file"] for one in metrics["failed"]] == ["cut", "other", "project"]
    assert all(name in " ".join(metrics["warnings"]) for name in ("both.eaf", "all.xml"))


def test_folders_read_labels_as_score_does(tmp_path):
    for name in "abcd":
        write_noise(tmp_path / f"p1/{name}.wav", seconds=0.1)
    grid = textgrid({"Ann": ONE, "2": [*TWO, Event(5, 6, "dry cough")]})
    files = {"a.Table.1.selections.txt": raven(ONE + BIRDS, "Species"), "B.TextGrid": grid}
    saved(tmp_path / "p1", files | {"c.aup3": "", "d.json": "{}", "d_labels.txt": TRACK})
    settings = {"root": tmp_path, "unmarked_is_clear": True, "not_cough_labels": "dry cough"}
    dataset = choose("dataset", {"name": "folders", "tier": 2, **settings}).build()
    counts = [r.events and len(cough_spans(r.events)) for r in dataset.recordings()]
    assert counts == [1, 2, None, ()]
    notes = " ".join(dataset.notes)
    assert "column 'Species'; 1 file(s) read as TextGrid, tier '2'" in notes
    assert all(words in notes for words in ("'cough' (3)", "c.aup3 may hold", "d_labels.txt"))
    with pytest.raises(CoughkitError, match="dataset.tier"):
        list(Folders(root=tmp_path).recordings())


def test_a_manifest_leaves_what_nobody_annotated_unmarked(tmp_path):
    for name in "abcd":
        write_noise(tmp_path / f"{name}.wav", seconds=0.1)
    export = label_studio({"a.wav": [annotation(ONE)], "b.wav": [annotation([])], "c.wav": []})
    saved(tmp_path, {"manifest.csv": "file\na.wav\nb.wav\nc.wav\nd.wav\n", "p.json": export})
    dataset = Manifest(root=tmp_path, events="p.json", subject="file")
    assert [r.events for r in dataset.recordings()] == [tuple(ONE), (), None, None]
    assert "Label Studio, column 'label', annotator '1'" in dataset.notes[0]


RENAMED = label_studio(
    {"bed_4_Monday.wav": [annotation(ONE)], "bed_5.wav": [annotation(TWO)], "bed_6.wav": []}
)
ORIGINALS = ("bed 4 (Monday)", "bed 5", "bed 6")


def test_score_knows_the_recordings_that_label_studio_renamed(tmp_path):
    saved(tmp_path, {"p.json": RENAMED} | {f"found/{name}.txt": TRACK for name in ORIGINALS})
    metrics = coughkit.score(tmp_path / "p.json", tmp_path / "found", length_s=4)
    assert (metrics["onsets"]["hits"], metrics["onsets"]["false_alarms"]) == (3, 1)
    assert [(entry["file"], entry["reason"]) for entry in metrics["left_out"]] == [
        ("bed 6", "not annotated")
    ]
    for name in ORIGINALS:  # the audio beside the export gives the lengths
        write_noise(tmp_path / f"{name}.wav", seconds=4.5)
    hours = coughkit.score(tmp_path / "p.json", tmp_path / "found")["onsets"]["hours"]
    assert hours == pytest.approx(9 / 3600)


def test_datasets_know_the_recordings_that_label_studio_renamed(tmp_path):
    for name in ORIGINALS:
        write_noise(tmp_path / f"{name}.wav", seconds=0.1)
    table = "file\n" + "".join(f"{name}.wav\n" for name in ORIGINALS)
    by_row = "file,events\n" + "".join(f"{name}.wav,{name}.json\n" for name in ORIGINALS)
    saved(
        tmp_path, {"all.csv": table, "own.csv": by_row} | {f"{n}.json": RENAMED for n in ORIGINALS}
    )
    for dataset in (
        Manifest(root=tmp_path, table="all.csv", events="bed 5.json", subject="file"),
        Manifest(root=tmp_path, table="own.csv", subject="file"),
        Folders(root=tmp_path, subject="file"),
    ):
        assert [r.events for r in dataset.recordings()] == [tuple(ONE), tuple(TWO), None]


@pytest.mark.parametrize("other", ["a_1.wav", "a (1).wav"])
def test_an_upload_that_two_recordings_could_be_is_not_renamed(tmp_path, other):
    export = label_studio({"a_1.wav": [annotation(ONE)], "b.wav": [annotation(TWO)]})
    table = "file,events\na 1.wav,a 1.json\n"
    saved(tmp_path, {"a 1.json": export, "own.csv": table, "found/a 1.txt": TRACK})
    write_noise(tmp_path / "a 1.wav", seconds=4)
    datasets = (Manifest(root=tmp_path, subject="file"), Folders(root=tmp_path, subject="file"))
    assert [next(iter(dataset.recordings())).events for dataset in datasets] == [tuple(ONE)] * 2
    assert coughkit.score(tmp_path / "a 1.json", tmp_path / "found")["onsets"]["hits"] == 1
    write_noise(tmp_path / other, seconds=4)
    for dataset in (Manifest(root=tmp_path, subject="file"), datasets[1]):
        with pytest.raises(CoughkitError, match=r"(none for|must name) a 1\.wav"):
            list(dataset.recordings())
    with pytest.raises(CoughkitError, match="No recording is on both sides"):
        coughkit.score(tmp_path / "a 1.json", tmp_path / "found")


def test_a_damaged_table_of_several_recordings_leaves_none_cough_free(tmp_path):
    good, table = "0.1\t0.15\tcough\n", "file,start,end\nb.wav,0.1,0.15\nb.wav,oops,2\n"
    saved(
        tmp_path,
        {"ref/a.txt": good, "ref/all.csv": table, "found/a.txt": good, "found/b.txt": good},
    )
    for name in "ab":
        write_noise(tmp_path / f"ref/{name}.wav")
    metrics = coughkit.score(tmp_path / "ref", tmp_path / "found")
    assert [entry["file"] for entry in metrics["recordings"]] == ["a"] and not metrics[
        "assumed_empty"
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\0" * 512, "only zero bytes"),
        ("0.7\t1.0\tcough\n1.9\t2" + "\0" * 90, "only zero bytes"),
        ("Behavior,Status,Time\ncough,START,0.7\ncough,STOP,1.0\n", "another for each stop"),
    ],
)
def test_what_would_give_another_count_is_refused(tmp_path, text, message):
    (path,) = saved(tmp_path, {"a.txt": text})
    with pytest.raises(CoughkitError, match=message):
        read_batch([path], LabelRules()).of(path)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("0.7\t1\tcough x3\n2\t3\t2 coughs\n", "were counted: 'cough x3' (1), '2 coughs' (1)"),
        ("start,end,label,correct\n1,2,cough,yes\n3,4,cough,no\n", "doubts or rejects"),
        ("start,end,label,certainty\n1,2,cough,sure\n3,4,cough,unsure\n", "doubts or rejects"),
    ],
)
def test_a_count_that_may_not_be_what_the_rater_meant_has_a_warning(tmp_path, text, warning):
    assert warning in " ".join(read_batch(saved(tmp_path, {"a.txt": text}), LabelRules()).warnings)
