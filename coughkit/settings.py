"""Settings derived from typed signatures: validation and help text come from one place."""

import dataclasses
import inspect
import math
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from annotated_types import Ge, Gt, Le, Lt

from coughkit.errors import CoughkitError, suggest

Count = Annotated[int, Ge(1)]
Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Share = Annotated[float, Ge(0), Le(1)]
Fraction = Annotated[float, Gt(0), Lt(1)]

REQUIRED = inspect.Parameter.empty
NOT_A_KEY = {"key": False}
"""The metadata of a dataclass field that no user sets."""
T = TypeVar("T")


class Setting(NamedTuple):
    """One keyword of a plugin or a recipe section."""

    name: str
    annotation: Any
    default: Any
    help: str

    @property
    def type_name(self) -> str:
        """The type in a user's words."""
        return _type_name(self.annotation)


def settings_of(owner: type) -> dict[str, Setting]:
    """A dataclass's fields, or the keyword-only arguments of any other class."""
    if dataclasses.is_dataclass(owner):
        hints = typing.get_type_hints(owner, include_extras=True)
        defaults = {f.name: _field_default(f) for f in _keys(owner) if f.init}
    else:
        constructor = owner.__init__  # type: ignore[misc]
        hints = typing.get_type_hints(constructor, include_extras=True)
        parameters = inspect.signature(constructor).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    settings = {}
    for name, default in defaults.items():
        hint = hints.get(name, Any)
        texts = [note for note in getattr(hint, "__metadata__", ()) if isinstance(note, str)]
        settings[name] = Setting(name, hint, default, " ".join(texts))
    return settings


def check_settings(
    owner: type, given: Any, where: str, also: tuple[str, ...] = ()
) -> dict[str, Any]:
    """All of `owner`'s settings, typed, with defaults filled in. `where` prefixes errors."""
    if not isinstance(given, Mapping):
        raise CoughkitError(f"{where or 'The file'} must hold 'key: value' lines, not {given!r}.")
    known = settings_of(owner)
    prefix = f"{where}." if where else ""
    for key in given:
        if key not in known:
            raise CoughkitError(
                f"Unknown key '{prefix}{key}'. {suggest(str(key), [*known, *also])}"
            )
    checked = {}
    for name, setting in known.items():
        if setting.default is REQUIRED and given.get(name) is None:
            hint = f" ({setting.help})" if setting.help else ""
            raise CoughkitError(f"'{prefix}{name}' is needed{hint}. Add {prefix}{name}=VALUE.")
        checked[name] = (
            _convert(given[name], setting.annotation, prefix + name)
            if name in given
            else setting.default
        )
    return checked


def build_section(owner: type[T], given: Any, where: str) -> T:
    """An instance of a settings dataclass from a mapping."""
    return owner(**check_settings(owner, given, where))


def to_plain(value: Any) -> Any:
    """Settings as the dicts, lists and scalars that YAML and JSON hold."""
    if hasattr(value, "to_plain"):
        return value.to_plain()
    if dataclasses.is_dataclass(value):
        return {f.name: to_plain(getattr(value, f.name)) for f in _keys(value)}
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _keys(owner: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(owner) if field.metadata != NOT_A_KEY]


def _field_default(field: dataclasses.Field[Any]) -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return REQUIRED if field.default is dataclasses.MISSING else field.default


def bare_types(annotation: Any) -> list[Any]:
    """The bare members of a union; a list of one for any other type."""
    origin = typing.get_origin(annotation)
    if origin is Annotated:
        return bare_types(annotation.__origin__)
    if origin in (typing.Union, types.UnionType):
        return [bare for member in typing.get_args(annotation) for bare in bare_types(member)]
    return [annotation]


def _convert(value: Any, annotation: Any, key: str) -> Any:
    from pydantic import TypeAdapter, ValidationError

    options = bare_types(annotation)
    if type(None) in options and value is None:
        return None
    for option in options:
        if isinstance(option, type) and dataclasses.is_dataclass(option):
            if value is False and type(None) in options:
                return None
            return build_section(option, {} if value is True else value, key)
        item_type = typing.get_args(option)[1] if typing.get_origin(option) is dict else None
        if typing.get_origin(item_type) is Literal and isinstance(value, Mapping):
            return {
                str(name): _convert(item, item_type, f"{key}.{name}")
                for name, item in value.items()
                if item is not None
            }
    value = _as_people_type_it(value, options)
    try:
        if isinstance(value, bool) and not {bool, Any} & set(options):
            raise ValueError
        checked = TypeAdapter(annotation).validate_python(value)
        if isinstance(checked, float) and not math.isfinite(checked):
            raise ValueError
    except ValueError as error:
        wanted = _type_name(annotation)
        if isinstance(error, ValidationError) and "than" in error.errors()[0]["type"]:
            wanted = error.errors()[0]["msg"].removeprefix("Input should be ")
        raise CoughkitError(f"'{key}' must be {wanted}, not {value!r}.") from None
    return checked.expanduser().absolute() if isinstance(checked, Path) else checked


def _as_people_type_it(value: Any, options: list[Any]) -> Any:
    """Accept a number for a name, any letter case for a choice and one item for a list."""
    for option in options:
        if typing.get_origin(option) is Literal and isinstance(value, str):
            choices = {str(choice).lower(): choice for choice in typing.get_args(option)}
            value = choices.get(value.strip().lower(), value)
    real = [option for option in options if option is not type(None)]
    if options == [str] and value is None:
        return ""
    if real in ([str], [Path]) and isinstance(value, int | float):
        return str(value)
    is_list = len(real) == 1 and typing.get_origin(real[0]) in (list, tuple)
    if is_list and isinstance(value, str | int | float):
        value = [value]
    if is_list and isinstance(value, list) and typing.get_args(real[0])[0] is str:
        return [str(item) if isinstance(item, int | float) else item for item in value]
    return value


def _type_name(annotation: Any) -> str:
    words = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}
    words |= {Path: "a path", type(None): "null"}
    names = []
    for option in bare_types(annotation):
        origin = typing.get_origin(option)
        if origin is Literal:
            names.append(" | ".join(map(str, typing.get_args(option))))
        elif origin in (list, tuple):
            names.append(f"a list (each {_type_name(typing.get_args(option)[0])})")
        else:
            names.append(words.get(option, "a section of keys"))
    return " or ".join(names)
