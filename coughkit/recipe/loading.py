"""From a name or a path, and overrides, to a checked recipe."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from coughkit.aliases import stored_counter
from coughkit.contracts import EstimatorHead
from coughkit.inference.saved import with_counter
from coughkit.recipe.catalogue import RECIPES
from coughkit.recipe.documents import (
    Document,
    Overrides,
    dotted,
    merge,
    names_another_plugin,
    override_layer,
    resolve,
    since_init,
    source_layers,
)
from coughkit.recipe.schema import Recipe, build_recipe
from coughkit.registry import load_plugin
from coughkit.settings import to_plain
from coughkit.tasks.settings import TaskSettings

ENCODER = ("frontend", "backbone")
IN_A_SAVED_RECIPE = {"format", "split", "augment", "train", "seeds", "save", "evaluate"}


def load_recipe(source: str | Path | Mapping[str, Any] | Recipe, *overrides: Overrides) -> Recipe:
    """Check a shipped recipe, a file, a mapping or a recipe, with each set of overrides in turn."""
    changes = list(map(override_layer, overrides))
    if isinstance(source, Recipe):
        recipe = check_layers([to_plain(source), *changes], changes)
        return replace(recipe, user_keys={**source.user_keys, **recipe.user_keys})
    layers = [(file, _as_it_ran(layer)) for file, layer in source_layers(source, RECIPES)]
    shipped = RECIPES.files().values()
    by_user = [layer for file, layer in layers if file not in shipped]
    return check_layers([*(layer for _, layer in layers), *changes], [*by_user, *changes])


def check_layers(layers: Sequence[Document], by_user: Sequence[Document] = ()) -> Recipe:
    """The recipe that these documents make, oldest first. The user wrote those in `by_user`."""
    earlier: Document = reduce(merge, layers[: len(layers) - len(since_init(layers))], {})
    recipe = build_recipe(merge({}, resolve(combine(layers))), earlier.get("backbone"))
    chosen = dotted(reduce(merge, map(_chosen, by_user), {}))
    # Switching something off is never a mistake.
    return replace(recipe, user_keys={key: value for key, value in chosen.items() if value})


def head_for(section: Any, numbers: bool) -> Any:
    """A head's section, or its counterpart if it is for classes where `numbers` are asked.

    Likewise the other way round.
    """
    name = section.get("name") if isinstance(section, Mapping) else section
    head = load_plugin("head", name.lower()) if isinstance(name, str) else None
    if head is None or head.gives_numbers == numbers:
        return section
    if issubclass(head, EstimatorHead):
        return {"name": "ridge" if numbers else "logistic"}
    return {"name": "regression" if numbers else "linear"}


def combine(layers: Iterable[Document]) -> Document:
    """Merge documents. `init`, or a backbone that has its own front end, replaces the last."""
    document: Document = {}
    for layer in (merge({}, layer) for layer in layers):
        if layer.get("init"):
            document = {key: value for key, value in document.items() if key not in ENCODER}
        if (
            names_another_plugin(document.get("backbone"), layer.get("backbone"))
            and load_plugin("backbone", str(layer["backbone"]["name"]).lower()).frontend
        ):
            document.pop("frontend", None)
        document = merge(document, layer)
    return document


def _as_it_ran(layer: Document) -> Document:
    """A run's recipe.yaml keeps the counter that the run had."""
    if not layer.keys() >= {*IN_A_SAVED_RECIPE, "init", "segmenter"}:
        return layer
    segmenter = with_counter(layer["segmenter"], stored_counter)
    return layer | {"init": stored_counter(layer["init"]), "segmenter": segmenter}


def _chosen(layer: Document) -> Document:
    """A run's recipe.yaml has every key, and only those off their defaults were anyone's choice."""
    if not layer.keys() >= IN_A_SAVED_RECIPE:
        return layer
    defaults = to_plain(Recipe(heads=dict.fromkeys(layer.get("heads") or (), TaskSettings())))
    del defaults["candidates"], defaults["segmenter"]
    return _differences(layer, defaults)


def _differences(section: Mapping[str, Any], defaults: Mapping[str, Any]) -> Document:
    changed: Document = {}
    for key, value in section.items():
        if key not in defaults or value == defaults[key]:
            continue
        if isinstance(value, Mapping):
            is_section = isinstance(defaults[key], Mapping)
            value = _differences(value, defaults[key]) if is_section else True
        changed[key] = value
    return changed
