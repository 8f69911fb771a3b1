"""What a model is made of, apart from its weights."""

from dataclasses import dataclass, replace

from coughkit.outputs import Output
from coughkit.registry import PluginChoice


@dataclass(frozen=True)
class ModelSpec:
    """The plugins along the path, and for each task its head and its output."""

    segmenter: PluginChoice
    frontend: PluginChoice
    backbone: PluginChoice
    heads: dict[str, PluginChoice]
    outputs: dict[str, Output]

    def encoder(self) -> "ModelSpec":
        """The same with no heads."""
        return replace(self, heads={}, outputs={})
