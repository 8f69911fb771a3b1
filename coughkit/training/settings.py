"""The `train` section of a recipe."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le, Lt

from coughkit.errors import CoughkitError
from coughkit.sampling.settings import SamplingSettings
from coughkit.settings import Count, NonNegative, Positive, Share

Decay = Annotated[float, Ge(0), Lt(1)]


@dataclass(frozen=True)
class LoraSettings:
    """Low-rank adapters, which learn in place of the weights that they are added to."""

    rank: Annotated[Count, Le(1024), "of each adapter; a higher one can change more"] = 8
    alpha: Annotated[Positive | None, "an adapter is scaled by alpha / rank; null: by 2"] = None


@dataclass(frozen=True)
class TrainSettings(SamplingSettings):
    """How the weights are fitted."""

    epochs: Annotated[Count, "most passes over the training clips"] = 20
    max_steps: Annotated[Count | None, "stop after this many updates"] = None
    batch_size: Annotated[Count, Le(65536), "clips in one pass, on each device"] = 32
    accumulate: Annotated[
        Count, Le(4096), "batches whose gradients are added up for one update"
    ] = 1
    optimizer: Annotated[
        Literal["adamw", "adam"], "adamw keeps weight decay apart from the gradient"
    ] = "adamw"
    lr: Annotated[Positive, "learning rate at the end of the warm-up"] = 1e-3
    betas: Annotated[tuple[Decay, Decay], "decay of Adam's two moving averages"] = (0.9, 0.999)
    weight_decay: Annotated[
        NonNegative, "pull of the weights towards zero; biases and norms are exempt"
    ] = 0.01
    warmup: Annotated[Share, "share of the updates over which the learning rate rises"] = 0.1
    schedule: Annotated[
        Literal["cosine", "constant"], "how the learning rate goes on after the warm-up"
    ] = "cosine"
    layer_decay: Annotated[Share, "each layer learns at this share of the rate of the next"] = 1.0
    clip_norm: Annotated[Positive | None, "largest gradient norm"] = None
    sam: Annotated[bool, "sharpness-aware minimisation; doubles the time"] = False
    sam_rho: Annotated[Positive, "how far from the weights SAM looks"] = 0.05
    precision: Annotated[
        Literal["fp32", "bf16", "fp16", "auto"],
        "auto: bf16 where the hardware has it; fp16 is refused",
    ] = "fp32"
    average_weights: Annotated[
        Decay, "decay of a moving average that replaces the weights; 0 for none"
    ] = 0.0
    freeze_backbone: Annotated[bool, "train the heads alone; the front end is frozen too"] = False
    top_blocks: Annotated[Count | None, "train only the backbone's last blocks, this many"] = None
    lora: Annotated[
        LoraSettings | None, "train low-rank adapters (LoRA) in the blocks, and not their weights"
    ] = None
    zero_heads: Annotated[
        bool, "start a new head's last layer at zero, so that it does not upset pretrained weights"
    ] = False
    monitor: Annotated[
        Literal["auroc", "f1", "loss", "none"],
        "validation metric whose best epoch is kept; none keeps the last",
    ] = "auroc"
    patience: Annotated[Count | None, "stop after this many epochs with no gain"] = 5
    workers: Annotated[
        int | None, Ge(0), "loader processes; null: none on a CPU, up to 8 for a GPU"
    ] = None
    logger: Annotated[
        Literal["tensorboard", "csv", "mlflow", "wandb"] | None,
        "also give each epoch's metrics to this Lightning logger; wandb sends them to its server",
    ] = None
    log_dir: Annotated[str, "the folder that the logger writes in"] = "runs/logs"
    accelerator: Annotated[Literal["auto", "cpu", "gpu"], "auto takes a GPU where there is one"] = (
        "auto"
    )
    devices: Annotated[
        Count, "GPUs or processes on each machine; under torchrun or SLURM, their count is used"
    ] = 1

    @property
    def is_partial(self) -> bool:
        """Whether only part of the backbone is to learn."""
        return bool(self.top_blocks or self.lora) and not self.freeze_backbone

    def __post_init__(self) -> None:
        if self.precision == "fp16":
            raise CoughkitError(
                "train.precision=fp16 needs loss scaling, which overflows in SAM's second pass. "
                "Use bf16 or fp32."
            )
