"""From a saved model or a backbone's name to networks that are ready to run."""

from pathlib import Path
from typing import NamedTuple

import torch

from coughkit.contracts import Segmenter
from coughkit.errors import CoughkitError, suggest
from coughkit.inference.network import Network, best_device
from coughkit.inference.saved import SHIPPED, SHIPPED_NAMES, SavedModel, load_model
from coughkit.inference.spec import ModelSpec
from coughkit.recipe.documents import Document, Overrides, merge, override_layer
from coughkit.recipe.schema import frontend_for
from coughkit.registry import choose, plugin_names
from coughkit.system.progress import log

SECTIONS = ("segmenter", "frontend", "backbone")


class Opened(NamedTuple):
    """A model's members, or a backbone as one with no heads. `saved` is None for a backbone."""

    networks: list[Network]
    segmenter: Segmenter
    saved: SavedModel | None


def open_model(model: SavedModel | str | Path, overrides: Overrides = ()) -> Opened:
    """`overrides` are a recipe's keys under `SECTIONS`; a bare key is the backbone's."""
    layer = override_layer(overrides)
    bare = {key: value for key, value in layer.items() if key not in SECTIONS}
    given = merge({"backbone": bare} if bare else {}, {k: layer[k] for k in SECTIONS if k in layer})
    is_saved = (
        isinstance(model, SavedModel)
        or model in (SHIPPED, *SHIPPED_NAMES)
        or any(Path(model, inner, "model.json").expanduser().exists() for inner in ("", "model"))
    )
    if not is_saved:
        return _backbone(str(model), given)
    saved = load_model(model)
    if fixed := sorted(given.keys() - {"segmenter"}):
        raise CoughkitError(
            f"The {fixed[0]} of a saved model cannot be changed; its segmenter can."
        )
    if saved.stacks:
        raise CoughkitError(
            f"{saved.folder} combines several models, or audio with covariates, so it is not one "
            "network. Use 'predict', or give one of the folders in its 'candidates'."
        )
    section = merge({"segmenter": saved.plugins["segmenter"]}, given)["segmenter"]
    return Opened(saved.networks, choose("segmenter", section).build(), saved)


def _backbone(name: str, given: Document) -> Opened:
    if name.strip().lower() not in (known := plugin_names("backbone")):
        raise CoughkitError(
            f"'{name}' is neither a saved model nor a backbone. {suggest(name, known)}"
        )
    backbone = choose("backbone", {**given.get("backbone", {}), "name": name})
    segmenter = choose("segmenter", {"name": "whole", **given.get("segmenter", {})})
    spec = ModelSpec(segmenter, frontend_for(given.get("frontend"), backbone), backbone, {}, {})
    with torch.random.fork_rng(devices=[]):  # the same weights each time, if they are random
        torch.default_generator.manual_seed(0)
        network = Network(spec)
        before = network.encoder_digest()
        network.backbone.load_pretrained()
    if list(network.backbone.parameters()) and network.encoder_digest() == before:
        log.warning("The backbone '%s' has random weights. Name its own, as weights=PATH.", name)
    for advice in network.backbone.advice(is_probe=False):
        log.warning("%s", advice)
    return Opened([network.eval().to(best_device())], segmenter.build(), None)
