"""The `coughkit-phone` command."""

import sys
from pathlib import Path
from typing import Annotated


def main(arguments: list[str] | None = None) -> None:
    """Run it, with coughkit's messages and exit codes."""
    try:
        import typer

        from coughkit.cli.app import new_app, run_app
        from coughkit.cli.commands.ward import Bed, WardDatabase, changing
        from coughkit.cli.options import Model, Overwrite
        from coughkit.system.progress import log
    except ImportError:
        print("Error: coughkit is missing. Install it from its repository first.", file=sys.stderr)
        sys.exit(2)
    app = new_app("Count coughs in a phone's browser. Research software, not a medical device.")

    @app.command()
    def export(
        out: Annotated[Path, typer.Argument(help="A folder for the page's files.")],
        model: Model = "counter",
        overwrite: Overwrite = False,
    ) -> None:
        """Write the page as static files, which count with no server."""
        from coughkit_phone.site import export

        print(
            f"Open {export(out, model, overwrite=overwrite)}, or put its folder on an HTTPS host."
        )

    @app.command()
    def pair(
        bed: Bed,
        address: Annotated[str, typer.Option(help="The ward's, as https://ward.example.org:8443.")],
        database: WardDatabase = None,
    ) -> None:
        """Print a QR code that makes a phone this bed's device, in place of any other."""
        with changing(database) as connection:
            import segno

            from coughkit_phone import pairing

            link = pairing.pair(connection, bed, address)
        if problem := pairing.obstacle(link):
            log.warning("%s", problem)
        segno.make(link).terminal(out=sys.stderr, compact=True)
        print(link)

    run_app(app, arguments, "coughkit-phone")


if __name__ == "__main__":
    main()
