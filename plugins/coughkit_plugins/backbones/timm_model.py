"""Any CNN or ViT from timm."""

from typing import Annotated, Any

import timm
import torch
from torch import Tensor, nn
from torch.nn import functional

from coughkit.contracts.nn import Backbone, Encoding, FeatureShape
from coughkit.errors import CoughkitError, suggest
from coughkit.inference.weights import HUB_PREFIX, load_strictly, read_weights
from coughkit.settings import Count, Share
from coughkit_plugins.backbones.efficientnet_names import from_efficientnet_pytorch

MIN_SIDE = 32
CLASSIFIERS = (r"(head|head_dist|fc|_fc|classifier)\.",)
OPTIONS = (
    "depth",
    "embed_dim",
    "num_heads",
    "patch_size",
    "mlp_ratio",
    "channel_multiplier",
    "depth_multiplier",
    "output_stride",
)


class TimmModel(Backbone):
    """Any CNN or ViT from timm, fed the spectrogram in three channels and resized if need be."""

    adjustable = ("drop_path",)

    def __init__(
        self,
        features: FeatureShape,
        *,
        model: Annotated[str, "a timm name, as resnet18 or vit_base_patch16_224"] = "resnet18",
        weights: Annotated[
            str | None,
            "'hub' for timm's own, a path, or hf://owner/name; null starts from random weights",
        ] = None,
        image_size: Annotated[
            tuple[Count, Count] | None,
            "height and width to resize to; null resizes only for models of a fixed size",
        ] = None,
        drop_path: Annotated[Share, "chance that training skips a residual block"] = 0.0,
        options: Annotated[
            dict[str, int | float] | None, "changes to the architecture, as {depth: 4}"
        ] = None,
    ) -> None:
        super().__init__()
        if ":" in model or not timm.is_model(model):
            raise CoughkitError(
                f"timm has no model '{model}'. {suggest(model, timm.list_models())}"
            )
        if unknown := set(options or {}) - set(OPTIONS):
            raise CoughkitError(
                f"Unknown key 'backbone.options.{min(unknown)}'. {suggest(min(unknown), OPTIONS)}"
            )
        self.weights = weights
        arguments: dict[str, Any] = dict(options or {}, num_classes=0)
        if drop_path:
            arguments["drop_path_rate"] = drop_path
        try:
            self.config = timm.models.get_pretrained_cfg(model) or timm.models.PretrainedCfg()
            if self.config.fixed_input_size:
                arguments["img_size"] = image_size = image_size or tuple(self.config.input_size[1:])
            self.net = timm.create_model(model, pretrained=False, **arguments)
        except (TypeError, AssertionError, RuntimeError) as error:
            raise CoughkitError(
                f"timm cannot build '{model}' with these settings: {error}"
            ) from None
        self.image_size = image_size
        self.dim = getattr(self.net, "head_hidden_size", self.net.num_features)
        self.sequence_dim = self.net.num_features

    def forward(self, features: Tensor) -> Encoding:
        """(batch, 1 or 3, bins, frames) -> the model's own pooling, and its columns in time."""
        image = features
        if self.image_size and image.shape[2:] != self.image_size:
            image = functional.interpolate(image, self.image_size, mode="bilinear")
        elif image.shape[3] < MIN_SIDE:
            image = functional.pad(image, (0, MIN_SIDE - image.shape[3], 0, 0), mode="replicate")
        image = image.expand(-1, 3, -1, -1).contiguous(memory_format=torch.channels_last)
        hidden = self.net.forward_features(image)
        return Encoding(self.net.forward_head(hidden, pre_logits=True), self._in_time(hidden))

    def _in_time(self, hidden: Tensor) -> Tensor:
        if hidden.ndim == 4:
            channels_last = str(getattr(self.net, "output_fmt", "")).endswith("NHWC")
            return hidden.mean(1) if channels_last else hidden.mean(2).transpose(1, 2)
        tokens = hidden[:, getattr(self.net, "num_prefix_tokens", 0) :]
        rows, columns = getattr(getattr(self.net, "patch_embed", None), "grid_size", (1, 1))
        if rows * columns != tokens.shape[1]:
            return tokens
        return tokens.unflatten(1, (rows, columns)).mean(1)

    def load_pretrained(self) -> None:
        """Load the named weights, or fail: there is no falling back to random ones."""
        if self.weights is None:
            return
        source = self.weights
        if source == "hub":
            if not self.config.hf_hub_id:
                raise CoughkitError(
                    "timm publishes no weights for this model. Give backbone.weights=PATH."
                )
            source = f"{HUB_PREFIX}{self.config.hf_hub_id}"
        tensors = {name.removeprefix("module."): t for name, t in read_weights(source).items()}
        if isinstance(self.net, timm.models.EfficientNet):
            tensors = from_efficientnet_pytorch(tensors, self.net)
        if isinstance(self.net, timm.models.VisionTransformer) and "pos_embed" in tensors:
            tensors["pos_embed"] = timm.layers.resample_abs_pos_embed(
                tensors["pos_embed"],
                self.net.patch_embed.grid_size,
                num_prefix_tokens=0 if self.net.no_embed_class else self.net.num_prefix_tokens,
            )
        load_strictly(self.net, tensors, source, CLASSIFIERS)

    def layers(self) -> list[list[nn.Parameter]]:
        """timm's own grouping by depth."""
        groups = timm.models.group_parameters(
            self.net, self.net.group_matcher(coarse=False), return_values=True
        )
        return [groups[depth] for depth in sorted(groups)]
