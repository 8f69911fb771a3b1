"""How this process waits for threads and reuses memory. A user's own settings always stand."""

import os
import sys
import time
from pathlib import Path

# GNU OpenMP's own 300,000 keeps an idle thread spinning for milliseconds. On a shared machine it
# holds the core that the thread it waits for needs. On an idle one, so few would be slower.
SPINS_IF_BUSY = 500
LOAD_READINGS, READING_EVERY_S = 5, 0.003
KEPT_FREE_BYTES, LARGEST_KEPT_BLOCK = 256 << 20, 32 << 20
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def limit_spinning() -> None:
    """Has effect only before torch is imported, which is when OpenMP reads its settings."""
    if not {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT"} & set(os.environ) and is_busy():
        os.environ["GOMP_SPINCOUNT"] = str(SPINS_IF_BUSY)


def is_busy(load: Path = Path("/proc/loadavg")) -> bool:
    """Whether other threads hold half of the machine's cores now, and not just for an instant."""
    for _ in range(LOAD_READINGS):
        try:
            running = int(load.read_text().split()[3].partition("/")[0])
        except (OSError, ValueError, IndexError):
            return False
        if 2 * (running - 1) < (os.cpu_count() or 1):
            return False
        time.sleep(READING_EVERY_S)
    return True


def keep_freed_memory() -> None:
    """Or glibc returns each training step's tensors to the system, and faults them in again."""
    if sys.platform != "linux" or any(
        name.startswith(("MALLOC_TRIM", "MALLOC_MMAP", "GLIBC_TUNABLES")) for name in os.environ
    ):
        return
    import ctypes

    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_BLOCK)
        mallopt(M_TRIM_THRESHOLD, KEPT_FREE_BYTES)
