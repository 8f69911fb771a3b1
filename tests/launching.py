"""Starting two training processes on this machine, which meet on loopback."""

import os
import socket
import subprocess
import sys

from forking import run_together


def meeting_place():
    """The environment variables that tell the processes where to find each other."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    return {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(port),
        "GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0",
    }


def torchrun(command, folder):
    """Run `command` in `folder` under torchrun itself; returns what it printed."""
    meeting = meeting_place()
    address = [f"--master-addr={meeting['MASTER_ADDR']}", f"--master-port={meeting['MASTER_PORT']}"]
    done = subprocess.run(
        [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", *address, *command],
        cwd=folder,
        env=os.environ | meeting,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def as_torchrun_would(command, folder):
    """The same, far sooner: two forked processes are given torchrun's variables."""
    job = {"TORCHELASTIC_RUN_ID": "test", "WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2"}
    job |= {"GROUP_RANK": "0", **meeting_place()}
    ranks = [(command, job | {"RANK": rank, "LOCAL_RANK": rank}) for rank in "01"]
    codes, printed, errors = zip(*run_together(ranks, folder), strict=True)
    assert codes == (0, 0), errors
    return "".join(printed)
