"""The encoders of pictures, which are given a spectrogram."""

from abc import abstractmethod
from typing import Any, ClassVar

from torch import Tensor, nn

from coughkit.contracts.nn import Encoding
from coughkit.errors import CoughkitError
from coughkit_plugins.backbones.hugging_face.family import Family
from coughkit_plugins.backbones.layered import side_by_side
from coughkit_plugins.backbones.pictures import normalised, of_map, sized

IMAGENET_MEAN, IMAGENET_DEVIATION, USUAL_SIDE = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225), 224


class ImageFamily(Family):
    """The whole spectrogram is resized to the size of the model's pictures, and not cropped."""

    usual_scale: ClassVar[tuple[Any, Any]] = (IMAGENET_MEAN, IMAGENET_DEVIATION)

    def encode(self, model: nn.Module, features: Tensor, layers: list[int]) -> Encoding:
        """(batch, 1 or 3, bins, frames)."""
        pixels = sized(normalised(features, self.mean, self.deviation), self.size)
        return side_by_side(self._encode_pixels(model, pixels.expand(-1, 3, -1, -1), layers))

    @abstractmethod
    def _encode_pixels(self, model: nn.Module, pixels: Tensor, layers: list[int]) -> list[Encoding]:
        """(batch, 3, height, width) at each of the layers."""

    def _measure(self) -> None:
        saved = self.source.preprocessing() or {}
        self.mean = saved.get("image_mean", self.usual_scale[0])
        self.deviation = saved.get("image_std", self.usual_scale[1])
        if not saved.get("do_normalize", True):
            self.mean, self.deviation = 0.0, 1.0
        size = saved.get("crop_size") or saved.get("size") or USUAL_SIDE
        sides = size if isinstance(size, dict) else {"shortest_edge": size}
        height, width = (sides.get(side) or sides["shortest_edge"] for side in ("height", "width"))
        self.size = self.shaping.image_size or (height, width)


class ResNet(ImageFamily):
    """Its layers are its stem and its stages."""

    def _measure(self) -> None:
        super()._measure()
        self.widths = [self.config.embedding_size, *self.config.hidden_sizes]

    def _encode_pixels(self, model: nn.Module, pixels: Tensor, layers: list[int]) -> list[Encoding]:
        """The mean of a feature map, as the library pools."""
        return [of_map(hidden) for hidden in self._states(model, layers, pixel_values=pixels)]


class Dinov2(ImageFamily):
    """A vision transformer, whose position embeddings are stretched to the picture."""

    input_options: ClassVar[dict[str, Any]] = {}

    def _measure(self) -> None:
        super()._measure()
        self.widths = [self.config.hidden_size] * (self.config.num_hidden_layers + 1)
        patch = self.config.patch_size
        self.grid = [side // patch for side in self.size]
        if any(side % patch for side in self.size):
            raise CoughkitError(
                f"{self.source.name} has patches of {patch} pixels. Make both sides of "
                f"backbone.image_size multiples of {patch}."
            )

    def _encode_pixels(self, model: nn.Module, pixels: Tensor, layers: list[int]) -> list[Encoding]:
        """Its output is the class token. That gathers little in early layers: they give a mean."""
        encodings = []
        for hidden in self._states(model, layers, pixel_values=pixels, **self.input_options):
            patches = of_map(hidden[:, 1:].mT.unflatten(2, self.grid))
            encodings.append(patches if layers else patches._replace(pooled=hidden[:, 0]))
        return encodings


class Vit(Dinov2):
    """Without the pooler, whose weights a classifier's file does not have."""

    model_options = {"add_pooling_layer": False}
    input_options = {"interpolate_pos_encoding": True}
    usual_scale = (0.5, 0.5)
