"""results.json: all that a leaderboard is drawn from. It holds no recording's label or score."""

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from coughkit.data.roles import Role
from coughkit.data.text import read_bytes
from coughkit.errors import CoughkitError
from coughkit.report.measures import TITLES
from coughkit.system.files import jsonable, write_text

RESULTS_FORMAT = 1
RESULTS_FILE = "results.json"
MAX_BYTES = 200_000_000
Figure = float | None


@dataclass(frozen=True)
class TaskRecord:
    """A task as it was run. Results are comparable where the three hashes agree.

    `fold_mean` is False in results whose AUROC pools the scores of all the folds. `figure` is
    what its rows are ranked by: 'auroc', or 'mae' for a number.
    """

    error: str = ""
    dataset: str = ""
    label: str = ""
    level: str = ""
    classes: list[str] = field(default_factory=list)
    split: str = ""
    tested: int = 0
    subjects: int = 0
    credit: str = ""
    warnings: list[str] = field(default_factory=list)
    no_audio: dict[str, Figure] = field(default_factory=dict)
    split_sha256: str = ""
    resamples_sha256: str = ""
    protocol_sha256: str = ""
    fold_mean: bool = False
    unit: str = "subjects or recordings"
    roles: dict[str, Role] = field(default_factory=dict)
    figure: str = "auroc"


@dataclass(frozen=True)
class Row:
    """One model on one task, or the `error` that stopped it.

    draws: the task's figure, averaged over seeds, on the test data (first) and on each resample.
    seeds: each seed's own. within: (value, low, high) for each 'attribute=level'.
    interval: the figure's; None takes the percentiles of `draws`.
    approximate: the columns of leaderboard.csv whose intervals are only that.
    inflation: by how much the variance of `draws` falls short in a cross-validation.
    speed: seconds of audio encoded in a second, on `device`.
    heard: how the model is known to have been pretrained on the task's audio.
    """

    task: str
    model: str
    error: str = ""
    method: str = ""
    draws: list[Figure] = field(default_factory=list)
    seeds: list[Figure] = field(default_factory=list)
    within: dict[str, tuple[Figure, Figure, Figure]] = field(default_factory=dict)
    parameters: int | None = None
    speed: Figure = None
    device: str = ""
    heard: str = ""
    random_weights: bool = False
    licence: str = ""
    weights_sha256: str = ""
    recipe: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    interval: tuple[Figure, Figure] | None = None
    approximate: list[str] = field(default_factory=list)
    inflation: float = 1.0


@dataclass(frozen=True)
class Results:
    """Every row of a benchmark. `notes` are warnings about its models, and from merging."""

    format: int
    suite: str
    description: str
    tasks: dict[str, TaskRecord]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)

    def write(self, path: Path) -> None:
        """Without indentation, which would give each resample a line."""
        write_text(path, json.dumps(jsonable(asdict(self))) + "\n")


def results_file(source: str | Path) -> Path | None:
    """The results.json that a path is or holds."""
    path = Path(source).expanduser()
    places = (path / RESULTS_FILE, *([path] if path.suffix == ".json" else []))
    return next((place for place in places if place.is_file()), None)


def read_results(source: str | Path) -> Results:
    """Open and check a benchmark's folder, or its results.json."""
    from pydantic import TypeAdapter

    path = results_file(source)
    if path is None:
        raise CoughkitError(f"{source} has no {RESULTS_FILE}. Give a finished benchmark's folder.")
    try:
        content = json.loads(read_bytes(path, MAX_BYTES))
        if content["format"] != RESULTS_FORMAT:
            raise CoughkitError(
                f"{path} has results format {content['format']!r}, and this coughkit reads "
                f"{RESULTS_FORMAT}. Run both benchmarks with one version of coughkit."
            )
        results = TypeAdapter(Results).validate_python(content)
        _check_rows(results)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = str(error).partition("\n")[0]
        raise CoughkitError(
            f"{path} is damaged, or is not from 'coughkit bench' ({cause}). Copy it again."
        ) from None
    return results


def _check_rows(results: Results) -> None:
    lengths: dict[str, int] = {}
    if len({(row.task, row.model) for row in results.rows}) < len(results.rows):
        raise ValueError("a row is repeated")
    for row in results.rows:
        if row.task not in results.tasks:
            raise ValueError(f"it has no task '{row.task}'")
        if row.error:
            continue
        expected = lengths.setdefault(row.task, max(len(row.draws), 2))
        if len(row.draws) != expected or row.draws[0] is None or not row.seeds:
            raise ValueError(f"the scores of '{row.model}' are incomplete")
        if results.tasks[row.task].figure not in TITLES:
            raise ValueError(f"task '{row.task}' has an unknown figure")
        most = 1 if results.tasks[row.task].figure == "auroc" else math.inf
        if not all(value is None or 0 <= value <= most for value in row.draws):
            raise ValueError(f"the scores of '{row.model}' are out of range")
