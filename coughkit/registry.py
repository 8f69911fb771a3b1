"""Finds plugins through entry points, and imports each only when it is asked for."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from coughkit import contracts
from coughkit.errors import CoughkitError, suggest
from coughkit.settings import Setting, check_settings, settings_of, to_plain

KINDS = ("dataset", "segmenter", "frontend", "backbone", "head")


@dataclass(frozen=True)
class PluginChoice:
    """A plugin and its checked settings, as one section of a recipe gives them."""

    kind: str
    name: str
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def cls(self) -> Any:
        """The plugin's class."""
        return load_plugin(self.kind, self.name)

    def build(self, *context: Any) -> Any:
        """An instance. Backbones and heads take the shape of their input as `context`."""
        return self.cls(*context, **self.settings)

    def to_plain(self) -> dict[str, Any]:
        """The recipe section."""
        return {"name": self.name, **to_plain(self.settings)}


@dataclass(frozen=True)
class PluginInfo:
    """What `coughkit plugins list` shows. `problem` says why a plugin cannot be used."""

    kind: str
    name: str
    package: str
    summary: str = ""
    settings: tuple[Setting, ...] = ()
    problem: str | None = None


def choose(
    kind: str, section: Any, where: str | None = None, also: tuple[str, ...] = ()
) -> PluginChoice:
    """Check a recipe section: `{name: ..., setting: ...}`, or a bare name."""
    where = where or kind
    if isinstance(section, str):
        section = {"name": section}
    if not isinstance(section, Mapping) or not isinstance(section.get("name"), str):
        raise CoughkitError(f"'{where}.name' is needed. {suggest('', plugin_names(kind))}")
    name = section["name"].strip().lower()
    given = {key: value for key, value in section.items() if key != "name"}
    return PluginChoice(
        kind, name, check_settings(load_plugin(kind, name), given, where, ("name", *also))
    )


def plugin_names(kind: str) -> list[str]:
    """The installed plugins of one kind; imports none of them."""
    return sorted(_entry_points(kind))


def plugin_origins(plugins: Iterable[Sequence[str]]) -> list[tuple[str, str, str]]:
    """(module, package, version) of whatever claims each (kind, name). Imports nothing."""
    return [
        (entry.module_name, _package(entry), entry.distro.version)
        for kind, name in plugins
        for entry in _entry_points(kind).get(name, [])
    ]


def load_plugin(kind: str, name: str) -> Any:
    """Import one plugin and check that it speaks this version of the contract."""
    installed = _entry_points(kind)
    if name not in installed:
        raise CoughkitError(f"There is no {kind} named '{name}'. {suggest(name, installed)}")
    entry, *rivals = installed[name]
    if rivals:
        packages = " and ".join(map(_package, installed[name]))
        raise CoughkitError(
            f"The {kind} name '{name}' is claimed by {packages}. Uninstall or rename one."
        )
    about = f"The {kind} '{name}' from {_package(entry)}"
    try:
        plugin = entry.load()
    except (Exception, SystemExit) as error:  # a stranger's import can fail in any way
        raise CoughkitError(
            f"{about} cannot be imported ({type(error).__name__}: {error}). "
            "Reinstall that package, or tell its author."
        ) from error
    require_contract(kind, plugin, about)
    return plugin


def require_contract(kind: str, plugin: Any, about: str) -> None:
    """Refuse what cannot serve as a plugin of this kind. `about` starts the message."""
    built_for = getattr(plugin, "contract", contracts.CONTRACT_VERSION)
    if built_for != contracts.CONTRACT_VERSION:
        raise CoughkitError(
            f"{about} was built for plugin contract {built_for!r}, and this coughkit has contract "
            f"{contracts.CONTRACT_VERSION}. Upgrade whichever is older."
        )
    bases = base_classes(kind)
    if not (isinstance(plugin, type) and issubclass(plugin, bases)):
        raise CoughkitError(
            f"{about} must subclass coughkit's {' or '.join(b.__name__ for b in bases)}."
        )
    if missing := sorted(getattr(plugin, "__abstractmethods__", ())):
        raise CoughkitError(f"{about} must define {' and '.join(missing)}.")
    try:
        settings_of(plugin)
    except (NameError, AttributeError, TypeError, SyntaxError) as error:
        raise CoughkitError(
            f"{about} has settings whose types cannot be read ({error}). Its module must import "
            "every name in the constructor's annotations."
        ) from error


def kinds_of(name: str) -> list[str]:
    """The kinds that have a plugin of this name: one or more."""
    if kinds := [kind for kind in KINDS if name in _entry_points(kind)]:
        return kinds
    known = {plugin for kind in KINDS for plugin in _entry_points(kind)}
    raise CoughkitError(
        f"There is no plugin named '{name}'. {suggest(name, known)} A new one must be installed "
        "first, as with 'pip install -e FOLDER'."
    )


def require_kind(kind: str) -> None:
    """Refuse a word that is not one of `KINDS`."""
    if kind not in KINDS:
        raise CoughkitError(f"There is no plugin kind '{kind}'. {suggest(kind, KINDS)}")


def list_plugins(kind: str | None = None, name: str | None = None) -> list[PluginInfo]:
    """The installed plugins and their settings: all, one kind, or those with one name."""
    if kind is not None:
        require_kind(kind)
    if name is None:
        return [_describe(k, n) for k in KINDS if kind in (None, k) for n in plugin_names(k)]
    return [_describe(k, name.lower()) for k in kinds_of(name.lower()) if kind in (None, k)]


def _describe(kind: str, name: str) -> PluginInfo:
    package = _package(_entry_points(kind)[name][0])
    try:
        plugin = load_plugin(kind, name)
    except CoughkitError as error:
        return PluginInfo(kind, name, package, problem=str(error))
    summary = (plugin.__doc__ or "").strip().split("\n")[0]
    return PluginInfo(kind, name, package, summary, tuple(settings_of(plugin).values()))


@functools.cache
def _entry_points(kind: str) -> dict[str, list[Any]]:
    import entrypoints

    by_name: dict[str, dict[Any, Any]] = {}
    for entry in entrypoints.get_group_all(f"coughkit.{kind}s"):
        by_name.setdefault(entry.name.lower(), {})[entry.module_name, entry.object_name] = entry
    return {name: list(entries.values()) for name, entries in by_name.items()}


def _package(entry: Any) -> str:
    return str(entry.distro.name.replace("_", "-") if entry.distro else entry.module_name)


def base_classes(kind: str) -> tuple[type, ...]:
    """What a plugin of this kind may subclass. Datasets and segmenters import no torch."""
    if kind in ("dataset", "segmenter"):
        return (contracts.Dataset if kind == "dataset" else contracts.Segmenter,)
    from coughkit.contracts import nn

    bases: dict[str, tuple[type, ...]] = {
        "frontend": (nn.Frontend,),
        "backbone": (nn.Backbone,),
        "head": (nn.Head, contracts.EstimatorHead),
    }
    return bases[kind]
