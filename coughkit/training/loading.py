"""Batches from a sampler, in this process or in loader processes."""

import multiprocessing
import sys
import types
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from coughkit.sampling.samplers import Example
from coughkit.system.parallel import usable_cores

Batch = tuple[Tensor, dict[str, Tensor]]
MAX_DEFAULT_WORKERS = 8


def collate(examples: Sequence[Example]) -> Batch:
    """Shorter clips are repeated to the longest: silence would give their length away."""
    length = max(len(clip) for clip, _ in examples)
    clips = [clip if len(clip) == length else np.resize(clip, length) for clip, _ in examples]
    return torch.from_numpy(np.stack(clips)), {
        name: torch.from_numpy(np.array([t[name] for _, t in examples])) for name in examples[0][1]
    }


def loader_workers(asked: int | None, device: torch.device) -> int:
    """A daemon, such as a Dask worker, may have no children. The batches are the same without."""
    if multiprocessing.current_process().daemon:
        return 0
    if asked is None:
        return 0 if device.type == "cpu" else min(MAX_DEFAULT_WORKERS, usable_cores() - 1)
    return asked


class Loader(DataLoader[Any]):
    """Its processes do not run the user's script again, where they are spawned and not forked."""

    def __iter__(self) -> Any:
        script = sys.modules["__main__"]
        sys.modules["__main__"] = types.ModuleType("__main__")
        try:
            return super().__iter__()
        finally:
            sys.modules["__main__"] = script
