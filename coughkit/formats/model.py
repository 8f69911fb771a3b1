"""A saved model's model.json and heard.json."""

from typing import Any, NotRequired, TypedDict

from coughkit.formats.metrics import Metrics

MODEL_FORMAT = 3
Places = dict[str, dict[str, str]]
"""By a plugin's section (as 'backbone', or 'heads.copd') and its setting, a path in the model."""


class SavedOutput(TypedDict, total=False):
    """The fields of a task's `Output`. The oldest models give a `level` and no `kind`."""

    kind: str
    level: str
    classes: list[str]
    pool: Any
    decode: dict[str, Any]
    threshold: float
    event_threshold: float
    ranks: list[int]
    operating_points: dict[str, list[float]]
    mean: float


class SavedMember(TypedDict):
    """`fold` counts from 1, and is null for a network that was trained on all the data."""

    fold: int | None
    seed: int


class SavedGraph(TypedDict):
    """How to feed model.onnx. The first three are in samples."""

    n_fft: int
    window: int
    hop: int
    step_s: float
    context_s: float
    sha256: NotRequired[str]


class SavedClinicalModel(TypedDict):
    """The fields of a `ClinicalModel`."""

    columns: dict[str, Any]
    linear: dict[str, Any]
    addition: dict[str, Any]


class SavedStack(TypedDict):
    """What one fold puts on top of its networks, by task."""

    blends: dict[str, dict[str, Any]]
    clinical: dict[str, SavedClinicalModel]


class ModelInfo(TypedDict):
    """model.json. `plugins` and `recipe` are as a recipe has them, and `stacks` is by fold."""

    format: int
    coughkit: str
    sample_rate: int
    plugins: dict[str, Any]
    kept: NotRequired[Places]
    tasks: dict[str, SavedOutput]
    members: list[SavedMember]
    onnx: SavedGraph | None
    stacks: NotRequired[dict[str, SavedStack]]
    candidates: NotRequired[list[str]]
    credits: list[str]
    warnings: list[str]
    metrics: dict[str, Metrics]
    recipe: dict[str, Any]
    sha256: NotRequired[dict[str, str]]


class TrainingHashes(TypedDict):
    """heard.json: hashes of the training audio, and the fold that held out each tested file."""

    trained: list[str]
    held_out: dict[str, int]
