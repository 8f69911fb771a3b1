import json
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import read_csv
from sklearn.model_selection import train_test_split

from coughkit import CoughkitError
from coughkit.contracts import Event
from coughkit.registry import choose

PARTS = ("train", "val", "test")


def read(name, root, **settings):
    dataset = choose("dataset", {"name": name, "root": str(root), **settings}).build()
    return list(dataset.recordings()), dataset.notes


def tree(root, files):
    """Datasets never decode, so audio may be empty."""
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def counts(recordings, label, classes):
    sizes = Counter((r.split, r.labels[label]) for r in recordings)
    return [[sizes[part, name] for name in classes] for part in PARTS]


def test_coughvid_gives_operas_task_5_exactly(shared):
    recordings, _ = read("coughvid", shared / "metadata-only/coughvid-v1", split="opera-covid")
    published = read_csv(shared / "metadata-only/opera-splits/task5-coughvid-covid.csv")
    # OPERA's conversion lost the last character of some names.
    assert sorted(
        (r.path.name[:35], str(int(r.labels["covid"] == "positive")), r.split) for r in recordings
    ) == sorted((row["file"][:35], row["label"], row["split"]) for row in published)


def test_coughvid_gives_operas_task_6_as_pandas_and_scikit_learn_draw_it(shared):
    root = shared / "metadata-only/coughvid-v1"
    recordings, _ = read("coughvid", root, split="opera-sex", min_cough_score=0.1)
    assert counts(recordings, "sex", ["male", "female"]) == [[2154, 1064], [717, 373], [1924, 1031]]
    table = pd.read_csv(root / "metadata_compiled.csv").query("cough_detected >= 0.8")
    sizes = {"female": 1031, "male": 1924}
    test = pd.concat(table[table.gender == s].sample(n, random_state=0) for s, n in sizes.items())
    drawn = [*train_test_split(table.drop(test.index), test_size=0.25, random_state=100), test]
    for part, rows in zip(PARTS, drawn, strict=True):
        expected = set(rows[rows.gender.isin(sizes)].uuid)
        assert {r.path.name for r in recordings if r.split == part} == expected


def test_coughvid_v1_has_the_published_counts(shared):
    recordings, _ = read("coughvid", shared / "metadata-only/coughvid-v1", min_cough_score=0)
    statuses = Counter(r.labels.get("status") for r in recordings)
    assert statuses == {"healthy": 8562, "symptomatic": 1742, "covid-19": 1010, None: 8758}
    table = pd.read_csv(shared / "metadata-only/coughvid-v1/metadata_compiled.csv")
    votes = table.filter(regex=r"^diagnosis_\d")
    lead = 2 * (votes == "obstructive_disease").sum(axis=1) - votes.notna().sum(axis=1)
    assert [r.labels.get("obstructive_disease") for r in recordings] == [
        {1: "positive", -1: "negative", 0: None}[sign] for sign in np.sign(lead)
    ]


V3 = """\
,uuid,datetime,cough_detected,age,gender,status,status_SSL,diagnosis_1,diagnosis_4
0,a,2020-04-13,0.9,31.0,female,COVID-19,healthy,obstructive_disease,
1,b,2020-04-13,0.8,,other,symptomatic,,obstructive_disease,healthy_cough
2,c,2020-04-13,1.0,50,male,healthy,,,upper_infection
3,d,2020-04-13,0.1,,,,,,
"""


def test_coughvid_v3_as_it_unpacks(tmp_path):
    names = {"metadata_compiled.csv": V3, "a.webm": "", "a.json": "{}", "b.ogg": "", "c.wav": ""}
    tree(tmp_path / "public_dataset_v3/coughvid_20211012", names | {"wav/a.wav": ""})
    (a, b, c), notes = read("coughvid", tmp_path)
    assert [r.path.name for r in (a, b, c)] == ["a.webm", "b.ogg", "c.wav"]
    assert [r.labels.get("covid") for r in (a, b, c)] == ["positive", None, "negative"]
    assert [r.labels.get("obstructive_disease") for r in (a, b, c)] == [
        "positive",
        None,
        "negative",
    ]
    assert a.attributes == {"sex": "female", "age": 31} and "sex" not in b.labels
    assert [r.labels["physician"] for r in (a, b, c)] == ["1", "several", "4"]
    assert "1 of COUGHVID's 4" in notes[0]
    with pytest.raises(CoughkitError, match="--edition v1"):
        read("coughvid", tmp_path, split="opera-covid")


@pytest.mark.parametrize("value", ["symptomatic", "other", "healthy_cough"])
def test_a_value_that_the_publisher_never_uses_is_refused(tmp_path, value):
    tree(tmp_path, {"metadata_compiled.csv": V3.replace(value, "typo")})
    with pytest.raises(CoughkitError, match="line 3: 'typo' in"):
        read("coughvid", tmp_path)


