"""Fine-tuning part of an encoder: its last blocks, or low-rank adapters (LoRA) by PEFT."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from torch import Tensor, nn

from coughkit.errors import CoughkitError
from coughkit.inference.members import DOWN, UP, with_changes
from coughkit.inference.network import HEADS, Network
from coughkit.system.extras import needs_extra
from coughkit.training.settings import LoraSettings, TrainSettings

ADAPTER = "default"


def trained_weights(network: Network, settings: TrainSettings) -> list[nn.Parameter]:
    """Those of the `top_blocks`, with any norm that follows them; or else of all the blocks."""
    groups, name = network.backbone.layers(), network.spec.backbone.name
    starts = [depth for depth, group in enumerate(groups) if any(p.ndim > 1 for p in group)]
    blocks = starts[1:]  # the first is the stem, or the patch embedding
    wanted = settings.top_blocks or len(blocks)
    if wanted > len(blocks) and not network.layers:  # a fold that chose early layers has fewer
        raise CoughkitError(
            f"train.top_blocks is {settings.top_blocks}, and the backbone '{name}' has "
            f"{len(blocks)} up to the layer that is read. Lower it, or set it to null."
        )
    first = blocks[-wanted:][0] if blocks else 0
    return [parameter for group in groups[first:] for parameter in group if parameter.requires_grad]


@contextmanager
def partly_trained(
    network: Network, settings: TrainSettings, changes: dict[str, Tensor]
) -> Iterator[None]:
    """Within it, only part of the encoder learns. Afterwards `changes` has the tensors that did.

    Adapters are then folded into the weights, and `changes` has their two factors.
    """
    weights = trained_weights(network, settings)
    network.frontend.requires_grad_(False)
    network.backbone.requires_grad_(False)
    if settings.lora:
        with _adapters(network.backbone, weights, settings.lora, changes):
            yield
    else:
        for weight in weights:
            weight.requires_grad_(True)
        yield
    frozen = {name for name, weight in network.named_parameters() if not weight.requires_grad}
    tensors = network.state_dict()
    changes |= {n: t for n, t in tensors.items() if n not in frozen and not n.startswith(HEADS)}
    network.load_state_dict(with_changes(tensors, changes))


def keep_frozen_statistics(encoder: nn.Module) -> None:
    """A batch norm whose weights do not learn must not follow the batches either."""
    for module in encoder.modules():
        is_norm = getattr(module, "track_running_stats", False)
        if is_norm and not any(weight.requires_grad for weight in module.parameters()):
            module.eval()


@contextmanager
def _adapters(
    backbone: nn.Module,
    weights: Sequence[nn.Parameter],
    settings: LoraSettings,
    factors: dict[str, Tensor],
) -> Iterator[None]:
    with needs_extra("transformers"):
        import peft
    targets = _targets(backbone, weights)
    alpha: Any = settings.alpha or 2 * settings.rank
    config = peft.LoraConfig(r=settings.rank, lora_alpha=alpha, target_modules=targets)
    adapted = peft.LoraModel(backbone, config, ADAPTER)
    yield
    for name, layer in backbone.named_modules():
        if isinstance(layer, peft.tuners.lora.LoraLayer):
            up, down = (part[ADAPTER].weight.detach() for part in (layer.lora_B, layer.lora_A))
            factors[f"backbone.{name}.weight{UP}"] = up.flatten(1) * layer.scaling[ADAPTER]
            factors[f"backbone.{name}.weight{DOWN}"] = down.flatten(1)
    adapted.unload()


def _targets(backbone: nn.Module, weights: Sequence[nn.Parameter]) -> list[str]:
    """The linear layers among these weights; in a network that has none, its convolutions."""
    chosen = set(map(id, weights))
    for kinds in ((nn.Linear,), (nn.Conv1d, nn.Conv2d)):
        names = [
            name
            for name, layer in backbone.named_modules()
            if type(layer) in kinds
            and id(layer.weight) in chosen
            and getattr(layer, "groups", 1) == 1
        ]
        if names:
            return names
    raise CoughkitError(
        "train.lora adapts linear layers and convolutions, and this backbone's blocks have none. "
        "Set train.lora=null."
    )
