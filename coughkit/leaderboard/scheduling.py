"""Running what the cache lacks, here or on a cluster. A crash costs only the model that had it."""

from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor

from coughkit.formats.bench import Row
from coughkit.inference.network import best_device
from coughkit.leaderboard.cache import Cell, Entry, write_entry
from coughkit.leaderboard.cell import run_cell
from coughkit.leaderboard.job import Job
from coughkit.report.measures import TITLES, in_a_sentence
from coughkit.system.parallel import in_workers, run_jobs
from coughkit.system.progress import log

CRASHED = (
    "Its process died, perhaps for want of memory. Try a smaller train.batch_size, or fewer "
    "workers."
)


def run_cells(jobs: Sequence[Job], workers: int | None, cluster: str | None) -> Iterator[Cell]:
    """One for each job. Each is kept in the cache as it finishes."""
    if workers is None and best_device().type != "cpu":
        workers = 1  # they would all share one GPU
    log.info("Scoring %d row(s); the rest are in the cache.", len(jobs))
    outcomes = zip(jobs, _outcomes(jobs, workers, cluster), strict=True)
    for number, (job, outcome) in enumerate(outcomes, 1):
        if isinstance(outcome, str):
            yield Cell(Row(job.task.name, job.model, outcome))
            continue
        write_entry(job.key, outcome)  # a cluster's cache may not be this machine's
        row = outcome.cell().row
        metric = f"{in_a_sentence(TITLES[job.task.task.evaluator.main_metric])} {row.draws[0]:.3f}"
        log.info("%d of %d: %s on %s, %s", number, len(jobs), row.model, row.task, metric)
        yield outcome.cell()


def _outcomes(
    jobs: Sequence[Job], workers: int | None, cluster: str | None
) -> Iterator[Entry | str]:
    done = 0
    try:
        for outcome in run_jobs(run_cell, jobs, workers, cluster):
            done += 1
            yield outcome
    except Exception as error:
        if not _is_crash(error):
            raise
        log.warning("A worker died. The models that are left will run one at a time.")
        yield from (_alone(job, cluster) for job in jobs[done:])


def _alone(job: Job, cluster: str | None) -> Entry | str:
    """In a process of its own, so that a crash can be blamed on it."""
    try:
        if cluster:
            return list(run_jobs(run_cell, [job], cluster=cluster))[0]
        return list(in_workers(run_cell, [job], 2))[0]
    except Exception as error:
        if not _is_crash(error):
            raise
        return CRASHED


def _is_crash(error: Exception) -> bool:
    """Dask's error is known by name, since Dask need not be installed."""
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"
