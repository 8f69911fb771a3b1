"""YAML documents with inheritance and `key=value` overrides: recipes and benchmark suites."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from coughkit.data.text import read_text
from coughkit.errors import CoughkitError, suggest
from coughkit.registry import load_plugin
from coughkit.settings import settings_of
from coughkit.tasks.settings import TaskSettings

MAX_BYTES, MAX_DEPTH, MAX_VALUES, MAX_PARENTS = 1_000_000, 20, 20_000, 20
Document = dict[str, Any]
Overrides = Iterable[str] | Mapping[str, Any]
Layers = list[tuple[Path | None, Document]]
PLUGIN_KEYS = ("dataset", "segmenter", "frontend", "backbone", "head")
MODEL_KEYS = ("segmenter", "frontend", "backbone", "init", "head", "train", "augment")
"""What sets one candidate, or one model of a suite, apart from another."""
NAMED_ENTRIES = ("tasks", "models", "variants", "candidates")


class Catalogue(NamedTuple):
    """The documents of one `kind` that come with coughkit, in their `folder`."""

    kind: str
    folder: Path

    def files(self) -> dict[str, Path]:
        """By name, as 'covid/quick'."""
        paths = sorted(self.folder.rglob("*.yaml"))
        return {path.relative_to(self.folder).with_suffix("").as_posix(): path for path in paths}

    def locate(self, name: str, start: Path = Path()) -> Path:
        """A file, looked for from the folder `start`, or else a shipped one."""
        path, shipped = start / Path(name).expanduser(), self.files()
        if path.is_file():
            return path
        if name.removesuffix(".yaml") in shipped:
            return shipped[name.removesuffix(".yaml")]
        raise CoughkitError(
            f"'{name}' is neither a file nor a shipped {self.kind}. {suggest(name, shipped)}"
        )


def source_layers(source: str | Path | Mapping[str, Any], shipped: Catalogue) -> Layers:
    """A file or a mapping, and all that it `extends`, oldest first; each with its file, if any."""
    if not isinstance(source, Mapping):
        return _read_layers(shipped.locate(str(source)), shipped)
    layer = {key: value for key, value in source.items() if key != "extends"}
    parents = source_layers(source["extends"], shipped) if source.get("extends") else []
    return [*parents, (None, layer)]


def _read_layers(path: Path, shipped: Catalogue, seen: tuple[Path, ...] = ()) -> Layers:
    if path.resolve() in seen or len(seen) > MAX_PARENTS:
        raise CoughkitError(
            f"{path} extends itself, or has over {MAX_PARENTS} ancestors. Check its 'extends'."
        )
    # YAML forbids tabs in indentation, and word processors add no-break spaces.
    text = read_text(path, limit=MAX_BYTES).replace("\u00a0", " ")
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(4), text)
    document = _parse(text, str(path))
    if not isinstance(document, dict) or not document:
        raise CoughkitError(
            f"{path} must hold 'key: value' lines. See 'coughkit recipes demo' for an example."
        )
    parent = document.pop("extends", None)
    if parent is None:
        return [(path, document)]
    parents = _read_layers(
        shipped.locate(str(parent), path.parent), shipped, (*seen, path.resolve())
    )
    return [*parents, (path, document)]


def override_layer(overrides: Overrides) -> Document:
    """`['a.b=1']`, or `{'a.b': 1}`, as a nested document."""
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(_parse_override, overrides)
    layer: Document = {}
    for key, value in pairs:
        parts = key.split(".")
        if len(parts) > MAX_DEPTH:
            raise CoughkitError(f"The key '{key[:60]}' is nested over {MAX_DEPTH} deep.")
        value = str(value) if isinstance(value, Path) else value
        for part in reversed(parts):
            value = {part: value}
        layer = _merge_keys(layer, value)
    return layer


def merge(base: Mapping[str, Any], change: Mapping[str, Any], within: str = "") -> Document:
    """The one rule of recipes and suites: sections merge, and all else is replaced.

    A plugin may be given by its name alone, and naming another drops the settings of the last.
    """
    merged = dict(base)
    for key, value in change.items():
        kind = "head" if within == "heads" else key
        old = merged.get(str(key))
        is_plugin = kind in PLUGIN_KEYS and within not in NAMED_ENTRIES
        if is_plugin and isinstance(value, str) and "${" not in value:
            value = {"name": value}
        if isinstance(value, Mapping):
            old = old if isinstance(old, Mapping) else {}
            if is_plugin:
                value = _merge_keys(_kept(kind, old, value), value)
            elif key == "sweep":  # it holds overrides, which are merged when they are applied
                value = _merge_keys(old, value)
            else:
                value = merge(old, value, key)
        merged[str(key)] = str(value) if isinstance(value, Path) else value
    return merged


def names_another_plugin(old: Any, new: Any) -> bool:
    """Whether both are plugin sections with names, and the names differ."""
    names = [s["name"] for s in (old, new) if isinstance(s, Mapping) and "name" in s]
    return len({str(name).lower() for name in names}) == 2


def _kept(kind: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Mapping[str, Any]:
    """Where the data is, and what a head is asked, outlast a change of plugin."""
    if not names_another_plugin(old, new):
        return old
    keys = set(settings_of(TaskSettings)) if kind == "head" else set()
    if kind == "dataset" and "root" in old:
        keys = {"root"} & set(settings_of(load_plugin(kind, str(new["name"]).lower())))
    return {key: value for key, value in old.items() if key in keys}


def _merge_keys(base: Mapping[str, Any], change: Mapping[str, Any]) -> Document:
    merged = dict(base)
    for key, value in change.items():
        old = merged.get(key)
        if isinstance(old, str) and "${" not in old:
            old = {"name": old}  # as in: backbone=eat backbone.weights=hub
        if isinstance(value, Mapping) and isinstance(old, Mapping):
            value = _merge_keys(old, value)
        merged[key] = str(value) if isinstance(value, Path) else value
    return merged


def since_init(layers: Sequence[Document]) -> Sequence[Document]:
    """The layers that choose the encoder: `init` replaces whatever those before it chose."""
    return layers[max((i for i, layer in enumerate(layers) if layer.get("init")), default=0) :]


def dotted(section: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """{'a': {'b': 1}} as {'a.b': 1}. Of two spellings of one key, the later wins."""
    flat: dict[str, Any] = {}
    for key, value in section.items():
        name = f"{prefix}{key}"
        is_section = isinstance(value, Mapping) and value
        flat |= dotted(value, f"{name}.") if is_section else {name: value}
    return flat


def resolve(document: Document) -> Any:
    """Fill in `${other.key}`. Resolvers such as `${oc.env:...}` would read or run things."""
    references = re.findall(r"(?<!\\)\$\{([^}]*)\}?", repr(document))
    if unsafe := [text for text in references if not re.fullmatch(r"[\w.\-]+", text)]:
        raise CoughkitError(
            f"'${{{unsafe[0][:60]}}}' is not allowed: only references to other keys, as "
            f"${{train.lr}}, are."
        )
    if len(references) > 30:
        raise CoughkitError("There are over 30 ${...} references. Write some of the values out.")
    if not references:
        return document
    try:
        return OmegaConf.to_container(OmegaConf.create(document), resolve=True)
    except (OmegaConfBaseException, RecursionError) as error:
        raise CoughkitError(
            f"A ${{...}} reference cannot be followed: {str(error).splitlines()[0]}"
        ) from None


def to_yaml(document: Mapping[str, Any]) -> str:
    """Text that reads back as the same document."""
    return OmegaConf.to_yaml(dict(document))


def _parse_override(text: str) -> tuple[str, Any]:
    key, equals, raw = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise CoughkitError(
            f"'{text}' is not an override. Write key=value with no spaces, as dataset.root=PATH."
        )
    is_yaml = raw.startswith(("[", "{", '"', "'")) or re.fullmatch(
        r"(?i)|null|~|true|false|-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?", raw
    )
    # Anything else is text as typed: a path may hold '#' or ': ', and an id may start with 0.
    return key, _parse(f"value: {raw}", f"The override '{key}'")["value"] if is_yaml else raw


def _parse(text: str, where: str) -> Any:
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(text, yaml.SafeLoader)):
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            if depth > MAX_DEPTH or count > MAX_VALUES:
                raise CoughkitError(
                    f"{where} is over {MAX_DEPTH} levels deep or has over {MAX_VALUES} values."
                )
            if "python" in str(getattr(event, "tag", "")):
                raise CoughkitError(f"{where} has a Python tag. Only plain values are allowed.")
        pending, budget = [yaml.safe_load(text)], MAX_VALUES
        while pending:  # aliases can make a short file enormous
            value, budget = pending.pop(), budget - 1
            if budget < 0:
                raise CoughkitError(
                    f"{where} expands to over {MAX_VALUES} values. Use fewer aliases."
                )
            if isinstance(value, dict | list):
                pending += value.values() if isinstance(value, dict) else value
        return OmegaConf.to_container(OmegaConf.create(text))
    except (yaml.YAMLError, OmegaConfBaseException, ValueError, AssertionError, OSError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).split("\n")[0]
        line = f", line {mark.line + 1}," if mark else ""
        raise CoughkitError(
            f"{where}{line} is not valid YAML: {cause}. Check its indentation, and put Windows "
            "paths in single quotes."
        ) from None
