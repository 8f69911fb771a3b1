"""Independent jobs on local processes, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from coughkit.errors import CoughkitError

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
        from joblib import Parallel, delayed

        yield from Parallel(workers, return_as="generator")(delayed(work)(job) for job in jobs)


def _on_cluster(
    work: Callable[[Job], Result], jobs: Sequence[Job], address: str
) -> Iterator[Result]:
    try:
        from distributed import Client
    except ImportError:
        raise CoughkitError(
            "A cluster needs Dask. Install coughkit with its 'dask' extra."
        ) from None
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
