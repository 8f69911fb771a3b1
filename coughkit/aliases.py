"""Names that a release stored or wrote, and what they mean today. All such aliases are here."""

from collections.abc import Mapping
from typing import Any

KIND_OF_LEVEL = {"recording": "classification", "window": "windows", "frame": "events"}
COLUMN_ALIASES = {"p_holm": "p_adjusted"}
"""Columns of leaderboard.csv that repeat another under its released name."""
BEGUN_IN_0_1 = "data.sha256"
"""The file by which the checkpoints of version 0.1 are known."""


def stored_kind(task: Mapping[str, Any]) -> str:
    """The kind of a task in a model.json or a metrics.json. The oldest name only a level."""
    return task.get("kind") or KIND_OF_LEVEL[task["level"]]


def stored_counter(name: Any) -> Any:
    """A model's name in a stored file. Only the first release stored 'counter', and it had one."""
    return "counter-1" if name == "counter" else name
