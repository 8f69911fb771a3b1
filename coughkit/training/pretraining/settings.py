"""The `pretrain` section of a recipe. The objective's defaults are those of EAT-base."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Gt, Le, Lt

from coughkit.settings import Count, NonNegative, Share
from coughkit.training.settings import Decay


@dataclass(frozen=True)
class PretrainSettings:
    """The teacher-student objective."""

    fit: Annotated[
        Literal["repeat", "pad"],
        "repeat: short clips to the batch's longest, and crop long ones anywhere; pad, as EAT "
        "does: pad features to the backbone's window, and keep the start of long ones",
    ] = "repeat"
    mask_ratio: Annotated[float, Gt(0), Lt(1), "share of patches hidden from the student"] = 0.8
    mask_block: Annotated[Count, Le(1000), "side, in patches, of the squares left visible"] = 5
    mask_adjust: Annotated[Share, "extra share drawn, to make up for squares that overlap"] = 0.07
    clones: Annotated[Count, Le(256), "differently masked copies of each clip"] = 16
    teacher_decay: Annotated[
        tuple[Decay, Decay], "share of itself that the teacher keeps at an update: first and last"
    ] = (0.9998, 0.99999)
    teacher_ramp: Annotated[Count, "updates from the first decay to the last"] = 100_000
    decoder_layers: Annotated[Count, Le(64), "convolutions in the student's decoder"] = 6
    decoder_kernel: Annotated[Literal[3, 5, 7], "side of their kernels, in patches"] = 3
    global_weight: Annotated[
        NonNegative, "weight of the whole-clip loss against the masked-patch loss, both being means"
    ] = 192.0
