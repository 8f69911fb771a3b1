import shutil
from pathlib import Path

import pytest
import soundfile
from helpers import calls_to, write_noise

import coughkit
from coughkit import CoughkitError
from coughkit.contracts import Event
from coughkit.data.cache import cached_audio
from coughkit.data.screening import Listing, load_cohort
from coughkit_plugins.datasets.coughseg import CoughSeg
from coughkit_plugins.datasets.folders import Folders
from coughkit_plugins.datasets.manifest import Manifest
from coughkit_plugins.datasets.synthetic import Synthetic


def manifest(folder, text, **settings):
    (folder / "study.csv").write_text(text, "cp1252")
    return Manifest(root=folder, **settings)


def test_a_messy_manifest(tmp_path):
    files = [write_noise(tmp_path / "audio" / name) for name in ("a.wav", "Bé.WAV", "c.flac")]
    text = (
        "COPD study;;;;\n\nFile;Patient ID;COPD;Age;Sex\n"
        "C:\\Users\\lab\\audio\\a.wav;007;Yes;61,5;M\n;;;;\naudio\\bé.wav;7;negative;70;female\nc;008;n/a;55;F\n"
    )
    recordings = list(manifest(tmp_path, text).recordings())
    assert [r.path for r in recordings] == files
    assert [r.subject for r in recordings] == ["007", "007", "008"]
    assert [r.labels.get("copd") for r in recordings] == ["positive", "negative", None]
    assert [(r.attributes["age"], r.attributes["sex"]) for r in recordings] == [
        (61.5, "male"),
        (70, "female"),
        (55, "female"),
    ]


def test_a_missing_file_is_never_replaced_by_its_namesake(tmp_path):
    write_noise(tmp_path / "p2" / "cough.wav")
    (recording,) = manifest(tmp_path, "file\np1/cough.wav").recordings()
    assert not recording.path.exists()
    write_noise(tmp_path / "p3" / "cough.wav")
    with pytest.raises(CoughkitError, match="could be"):
        list(manifest(tmp_path, "file\ncough.wav").recordings())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,subject\na.wav,", "line 2: 'subject' is empty"),
        ("file,subject_code,patient_id\na.wav,v1,1\nb.wav,v2,1", "could name the person"),
        ("file,split\na.wav,fold1", "train, val or test"),
    ],
)
def test_manifest_mistakes(tmp_path, text, message):
    with pytest.raises(CoughkitError, match=message):
        list(manifest(tmp_path, text).recordings())


def test_timed_labels_for_each_file_or_in_one_table(tmp_path):
    for name in "abc":
        write_noise(tmp_path / f"{name}.wav")
    (tmp_path / "a.txt").write_text("0.05\t0.1\tcough\n")
    by_row = manifest(tmp_path, "file,events\na.wav,a.txt\nb.wav,none\nc.wav,").recordings()
    assert [r.events for r in by_row] == [(Event(0.05, 0.1),), (), None]
    (tmp_path / "marks.csv").write_text("file,start_s,end_s\nb,0.05,0.1\n")
    joint = manifest(tmp_path, "file\na.wav\nb.wav", events="marks.csv").recordings()
    assert [r.events for r in joint] == [(), (Event(0.05, 0.1),)]


def test_codes_stay_categories_and_an_odd_cell_spoils_no_column(tmp_path):
    rows = [
        f"{i}.wav,P{'0' * i}1,{100 + i},{age},{'+-'[i % 2]}"
        for i, age in enumerate([">89", 40, 50, 60])
    ]
    dataset = manifest(tmp_path, "\n".join(["file,subject,site,age,copd", *rows, "Total,,,,"]))
    recordings = list(dataset.recordings())
    assert [r.attributes["site"] for r in recordings] == ["100", "101", "102", "103"]
    assert [r.attributes.get("age") for r in recordings] == [None, 40, 50, 60]
    assert ({r.subject for r in recordings}, recordings[1].labels["copd"]) == ({"P1"}, "negative")
    assert "'>89' on line 2" in " ".join(dataset.notes)


