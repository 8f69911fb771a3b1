"""The `train` section of a recipe, and the keys that every head shares."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from annotated_types import Ge, Le, Lt

from coughkit.contracts import Level
from coughkit.data.targets import WindowRule
from coughkit.errors import CoughkitError
from coughkit.evaluation.curves import ThresholdRule
from coughkit.inference.decoding import Decoding
from coughkit.inference.tasks import Pool
from coughkit.settings import Count, NonNegative, Positive, Share

Decay = Annotated[float, Ge(0), Lt(1)]


@dataclass(frozen=True)
class TrainSettings:
    """How the weights are fitted."""

    epochs: Count = 20
    max_steps: Annotated[Count | None, "stop after this many updates"] = None
    batch_size: Annotated[Count, Le(65536), "clips in one pass, on each device"] = 32
    accumulate: Annotated[Count, Le(4096), "passes in one update"] = 1
    optimizer: Literal["adamw", "adam"] = "adamw"
    lr: Positive = 1e-3
    betas: tuple[Decay, Decay] = (0.9, 0.999)
    weight_decay: Annotated[NonNegative, "not applied to biases and norms"] = 0.01
    warmup: Annotated[Share, "share of the updates"] = 0.1
    schedule: Annotated[Literal["cosine", "constant"], "after the warm-up"] = "cosine"
    layer_decay: Annotated[Share, "each layer learns at this share of the rate of the next"] = 1.0
    clip_norm: Annotated[Positive | None, "largest gradient norm"] = None
    sam: Annotated[bool, "sharpness-aware minimisation; doubles the time"] = False
    sam_rho: Positive = 0.05
    precision: Annotated[
        Literal["fp32", "bf16", "fp16", "auto"],
        "auto: bf16 where the hardware has it; fp16 is refused",
    ] = "fp32"
    average_weights: Annotated[
        Decay, "decay of a moving average that replaces the weights; 0 for none"
    ] = 0.0
    freeze_backbone: bool = False
    monitor: Annotated[
        Literal["auroc", "f1", "loss", "none"],
        "validation figure whose best epoch is kept; none keeps the last",
    ] = "auroc"
    patience: Annotated[Count | None, "stop after this many epochs with no gain"] = 5
    crop_s: Annotated[
        Positive | None, "train on random crops of this length, repeating shorter clips"
    ] = None
    clips_per_epoch: Annotated[Count | None, "a random sample of the clips; null takes all"] = None
    cough_share: Annotated[Share, "frame tasks: share of crops placed on a cough"] = 0.5
    hard_negatives: Annotated[
        Share, "frame tasks: share of the other crops placed on earlier false alarms"
    ] = 0.0
    self_labelled: Annotated[
        Share, "frame tasks: share of cough crops from unmarked recordings that the model labels"
    ] = 0.0
    max_rows: Annotated[Count, "most clips or frames that a scikit-learn head is fitted on"] = (
        200_000
    )
    workers: Annotated[
        int | None, Ge(0), "loader processes; null: none on a CPU, up to 8 for a GPU"
    ] = None
    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: Annotated[Count, "on each machine; under torchrun or SLURM their count is used"] = 1

    def __post_init__(self) -> None:
        if self.precision == "fp16":
            raise CoughkitError(
                "train.precision=fp16 needs loss scaling, which overflows in SAM's second pass. "
                "Use bf16 or fp32."
            )


@dataclass(frozen=True)
class Costs:
    """What each kind of error costs."""

    miss: Positive = 1.0
    false_alarm: Positive = 1.0


@dataclass(frozen=True)
class TaskSettings:
    """The keys of `heads.TASK` that are not the head plugin's own."""

    label: Annotated[str | None, "the recordings' label to learn; the task's name if null"] = None
    level: Annotated[
        Level | None, "window and frame learn from timed coughs; null takes the head's own"
    ] = None
    positive: Annotated[
        tuple[str, ...], "the classes that count as positive, all others being negative"
    ] = ()
    weight: Annotated[Positive, "of this task's loss"] = 1.0
    class_weight: Annotated[
        Literal["balanced", "ratio", "none"], "N / (classes x N_class), or largest class / N_class"
    ] = "balanced"
    pool: Annotated[Pool, "clips to a recording, and recordings to a subject"] = "mean"
    threshold: Annotated[
        ThresholdRule | Share, "a rule to apply to validation data, or a number"
    ] = "youden"
    costs: Annotated[Costs | None, "sets the threshold from costs instead"] = None
    windows: WindowRule = field(default_factory=WindowRule)
    decode: Decoding = field(default_factory=Decoding)
