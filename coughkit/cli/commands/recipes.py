"""coughkit recipes."""

from typing import Annotated

import typer

import coughkit
from coughkit.cli.listing import recipe_keys


def recipes(
    name: Annotated[
        str | None, typer.Argument(help="Show this recipe, with all that it inherits.")
    ] = None,
    keys: Annotated[
        bool, typer.Option("--keys", help="List every key that a recipe takes.")
    ] = False,
) -> None:
    """List the shipped recipes, show one, or list their keys."""
    if keys:
        print(*recipe_keys(), sep="\n")
        print("For each plugin's own keys: coughkit plugins list NAME")
    elif name:
        from coughkit.recipe.catalogue import RECIPES
        from coughkit.recipe.documents import source_layers, to_yaml
        from coughkit.recipe.loading import combine

        layers = source_layers(name, RECIPES)
        print(to_yaml(combine(layer for _, layer in layers)), end="")
    else:
        for recipe, description in coughkit.list_recipes().items():
            print(f"{recipe:24} {description}")
        print("\nOne in full: coughkit recipes NAME. Every key: coughkit recipes --keys.")
