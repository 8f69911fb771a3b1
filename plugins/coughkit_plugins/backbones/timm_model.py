"""Any CNN or ViT from timm."""

import re
import sys
from typing import Annotated, Any

import timm
import torch
from torch import Tensor, nn

from coughkit.contracts.nn import Encoding, FeatureShape
from coughkit.errors import CoughkitError, suggest
from coughkit.inference.hub import HUB_PREFIX, parse_address
from coughkit.inference.weights import load_strictly, read_weights, weights_at_url
from coughkit.settings import Share
from coughkit_plugins.backbones.efficientnet_names import from_efficientnet_pytorch
from coughkit_plugins.backbones.layered import LAST_LAYER_ADVICE, Layer, Layered, side_by_side
from coughkit_plugins.backbones.pictures import ImageSize, normalised, of_map, sized

CLASSIFIERS = ("head", "head_dist", "fc", "_fc", "classifier")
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
DATA_IN_TAGS = {"in1k": "imagenet-1k", "in12k": "imagenet-12k", "in21k": "imagenet-21k"}
DATA_IN_TAGS |= {"in22k": "imagenet-21k", "lvd142m": "LVD-142M", "laion2b": "LAION-2B"}
TRIAL_SIDE = 128


class TimmModel(Layered):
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
        normalise: Annotated[
            bool, "scale the spectrogram as the model's training pictures were"
        ] = False,
        layer: Layer = None,
        image_size: Annotated[ImageSize, "(null: only a model of a fixed size needs it)"] = None,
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
        self.model_name, self.weights, self.normalise = model, weights, normalise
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
        self._unused: set[str] = set()
        self._pinned: dict[str, Any] = {}
        self.read_at(layer, [] if layer is None else self._layer_widths(), model)

    def forward(self, features: Tensor) -> Encoding:
        """(batch, 1 or 3, bins, frames) -> the model's own pooling, or a layer's mean."""
        if self.normalise:
            features = normalised(features, self.config.mean, self.config.std)
        image = sized(features, self.image_size).expand(-1, 3, -1, -1)
        image = image.contiguous(memory_format=torch.channels_last)
        if self.wanted:
            return side_by_side([of_map(hidden) for hidden in self._maps(image, self.wanted)])
        hidden = self.net.forward_features(image)
        return Encoding(self.net.forward_head(hidden, pre_logits=True), self._in_time(hidden))

    def load_pretrained(self) -> None:
        """Load the named weights, or fail: there is no falling back to random ones."""
        if self.weights is None:
            return
        source = self._published() if self.weights == "hub" else self.weights
        tensors = {name.removeprefix("module."): t for name, t in read_weights(source).items()}
        if self.weights == "hub" and not self.config.hf_hub_id:  # in their authors' layout
            family = sys.modules[type(self.net).__module__]
            tensors = getattr(family, "checkpoint_filter_fn", lambda t, _: t)(tensors, self.net)
        if isinstance(self.net, timm.models.EfficientNet):
            tensors = from_efficientnet_pytorch(tensors, self.net)
        if isinstance(self.net, timm.models.VisionTransformer) and "pos_embed" in tensors:
            tensors["pos_embed"] = timm.layers.resample_abs_pos_embed(
                tensors["pos_embed"],
                self.net.patch_embed.grid_size,
                num_prefix_tokens=0 if self.net.no_embed_class else self.net.num_prefix_tokens,
            )
        named = self.config.classifier or ()
        classifiers = (*CLASSIFIERS, *([named] if isinstance(named, str) else named))
        load_strictly(self.net, tensors, source, [rf"{re.escape(name)}\." for name in classifiers])
        self._describe(source)

    def pinned_settings(self) -> dict[str, Any]:
        return self._pinned

    def advice(self, is_probe: bool) -> list[str]:
        said = []
        if self.weights and not self.normalise:
            said.append(
                f"{self.model_name} is given the spectrogram as it is, on another scale than the "
                "pictures that it was trained on. Set backbone.normalise=true."
            )
        if self.weights and is_probe and not self.wanted:
            said.append(f"{self.model_name} {LAST_LAYER_ADVICE}")
        return said

    def layers(self) -> list[list[nn.Parameter]]:
        """timm's own grouping by depth."""
        by_name = dict(self.net.named_parameters())
        groups = [[by_name[n] for n in group if n not in self._unused] for group in self._groups()]
        return [group for group in groups if group]

    def parameter_count(self) -> int:
        """Of the layers that are used."""
        return sum(parameter.numel() for group in self.layers() for parameter in group)

    def freeze_unused(self) -> None:
        """timm does not say which weights a layer follows from, so see which modules run."""
        ran: set[str] = set()
        hooks = [
            module.register_forward_pre_hook(lambda *_, name=name: ran.add(name))
            for name, module in self.net.named_modules()
        ]
        self._try(self.wanted)
        for hook in hooks:
            hook.remove()
        for depth, group in enumerate(self._groups()):
            if depth and not any(name.rpartition(".")[0] in ran for name in group):
                self._unused.update(group)
        for name in self._unused:
            self.net.get_parameter(name).requires_grad_(False)

    def _groups(self) -> list[list[str]]:
        groups = timm.models.group_parameters(self.net, self.net.group_matcher(coarse=False))
        return [groups[depth] for depth in sorted(groups)]

    def _layer_widths(self) -> list[int]:
        """A layer is a stage of a CNN, or a block of a transformer."""
        if not hasattr(self.net, "forward_intermediates"):
            raise CoughkitError(
                f"timm gives no earlier layers of '{self.model_name}'. Remove backbone.layer."
            )
        return [hidden.shape[1] for hidden in self._try(None)]

    def _maps(self, image: Tensor, layers: list[int] | None) -> list[Tensor]:
        """Each is (batch, width, rows, columns)."""
        return self.net.forward_intermediates(
            image, indices=layers, stop_early=True, intermediates_only=True
        )

    @torch.no_grad()
    def _try(self, layers: list[int] | None) -> list[Tensor]:
        was_training, size = self.net.training, self.image_size or (TRIAL_SIDE, TRIAL_SIDE)
        self.net.eval()
        maps = self._maps(next(self.net.parameters()).new_zeros(1, 3, *size), layers)
        self.net.train(was_training)
        return maps

    def _in_time(self, hidden: Tensor) -> Tensor:
        if hidden.ndim == 4:
            channels_last = str(getattr(self.net, "output_fmt", "")).endswith("NHWC")
            return hidden.mean(1) if channels_last else hidden.mean(2).transpose(1, 2)
        tokens = hidden[:, getattr(self.net, "num_prefix_tokens", 0) :]
        rows, columns = getattr(getattr(self.net, "patch_embed", None), "grid_size", (1, 1))
        if rows * columns != tokens.shape[1]:
            return tokens
        return tokens.unflatten(1, (rows, columns)).mean(1)

    def _published(self) -> str:
        if self.config.hf_hub_id:
            file = self.config.hf_hub_filename
            return f"{HUB_PREFIX}{self.config.hf_hub_id}" + (f"/{file}" if file else "")
        if self.config.url:
            return str(weights_at_url(self.config.url))
        raise CoughkitError(
            f"timm publishes no weights for '{self.model_name}'. Give backbone.weights=PATH."
        )

    def _describe(self, source: str) -> None:
        """A timm model's name ends with its training data, as resnet18.a1_in1k does."""
        tag, datasets = "", tuple[str, ...]()
        if self.weights == "hub":
            tag, self.licence = self.config.tag or "", self.config.license or ""
        if source.startswith(HUB_PREFIX):
            repository, file = parse_address(source)
            licence, datasets = repository.card()
            tag, self.licence = repository.name.partition(".")[2], licence or self.licence
            self.revision = repository.revision or ""
            self._pinned = {"weights": "/".join(filter(None, [repository.address, file]))}
        in_tag = (DATA_IN_TAGS[word] for word in tag.split("_") if word in DATA_IN_TAGS)
        self.pretrained_on = datasets or tuple(dict.fromkeys(in_tag))
