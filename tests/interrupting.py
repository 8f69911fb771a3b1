"""Stopping a command at each change that it makes to a folder."""

import errno
import os
import re
import shutil
import sys
from pathlib import Path

CHANGES = ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir")
watchers = []


def watch(event, arguments):
    """Python tells of each change to the file system just before it makes it."""
    if watchers and event in CHANGES and isinstance(arguments[0], str | Path):
        is_read = event == "open" and not arguments[2] & os.O_CREAT
        if not (is_read or (event == "os.mkdir" and Path(arguments[0]).exists())):
            watcher = watchers.pop()
            try:
                watcher(event, os.fspath(arguments[event == "os.rename"]))
            finally:
                watchers.append(watcher)


sys.addaudithook(watch)


def watched(cli, command, watcher):
    watchers.append(watcher)
    try:
        return cli(*command)
    finally:
        watchers.clear()


def kind_of(event, path):
    """The steps that differ only in a number or in which figure they write are one."""
    return event, re.sub(r"\.\w+\.part|(?<=report-files/).*|[\da-f]{16,}|\d+", "", path)


def every_state(cli, command, out):
    """Copies of `out` as a kill before each kind of step would leave it."""
    states = {}

    def snapshot(event, path):
        is_ours = out.exists() and Path(path).absolute().is_relative_to(out)
        if is_ours and (kind := kind_of(event, path)) not in states:
            states[kind] = shutil.copytree(out, out.with_name(f"state-{len(states)}"))

    assert watched(cli, command, snapshot)[0] == 0
    return states


def with_a_full_disk(cli, command, out, failed):
    """Run it again and again, with the disk full from a new kind of step on, until it succeeds.

    Gives each refusal, and adds the kinds of step to `failed`.
    """
    while True:
        before = len(failed)

        def fill(event, path, before=before):
            kind, is_full = kind_of(event, path), len(failed) > before
            if not Path(path).absolute().is_relative_to(out) or event in ("os.remove", "os.rmdir"):
                return
            if (event != "os.rename") if is_full else (kind not in failed):
                failed.update([] if is_full else [kind])
                raise OSError(errno.ENOSPC, "No space left on device", path)

        code, _, message = watched(cli, command, fill)
        if len(failed) == before or code == 0:
            assert code == 0, message
            return
        assert code == 2, message
        yield message