def test_labels_for_another_recording_are_not_read_as_no_coughs(tmp_path):
    write_noise(tmp_path / "a.wav")
    (tmp_path / "a.tsv").write_text("file\tstart\tend\nREC1.wav\t0\t0.1\n")
    with pytest.raises(CoughkitError, match="line 2.*none for a.wav"):
        list(manifest(tmp_path, "file,events\na.wav,a.tsv", table="study.csv").recordings())


def test_folders(tmp_path):
    write_noise(tmp_path / "test" / "Healthy" / "p2" / "x.wav")
    write_noise(tmp_path / "train" / "COPD" / "p1" / "x.wav").with_suffix(".txt").write_text(
        "0\t0.1\n"
    )
    assert [
        (r.split, r.labels, r.subject, r.events) for r in Folders(root=tmp_path).recordings()
    ] == [
        ("test", {"label": "healthy"}, "p2", None),
        ("train", {"label": "copd"}, "p1", (Event(0, 0.1),)),
    ]


def test_the_checks_find_what_was_planted(tmp_path):
    for name, seed in {
        "a.wav": 1,
        "a2.flac": 1,
        "b.wav": 2,
        "b2.wav": 2,
        "c.wav": 3,
        "d.wav": 4,
    }.items():
        write_noise(tmp_path / name, seed)
    soundfile.write(tmp_path / "quiet.wav", [0.0] * 800, 16000)
    rows = "a.wav,1,y,train\na2.flac,2,y,train\nb.wav,3,y,train\nb2.wav,4,n,train\n"
    rows += "c.wav,2,n,train\nd.wav,5,n,train\nquiet.wav,5,n,test\ngone.wav,6,n,test"
    dataset = manifest(tmp_path, f"file,subject,ill,split\n{rows}")
    cohort = load_cohort(Listing(dataset, list(dataset.recordings()), tmp_path), 16000)
    assert {why: [name for name, _ in files] for why, files in cohort.left_out.items()} == {
        "unreadable": ["gone.wav"],
        "repeat": ["a2.flac"],
        "conflict": ["b.wav", "b2.wav"],
    }
    assert {item.name: item.group for item in cohort.items} == {
        "a.wav": "1",
        "c.wav": "1",
        "d.wav": "5",
        "quiet.wav": "5",
    }
    assert (cohort.silent, cohort.subjects_across_splits) == (["quiet.wav"], ["5"])


def test_the_cache_follows_content_and_settings_not_names(tmp_path):
    first = cached_audio(write_noise(tmp_path / "a.wav", 11), 16000)
    assert cached_audio(shutil.copy(tmp_path / "a.wav", tmp_path / "b.wav"), 16000) == first
    assert cached_audio(tmp_path / "a.wav", 8000).samples == first.samples / 2
    assert cached_audio(write_noise(tmp_path / "a.wav", 12), 16000).digest != first.digest
    Path(first.location).write_bytes(b"")
    assert len(cached_audio(tmp_path / "b.wav", 16000).waveform()) == first.samples


def test_coughseg(shared):
    listed = list(CoughSeg(root=shared / "coughseg").recordings())
    assert (
        len(listed),
        sum(bool(r.events) for r in listed),
        sum(len(r.events) for r in listed),
    ) == (
        295,
        150,
        683,
    )


def test_the_audit_finds_the_traps_of_covid19_cough(shared, tmp_path):
    audit = coughkit.audit(
        "covid19-cough", {"dataset.root": shared / "covid19-cough"}, out=tmp_path
    )
    assert (
        len(audit["unreadable"]),
        audit["duplicates"]["files"],
        len(audit["duplicates"]["groups"]),
    ) == (2, 238, 115)
    assert (len(audit["conflicts"]), audit["data"]["usable"]) == (112, 1089)
    assert audit["labels"]["covid"]["no_audio"]["source"] == pytest.approx(0.747, abs=0.003)
    assert "alone, with no audio" in (tmp_path / "report.html").read_text()


def test_the_audit_lists_the_dataset_once(monkeypatch):
    listed = calls_to(monkeypatch, Synthetic, "recordings")
    assert coughkit.audit("synthetic", ["dataset.subjects=4"])["labels"] and len(listed) == 1
