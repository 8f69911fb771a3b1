"""From a name or a path, and overrides, to a checked recipe."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from coughkit.recipe.catalogue import locate_recipe
from coughkit.recipe.documents import (
    Document,
    Overrides,
    merge,
    override_layer,
    read_layers,
    resolve,
)
from coughkit.recipe.schema import Recipe, build_recipe
from coughkit.registry import load_plugin
from coughkit.settings import settings_of
from coughkit.training.settings import TaskSettings

PLUGIN_SECTIONS = ("dataset", "segmenter", "frontend", "backbone")


def load_recipe(source: str | Path | Mapping[str, Any], *overrides: Overrides) -> Recipe:
    """Check a shipped recipe, a file or a mapping, with each set of overrides applied in turn."""
    return build_recipe(resolve(combine([*recipe_layers(source), *map(override_layer, overrides)])))


def recipe_layers(source: str | Path | Mapping[str, Any]) -> list[Document]:
    """A recipe's documents, from its oldest ancestor to itself."""
    if not isinstance(source, Mapping):
        return read_layers(locate_recipe(str(source)), locate_recipe)
    own = {key: value for key, value in source.items() if key != "extends"}
    return [*(recipe_layers(source["extends"]) if source.get("extends") else []), own]


def combine(layers: Iterable[Document]) -> Document:
    """Merge documents. Choosing another plugin drops the settings of the one before."""
    document: Document = {}
    for layer in layers:
        layer = {
            key: _named(value) if key in PLUGIN_SECTIONS else value for key, value in layer.items()
        }
        if layer.get("init"):
            document = {
                key: value for key, value in document.items() if key not in ("frontend", "backbone")
            }
        for kind in PLUGIN_SECTIONS:
            if _replaces(document.get(kind), layer.get(kind)):
                document[kind] = {
                    k: v
                    for k, v in document[kind].items()
                    if (kind, k) == ("dataset", "root") and _takes_root(layer[kind])
                }
                if (
                    kind == "backbone"
                    and load_plugin(kind, str(layer[kind]["name"]).lower()).frontend
                ):
                    document.pop("frontend", None)
        if isinstance(layer.get("heads"), Mapping):
            layer["heads"] = {name: _named(section) for name, section in layer["heads"].items()}
            heads = document["heads"] = (
                dict(document["heads"]) if isinstance(document.get("heads"), Mapping) else {}
            )
            for name, section in layer["heads"].items():
                if _replaces(heads.get(name), section):
                    heads[name] = {
                        k: v for k, v in heads[name].items() if k in settings_of(TaskSettings)
                    }
        document = merge(document, layer)
    return document


def _named(section: Any) -> Any:
    return {"name": section} if isinstance(section, str) else section


def _replaces(old: Any, new: Any) -> bool:
    if not (
        isinstance(old, Mapping) and isinstance(new, Mapping) and "name" in old and "name" in new
    ):
        return False
    return str(old["name"]).lower() != str(new["name"]).lower()


def _takes_root(section: Mapping[str, Any]) -> bool:
    return "root" in settings_of(load_plugin("dataset", str(section["name"]).lower()))
