"""Pages that another distribution adds to the ward, as coughkit-phone does. Not yet public."""

from importlib.metadata import entry_points

from fastapi import FastAPI

from coughkit.system.progress import log

GROUP = "coughkit.ward"


def extend(app: FastAPI) -> None:
    """Call each entry point with the application. A broken one must not stop the ward.

    One may add routes, and templates' names to `app.state.bed_forms` for a bed's page to include.
    """
    app.state.bed_forms = []
    for entry in entry_points(group=GROUP):
        try:
            entry.load()(app)
        except Exception as error:  # whatever its code does
            log.warning("The ward's extension '%s' is left out: %s", entry.name, error)
