"""The weights that a recipe starts from, and hashes by which a change to them shows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch

from coughkit.inference.fingerprints import by_content, digest_of
from coughkit.inference.members import read_member, under
from coughkit.inference.network import Network
from coughkit.inference.saved import load_model, weights_file
from coughkit.inference.spec import ModelSpec
from coughkit.inference.weights import load_strictly
from coughkit.outputs import Output
from coughkit.recipe.schema import Recipe
from coughkit.settings import to_plain


class Start(NamedTuple):
    """Hashes of the local `files` that a recipe starts from, and of the `weights` that it loads.

    `weights` is '' if they stay random: those may round differently on another processor.
    `has_layers` says that the backbone gives all its layers, for each network to choose from.
    """

    files: str
    weights: str
    has_layers: bool = False


def model_spec(recipe: Recipe, outputs: dict[str, Output]) -> ModelSpec:
    """The recipe's plugins, with a head for each of `outputs`."""
    heads = {name: recipe.heads[name].plugin for name in outputs}
    return ModelSpec(recipe.segmenter, recipe.frontend, recipe.backbone, heads, outputs)


class FrozenEncoders:
    """One recipe's starting encoders, built once for all the folds that leave them as they are."""

    def __init__(self) -> None:
        self._by_seed: dict[int, tuple[Network, torch.Tensor]] = {}
        self._by_digest: dict[str, Network] = {}

    def keep(self, seed: int, encoder: Network, random_state: torch.Tensor, digest: str) -> None:
        """With the state in which building it left torch's generator. Equal ones are kept once."""
        self._by_seed[seed] = self._by_digest.setdefault(digest, encoder.eval()), random_state

    def encoder(self, recipe: Recipe, seed: int) -> Network:
        """Torch's generator is left as building it would, so heads start the same either way."""
        if seed not in self._by_seed:
            built, random_state = _built(recipe, seed)
            _load_encoder(built, recipe)
            self.keep(seed, built, random_state, built.encoder_digest())
        encoder, random_state = self._by_seed[seed]
        torch.set_rng_state(random_state)
        return encoder


def starting_network(
    recipe: Recipe,
    spec: ModelSpec,
    seed: int,
    layers: Mapping[str, Sequence[int]] | None = None,
    frozen: FrozenEncoders | None = None,
) -> Network:
    """A seeded network with the weights that the recipe starts from, or a `frozen` encoder's."""
    torch.manual_seed(seed)
    network = Network(spec, frozen.encoder(recipe, seed) if frozen else None, layers)
    if not frozen:
        _load_encoder(network, recipe)
    _load_heads(network, recipe)
    return network


def starting_encoder(recipe: Recipe, frozen: FrozenEncoders | None = None) -> tuple[Network, Start]:
    """The `starting_network` of the first seed, with no heads. `frozen` keeps it if it is so."""
    files = starting_files(recipe)
    encoder, random_state = _built(recipe, recipe.seeds[0])
    unloaded = encoder.encoder_digest()
    _load_encoder(encoder, recipe)
    loaded, has_layers = encoder.encoder_digest(), bool(encoder.backbone.layer_widths)
    if frozen and (has_layers or not recipe.fine_tunes):
        frozen.keep(recipe.seeds[0], encoder, random_state, loaded)
    return encoder, Start(files, "" if loaded == unloaded else loaded, has_layers)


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


def _built(recipe: Recipe, seed: int) -> tuple[Network, torch.Tensor]:
    torch.manual_seed(seed)
    return Network(model_spec(recipe, {})), torch.get_rng_state()


def _load_encoder(network: Network, recipe: Recipe) -> None:
    if recipe.init is None:
        network.backbone.load_pretrained()
        return
    tensors = read_member(weights_file(load_model(recipe.init).folder, 0)).whole_encoder()
    load_strictly(network.frontend, under("frontend.", tensors), recipe.init)
    load_strictly(network.backbone, under("backbone.", tensors), recipe.init)


def _load_heads(network: Network, recipe: Recipe) -> None:
    """A head of the model in `init` is kept if it is the same, and reads the same layers."""
    for head in network.torch_heads.values() if recipe.train.zero_heads else ():
        layers = [layer for layer in head.modules() if list(layer.parameters(recurse=False))]
        for parameter in layers[-1].parameters(recurse=False) if layers else ():
            torch.nn.init.zeros_(parameter)
    for name in starting_outputs(recipe, network.spec.outputs).keys() & network.torch_heads:
        start = load_model(str(recipe.init))
        stored = read_member(weights_file(start.folder, 0))
        is_same = start.info["plugins"]["heads"][name] == network.spec.heads[name].to_plain()
        if is_same and stored.layers.get(name) == network.layers.get(name):
            tensors = under(f"task_{name}.", stored.heads)
            load_strictly(network.torch_heads[name], tensors, str(recipe.init))
