import errno
from pathlib import Path

import pytest
from helpers import write_noise

from coughkit.system.files import atomic, write_csv


def test_a_failed_write_leaves_the_earlier_file_and_no_debris(tmp_path):
    def rows():
        yield ["new"]
        raise KeyboardInterrupt

    write_csv(tmp_path / "t.csv", ["x"], [["old"]])
    with pytest.raises(KeyboardInterrupt):
        write_csv(tmp_path / "t.csv", ["x"], rows())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["x\nold\n"]


def test_a_folder_is_replaced_whole(tmp_path):
    for name in ("old", "new"):
        with atomic(tmp_path / "model") as temporary:
            temporary.mkdir()
            (temporary / name).touch()
    assert [path.name for path in tmp_path.rglob("*")] == ["model", "new"]


def test_a_full_disk_gets_one_line_that_names_the_file(cli, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    sound = write_noise(tmp_path / "night.wav")
    monkeypatch.setattr(Path, "write_text", full)
    code, _, message = cli("count", sound, "--out", tmp_path / "out")
    assert code == 2 and message.count("\n") == 1
    assert "night.txt: No space left on device. Free some space" in message


def test_an_output_folder_that_is_a_file(cli, tmp_path):
    sound = write_noise(tmp_path / "night.wav")
    code, _, message = cli("count", sound, "--out", sound)
    assert code == 2 and "is a file, not a folder" in message
