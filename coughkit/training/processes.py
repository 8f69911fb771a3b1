"""Several processes in one run, under torchrun, SLURM or `train.devices`."""

import atexit
import os
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import distributed

from coughkit.errors import CoughkitError
from coughkit.inference.network import best_device
from coughkit.system.launcher import is_helper, launched_layout
from coughkit.system.progress import progress_bar

Job = TypeVar("Job")
Result = TypeVar("Result")
PATIENCE = timedelta(days=1)  # the others wait while the first fits an estimator


def cluster_environment() -> Any:
    """Lightning's view of the launcher, which is then the same as ours."""
    from lightning_fabric.plugins import environments

    if not (layout := launched_layout()):
        return environments.LightningEnvironment()
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return environments.TorchElasticEnvironment()
    os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(layout[1]))  # `srun -n` leaves it out
    return environments.SLURMEnvironment()


def join_processes(accelerator: str) -> None:
    """Meet a launcher's other processes now: a run with no torch head never starts Lightning."""
    if distributed.is_initialized() or not launched_layout():
        return
    cluster, device = cluster_environment(), best_device(accelerator)
    if device.type != "cpu":
        torch.accelerator.set_device_index(cluster.local_rank() % torch.accelerator.device_count())
    os.environ.update(MASTER_ADDR=cluster.main_address, MASTER_PORT=str(cluster.main_port))
    distributed.init_process_group(
        distributed.get_default_backend_for_device(device),
        rank=cluster.global_rank(),
        world_size=cluster.world_size(),
        timeout=PATIENCE,
    )
    atexit.register(_leave)


def _leave() -> None:
    if distributed.is_initialized():
        distributed.destroy_process_group()


def is_first_process() -> bool:
    """Only this one writes files and prints."""
    if distributed.is_initialized():
        return distributed.get_rank() == 0
    return not is_helper()


def wait_for_all() -> None:
    """Return when every process has come this far."""
    if distributed.is_initialized():
        distributed.barrier()


def ask_first(question: Callable[..., Result], *arguments: Any) -> Result:
    """The first process's answer, in every process.

    For any look at a run's files: a process that came late would see others, and go its own way.
    """
    if not distributed.is_initialized():
        return question(*arguments)
    answer: list[Any] = [question(*arguments) if is_first_process() else None]
    try:
        distributed.broadcast_object_list(answer)
    except RuntimeError as error:
        raise CoughkitError("The run's first process has stopped. Its output says why.") from error
    return answer[0]


def distribute(work: Callable[[Job], Result], jobs: Sequence[Job], title: str = "") -> list[Result]:
    """Every result, in order, in every process; each job is done by one. `title` shows progress."""
    is_shared = distributed.is_initialized()
    rank, size = (distributed.get_rank(), distributed.get_world_size()) if is_shared else (0, 1)
    share = jobs[rank::size]
    results = [work(job) for job in (progress_bar(title, share) if title else share)]
    if not is_shared:
        return results
    shares: list[Any] = [None] * size
    distributed.all_gather_object(shares, results)
    return [shares[index % size][index // size] for index in range(len(jobs))]


def broadcast_buffers(module: Any) -> None:
    """Give every process the first one's BatchNorm statistics, which are the ones saved."""
    if distributed.is_initialized():
        for buffer in module.buffers():
            distributed.broadcast(buffer, 0)
