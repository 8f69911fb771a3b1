"""What the three OPERA models (Zhang et al. 2024) share."""

from abc import abstractmethod
from typing import Annotated, Literal

from coughkit.contracts.nn import FeatureShape
from coughkit_plugins.backbones.published import SIZE_HELP, DropPath, Published, Weights
from coughkit_plugins.frontends.opera_mel import TrimmedShape

CONTRASTIVE_HEAD = r"(g|layer_norm|linear)\."


class Opera(Published):
    """Their settings, front end, licence and data."""

    frontend = {"name": "opera-mel", "trim": "opera"}
    licence = "CC BY-NC 4.0 (as third parties report; treat the weights as non-commercial)"
    # The last two hold COUGHVID audio.
    pretraining_data = ("coughvid", "uk-covid", "coughseg", "counter-mix")

    def __init__(
        self,
        features: FeatureShape,
        *,
        size: Annotated[Literal["tiny", "base"], SIZE_HELP] = "base",
        weights: Weights = None,
        drop_path: DropPath = 0.0,
    ) -> None:
        super().__init__(size, weights)
        self.as_authors = isinstance(features, TrimmedShape)
        """False under `frontend.trim` true or false: clips keep their length, and windows are
        spaced evenly."""
        self.assemble(features, drop_path)

    @abstractmethod
    def assemble(self, features: FeatureShape, drop_path: float) -> None:
        """Make the modules, and set `dim`."""
