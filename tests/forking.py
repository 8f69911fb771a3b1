"""Separate Python processes that start at once, forked from a server that has imported torch.

Each imports coughkit and Lightning for itself, since they read the environment as they load. Use
`subprocess` where a test is about what a new interpreter imports, or how it starts.
"""

import atexit
import multiprocessing
import multiprocessing.forkserver
import os
import runpy
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

TIMEOUT_S = 300


def fork_server():
    """The multiprocessing context of the server, which is started if it is not running."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["preloaded"])
    paths = filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
    with patch.dict(os.environ, PYTHONPATH=os.pathsep.join(paths)):
        multiprocessing.forkserver.ensure_running()
    return context


class Python:
    """A running `python ARGUMENTS`, which start with a script, or with -m or -c."""

    def __init__(self, arguments, folder, variables, outputs):
        self.stdout, self.stderr = outputs / "stdout", outputs / "stderr"
        self.process = fork_server().Process(
            target=_interpret,
            args=(list(map(str, arguments)), folder, os.environ | variables, outputs),
        )
        self.process.start()

    def wait(self):
        """(exit code, stdout, stderr), once it has ended."""
        self.process.join(TIMEOUT_S)
        assert self.process.exitcode is not None, f"Still running: {self.stderr.read_text()}"
        return self.process.exitcode, self.stdout.read_text(), self.stderr.read_text()

    def kill(self):
        self.process.kill()
        self.process.join()


@contextmanager
def started(arguments, folder, variables=None):
    """A process in `folder`, with more environment `variables`, that ends with the block."""
    with tempfile.TemporaryDirectory() as outputs:
        python = Python(arguments, folder, variables or {}, Path(outputs))
        try:
            yield python
        finally:
            python.kill()


def run_together(commands, folder):
    """(exit code, stdout, stderr) for each (arguments, variables), all started at once."""
    with ExitStack() as stack:
        running = [
            stack.enter_context(started(arguments, folder, variables))
            for arguments, variables in commands
        ]
        return [python.wait() for python in running]


def run_python(arguments, folder, variables=None):
    """(exit code, stdout, stderr) of one process."""
    return run_together([(arguments, variables)], folder)[0]


def _interpret(arguments, folder, environment, outputs):
    """In the forked process: do what the interpreter does from its start to its exit."""
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    multiprocessing.set_start_method(None, force=True)
    for descriptor, name in enumerate(("stdout", "stderr"), start=1):
        with (outputs / name).open("w") as file:
            os.dup2(file.fileno(), descriptor)
    try:
        match arguments:
            case ["-m", module, *rest]:
                sys.argv = [module, *rest]
                runpy.run_module(module, run_name="__main__", alter_sys=True)
            case ["-c", program, *rest]:
                sys.argv = ["-c", *rest]
                exec(program, {"__name__": "__main__"})
            case [script, *_]:
                sys.argv = arguments
                runpy.run_path(script, run_name="__main__")
    finally:
        atexit._run_exitfuncs()  # multiprocessing leaves them out
