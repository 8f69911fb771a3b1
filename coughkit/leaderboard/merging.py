"""Joining the results of two labs, or refusing to."""

from dataclasses import replace
from itertools import count

from coughkit.errors import CoughkitError
from coughkit.formats.bench import Results, Row

MUST_AGREE = {
    "split_sha256": "the recordings, labels or split differ. Both need the same copy of the data "
    "and the same task settings; compare the two splits.csv",
    "protocol_sha256": "the seeds or the suite's defaults differ; compare the two suite.yaml",
    "resamples_sha256": "the bootstrap resamples differ. Both need the same 'bootstrap', and "
    "perhaps the same version of numpy",
}
REPLICATION_TOLERANCE = 0.005


def check_comparable(ours: Results, theirs: Results, source: str) -> None:
    """Refuse unless the two share a task, and agree on every task that they share."""
    shared = [
        name
        for name, task in theirs.tasks.items()
        if name in ours.tasks and not (task.error or ours.tasks[name].error)
    ]
    if not shared:
        raise CoughkitError(
            f"{source} is not comparable: it shares no finished task with these results. Run the "
            "same suite in both places."
        )
    for name in shared:
        for field, cause in MUST_AGREE.items():
            if getattr(ours.tasks[name], field) != getattr(theirs.tasks[name], field):
                raise CoughkitError(f"{source} is not comparable: in task '{name}', {cause}.")


def merge_results(ours: Results, theirs: Results, source: str) -> Results:
    """One set of results. A model that both ran keeps our row; a namesake gets a new name."""
    check_comparable(ours, theirs, source)
    rows = {(row.task, row.model): row for row in ours.rows}
    notes = [*ours.notes, *theirs.notes, f"Merged with the results in {source}."]
    notes += _version_notes(ours, theirs, source) + _pooling_notes(ours, theirs, source)
    for model in dict.fromkeys(row.model for row in theirs.rows):
        their_rows = [row for row in theirs.rows if row.model == model]
        name = _name_for(their_rows, rows)
        if name != model:
            notes.append(f"'{model}' in {source} has other weights or settings: it is '{name}'.")
        for row in their_rows:
            kept = rows.get((row.task, name))
            if kept is None or kept.error:
                rows[row.task, name] = replace(row, model=name)
            elif not row.error:
                notes += _replication_notes(kept, row, source)
    finished = {name: task for name, task in ours.tasks.items() if not task.error}
    tasks = ours.tasks | theirs.tasks | finished
    return replace(ours, tasks=tasks, rows=list(rows.values()), notes=list(dict.fromkeys(notes)))


def _name_for(their_rows: list[Row], rows: dict[tuple[str, str], Row]) -> str:
    """The first of NAME, NAME-2, ... under which we hold no other model."""

    def is_free(name: str) -> bool:
        """A model's weights may differ between tasks, so tasks that both ran decide."""
        ours = [row for row in rows.values() if row.model == name and not row.error]
        pairs = [(a, b) for a in ours for b in their_rows if not b.error]
        if shared := [(a, b) for a, b in pairs if a.task == b.task]:
            return all(a.recipe == b.recipe and _same_weights(a, b) for a, b in shared)
        return not pairs or any(_same_weights(a, b) for a, b in pairs)

    names = (their_rows[0].model + (f"-{n}" if n > 1 else "") for n in count(1))
    return next(filter(is_free, names))


def _same_weights(one: Row, other: Row) -> bool:
    return one.weights_sha256 == other.weights_sha256


def _replication_notes(kept: Row, other: Row, source: str) -> list[str]:
    ours, theirs = kept.draws[0] or 0, other.draws[0] or 0
    if abs(ours - theirs) <= REPLICATION_TOLERANCE:
        return []
    return [
        f"'{kept.model}' on '{kept.task}' scored {ours:.3f} here and {theirs:.3f} in {source}, "
        "with the same weights and settings. The first is shown."
    ]


def _version_notes(ours: Results, theirs: Results, source: str) -> list[str]:
    here, there = (
        {name: version for row in results.rows for name, version in row.versions.items()}
        for results in (ours, theirs)
    )
    other = [f"{name} {there[name]}" for name in here if there.get(name, here[name]) != here[name]]
    return [f"{source} was made with other versions: {', '.join(other)}."] if other else []


def _pooling_notes(ours: Results, theirs: Results, source: str) -> list[str]:
    return [
        f"On '{name}', {'these results pool' if task.fold_mean else f'{source} pools'} the folds' "
        "scores, which lowers AUROC, and the others take the mean over folds. Run the older "
        "benchmark again before comparing their rows."
        for name, task in theirs.tasks.items()
        if "folds" in task.split
        and name in ours.tasks
        and not ours.tasks[name].error
        and ours.tasks[name].fold_mean != task.fold_mean
    ]
