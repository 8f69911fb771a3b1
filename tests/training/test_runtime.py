import os
import platform
import re
import subprocess
import sys

import pytest

from coughkit.system.runtime import is_busy

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="settings of GNU's")


def output(program, **settings):
    prefixes = ("GOMP_", "OMP_", "MALLOC_", "GLIBC_")
    clean = {name: value for name, value in os.environ.items() if not name.startswith(prefixes)}
    done = subprocess.run(
        [sys.executable, "-c", program], env=clean | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("running", "settings", "spins"),
    [
        (1, {}, 300_000),
        (9999, {}, 500),
        (9999, {"GOMP_SPINCOUNT": "7"}, 7),
        (9999, {"OMP_WAIT_POLICY": "PASSIVE"}, 0),
    ],
)
def test_openmp_spins_briefly_on_a_busy_machine_unless_the_user_chose(running, settings, spins):
    # torch's own copy of the library, without the seconds that importing torch takes
    program = f"""
import contextlib, ctypes, importlib.util, pathlib, sys, unittest.mock
from coughkit.__main__ import main
sys.argv[1:] = ["count", "--help"]
with unittest.mock.patch("pathlib.Path.read_text", return_value="0 0 0 {running}/9999 1"):
    with contextlib.suppress(SystemExit):
        main()
home = pathlib.Path(importlib.util.find_spec("torch").origin).parent
ctypes.CDLL(str(next(home.glob("lib/libgomp*"))))
"""
    shown = output(program, OMP_DISPLAY_ENV="verbose", **settings)
    assert re.findall(r"GOMP_SPINCOUNT = '(\d+)'", shown) == [str(spins)]


def test_importing_the_library_reads_no_load_and_leaves_the_environment_alone():
    program = """
import os, unittest.mock
before = dict(os.environ)
with unittest.mock.patch("pathlib.Path.read_text", return_value="0 0 0 9999/9999 1") as read:
    import coughkit
print(dict(os.environ) == before, read.call_count)
"""
    assert output(program).split() == ["True", "0"]


@pytest.mark.parametrize(
    ("cores", "running", "busy"), [(2, 1, False), (2, 2, True), (16, 4, False), (16, 13, True)]
)
def test_a_machine_is_busy_when_others_hold_half_of_it(cores, running, busy, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: cores)
    assert not is_busy(tmp_path / "loadavg")
    (tmp_path / "loadavg").write_text(f"9.48 9.40 9.56 {running}/138 30635\n")
    assert is_busy(tmp_path / "loadavg") == busy


def test_freed_memory_is_used_again_without_page_faults_unless_the_user_has_chosen():
    program = """
import resource
from coughkit.system.runtime import keep_freed_memory
keep_freed_memory()
def step():
    return len([bytearray(1 << 20) for _ in range(100)])
step()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
step()
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""
    assert int(output(program)) < 10 < int(output(program, MALLOC_TRIM_THRESHOLD_="0"))
