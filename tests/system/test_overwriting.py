"""What --overwrite may replace, and what it never does."""

import json
import shutil
import threading
from pathlib import Path

import pytest
from helpers import TINY, write_noise

import coughkit
from coughkit.errors import CoughkitError
from coughkit.formats.model import MODEL_FORMAT
from coughkit.system import moves
from coughkit.system.files import write_text
from coughkit.system.fresh import fresh_folder
from coughkit.system.results import ResultFiles, claim

OUTPUTS = ResultFiles("demo", "main.json", ("table.csv", "tree", "tracks"), editable="tracks")
FIXTURES = Path(__file__).parents[1] / "fixtures"


def publish(
    out, version, names=("table.csv", "tree/a/b", "tracks/p1"), outputs=OUTPUTS, meanwhile=None
):
    with claim(out, outputs, overwrite=True) as folder:
        for name in (outputs.main, *names):
            write_text(folder.staging / name, f'{{"format": {version}}}')
        if meanwhile:
            meanwhile()
        folder.publish()


def versions(out):
    files = (path for path in out.rglob("*") if path.is_file() and ".coughkit" not in path.parts)
    return {path.relative_to(out).as_posix(): path.read_text().strip("{}")[-1] for path in files}


def test_only_its_own_unchanged_files_go(tmp_path, caplog):
    publish(tmp_path, 1, ["table.csv", "tree/a/b", "tree/gone/c", "tracks/p1", "tracks/p2"])
    for name in ("notes", "tree/a/my_net.py", "tree/new", "tracks/p1", "tracks/p3"):
        (tmp_path / name).write_text("u")
    publish(tmp_path, 2, ["tree/a/b", "tree/new", "tracks/p1", "tracks/p2"])
    assert versions(tmp_path) == {
        **dict.fromkeys(["main.json", "tree/a/b", "tree/new", "tracks/p2"], "2"),
        **dict.fromkeys(["notes", "tree/a/my_net.py", "tracks/p1", "tracks/p3"], "u"),
        "set-aside/tree/new": "u",
    }
    assert (
        "in place of the new: tracks/p1." in caplog.text and not (tmp_path / "tree/gone").exists()
    )
    publish(tmp_path, 3)
    assert versions(tmp_path)["tracks/p1"] == "u"


@pytest.mark.parametrize("name", ["table.csv", "tree/a/b", "main.json"])
def test_a_changed_output_is_refused_first_or_set_aside_if_it_changes_later(tmp_path, name):
    publish(tmp_path, 1)
    publish(tmp_path, 2, meanwhile=lambda: (tmp_path / name).write_text("u"))
    assert versions(tmp_path)[f"set-aside/{name}"] == "u" and versions(tmp_path)[name] == "2"
    (tmp_path / name).write_text("v")
    with pytest.raises(CoughkitError, match=f"{name} changed after coughkit wrote it"):
        publish(tmp_path, 3, meanwhile=lambda: pytest.fail("it started"))


def test_a_folder_of_the_users_own_is_refused_before_any_work(cli, tmp_path):
    write_noise(tmp_path / "audio/p1.wav")
    for name in ("labels/p1.txt", "frames.csv", "model/my_net.py"):
        write_text(tmp_path / name, "u")
    for command in (["count", tmp_path / "audio"], ["run", "demo"]):
        code, _, message = cli(*command, "--out", tmp_path, "--overwrite")
        assert code == 2 and "did not write, so even --overwrite" in message
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "audio",
        "frames.csv",
        "labels",
        "model",
    ]


@pytest.mark.usefixtures("quick_runs")
def test_a_first_release_folder_is_set_aside_whole(tmp_path):
    out = shutil.copytree(FIXTURES / "format-1/run", tmp_path / "run")
    (out / "model/my_net.py").write_text("mine")
    old = {p.relative_to(out): p.read_bytes() for p in out.rglob("*") if p.is_file()}
    with pytest.raises(CoughkitError, match="add --overwrite"):
        coughkit.run(TINY, out=out)
    coughkit.run(TINY, out=out, overwrite=True)
    assert all((out / "set-aside" / name).read_bytes() == content for name, content in old.items())
    assert coughkit.load_model(out).info["format"] == MODEL_FORMAT


def test_another_commands_file_is_set_aside_and_the_rest_of_them_stay(tmp_path):
    publish(tmp_path, 1)
    publish(tmp_path, 2, ["table.csv"], ResultFiles("other", "other.json", ("table.csv",)))
    by_name = versions(tmp_path)
    assert (by_name["main.json"], by_name["set-aside/table.csv"], by_name["table.csv"]) == (
        "1",
        "1",
        "2",
    )


def test_a_record_from_elsewhere_reaches_nothing_outside_the_folder(tmp_path):
    publish(tmp_path / "out", 1)
    (tmp_path / "precious").write_text("u")
    (tmp_path / "out" / moves.JOURNAL).write_text(
        json.dumps([[".coughkit/scratch/x", "../precious"]])
    )
    with pytest.raises(CoughkitError, match="is damaged"):
        publish(tmp_path / "out", 2)
    assert (tmp_path / "precious").exists()


def test_a_file_edited_after_a_kill_survives_the_undoing(tmp_path, monkeypatch):
    publish(tmp_path / "out", 1)

    def killed(folder, source, target, move=moves._move):
        if target == "main.json" and "new" in source:
            shutil.copytree(folder, tmp_path / "killed")
        move(folder, source, target)

    monkeypatch.setattr(moves, "_move", killed)
    publish(tmp_path / "out", 2)
    (tmp_path / "killed/tracks/p1").write_text("u")
    with claim(tmp_path / "killed", OUTPUTS, overwrite=True):
        by_name = versions(tmp_path / "killed")
    assert (by_name["tracks/p1"], by_name["set-aside/tracks/p1"]) == ("1", "u")


def test_a_thread_is_refused_too_and_a_failure_leaves_no_folder(tmp_path):
    refusals, out = [], tmp_path / "a/b"

    def second():
        with pytest.raises(CoughkitError, match="in use") as refusal:
            publish(out, 2)
        refusals.append(refusal)

    with claim(out, OUTPUTS, overwrite=False):
        (thread := threading.Thread(target=second)).start()
        thread.join()
    assert refusals and not list(tmp_path.iterdir())


def test_commands_that_start_together_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [fresh_folder("count").name for _ in range(2)] == ["count", "count-2"]
