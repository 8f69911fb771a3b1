"""The ward's server: storage, the API and the dashboard.

Its modules need the `ward` extra. As attributes of this package they are imported on first use,
so that a command's help needs neither the extra nor the time to load it.
"""

import importlib
from typing import TYPE_CHECKING, Any

from coughkit.system.extras import needs_extra

if TYPE_CHECKING:
    from coughkit.ward.server import (
        accounts,
        app,
        audit_log,
        beds,
        corrections,
        database,
        effects,
        export,
        timeline,
        ward,
    )

__all__ = [
    "accounts",
    "app",
    "audit_log",
    "beds",
    "corrections",
    "database",
    "effects",
    "export",
    "timeline",
    "ward",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with needs_extra():
        return importlib.import_module(f"{__name__}.{name}")
