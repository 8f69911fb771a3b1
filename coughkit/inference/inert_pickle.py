"""A stand-in for `pickle` that rebuilds tensors and turns every other object into a blank.

Training frameworks store their settings beside the weights as pickled objects. No list of
allowed classes covers them all, and importing them would run code.
"""

import collections
import pickle
from typing import Any, BinaryIO

import torch

_REAL: dict[tuple[str, str], Any] = {
    ("collections", "OrderedDict"): collections.OrderedDict,
    ("torch._utils", "_rebuild_tensor_v2"): torch._utils._rebuild_tensor_v2,
    ("torch._utils", "_rebuild_parameter"): lambda data, *_: data,
}


def _blank_class() -> type:
    """A new class each time, so that a file cannot alter one that another file will meet."""

    def ignore(*_: Any, **__: Any) -> None:
        return None

    methods = ("__init__", "__call__", "__setstate__", "__setitem__", "append", "extend", "add")
    return type("Blank", (), dict.fromkeys(methods, ignore))


class Unpickler(pickle.Unpickler):
    """Never imports what a file names."""

    def find_class(self, module: str, name: str) -> Any:
        """The few things that tensors are made of; a blank for all else."""
        real = _REAL.get((module, name))
        # Wrapped, because a pickle can set attributes on whatever it is handed.
        return (lambda *arguments: real(*arguments)) if real else _blank_class()


def load(file: BinaryIO, **options: Any) -> Any:
    """What torch calls for the header of its older format."""
    return Unpickler(file, **options).load()
