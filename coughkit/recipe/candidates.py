"""A recipe's `candidates`: each is the same recipe with another model."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from coughkit.errors import CoughkitError, suggest
from coughkit.recipe.documents import MODEL_KEYS, Document, merge, names_another_plugin
from coughkit.recipe.loading import check_layers, head_for
from coughkit.recipe.schema import Recipe
from coughkit.settings import settings_of, to_plain
from coughkit.tasks.settings import TaskSettings

BASE = "base"
"""The name of the recipe's own model among the candidates."""
MAX_CANDIDATES = 30
PROBE = {"name": "logistic", "c": 0.01}  # strongly regularised, since features outnumber people
HOW_IT_IS_FITTED = ("class_weight", "decode")


def candidate_recipes(recipe: Recipe) -> dict[str, Recipe]:
    """A checked recipe for each entry under `candidates`."""
    if len(recipe.candidates) > MAX_CANDIDATES:
        raise CoughkitError(f"There are over {MAX_CANDIDATES} candidates. Set some to null.")
    recipes = {}
    for name, section in recipe.candidates.items():
        _check_section(name, section)
        try:
            recipes[name] = _candidate(recipe, merge({}, section))
        except CoughkitError as error:
            raise refusal(name, error) from None
    return recipes


def refusal(name: str, cause: object) -> CoughkitError:
    """An error in one candidate, whose keys the cause gives without their prefix."""
    return CoughkitError(f"In candidates.{name}: {cause}")


def _check_section(name: str, section: Any) -> None:
    where = f"candidates.{name}"
    if name == BASE or not re.fullmatch(r"[a-z\d_][a-z\d_-]{0,59}", name):
        raise CoughkitError(
            f"Name '{where}' with small letters, digits, - or _. '{BASE}' is the recipe's own "
            "model."
        )
    if not isinstance(section, Mapping) or not section:
        raise CoughkitError(f"'{where}' must be a section, as {where}.backbone=PLUGIN.")
    for key in section:
        if key not in MODEL_KEYS:
            raise CoughkitError(f"Unknown key '{where}.{key}'. {suggest(str(key), MODEL_KEYS)}")
    head = section.get("head")
    for key in head if isinstance(head, Mapping) else ():
        if key in settings_of(TaskSettings) and key not in HOW_IT_IS_FITTED:
            raise CoughkitError(
                f"'{where}.head.{key}' must be the same for every candidate. Write "
                f"heads.TASK.{key}."
            )


def _candidate(recipe: Recipe, section: Document) -> Recipe:
    """One that names another encoder and no head is a linear probe of it."""
    plain = to_plain(replace(recipe, candidates={}))
    if names_another_plugin(plain["backbone"], section.get("backbone")):
        plain |= {"init": None, "frontend": None, "backbone": None}
    elif names_another_plugin(plain["frontend"], section.get("frontend")):
        is_tied = recipe.init or recipe.backbone.cls.frontend
        if is_tied and "backbone" not in section:
            plain |= {"init": None, "frontend": None, "backbone": {"name": "identity"}}
    is_probe = "train" not in section and (section.get("init") or plain["frontend"] is None)
    head = section.pop("head", None) or (PROBE if is_probe and recipe.blends else {})
    section["heads"] = {
        name: head_for(head, base.plugin.cls.gives_numbers) for name, base in recipe.heads.items()
    }
    candidate = check_layers([plain, section])
    for name, choice in candidate.heads.items():
        if choice.kind is not recipe.heads[name].kind:
            raise CoughkitError(
                f"Its head would change what kind of task '{name}' is. Use another."
            )
    return candidate
