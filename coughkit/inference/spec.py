"""What a model is made of, apart from its weights."""

from dataclasses import dataclass, replace

from coughkit.registry import PluginChoice
from coughkit.tasks import Task


@dataclass(frozen=True)
class ModelSpec:
    """The plugins along the path, and a task for each head."""

    segmenter: PluginChoice
    frontend: PluginChoice
    backbone: PluginChoice
    heads: dict[str, PluginChoice]
    tasks: dict[str, Task]

    def encoder(self) -> "ModelSpec":
        """The same with no heads."""
        return replace(self, heads={}, tasks={})
