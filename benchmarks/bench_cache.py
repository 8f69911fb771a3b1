"""How long a benchmark takes from the cache, as a share of its first run.

    python benchmarks/bench_cache.py OUT SUITE [key=value ...]

Both runs are whole commands, and the first starts from an empty cache. The leaderboards are left
in OUT/first and OUT/second.
"""

import filecmp
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def timed_run(arguments: list[str], out: Path, cache: str) -> tuple[float, float]:
    """Seconds on the clock and of CPU. One worker, so that all the CPU time is seen."""
    command = [sys.executable, "-m", "coughkit", "bench", *arguments, "--workers", "1"]
    started, before = time.monotonic(), os.times()
    done = subprocess.run([*command, "--out", out], env=os.environ | {"COUGHKIT_CACHE": cache})
    if done.returncode not in (0, 1):
        sys.exit(done.returncode)
    after = os.times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return time.monotonic() - started, cpu


def main() -> None:
    """Run twice, and compare."""
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    folders = [Path(sys.argv[1], name) for name in ("first", "second")]
    with tempfile.TemporaryDirectory() as cache:
        first, second = (timed_run(sys.argv[2:], folder, cache) for folder in folders)
    for name, cold, warm in zip(("Clock", "CPU"), first, second, strict=True):
        print(f"{name}: {cold:.1f} s, then {warm:.1f} s, which is {warm / cold:.3f} of it.")
    same = filecmp.cmp(folders[0] / "leaderboard.csv", folders[1] / "leaderboard.csv", False)
    print(f"The two leaderboards {'are identical' if same else 'DIFFER'}.")


if __name__ == "__main__":
    main()
