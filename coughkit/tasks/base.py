"""What every kind of task answers for, from the recipe's keys to the rows of predictions.csv."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from coughkit.contracts import Array, Level, Segmenter
from coughkit.data.cohort import Cohort, CohortRecording
from coughkit.data.roles import MEASURED, Role, role_by_heading
from coughkit.data.text import key
from coughkit.evaluation.intervals import Estimate, Resampling
from coughkit.outputs.scores import Prediction, Scored
from coughkit.registry import PluginChoice
from coughkit.sampling.samplers import Rows, Sampler, SegmentSampler
from coughkit.sampling.settings import SamplingSettings
from coughkit.system.severity import RankedWarning, Severity
from coughkit.tasks.settings import TaskSettings

Figures = dict[str, Any]
Table = tuple[Sequence[str], Iterable[Sequence[Any]]]
"""Column names, and rows."""
Splits = Sequence[tuple[Array, Array]]
"""For each fold, the indices of the recordings to fit on and to test on."""


class Tested(NamedTuple):
    """What a finished run tested, for pairing it with another.

    `labels` and `subjects` are by file. `draws` has each figure on the data and on every resample.
    """

    labels: dict[str, Any]
    subjects: dict[str, str]
    draws: dict[str, Array]

    @staticmethod
    def of(
        rows: Sequence[Mapping[str, str]], labels: Sequence[Any], draws: dict[str, Array]
    ) -> "Tested":
        """From a row of a table, and a label, for each file."""
        files = [row["file"] for row in rows]
        subjects = {row["file"]: row["subject"] for row in rows}
        return Tested(dict(zip(files, labels, strict=True)), subjects, draws)

    @staticmethod
    def people(rows: Sequence[Mapping[str, str]]) -> Array:
        """A number for each row's subject, in order of appearance: names may differ by run."""
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(row["subject"], len(numbers)) for row in rows])


