"""Several processes in one run, under torchrun, SLURM or `train.devices`."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from torch import distributed

Job = TypeVar("Job")
Result = TypeVar("Result")


def launched_layout() -> tuple[int, int] | None:
    """(machines, processes on each) where torchrun or srun started us."""
    env = os.environ
    if "TORCHELASTIC_RUN_ID" in env:
        return int(env["WORLD_SIZE"]) // int(env["LOCAL_WORLD_SIZE"]), int(env["LOCAL_WORLD_SIZE"])
    if "SLURM_STEP_ID" in env and int(env.get("SLURM_NTASKS", 1)) > 1:
        return int(env["SLURM_NNODES"]), int(env["SLURM_NTASKS"]) // int(env["SLURM_NNODES"])
    return None


def is_first_process() -> bool:
    """Only this one writes files and prints."""
    if distributed.is_initialized():
        return distributed.get_rank() == 0
    names = ("RANK", "LOCAL_RANK", *(["SLURM_PROCID"] if launched_layout() else []))
    return all(os.environ.get(name, "0") == "0" for name in names)


def wait_for_all() -> None:
    """Return when every process has come this far."""
    if distributed.is_initialized():
        distributed.barrier()


def distribute(work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    """Every result, in order, in every process; each job is done by exactly one."""
    if not distributed.is_initialized():
        return [work(job) for job in jobs]
    size = distributed.get_world_size()
    shares: list[Any] = [None] * size
    distributed.all_gather_object(
        shares, [work(job) for job in jobs[distributed.get_rank() :: size]]
    )
    return [shares[index % size][index // size] for index in range(len(jobs))]


def broadcast_buffers(module: Any) -> None:
    """Give every process the first one's BatchNorm statistics, which are the ones saved."""
    if distributed.is_initialized():
        for buffer in module.buffers():
            distributed.broadcast(buffer, 0)
