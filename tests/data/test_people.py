"""Finding who made each recording, or asking."""

import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coughkit import CoughkitError
from coughkit.data.screening import list_dataset
from coughkit.registry import choose
from coughkit.system.files import write_csv

PEOPLE, EACH = 16, 4
WHO = np.repeat(np.arange(PEOPLE), EACH)
ILL = np.random.default_rng(1).permutation(np.arange(PEOPLE) % 2)[WHO]
NAMES = "anna ben cleo dan eva finn gus hal ida jo kai lea max nia otto pia".split()  # noqa: SIM905
NUMBERED = [f"rec{row}.wav" for row in range(len(WHO))]


def people(folder, columns=None, files=NUMBERED, ill=ILL, asked=("copd",), roles=None, **settings):
    """Each recording's person, and the dataset's notes. The audio need not be there."""
    columns = {"file": files, "copd": ill, **(columns or {})}
    write_csv(folder / "study.csv", list(columns), zip(*columns.values(), strict=True))
    choice = choose("dataset", {"name": "manifest", "root": folder, **settings})
    listing = list_dataset(choice, asked, roles)
    return [recording.subject for recording in listing.recordings], listing.dataset.notes


def finds_them(subjects):
    return len(set(subjects)) == len(set(zip(subjects, WHO, strict=True))) == PEOPLE


@pytest.mark.parametrize("asked", [("copd",), ()])
@pytest.mark.parametrize(
    ("heading", "form"),
    [
        *((h, "S{:03d}") for h in ("Study ID", "StudyID", "MRN", "Pat.-Nr.", "record_id", "ID")),
        *((h, "{}") for h in ("Hospital number", "Volunteer", "Code", "ID paciente")),
        ("Kennung", "K-{}"),
        ("x1", "10{}"),
    ],
)
def test_a_clear_id_is_used_and_announced(heading, form, asked, tmp_path):
    beside = {"age": 40 + WHO * 2, "FEV1": 1 + WHO / 10, "take": np.arange(len(WHO)) % EACH}
    subjects, notes = people(tmp_path, {heading: [*map(form.format, WHO)], **beside}, asked=asked)
    assert finds_them(subjects)
    assert "16 people made the 64 recordings" in notes[0] and "dataset.subject=none" in notes[0]


@pytest.mark.parametrize(
    "name",
    [
        "P{who:02d}_{take}.wav",
        "{take}-sub-{who}.wav",
        "cough_{who}7x_take{take}.wav",
        "{who}{letter}.wav",
        "A{who} ({take}).wav",
        "audio/k{who}/{take}.wav",
    ],
)
def test_an_id_in_the_file_names_is_used(name, tmp_path):
    takes = enumerate(WHO)
    files = [name.format(who=who, take=i % EACH, letter="abcd"[i % EACH]) for i, who in takes]
    subjects, notes = people(tmp_path, files=files)
    assert finds_them(subjects) and f"in names such as {files[0]}" in notes[0]


