"""The weights that a recipe starts from, and hashes by which a change to them shows."""

from collections.abc import Mapping
from typing import NamedTuple

import torch

from coughkit.inference.fingerprints import by_content, digest_of
from coughkit.inference.network import Network
from coughkit.inference.saved import load_model, weights_file
from coughkit.inference.spec import ModelSpec
from coughkit.inference.weights import load_strictly, read_weights
from coughkit.outputs import Output
from coughkit.recipe.schema import Recipe
from coughkit.settings import to_plain


class Start(NamedTuple):
    """Hashes of the local `files` that a recipe starts from, and of the `weights` that it loads.

    `weights` is '' if they stay random: those may round differently on another processor.
    """

    files: str
    weights: str


def model_spec(recipe: Recipe, outputs: dict[str, Output]) -> ModelSpec:
    """The recipe's plugins, with a head for each of `outputs`."""
    heads = {name: recipe.heads[name].plugin for name in outputs}
    return ModelSpec(recipe.segmenter, recipe.frontend, recipe.backbone, heads, outputs)


def starting_network(recipe: Recipe, spec: ModelSpec, seed: int) -> Network:
    """A seeded network with the weights that the recipe starts from."""
    torch.manual_seed(seed)
    network = Network(spec)
    _load_start(network, recipe)
    return network


def starting_encoder(recipe: Recipe) -> tuple[Network, Start]:
    """The `starting_network` of the first seed, with no heads."""
    files = starting_files(recipe)
    torch.manual_seed(recipe.seeds[0])
    encoder = Network(model_spec(recipe, {}))
    unloaded = encoder.encoder_digest()
    _load_start(encoder, recipe)
    loaded = encoder.encoder_digest()
    return encoder, Start(files, "" if loaded == unloaded else loaded)


def starting_files(recipe: Recipe) -> str:
    """A hash of the model in `init`, and of the files that the plugins and augmentation name."""
    init = load_model(recipe.init).digest if recipe.init else None
    heads = [head.plugin for head in recipe.heads.values()]
    sections = [recipe.segmenter, recipe.frontend, recipe.backbone, heads, recipe.augment]
    return digest_of([init, by_content(to_plain(sections))])


def starting_outputs(recipe: Recipe, outputs: Mapping[str, Output]) -> dict[str, Output]:
    """Those of the model in `init` that answer the same questions, with its thresholds."""
    saved = load_model(recipe.init).tasks if recipe.init else {}
    return {
        name: saved[name]
        for name, output in outputs.items()
        if name in saved and output.is_answered_by(saved[name])
    }


def _load_start(network: Network, recipe: Recipe) -> None:
    for head in network.torch_heads.values() if recipe.train.zero_heads else ():
        layers = [layer for layer in head.modules() if list(layer.parameters(recurse=False))]
        for parameter in layers[-1].parameters(recurse=False) if layers else ():
            torch.nn.init.zeros_(parameter)
    if recipe.init is None:
        network.backbone.load_pretrained()
        return
    start = load_model(recipe.init)
    tensors = read_weights(str(weights_file(start.folder, 0)))
    parts: dict[str, torch.nn.Module] = {
        "frontend.": network.frontend,
        "backbone.": network.backbone,
    }
    for name in starting_outputs(recipe, network.spec.outputs).keys() & network.torch_heads:
        if start.info["plugins"]["heads"][name] == network.spec.heads[name].to_plain():
            parts[f"heads.task_{name}."] = network.torch_heads[name]
    for prefix, module in parts.items():
        weights = {k.removeprefix(prefix): t for k, t in tensors.items() if k.startswith(prefix)}
        load_strictly(module, weights, recipe.init)
