"""What the server of forking.py imports, once for all of its processes."""

import gc
import importlib
import os

LIBRARIES = (
    *("torch", "torch._dynamo", "torchmetrics", "scipy.signal", "sklearn.linear_model"),
    *("sklearn.model_selection", "matplotlib.figure", "pandas", "pydantic"),
)


def reseed():
    """Separate processes draw different random numbers, until something seeds them."""
    import numpy as np
    import torch

    np.random.seed()
    torch.seed()


gc.disable()
for name in LIBRARIES:
    importlib.import_module(name)
gc.freeze()
gc.set_threshold(100_000)
gc.enable()
os.register_at_fork(after_in_child=reseed)