@pytest.mark.parametrize(
    ("label", "classes", "expected"),
    [
        ("smoker", ["negative", "positive"], [[477, 129], [120, 32], [150, 40]]),
        ("sex", ["male", "female"], [[1111, 485], [278, 122], [348, 152]]),
    ],
)
def test_coswara_has_the_counts_of_operas_tasks_8_and_9(shared, label, classes, expected):
    recordings, notes = read("coswara", shared / "metadata-only/coswara", split=f"opera-{label}")
    assert counts(recordings, label, classes) == expected and not notes
    assert {r.path.name for r in recordings} == {"cough-shallow.wav"}


def test_coswaras_real_table(shared):
    recordings, _ = read("coswara", shared / "metadata-only/coswara", min_quality=0)
    people = {r.subject: r.labels for r in recordings}.values()
    assert len(recordings) == 2 * len(people) == 2 * 2746
    assert Counter(p.get("covid") for p in people) == {"negative": 1433, "positive": 681, None: 632}
    assert Counter(p.get("smoker") for p in people) == {
        "negative": 861,
        "positive": 225,
        None: 1660,
    }


def test_coswara_finds_each_persons_own_audio_or_says_to_unpack(tmp_path):
    files = {
        "combined_data.csv": "id,a,covid_status,record_date,g,smoker,cough,test_status\n"
        "p1,28,positive_mild,2020-04-23,male,y,True,p\np2,30,healthy,2020-04-23,female,,,\n",
        "annotations/cough-heavy_labels.csv": (
            "FILENAME, QUALITY\np1_cough-heavy,2\np2_cough-heavy,1"
        ),
        "annotations/cough-shallow_labels.csv": "FILENAME, QUALITY\np1_cough-shallow,0",
        "20200423/20200423.tar.gz.aa": "",
    }
    with pytest.raises(CoughkitError, match="still packed"):
        read("coswara", tree(tmp_path, files))
    tree(tmp_path, {"extracted_data/20200423/p1/cough-heavy.wav": ""})
    (first, second), notes = read("coswara", tmp_path)
    assert first.path.is_file() and not second.path.exists() and notes[0].startswith("2 Coswara")
    assert first.attributes["has_cough"] == "yes" and second.attributes["has_cough"] == "no"
    assert not {"test_status", "record_date", "covid_status"} & set(first.attributes)
    with pytest.raises(CoughkitError, match="too few people"):
        read("coswara", tmp_path, split="opera-sex")


UK = {
    "participant_metadata.csv": """\
participant_identifier,covid_test_result,covid_viral_load,age,gender,symptom_none,submission_date
f,Positive,9,65+,Male,0,2021-05-01
e,Negative,,18-44,Female,1,2021-05-01
d,Unknown/Void,,18-44,Female,1,2021-05-01
c,Positive,9,45-64,Female,0,2021-05-01
b,Negative,,18-44,Male,1,2021-05-01
a,Positive,9,18-44,Female,0,2021-05-01
""",
    "audio_metadata.csv": "participant_identifier,cough_file_name,cough_size\n"
    + "".join(f"{p},{p}1.wav,{44 if p == 'f' else 9000.0}\n" for p in "abcdef"),
    "train_test_splits.csv": """\
participant_identifier,splits,matched_train_splits,in_matched_rebalanced_test
a,train,matched_validation,False
b,val,matched_train,False
c,test,,True
d,test,,False
e,long,,False
f,train,,False
""",
    **{f"audio/audio/{p}1.wav": "" for p in "abcde"},
}


@pytest.mark.parametrize(
    ("split", "expected"),
    [
        ("standard", {"a": "train", "b": "val", "c": "test", "d": "test"}),
        ("matched", {"a": "val", "b": "train", "c": "test"}),
        ("matched-test", {"a": "train", "b": "val", "c": "test"}),
        (None, dict.fromkeys("abcde")),
    ],
)
def test_uk_splits(tmp_path, split, expected):
    recordings, _ = read("uk-covid", tree(tmp_path, UK), split=split)
    assert {r.subject: r.split for r in recordings} == expected
    assert all(r.path.is_file() for r in recordings)
    assert [r.labels["covid"] for r in recordings[:3]] == ["positive", "negative", "positive"]
    assert recordings[0].attributes == {"sex": "female", "age": "18-44", "symptom_none": "no"}


def test_uk_reads_operas_arrays_but_never_a_pickle(tmp_path):
    root, lists = tree(tmp_path / "uk", UK), tmp_path / "OPERA/datasets/covidUK"
    lists.mkdir(parents=True)
    for name, file in {"training": "b1.wav", "val": "a1.wav", "testing": "e1.wav"}.items():
        np.save(lists / f"cough_{name}_files_downsample.npy", [file])
    recordings, _ = read("uk-covid", root, split="opera", opera_lists=str(tmp_path / "OPERA"))
    assert {r.subject: r.split for r in recordings} == {"a": "val", "b": "train", "e": "test"}
    for content, cause in [(np.array(["a1.wav"], object), "plain array"), (["x.wav"], "'x.wav'")]:
        np.save(lists / "cough_val_files_downsample.npy", content)
        with pytest.raises(CoughkitError, match=cause):
            read("uk-covid", root, split="opera", opera_lists=str(lists))
    with pytest.raises(CoughkitError, match="dataset.opera_lists"):
        read("uk-covid", root, split="opera")


