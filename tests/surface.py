"""What docs/interface.md promises, as plain data by which two releases can be compared."""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import subprocess
import sys
import typing

import typer

import coughkit
from coughkit.cli.app import build_app
from coughkit.settings import REQUIRED, bare_types, to_plain

CONTRACTS = "coughkit.contracts"
KEPT_NAMES = {
    "coughkit.contracts": ("Array", "Level", "Part"),
    "coughkit.contracts.sources": ("Source",),
    "coughkit.settings": ("Count", "Positive", "NonNegative", "Share"),
    "coughkit.inference.weights": ("read_weights", "load_strictly"),
    "coughkit.data.tables": ("read_table",),
    "coughkit.authoring.testing": ("assert_keeps_contract",),
}


def public_objects():
    """By dotted name: the package's functions, the plugin contracts and the other kept names."""
    found = {f"coughkit.{name}": getattr(coughkit, name) for name in coughkit.__all__}
    for module, names in KEPT_NAMES.items():
        found |= {f"{module}.{n}": getattr(importlib.import_module(module), n) for n in names}
    parts = pkgutil.iter_modules(importlib.import_module(CONTRACTS).__path__)
    for module in (CONTRACTS, *(f"{CONTRACTS}.{part.name}" for part in parts)):
        for name, value in vars(importlib.import_module(module)).items():
            is_own = getattr(value, "__module__", module) == module
            if not name.startswith("_") and is_own and not inspect.ismodule(value):
                found[f"{module}.{name}"] = value
    return found


def parameters(function):
    """By name: its place if it can be given by position, and its default."""
    found = {}
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            found[parameter.name] = {
                "place": None if parameter.kind is parameter.KEYWORD_ONLY else place,
                "default": "required" if parameter.default is REQUIRED else repr(parameter.default),
            }
    return found


def members(cls):
    """The public attributes that coughkit's own classes give it."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("coughkit")]
    names = {n for base in own for n in (*vars(base), *vars(base).get("__annotations__", {}))}
    return sorted(name for name in names if not name.startswith("_"))


def python_surface():
    functions, classes = {}, {}
    for name, value in public_objects().items():
        functions[name] = {}
        if inspect.isfunction(value):
            functions[name] = parameters(value)
            result = typing.get_type_hints(value).get("return")
            if dataclasses.is_dataclass(result):
                classes[f"{name}()"] = members(result)
        elif inspect.isclass(value):
            classes[name] = members(value)
            if dataclasses.is_dataclass(value):
                functions[name] = parameters(value)
            for method in ("__init__", *classes[name]):
                own = inspect.getattr_static(value, method, None)
                if inspect.isfunction(own) and own.__module__.startswith("coughkit"):
                    functions[f"{name}.{method}"] = parameters(own)
    abstract = {
        name: sorted(value.__abstractmethods__)
        for name, value in public_objects().items()
        if inspect.isabstract(value)
    }
    return {"functions": functions, "members": classes, "abstract": abstract}


def commands(group=None, words="coughkit"):
    """By command: its flags, and its arguments in order."""
    group = group or typer.main.get_command(build_app())
    options = [p for p in group.params if p.param_type_name == "option"]
    found = {
        words: {
            "flags": sorted(flag for p in options for flag in (*p.opts, *p.secondary_opts)),
            "required": sorted(p.name for p in group.params if p.required),
            "arguments": [p.name for p in group.params if p not in options],
        }
    }
    for name, command in getattr(group, "commands", {}).items():
        found |= commands(command, f"{words} {name}")
    return found


def recipe_keys():
    """The default of each key that `coughkit recipes --keys` lists."""
    command = [sys.executable, "-P", "-m", "coughkit", "recipes", "--keys"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    pairs = (line.strip().split("  ")[0].partition(" = ") for line in lines)
    return {key: default for key, equals, default in pairs if equals}


def plugin_settings():
    """By 'kind name': each setting's default, and its choices if it has a fixed few."""

    def choices(annotation):
        literals = [t for t in bare_types(annotation) if typing.get_origin(t) is typing.Literal]
        return [choice for literal in literals for choice in typing.get_args(literal)]

    return {
        f"{plugin.kind} {plugin.name}": {
            s.name: {
                "default": "required" if s.default is REQUIRED else json.dumps(to_plain(s.default)),
                "choices": choices(s.annotation),
            }
            for s in plugin.settings
        }
        for plugin in coughkit.list_plugins()
        if plugin.package.startswith("coughkit")
    }


def surface():
    return python_surface() | {
        "commands": commands(),
        "recipe_keys": recipe_keys(),
        "recipes": sorted(coughkit.list_recipes()),
        "plugins": plugin_settings(),
    }
