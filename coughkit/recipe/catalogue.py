"""The recipes that come with coughkit."""

from pathlib import Path

from coughkit.recipe.documents import Catalogue, source_layers

_PACKAGE = Path(__file__).parents[1]
_IN_A_WHEEL = _PACKAGE / "_recipes"
RECIPES = Catalogue("recipe", _IN_A_WHEEL if _IN_A_WHEEL.is_dir() else _PACKAGE.parent / "recipes")


def list_recipes() -> dict[str, str]:
    """What each shipped recipe does, by name."""
    return {
        name: source_layers(path, RECIPES)[-1][1].get("description", "").strip()
        for name, path in RECIPES.files().items()
    }
