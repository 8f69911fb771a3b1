"""EAT in its authors' file layouts, and its forward pass on torch's own transformer layer."""

import argparse
import enum

import numpy as np
import torch
from backbones.support import replaced
from omegaconf import OmegaConf
from torch import nn
from torch.nn import functional

IMAGE = "modality_encoders.IMAGE."
DIM, DEPTH, HEADS = 96, 4, 3


class Modality(enum.Enum):
    IMAGE = 2


def positions(times=768):
    rates = 10000 ** -(np.arange(DIM // 4) / (DIM // 4))
    rows = [
        np.concatenate([wave(index * rates) for index in (band, time) for wave in (np.sin, np.cos)])
        for time in range(times)
        for band in range(8)
    ]
    return torch.tensor(np.array(rows), dtype=torch.float32)[None]


def encoder_tensors():
    """Random weights in half precision, under the names of a fairseq pretraining file."""
    torch.manual_seed(2)
    shapes = {
        IMAGE + "local_encoder.proj": (DIM, 1, 16, 16),
        IMAGE + "context_encoder.norm": (DIM,),
    }
    for block in range(DEPTH):
        parts = {"norm1": (DIM,), "norm2": (DIM,), "attn.qkv": (3 * DIM, DIM)}
        parts |= {"attn.proj": (DIM, DIM), "mlp.fc1": (4 * DIM, DIM), "mlp.fc2": (DIM, 4 * DIM)}
        shapes |= {f"blocks.{block}.{name}": shape for name, shape in parts.items()}
    tensors = random_layers(shapes)
    tensors[IMAGE + "extra_tokens"] = torch.randn(1, 1, DIM).half()
    tensors[IMAGE + "fixed_positional_encoder.positions"] = positions().half()
    return tensors


def random_layers(shapes):
    tensors = {}
    for name, shape in shapes.items():
        tensors[f"{name}.weight"] = (0.1 * torch.randn(shape) + (len(shape) == 1)).half()
        tensors[f"{name}.bias"] = (0.1 * torch.randn(shape[0])).half()
    return tensors


def fairseq_file(model):
    """The weights among all else that fairseq's trainer pickles."""
    return {
        "args": None,
        "cfg": OmegaConf.create({"model": {"modality": Modality.IMAGE, "betas": [0.9, 0.95]}}),
        "model": model,
        "task_state": {Modality.IMAGE: argparse.Namespace(seen={1, 2}, raw=b"\xff")},
        "optimizer_history": [{"num_updates": np.int64(7), "loss": np.ones(3)}],
        "last_optimizer_state": {"state": {0: {"exp_avg": torch.ones(3)}}},
    }


def pretrained_file(tensors):
    shapes = {f"{IMAGE}decoder.blocks.{j}.0": (DIM, DIM // 16, 3, 3) for j in range(3)}
    decoder = random_layers(shapes | {IMAGE + "decoder.proj": (DIM, DIM)})
    teacher = {name: torch.zeros(t.shape) for name, t in tensors.items()}
    return fairseq_file(tensors | decoder | {"_ema": teacher})


def classifier():
    return random_layers({"fc_norm": (DIM,), "head": (527, DIM)})


def fine_tuned_file(tensors):
    return fairseq_file({f"model.{name}": t for name, t in tensors.items()} | classifier())


def hub_file(tensors):
    flat = replaced(tensors, (IMAGE, ""), ("context_encoder.norm", "pre_norm")) | classifier()
    return {f"model.{name}": tensor for name, tensor in flat.items()}


@torch.no_grad()
def reference_forward(tensors, image, visible=slice(None)):
    """(1, 1, frames, 128) -> the output tokens, and each block's MLP output."""
    weights = {name.removeprefix(IMAGE): tensor.float() for name, tensor in tensors.items()}

    def layer(name):
        return weights[f"{name}.weight"], weights[f"{name}.bias"]

    patches = functional.conv2d(image, *layer("local_encoder.proj"), stride=16).flatten(2).mT
    patches = patches + weights["fixed_positional_encoder.positions"][:, : patches.shape[1]]
    tokens = torch.cat([weights["extra_tokens"], patches[:, visible]], dim=1)
    tokens = functional.layer_norm(tokens, (DIM,), *layer("context_encoder.norm"), eps=1e-6)
    changes = []
    for index in range(DEPTH):
        block = nn.TransformerEncoderLayer(DIM, HEADS, 4 * DIM, 0, "gelu", 1e-6, batch_first=True)
        prefix = f"blocks.{index}."
        block.load_state_dict(
            replaced(
                {name: tensor for name, tensor in weights.items() if name.startswith(prefix)},
                (prefix, ""),
                ("attn.qkv.", "self_attn.in_proj_"),
                ("attn.proj", "self_attn.out_proj"),
                ("mlp.fc", "linear"),
            )
        )
        block.linear2.register_forward_hook(lambda _, __, output: changes.append(output))
        tokens = block(tokens)
    return tokens, changes
