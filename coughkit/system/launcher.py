"""What torchrun or SLURM says of this process, in the environment. It imports no torch."""

import os

from coughkit.errors import CoughkitError

INTERACTIVE_JOBS = ("bash", "interactive")


def launched_layout() -> tuple[int, int] | None:
    """(machines, processes on each) where torchrun or srun started us."""
    env = os.environ
    if "TORCHELASTIC_RUN_ID" in env:
        return int(env["WORLD_SIZE"]) // int(env["LOCAL_WORLD_SIZE"]), int(env["LOCAL_WORLD_SIZE"])
    if not _is_srun():
        return None
    tasks, machines = int(env["SLURM_NTASKS"]), int(env.get("SLURM_NNODES", 1))
    if tasks % machines:
        raise CoughkitError(
            f"srun started {tasks} tasks on {machines} machines, which must each have as many. "
            "Give it --ntasks-per-node."
        )
    return machines, tasks // machines


def is_helper() -> bool:
    """Whether this is one of several processes, and not the first."""
    names = ("RANK", "LOCAL_RANK", "SLURM_PROCID") if _is_srun() else ("RANK", "LOCAL_RANK")
    return any(os.environ.get(name, "0") != "0" for name in names)


def _is_srun() -> bool:
    """In a shell that SLURM opened, one process inherits the whole job's count of tasks.

    Such a job is known by its name, as Lightning knows it.
    """
    env = os.environ
    is_several = "SLURM_STEP_ID" in env and int(env.get("SLURM_NTASKS", 1)) > 1
    return is_several and env.get("SLURM_JOB_NAME") not in INTERACTIVE_JOBS