@pytest.mark.parametrize(
    ("columns", "files"),
    [
        ({"who": [NAMES[who] for who in WHO]}, NUMBERED),
        ({"x1": WHO + 100 * ILL}, NUMBERED),
        ({"MRN": WHO, "Study ID": WHO // 2}, NUMBERED),
        ({"Study ID": [f"S{who}" if row else "" for row, who in enumerate(WHO)]}, NUMBERED),
        ({}, [f"{NAMES[who]}_{row}.wav" for row, who in enumerate(WHO)]),
        ({"Case ID": np.arange(len(WHO))}, [f"p{who}_{row}.wav" for row, who in enumerate(WHO)]),
    ],
    ids=["words", "in order of class", "two ids", "a gap", "words in names", "finer than names"],
)
def test_a_doubt_stops_the_run_and_each_key_that_it_names_settles_it(columns, files, tmp_path):
    with pytest.raises(CoughkitError, match="may be of the same person") as refusal:
        people(tmp_path, columns, files)
    words = str(refusal.value).split(" set ")[1:]
    settings = [shlex.split(text.split(" ")[0].rstrip(".;"))[0] for text in words]
    assert settings[-1] == "dataset.subject=none"
    assert set(people(tmp_path, columns, files, subject="none")[0]) == {None}
    assert len(set(people(tmp_path, columns, files, subject="file")[0])) == len(WHO)
    name, _, value = settings[0].removeprefix("dataset.").partition("=")
    if "" in columns.get("Study ID", []):
        with pytest.raises(CoughkitError, match="line 2: 'study_id' is empty"):
            people(tmp_path, columns, files, **{name: value})
    else:
        assert finds_them(people(tmp_path, columns, files, **{name: value})[0])


@given(st.integers(0, 10_000), st.sampled_from([20, 60, 300]))
def test_a_table_of_different_people_is_left_alone(tmp_path, seed, rows):
    rng = np.random.default_rng(seed)
    ill = np.arange(rows) % 2
    columns = {
        "No": np.arange(rows),
        "Age": 30 + 30 * ill + rng.integers(12, size=rows),
        "site_id": rng.integers(4, size=rows) * 2 + ill,
        "GOLD": ill * rng.integers(1, 5, size=rows),
        "marker": (3 * ill + rng.random(rows)).round(1),
        "mood": rng.integers(30, size=rows),
        "Date": [f"2025-03-{1 + 14 * is_ill + rng.integers(14):02d}" for is_ill in ill],
    }
    files = [f"{('healthy', 'copd')[is_ill]}_{row // 2:03d}.wav" for row, is_ill in enumerate(ill)]
    assert people(tmp_path, columns, files, ill) == ([None] * rows, [])


def test_roles_settle_it_too(tmp_path):
    columns = {"Who": [NAMES[who] for who in WHO]}
    assert finds_them(people(tmp_path, columns, roles={"Who": "person"})[0])
    assert set(people(tmp_path, columns, roles={"who": "context"})[0]) == {None}
    with pytest.raises(CoughkitError, match="columns.who=person cannot apply"):
        people(tmp_path, columns, roles={"who": "person"}, subject="none")


def test_folders_of_classes_get_their_people_from_the_names(tmp_path):
    for row, (who, ill) in enumerate(zip(WHO, ILL, strict=True)):
        (tmp_path / str(ill)).mkdir(exist_ok=True)
        (tmp_path / str(ill) / f"patient{who}_{row}.wav").touch()

    def subjects(**settings):
        listing = list_dataset(choose("dataset", {"name": "folders", "root": tmp_path, **settings}))
        return {recording.subject for recording in listing.recordings}

    assert subjects() == {f"patient{who}" for who in range(PEOPLE)}
    assert subjects(subject="none") == {None}


@pytest.mark.parametrize("heading", ["Patient ID", "Study ID"])
@pytest.mark.parametrize(
    "form", ["P{:03d}-{}", "P{:03d}{letter}", "S{}-V{}", "10{}_rec{}", "A-{}.{}"]
)
def test_an_id_that_numbers_a_persons_recordings_gives_the_person(heading, form, tmp_path):
    ids = [form.format(who, row % EACH, letter="abcd"[row % EACH]) for row, who in enumerate(WHO)]
    subjects, notes = people(tmp_path, {heading: ids})
    assert finds_them(subjects) and "in ids such as" in notes[0]
    assert len(set(people(tmp_path, {heading: ids}, subject=heading)[0])) == len(WHO)


def test_a_doubtful_stem_is_asked_about_and_a_sites_prefix_is_no_stem(tmp_path):
    ids = {"Patient": [f"P{who}-{row % EACH}" for row, who in enumerate(WHO)]}
    changing = np.where(np.arange(len(WHO)) % 32 == 0, 1 - ILL, ILL)
    with pytest.raises(CoughkitError, match="several ids may be of one person") as refusal:
        people(tmp_path, ids, ill=changing)
    pattern = str(refusal.value).split("subject_pattern=")[1].split("'")[0]
    assert finds_them(
        people(tmp_path, ids, ill=changing, subject="patient", subject_pattern=pattern)[0]
    )
    subjects, notes = people(
        tmp_path, {"Patient": [f"S{who // 2}-{who % 2}" for who in WHO]}, ill=WHO % 2
    )
    assert finds_them(subjects) and not notes


@pytest.mark.parametrize("column", ["patient", None], ids=["in a column", "in file names"])
@pytest.mark.parametrize("pattern", [r"([AB]\d+)-(\w+)", r"(A\d+)|(B\d+)", r"[AB]\d+"])
def test_a_patterns_first_group_is_the_person(pattern, column, tmp_path):
    expected = [f"{'AB'[who % 2]}{who}" for who in WHO]
    ids = [f"{person}-take{row}" for row, person in enumerate(expected)]
    files = [f"{written}.wav" for written in ids]
    subjects, _ = people(tmp_path, {"patient": ids}, files, subject=column, subject_pattern=pattern)
    assert subjects == expected


def test_a_dash_parts_nobody_and_ids_that_start_again_at_each_site_are_noticed(tmp_path):
    assert finds_them(
        people(tmp_path, {"patient": [f"P{'-' * (r % 2)}{who:03d}" for r, who in enumerate(WHO)]})[
            0
        ]
    )
    columns = {"patient": WHO % 8, "site": WHO // 8, "age": 20 + 3 * WHO}
    assert "dataset.subject=site+patient" in people(tmp_path, columns)[1][0]
    subjects, notes = people(tmp_path, columns, subject="site+patient")
    assert finds_them(subjects) and not notes
