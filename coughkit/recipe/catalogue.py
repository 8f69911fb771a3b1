"""The recipes that come with coughkit."""

from pathlib import Path

from coughkit.errors import CoughkitError, suggest
from coughkit.recipe.documents import source_layers

_PACKAGE = Path(__file__).parents[1]
RECIPES = _PACKAGE / "_recipes" if (_PACKAGE / "_recipes").is_dir() else _PACKAGE.parent / "recipes"


def shipped_recipes() -> dict[str, Path]:
    """Files by name, as 'covid/quick'."""
    return {
        path.relative_to(RECIPES).with_suffix("").as_posix(): path
        for path in sorted(RECIPES.rglob("*.yaml"))
    }


def locate_recipe(name: str, folder: Path = Path()) -> Path:
    """A file, looked for from `folder`, or else a shipped recipe."""
    path, shipped = folder / Path(name).expanduser(), shipped_recipes()
    if path.is_file():
        return path
    if name.removesuffix(".yaml") in shipped:
        return shipped[name.removesuffix(".yaml")]
    raise CoughkitError(
        f"'{name}' is neither a file nor a shipped recipe. {suggest(name, shipped)}"
    )


def list_recipes() -> dict[str, str]:
    """What each shipped recipe does, by name."""
    return {
        name: source_layers(path, locate_recipe)[-1][1].get("description", "").strip()
        for name, path in shipped_recipes().items()
    }
