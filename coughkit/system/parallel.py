"""Independent jobs on local processes, or on a Dask cluster."""

import contextlib
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from coughkit.errors import CoughkitError
from coughkit.system.extras import needs_extra

WATCH_EVERY_S = 0.2
Job = TypeVar("Job")
Result = TypeVar("Result")


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_jobs(
    work: Callable[[Job], Result],
    jobs: Sequence[Job],
    workers: int | None = None,
    cluster: str | None = None,
) -> Iterator[Result]:
    """`work(job)` for each job, in order. `cluster` is the address of a Dask scheduler.

    A cluster runs a lost worker's jobs again, so `work` must be safe to repeat, and paths
    must be absolute and the same on every machine.
    """
    workers = min(workers or usable_cores(), len(jobs))
    if cluster:
        yield from _on_cluster(work, jobs, cluster)
    elif workers <= 1:
        yield from map(work, jobs)
    else:
        yield from in_workers(work, jobs, workers)


def in_workers(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int
) -> Iterator[Result]:
    """As `run_jobs`, in two or more local processes that do not outlive this one."""
    from joblib import Parallel, delayed

    pool = Parallel(workers, return_as="generator", initializer=exit_with, initargs=(os.getpid(),))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*tasks.*adjusting the input task iterator")  # on Ctrl-C
        yield from pool(delayed(work)(job) for job in jobs)


def exit_with(parent: int, *_: object) -> None:
    """In a worker: end it when the process `parent` ends, even if that is killed."""
    if os.name != "posix":
        return

    def watch() -> None:
        with contextlib.suppress(OSError):
            first = os.getppid()  # not `parent`, if a fork server made this process
            while os.getppid() == first:
                os.kill(parent, 0)  # signal 0 only asks whether it is there
                time.sleep(WATCH_EVERY_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    work: Callable[[Job], Result], jobs: Sequence[Job], address: str
) -> Iterator[Result]:
    with needs_extra("dask"):
        from distributed import Client
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CoughkitError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        futures = [client.submit(work, job, pure=False) for job in jobs][::-1]
        while futures:
            yield futures.pop().result()
