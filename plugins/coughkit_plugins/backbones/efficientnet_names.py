"""Reading the files of the efficientnet_pytorch packages into timm's EfficientNet."""

from typing import Any

from coughkit_plugins.backbones.published import Tensors

ENDS = {"_conv_stem": "conv_stem", "_bn0": "bn1", "_conv_head": "conv_head", "_bn1": "bn2"}
EVERY_BLOCK = {
    "_depthwise_conv": "conv_dw",
    "_se_reduce": "se.conv_reduce",
    "_se_expand": "se.conv_expand",
}
PLAIN_BLOCK = {"_bn1": "bn1", "_project_conv": "conv_pw", "_bn2": "bn2"}
EXPANDING_BLOCK = {
    "_expand_conv": "conv_pw",
    "_bn0": "bn1",
    "_bn1": "bn2",
    "_project_conv": "conv_pwl",
    "_bn2": "bn3",
}


def from_efficientnet_pytorch(tensors: Tensors, net: Any, old: str = "", new: str = "") -> Tensors:
    """The tensors under `net`'s names, where the prefix `old` becomes `new`."""
    names = dict(ENDS)
    blocks = [
        (f"blocks.{stage}.{place}", block)
        for stage, members in enumerate(net.blocks)
        for place, block in enumerate(members)
    ]
    for index, (path, block) in enumerate(blocks):
        parts = EVERY_BLOCK | (EXPANDING_BLOCK if hasattr(block, "conv_pwl") else PLAIN_BLOCK)
        names |= {f"_blocks.{index}.{theirs}": f"{path}.{ours}" for theirs, ours in parts.items()}
    modules = {old + theirs: new + ours for theirs, ours in names.items()}
    renamed = {}
    for name, tensor in tensors.items():
        module, dot, leaf = name.rpartition(".")
        renamed[modules.get(module, module) + dot + leaf] = tensor
    return renamed
