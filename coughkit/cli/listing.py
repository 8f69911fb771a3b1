"""Settings as lines of help."""

import dataclasses
import json
import typing
from collections.abc import Iterable, Iterator

from coughkit.settings import REQUIRED, Setting, bare_types, settings_of, to_plain


class Key(typing.NamedTuple):
    """A setting in words: its dotted name, its default as JSON, and the type that it `takes`."""

    name: str
    default: str
    takes: str
    help: str

    def __str__(self) -> str:
        takes = f"({self.takes}) " if self.takes else ""
        return f"    {self.name} = {self.default}  {takes}{self.help}".rstrip()


def keys_of(settings: Iterable[Setting], prefix: str = "") -> Iterator[Key]:
    """Sections are opened out to dotted keys."""
    for setting in settings:
        kinds = bare_types(setting.annotation)
        section = next(
            (kind for kind in kinds if isinstance(kind, type) and dataclasses.is_dataclass(kind)),
            None,
        )
        if section is None or setting.default is None:
            is_required = setting.default is REQUIRED
            plain = to_plain(setting.default)
            default = "REQUIRED" if is_required else json.dumps(plain, default=str)
            takes = "" if kinds == [typing.Any] else setting.type_name
            yield Key(prefix + setting.name, default, takes, setting.help)
        if section:
            yield from keys_of(settings_of(section).values(), f"{prefix}{setting.name}.")


def recipe_keys() -> Iterator[Key]:
    """Every key but the plugins' own."""
    from coughkit.recipe.schema import Recipe
    from coughkit.tasks.settings import TaskSettings

    yield from keys_of(settings_of(Recipe).values())
    yield from keys_of(settings_of(TaskSettings).values(), "heads.TASK.")
