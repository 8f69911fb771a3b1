"""coughkit plugins."""

from typing import Annotated

import typer

import coughkit
from coughkit.cli.listing import setting_lines


def register(app: typer.Typer) -> None:
    """Add the commands."""
    plugins = typer.Typer(
        no_args_is_help=True, help="List, start and check plugins.", rich_markup_mode=None
    )
    app.add_typer(plugins, name="plugins")

    @plugins.command("list")
    def list_(
        which: Annotated[str | None, typer.Argument(help="Only this kind, or this plugin.")] = None,
    ) -> None:
        """List the installed plugins and the settings that each takes."""
        from coughkit.registry import KINDS

        kind = which.removesuffix("s") if which and which.removesuffix("s") in KINDS else None
        for plugin in coughkit.list_plugins(kind, None if kind else which):
            about = f"UNUSABLE. {plugin.problem}" if plugin.problem else plugin.summary
            print(
                f"{plugin.kind} {plugin.name} ({plugin.package}): {about}",
                *setting_lines(plugin.settings),
                sep="\n",
            )