@dataclass(frozen=True)
class Task(ABC):
    """One head's job. The training loop and the experiment runner ask it, and never what it is.

    A task is made from a recipe and its data, gets thresholds from validation data, and is saved
    with the model. `settings` are the recipe's; a task opened from a model has the defaults.
    """

    kind: ClassVar[str]
    """Its name in model.json and metrics.json."""
    level: ClassVar[Level]
    """How audio is cut for it: a recording's clips, a stream's windows, or its frames."""
    detects: ClassVar[bool] = False
    """Whether it finds coughs in time, so that no augmentation may move them."""
    keys: ClassVar[tuple[str, ...]]
    """The keys under `heads.TASK` that apply to it, beside `level` and `weight`."""
    sampler: ClassVar[type[Sampler]] = SegmentSampler
    allows_crops: ClassVar[bool] = True
    """Whether its targets still hold for a random part of a recording."""
    main_figure: ClassVar[str]
    """The name of the figure that `main_value` gives."""
    sweep_figures: ClassVar[tuple[str, ...]]
    """What a sweep can choose by."""
    subgroup_columns: ClassVar[int] = 0
    """For how many columns that nobody asked about a report gives its main figure by level."""
    compared_by: ClassVar[str] = "predictions.csv"
    """The table of a run that `compare` reads. Kinds that share a table can be compared."""

    name: str
    settings: TaskSettings = field(default_factory=TaskSettings, compare=False, kw_only=True)

    # The recipe

    @classmethod
    def fits(cls, head: type, settings: TaskSettings) -> bool:
        """Whether this head plugin with these keys asks for this kind."""
        return settings.level == cls.level

    @classmethod  # noqa: B027
    def check_segmenter(cls, segmenter: PluginChoice) -> None:
        """Refuse a segmenter whose clips it cannot learn from."""

    @classmethod
    def unused_keys(cls, settings: TaskSettings) -> dict[str, str]:
        """Of its own `keys`, those that the others switch off, each with the reason."""
        return {}

    # The data

    @classmethod
    @abstractmethod
    def from_data(
        cls,
        name: str,
        settings: TaskSettings,
        items: Sequence[CohortRecording],
        segmenter: Segmenter,
        step_s: float,
    ) -> Self:
        """The task for these recordings, or a refusal. `step_s` is the backbone's, or 0."""

    @abstractmethod
    def for_data(self, settings: TaskSettings, items: Sequence[CohortRecording]) -> Self:
        """A saved task, ready to be tested on these recordings; or a refusal."""

    @property
    def label(self) -> str:
        """The recordings' label that it learns."""
        return key(self.settings.label or self.name)

    def definition(self, item: CohortRecording) -> Any:
        """A recording's label as plain data, by which two labs check that they agree."""
        return self.targets(item, np.zeros((1, 2)))[0].item()

    @abstractmethod
    def is_labelled(self, item: CohortRecording) -> bool:
        """Whether the recording has a target."""

    def learns_from(self, item: CohortRecording, sampling: SamplingSettings) -> bool:
        """Whether the recording is of any use in training."""
        return self.is_labelled(item)

    def is_predicted(self, item: CohortRecording) -> bool:
        """Whether a held-out recording is scored."""
        return True

    @abstractmethod
    def targets(self, item: CohortRecording, spans: Array) -> Array:
        """The target of each of a recording's (n, 2) spans."""

    @abstractmethod
    def is_known(self, targets: Array) -> Array:
        """A mask of the targets that are not missing."""

    def strata(self, items: Sequence[CohortRecording]) -> list[list[Hashable]]:
        """Columns with a level for each recording, which a split balances."""
        return []

    def coverage(self, items: Sequence[CohortRecording]) -> Array:
        """(recordings, n) flags: a sample of the data keeps some of each pattern of them."""
        return np.array([[self.is_labelled(item)] for item in items])

    @abstractmethod
    def check_part(self, part: str, items: Sequence[CohortRecording], cohort: Cohort) -> None:
        """Refuse a training, validation or test part that lacks what the task needs."""

    @abstractmethod
    def describe(self, items: Sequence[CohortRecording]) -> str:
        """What there is to learn from, in a few words."""

    def group_name(self, item: CohortRecording) -> str:
        """The column that a labelled recording is in, in a table of who was studied."""
        return "All"

    def group_order(self, name: str) -> Any:
        """The key that such groups are sorted by."""
        return name

    def is_case(self, item: CohortRecording) -> bool | None:
        """For matching cases with controls; None if the recording is neither."""
        return None

    def data_warnings(self, items: Sequence[CohortRecording]) -> list[str]:
        """What a reader must know about how the labels were read."""
        return []

    # Training

    @property
    @abstractmethod
    def outputs(self) -> int:
        """How many values its head gives."""

    def input_width(self, backbone: Any, name: str) -> int:
        """The width of `head_input` for the backbone of this name, or a refusal."""
        return int(backbone.dim)

    def head_input(self, encoding: Any) -> Any:
        """The tensor of an `Encoding` that an estimator is given, with its features last."""
        return encoding.pooled

    def feature_names(self, bins: Sequence[str]) -> list[str]:
        """A name for each feature, where a front end's named bins go straight to the head."""
        return []

    def crop_target(self, item: CohortRecording, frames: Array) -> Any:
        """The target of a crop of this recording, whose (steps, 2) cough targets are `frames`."""
        return self.targets(item, np.zeros((1, 2)))[0]

    def loss_targets(self, targets: Any, logits: Any) -> Any:
        """A batch's tensor of targets, to fit the head's logits."""
        return targets

    @abstractmethod
    def class_weights(self, targets: Array) -> Array:
        """(outputs,) float32 weights for the loss, from the targets that are trained on."""

    @abstractmethod
    def estimator_rows(self, parts: Iterable[tuple[Array, Array]], most: int, seed: int) -> Rows:
        """A sample of at most `most` rows of these (features, known targets)."""

    @abstractmethod
    def row_weights(self, rows: Rows) -> Array:
        """(rows,) weights for an estimator, or a refusal if it cannot be fitted on them."""

    @abstractmethod
    def validation_figures(
        self, predictions: Sequence[Prediction], class_weights: Array
    ) -> dict[str, float]:
        """After each epoch: `loss`, and whatever else `train.monitor` can follow."""

    # Scores and decisions

    def from_head(self, scores: Array) -> Array:
        """The columns to keep of what a torch head gives."""
        return scores

    def from_estimator(self, scores: Array) -> Array:
        """The columns to keep of what an estimator gives."""
        return scores

    def with_training(self, items: Sequence[CohortRecording]) -> Self:
        """The task with whatever it keeps of the labels that a fold was fitted on."""
        return self

    def with_thresholds(self, validation: Sequence[Prediction]) -> Self:
        """The task with whatever it chooses on validation data."""
        return self

    def with_thresholds_of(self, other: "Task | None") -> Self:
        """With nothing to validate on: the task with those of the model that it started from."""
        return self

    def typical_of(self, folds: Sequence[Self]) -> Self:
        """One task for the saved model, from each fold's thresholds."""
        return folds[0]

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The keys of `rows`."""

    @abstractmethod
    def rows(self, scored: Scored) -> Iterator[dict[str, Any]]:
        """A recording's lines of predictions.csv; `run` and `predict` write the same ones."""

    @abstractmethod
    def row_labels(self, prediction: Prediction) -> Iterable[Any]:
        """The `label` of each of `rows`; '' where it is missing."""

    def tables(self, results: Sequence[Any]) -> dict[str, Table]:
        """Other CSV files of a run, by name."""
        return {}

    # Results

    @abstractmethod
    def result(self, prediction: Prediction, fold: int = 0) -> Any:
        """One recording's decisions beside its labels, in the form that `figures` takes."""

    @abstractmethod
    def figures(self, results: Sequence[Any], resampling: Resampling) -> Figures:
        """For any set of recordings: `n`, `subjects`, and `metrics` with their intervals."""

    def details(self, results: Sequence[Any], resampling: Resampling) -> Figures:
        """What metrics.json holds for the whole test set only."""
        return {}

    @abstractmethod
    def main_value(self, results: Sequence[Any]) -> float:
        """The figure by which folds and seeds are compared; NaN if it is undefined."""

    def merit(self, results: Sequence[Any]) -> float:
        """From 0 to 1 at best: the figure by which one candidate is chosen, on validation data."""
        return self.main_value(results)

    @abstractmethod
    def main_draws(self, results: Sequence[Any], resamples: int) -> Array:
        """The main figure on the data (first) and on each resample; paired between models."""

    def headline_draws(self, results: Sequence[Any], resamples: int) -> tuple[str, Array]:
        """The name and the `main_draws` of the figure that a user would judge a model by."""
        return self.main_figure, self.main_draws(results, resamples)

    @abstractmethod
    def main_estimate(self, draws: Array, results: Sequence[Any], inflation: float) -> Estimate:
        """The interval from `main_draws`, or from their mean over several seeds."""

    @classmethod
    @abstractmethod
    def tested(cls, figures: Figures, rows: Sequence[Mapping[str, str]], resamples: int) -> Tested:
        """From a run's part of metrics.json, and this task's `rows` of the file `compared_by`."""

    def score_summary(self, prediction: Prediction) -> dict[int, float]:
        """For each class in a recording, one number by which to see if two models agree on it."""
        return {}

    def sweep_values(self, figures: Figures) -> Figures:
        """The estimates in `figures` by name, `sweep_figures` among them."""
        return dict(figures["metrics"])

    @abstractmethod
    def no_audio(
        self, items: Sequence[CohortRecording], levels: Mapping[str, Sequence[str]], splits: Splits
    ) -> dict[str, float]:
        """The main figure of a model that has only each attribute's level for each recording."""

    @abstractmethod
    def no_audio_scores(
        self,
        items: Sequence[CohortRecording],
        columns: Sequence[Sequence[str]],
        train: Array,
        test: Array,
    ) -> Array:
        """(test recordings, outputs), from the levels in `columns` alone; there may be none."""

    @abstractmethod
    def confounding(self, attribute: str, no_audio: Mapping[str, float]) -> str:
        """How well the attribute does alone, to follow the word 'gives'."""

    def confounder_warnings(
        self,
        no_audio: Mapping[str, float],
        roles: Mapping[str, Role],
        within: Mapping[str, str] | None = None,
    ) -> list[str]:
        """One for each attribute that predicts the label. `within` may add a sentence to it."""
        found, warnings = self.confounders(no_audio), list[str]()
        # Confounders come in families, which must not push other warnings out of sight.
        worst = found[:1] + [n for n in found if roles[n] == "context" and n not in MEASURED][:1]
        for name in found:
            advice = (
                f"Compare people at the same {name}, and match them on it."
                if roles[name] == "covariate" or name == "duration"
                else f"Judge a model at each level of '{name}', and collect the same mix of people "
                "at each."
            )
            if role_by_heading(name) in (None, "label"):
                advice += f" If '{name}' follows from the label, set columns.{name}=outcome."
            sentences = [
                f"'{name}' alone, with no audio, gives {self.confounding(name, no_audio)} for "
                f"'{self.label}', so a model may be recognising {name}.",
                (within or {}).get(name),
                advice,
            ]
            harm = Severity.CONFOUNDER if name in worst else Severity.OTHER_CONFOUNDER
            warnings.append(RankedWarning(" ".join(filter(None, sentences)), harm))
        return warnings

    @abstractmethod
    def confounders(self, no_audio: Mapping[str, float]) -> list[str]:
        """The attributes that do well enough alone to explain a result."""

    @abstractmethod
    def result_warnings(self, found: Figures, roles: Mapping[str, Role]) -> list[str]:
        """What would make a reader trust this task's part of metrics.json too much."""

    # The saved model

    @abstractmethod
    def to_plain(self) -> dict[str, Any]:
        """Its entry in model.json, with its `kind` and `level`."""

    @classmethod
    @abstractmethod
    def from_plain(cls, name: str, saved: Mapping[str, Any]) -> Self:
        """From that entry."""

    def shares_outputs(self, other: "Task") -> bool:
        """Whether a head trained for `other` answers this task too."""
        return self.kind == other.kind
