"""metrics.json of `run` and `evaluate`. What is undefined is NaN in memory, and null in a file."""

from typing import Any, NotRequired, TypedDict

from coughkit.formats.data import DataSummary
from coughkit.formats.estimate import Estimate, Estimates
from coughkit.formats.metrics import Curves, Details, Metrics, Numbers
from coughkit.formats.model import SavedMember, SavedOutput

RUN_FORMAT = 1
History = list[dict[str, float]]
"""A row for each epoch."""
HeadTables = dict[str, dict[str, Any]]
"""What `EstimatorHead.tables` gave."""


class LevelMetrics(Metrics):
    """At one level of an attribute. `members` are its subjects, if those were asked for."""

    members: NotRequired[list[str]]


class Subgroup(Estimate):
    """The main metric at one level of an attribute."""

    n: int


class Matched(Metrics):
    """On `pairs` of a case and a control who are alike in the columns `on`; if any."""

    on: list[str]
    pairs: int
    files: list[str]


class Rival(Metrics, total=False):
    """Another model on the same folds. `difference` is the reference's main metric less its own."""

    difference: Estimate
    p_value: float
    shares: list[float]
    validation_auroc: list[float]
    validation_mae: list[float]


class Clinical(TypedDict):
    """The `models` 'clinical', 'audio' and 'combined'."""

    covariates: list[str]
    models: dict[str, Rival]


class Start(Metrics):
    """The model in `init`, and the `difference` that training made to the metric `figure`."""

    name: str
    figure: str
    difference: Estimate


class Change(TypedDict):
    """A metric in the model's `own` test and `here`, and the second less the first."""

    own: Estimate
    here: Estimate
    difference: Estimate


class Seeds(TypedDict):
    """The main metric of each seed's own networks."""

    auroc: NotRequired[list[float]]
    mae: NotRequired[list[float]]
    mean: float
    sd: float


class ColumnSummary(TypedDict):
    """One column in one group of people: `counts` of its levels, or a number's `quartiles`."""

    missing: int
    counts: NotRequired[dict[str, int]]
    quartiles: NotRequired[Numbers]


class GroupSize(TypedDict):
    """Of one class."""

    subjects: int
    recordings: int


class Participants(TypedDict):
    """Who was studied. `columns` is by column, and then by group."""

    groups: dict[str, GroupSize]
    columns: dict[str, dict[str, ColumnSummary]]


class WorstError(TypedDict):
    """Its row of predictions.csv. `effects` are on the score, of the audio from `start_s` on."""

    file: str
    label: Any
    score: float
    predicted: Any
    start_s: float
    effects: NotRequired[Curves]


class LayerChoice(TypedDict):
    """One network's: each layer's AUROC, or R squared, within its training part."""

    scores: list[float]
    chosen: list[int]


class TaskMetrics(Metrics, Details, total=False):
    """One task. Lists are by fold; `by` and `subgroups` by attribute, and then by level.

    The keys that end in a metric's name are there for the task's main metric.
    """

    kind: str
    level: str
    unit: str
    recordings: int
    variance_inflation: float
    thresholds: list[SavedOutput]
    no_audio: dict[str, float]
    by: dict[str, dict[str, LevelMetrics]]
    subgroups: dict[str, dict[str, Subgroup]]
    folds: list[Metrics]  # {} for a fold that tested nothing
    fold_auroc: list[float]
    fold_mae: list[float]
    participants: Participants
    matched: Matched
    errors: list[WorstError]
    # Of a run
    validation_auroc: list[float]
    validation_mae: list[float]
    uses_covariates: bool
    tables: HeadTables
    sites: dict[str, Metrics]
    seeds: Seeds
    candidates: dict[str, Rival]
    clinical: Clinical
    start: Start
    layers: dict[str, list[LayerChoice]]  # by candidate
    # Of an evaluation
    change: dict[str, Change]
    held_out: bool


class MemberHistory(SavedMember):
    """How one network's training went."""

    best_epoch: int | None
    history: History


class PilotResult(TypedDict):
    """A pilot's `validation` metrics, or the `error` that stopped its training."""

    validation: Estimates
    error: str | None


class PilotRow(PilotResult):
    """With its `setting`, numbered from 1."""

    setting: int
    overrides: dict[str, Any]


class Sweep(TypedDict):
    """`recordings` has the files of the pilots' 'train' and 'val' parts."""

    task: str
    metric: str
    recordings: dict[str, list[str]]
    pilots: list[PilotRow]
    winner: int


class Pretraining(TypedDict):
    """It has `collapsed` if the spread of the teacher's targets fell below `collapsed_below`."""

    recordings: int
    minutes: float
    updates: int
    collapsed: bool
    collapsed_below: float
    history: History


class Overlap(TypedDict):
    """Of the `checked` recordings, those that the evaluated model was trained on."""

    checked: int
    near_copies: bool
    recordings: int
    files: list[str]
    left_out: bool


class RunMetrics(TypedDict, total=False):
    """The whole file. `candidates` has a description of each."""

    format: int
    name: str
    summary: list[str]
    warnings: list[str]
    tasks: dict[str, TaskMetrics]
    data: DataSummary
    recipe: dict[str, Any]
    versions: dict[str, str]
    seconds: float
    # Of a run
    training: list[MemberHistory]
    candidates: dict[str, str]
    saved_candidates: list[str]
    sweep: Sweep
    pretraining: Pretraining
    # Of an evaluation
    evaluation: dict[str, Any]
    overlap: Overlap
    audit: str


def settings_of(run: RunMetrics) -> dict[str, Any]:
    """A run's recipe; or an evaluation's keys, since its `recipe` is that of the tested model."""
    return run.get("evaluation", run["recipe"])


def one_class_folds(task: TaskMetrics) -> list[int]:
    """The indices of the folds that a two-class task's mean AUROC leaves out."""
    is_defined = [auroc is not None and 0 <= auroc <= 1 for auroc in task.get("fold_auroc", ())]
    if len(task["classes"]) > 2 or not any(is_defined):
        return []
    return [index for index, fold in enumerate(task["folds"]) if fold and not is_defined[index]]
