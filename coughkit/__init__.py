"""Detect, count and classify coughs. Each command is a function of this module too."""

import importlib
from typing import Any

from coughkit.errors import AudioError, CoughkitError
from coughkit.system.extras import needs_full_install

__version__ = "0.3.0"

# Imported on first use, so that `import coughkit` stays quick and free of torch.
_HOMES = {
    "Embedder": "interop.transformer",
    "RecipeData": "interop.data",
    "StreamingCounter": "counting.stream",
    "audit": "experiment.audit",
    "bench": "leaderboard.run",
    "check_plugin": "authoring.check",
    "compare": "experiment.compare",
    "count": "reviewing.recounting",
    "download": "downloading.download",
    "embed": "interop.embed",
    "evaluate": "experiment.evaluate",
    "export": "inference.export",
    "images": "interop.images",
    "list_plugins": "registry",
    "list_recipes": "recipe.catalogue",
    "load_model": "inference.saved",
    "load_module": "interop.module",
    "monitor": "ward.monitor",
    "new_plugin": "authoring.scaffold",
    "predict": "inference.predict",
    "read_audio": "audio.reader",
    "review": "reviewing",
    "run": "experiment.run",
    "score": "agreement",
    "segment": "interop.segment",
    "serve": "ward.serve",
}
__all__ = ["AudioError", "CoughkitError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'coughkit' has no attribute {name!r}")
    with needs_full_install():
        return getattr(importlib.import_module(f"coughkit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
