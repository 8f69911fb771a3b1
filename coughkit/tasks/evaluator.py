"""The interface of a task's evaluator."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from coughkit.contracts import Array
from coughkit.data.cohort import Items
from coughkit.data.roles import Role
from coughkit.evaluation.baselines import Baseline
from coughkit.evaluation.intervals import Resampling
from coughkit.formats.estimate import Estimate
from coughkit.formats.metrics import Details, Metrics
from coughkit.formats.run import TaskMetrics
from coughkit.outputs import Output
from coughkit.tasks.objective import Objective
from coughkit.tasks.results import PREDICTIONS_FILE, Prediction, Result, Row, Table, Tested

Results = Sequence[Any]  # of the evaluator's own subclass of `Result`


@dataclass(frozen=True)
class Evaluator(ABC):
    """Judges scores against the objective's targets: thresholds, metrics, baselines, warnings."""

    main_metric: ClassVar[str]  # compares folds, seeds and subgroups
    headline_metric: ClassVar[str]  # chooses between models
    sweep_metrics: ClassVar[tuple[str, ...]]
    compared_by: ClassVar[str] = PREDICTIONS_FILE  # the table that `compare` reads

    objective: Objective

    @abstractmethod
    def epoch_metrics(self, validation: Sequence[Prediction], weights: Array) -> dict[str, float]:
        """The `loss` under these class weights, and whatever else `train.monitor` can follow."""

    @abstractmethod
    def tuned(self, fitted_on: Items, validation: Sequence[Prediction], start: Any) -> Output:
        """The output with a fold's thresholds. They are the output `start`'s, if given."""

    @abstractmethod
    def result(self, output: Any, prediction: Prediction, fold: int = 0) -> Result:
        """One recording's decisions at a `tuned` output's thresholds, beside its labels."""

    @abstractmethod
    def metrics(self, results: Results, resampling: Resampling) -> Metrics:
        """Of any set of recordings, with intervals."""

    @abstractmethod
    def details(self, results: Results, resampling: Resampling) -> Details:
        """What metrics.json holds for the whole test set only."""

    @abstractmethod
    def draws(self, results: Results, metric: str, resamples: int) -> Array:
        """A metric on the data (first) and on each resample; paired between models."""

    @abstractmethod
    def interval(self, draws: Array, results: Results, inflation: float) -> Estimate:
        """From the main metric's `draws`, or from their mean over several seeds."""

    @abstractmethod
    def score_summary(self, prediction: Prediction) -> dict[int, float]:
        """For each class in a recording, one number by which to see if two models agree on it."""

    @abstractmethod
    def baseline(self, items: Items) -> Baseline:
        """The model of these recordings' labels that is given no audio."""

    @abstractmethod
    def warnings(self, metrics: TaskMetrics, roles: Mapping[str, Role]) -> Iterable[str]:
        """What would make a reader trust this task's part of metrics.json too much."""

    @abstractmethod
    def row_labels(self, result: Any) -> Iterable[Any]:
        """The `label` of each of the output's `rows`; '' where it is missing."""

    @abstractmethod
    def tables(self, results: Results) -> dict[str, Table]:
        """A run's other CSV files, by name."""

    @classmethod
    @abstractmethod
    def tested(cls, metrics: TaskMetrics, rows: Sequence[Row], resamples: int) -> Tested:
        """From a finished run's metrics, and this task's `rows` of the file `compared_by`."""