def test_uk_follows_operas_real_task_2_list(shared, tmp_path):
    listing = shared / "metadata-only/opera-splits/task2-uk-covid.csv"
    rows = list(enumerate(read_csv(listing)))
    results = {"0": "Negative", "1": "Positive"}
    files = {
        "participant_metadata.csv": "participant_identifier,covid_test_result\n"
        + "".join(f"p{n},{results[row['label']]}\n" for n, row in rows),
        "audio_metadata.csv": "participant_identifier,cough_file_name,cough_size\n"
        + "".join(f"p{n},{row['file']},99\n" for n, row in reversed(rows)),
    }
    recordings, _ = read("uk-covid", tree(tmp_path, files), split="opera", opera_lists=str(listing))
    expected = [[634, 366], [296, 204], [686, 314]]
    assert counts(recordings, "covid", ["negative", "positive"]) == expected


def test_coda_joins_coughs_to_people(tmp_path):
    clinical, coughs = "meta_data/Clinical/CODA_TB_", "meta_data/Cough Metadata/CODA_TB_"
    files = {
        f"{clinical}Clinical_Meta_Info.csv": "participant,sex,age,fever,tb_status\n"
        "P1,Male,30,Not sure,1\nP2,Female,41,No,0\n",
        f"{clinical}additional_variables_train.csv": "participant,Country,"
        "Microbiologicreferencestandard\nP1,UG,TB Positive\n",
        f"{coughs}Solicited_Meta_Info.csv": "participant,filename,sound_prediction_score\n"
        "P2,1.wav,0.99\nP1,2.wav,0.9\nP9,3.wav,0.9\n",
        f"{coughs}Longitudnal_Meta_Info.csv": "participant,filename\nP1,4.wav\n",
        **{f"raw_data/solicited_data/{n}.wav": "" for n in (1, 2, 3)},
        "raw_data/any name/4.wav": "",
    }
    recordings, _ = read("coda-tb", tree(tmp_path, files))
    assert [(r.subject, r.labels.get("tb")) for r in recordings] == [
        ("P2", "negative"),
        ("P1", "positive"),
        ("P9", None),
    ]
    assert recordings[1].attributes == {
        "sex": "male",
        "age": 30,
        "fever": "not sure",
        "country": "UG",
    }
    (tmp_path / f"{clinical}additional_variables_train.csv").unlink()
    (passive,), notes = read("coda-tb", tmp_path, coughs="longitudinal")
    assert passive.path.is_file() and "country" in notes[0]
    twice = files[f"{clinical}Clinical_Meta_Info.csv"] + "P1,Male,30,No,0\n"
    with pytest.raises(CoughkitError, match="'P1' is in 'participant' twice"):
        read("coda-tb", tree(tmp_path, {f"{clinical}Clinical_Meta_Info.csv": twice}))


def test_esc50(tmp_path):
    files = {
        "meta/esc50.csv": "filename,fold,target,category,esc10,src_file,take\n"
        "1-7-A-24.wav,1,24,coughing,False,7,A\n5-8-A-0.wav,5,0,dog,True,8,A\n",
        "audio/1-7-A-24.wav": "",
        "audio/5-8-A-0.wav": "",
    }
    tree(tmp_path / "ESC-50-master", files)
    (cough, dog), _ = read("esc50", tmp_path, test_fold=1)
    assert (cough.subject, cough.split, cough.events) == (
        "7",
        "test",
        None,
    ) and cough.path.is_file()
    assert (dog.labels, dog.split, dog.events) == (
        {"cough": "negative", "category": "dog"},
        "train",
        (),
    )


def test_edge_ai(tmp_path):
    sit = tmp_path / "public_dataset/14287/trial_1/mov_sit"
    marks = {"start_times": [2.5, 1], "end_times": [2.9, 1.4]}
    microphones = {"outward_facing_mic.wav": "", "body_facing_mic.wav": "", "imu.csv": ""}
    marked = tree(sit / "background_noise_music/cough", microphones)
    shutil.copytree(marked, sit / "background_noise_someone_else_cough/cough")
    shutil.copytree(marked, sit / "background_noise_music/throat_clearing")
    (sit / "background_noise_music/laugh").mkdir()
    tree(marked, {"ground_truth.json": json.dumps(marks)})
    recordings, notes = read("edge-ai", tmp_path, microphone="body")
    assert [r.events for r in recordings] == [(Event(1, 1.4), Event(2.5, 2.9)), (), None]
    assert {(r.subject, r.path.name) for r in recordings} == {("14287", "body_facing_mic.wav")}
    assert recordings[2].attributes == {"movement": "sit", "noise": "someone_else_cough"}
    assert notes[0].startswith("1 cough recording")
    for broken in ("{", "[]", json.dumps(marks | {"end_times": [3]})):
        tree(marked, {"ground_truth.json": broken})
        with pytest.raises(CoughkitError, match="ground_truth.json must hold"):
            read("edge-ai", tmp_path)
