"""Building a backbone as a recipe would, and sounds and weights that show up mistakes."""

import copy
import zlib

import numpy as np
import torch

from coughkit.registry import choose

TINY_VIT = {
    "hidden_size": 96,
    "num_hidden_layers": 4,
    "num_attention_heads": 3,
    "intermediate_size": 384,
}


def build(name, device="cpu", frontend=None, **settings):
    """(front end, backbone), loaded and in eval mode."""
    choice = choose("backbone", {"name": name, "size": "tiny", **settings})
    frontend = choose("frontend", choice.cls.frontend | (frontend or {})).build()
    with torch.device(device):
        backbone = choice.build(frontend.shape)
    backbone.load_pretrained()
    return frontend.eval(), backbone.eval()


@torch.no_grad()
def encode(pair, waveforms):
    return pair[1](pair[0](waveforms))


def sound(seconds, rate=16000, clips=2):
    """Bursts of noise over a rising tone, different in each clip and everywhere in time."""
    generator = torch.Generator().manual_seed(0)
    time = torch.arange(round(seconds * rate)) / rate
    pace = torch.arange(1, clips + 1)[:, None]
    bursts = torch.sin(5 * pace * time).clamp(min=0) ** 4 + 0.02
    noise = torch.randn(clips, len(time), generator=generator)
    return 0.2 * bursts * noise + 0.05 * torch.sin(2000 * pace * time * (1 + time / 20)) + 0.01


@torch.no_grad()
def scrambled(module):
    """Fresh networks have zero biases and tables and unit norms, which would hide a mix-up."""
    torch.manual_seed(1)
    for name, tensor in module.state_dict().items():
        if name.endswith("running_var"):
            tensor.uniform_(0.5, 1.5)
        elif tensor.is_floating_point():
            tensor.add_(0.05 * torch.randn(tensor.shape))
    return module.eval()


def saved(content, path, **options):
    torch.save(content, path, **options)
    return str(path)


def assert_close(actual, expected, tolerance=1e-4):
    torch.testing.assert_close(actual, torch.as_tensor(expected).to(actual), atol=tolerance, rtol=0)


def joined_attention(tensors, parts):
    """Query, key and value (named by `parts`) as one `attn.qkv`."""
    for name in [name for name in tensors if parts[0] in name]:
        three = [tensors.pop(name.replace(parts[0], part)) for part in parts]
        tensors[name.replace(parts[0], "attn.qkv")] = torch.cat(three)
    return tensors


def replaced(tensors, *pairs):
    """The tensors with each (old, new) replaced in their names."""
    for old, new in pairs:
        tensors = {name.replace(old, new): tensor for name, tensor in tensors.items()}
    return tensors


def from_name(name, dtype, shape):
    """A weight that follows from its name alone, by the rule that pinned outputs were made with."""
    if dtype.startswith("int"):
        return torch.zeros(shape, dtype=torch.int64)
    values = np.random.RandomState(zlib.crc32(name.encode())).uniform(-1, 1, shape)
    is_weight = name.endswith("weight")
    if name.endswith("running_var") or (is_weight and len(shape) == 1):
        values = 1 + 0.2 * values
    else:
        values *= np.sqrt(3 / np.prod(shape[1:])) if is_weight else 0.1
    if "efficientnet" in name and len(shape) == 4:
        values *= 1.6  # or the sound fades away before the last block
    return torch.tensor(values, dtype=torch.float32)


def recording(seconds, before=0.0, after=0.0):
    """(samples,) at 16 kHz that never repeat, between that many seconds of silence."""
    time = np.arange(round(seconds * 16000)) / 16000
    noise = np.random.RandomState(0).randn(len(time))
    bursts = np.sin(5 * time + time**2 / 9).clip(0) ** 4 + 0.02
    audible = 0.2 * bursts * noise + 0.05 * np.sin(2000 * time * (1 + time / 9))
    return np.pad(audible, (round(before * 16000), round(after * 16000))).astype(np.float32)


def whisper_at_own_length(encoder, extractor, clip, steps):
    """The library's own forward pass, of a copy that has only the first `steps` positions."""
    features = extractor(clip, sampling_rate=16000, return_tensors="pt")["input_features"]
    short = copy.deepcopy(encoder)
    short.config.max_source_positions = steps
    short.embed_positions = torch.nn.Embedding.from_pretrained(short.embed_positions.weight[:steps])
    return short(features[..., : 2 * steps]).last_hidden_state
