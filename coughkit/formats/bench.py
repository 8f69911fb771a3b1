"""results.json of `bench`, from which a leaderboard is drawn. It holds no recording's label."""

from dataclasses import dataclass, field
from typing import Any

from coughkit.formats.data import Role

RESULTS_FORMAT = 1
Metric = float | None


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
    no_audio: dict[str, Metric] = field(default_factory=dict)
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

    draws: the task's metric, averaged over seeds, on the test data (first) and on each resample.
    seeds: each seed's own. within: (value, low, high) for each 'attribute=level'.
    interval: the metric's; None takes the percentiles of `draws`.
    approximate: the columns of leaderboard.csv whose intervals are only that.
    inflation: by how much the variance of `draws` falls short in a cross-validation.
    speed: seconds of audio encoded in a second, on `device`.
    heard: how the model is known to have been pretrained on the task's audio.
    pretrained_on, licence, revision: of its starting weights, where they are known.
    layer_scores: with backbone.layer=auto, each layer's mean score within the training parts.
    """

    task: str
    model: str
    error: str = ""
    method: str = ""
    draws: list[Metric] = field(default_factory=list)
    seeds: list[Metric] = field(default_factory=list)
    within: dict[str, tuple[Metric, Metric, Metric]] = field(default_factory=dict)
    parameters: int | None = None
    speed: Metric = None
    device: str = ""
    heard: str = ""
    random_weights: bool = False
    licence: str = ""
    weights_sha256: str = ""
    recipe: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    interval: tuple[Metric, Metric] | None = None
    approximate: list[str] = field(default_factory=list)
    inflation: float = 1.0
    pretrained_on: list[str] = field(default_factory=list)
    revision: str = ""
    layer_scores: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Results:
    """Every row of a benchmark. `notes` are warnings about its models, and from merging."""

    format: int
    suite: str
    description: str
    tasks: dict[str, TaskRecord]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
