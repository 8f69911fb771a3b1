"""coughkit plugins."""

from typing import Annotated

import typer

import coughkit
from coughkit.cli.listing import keys_of

plugins = typer.Typer(
    no_args_is_help=True, help="List, start and check plugins.", rich_markup_mode=None
)


@plugins.command("list")
def list_(
    which: Annotated[str | None, typer.Argument(help="Only this kind, or this plugin.")] = None,
    settings: Annotated[bool, typer.Option("--settings", help="Show each one's settings.")] = False,
) -> None:
    """List the installed plugins, a line for each. Name one to see its settings."""
    from coughkit.registry import KINDS

    kind = which.removesuffix("s") if which and which.removesuffix("s") in KINDS else None
    listed = coughkit.list_plugins(kind, None if kind else which)
    in_full = settings or bool(which and not kind)
    width = max(len(plugin.name) for plugin in listed)
    for plugin in listed:
        about = f"UNUSABLE. {plugin.problem}" if plugin.problem else plugin.summary
        if in_full:
            title = f"{plugin.kind} {plugin.name} ({plugin.package}): {about}"
            print(title, *keys_of(plugin.settings), sep="\n")
        else:
            package = "" if plugin.package == "coughkit" else f" ({plugin.package})"
            print(f"{plugin.kind:9}  {plugin.name:{width}}  {about}{package}")
    if not in_full:
        print("\nOne plugin's settings: coughkit plugins list NAME. Everyone's: add --settings.")


@plugins.command()
def new(
    kind: Annotated[str, typer.Argument(help="dataset, segmenter, frontend, backbone or head.")],
    name: Annotated[str, typer.Argument(help="What recipes will call it, as my-net.")],
) -> None:
    """Write a small working plugin, with its tests, as a package in ./NAME."""
    folder = coughkit.new_plugin(kind, name)
    print(f"Wrote ./{folder}. Its README.md goes on from here:")
    print(f"    pip install -e ./{folder}\n    coughkit plugins check {name}")


@plugins.command()
def check(
    name: Annotated[str, typer.Argument(help="An installed plugin.")],
    settings: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KEY=VALUE]...", help="The plugin's settings, as weights=PATH."),
    ] = None,
    kind: Annotated[str | None, typer.Option(help="Needed if two kinds share the name.")] = None,
) -> None:
    """Hold a plugin to its contract. Exits with 1 if a check fails."""
    result = coughkit.check_plugin(name, settings or (), kind=kind)
    print(result)
    raise typer.Exit(1 if result.failures else 0)
