"""Parts of coughkit that may not be installed, and how to get each."""

from collections.abc import Iterator
from contextlib import contextmanager

from coughkit.errors import CoughkitError

# What coughkit-lite leaves out, by the names that are imported.
TRAINING_LIBRARIES = (
    *("torch", "pytorch_lightning", "lightning_fabric", "safetensors", "sklearn", "scipy"),
    *("matplotlib", "pandas", "omegaconf", "yaml", "entrypoints", "rich", "onnx"),
)


@contextmanager
def needs_extra(extra: str = "ward") -> Iterator[None]:
    """Turns a missing package into the way to get it: by path, as PyPI's coughkit isn't ours."""
    try:
        yield
    except ModuleNotFoundError as error:
        lite = ' (or "./lite[ward]", for coughkit-lite)' if extra == "ward" else ""
        raise CoughkitError(
            f"This needs the '{extra}' extra ({error.name} is missing). In coughkit's repository, "
            f'run: pip install ".[{extra}]"{lite}'
        ) from None


@contextmanager
def needs_full_install() -> Iterator[None]:
    """Turns a missing training library into the way to get them all."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in TRAINING_LIBRARIES:
            raise
        raise CoughkitError(
            f"This needs the full coughkit ({error.name} is missing). coughkit-lite has only "
            "count, review, score and monitor. In coughkit's repository, run 'pip uninstall "
            "coughkit-lite' and then 'pip install .'"
        ) from None
