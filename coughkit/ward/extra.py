"""The `ward` extra, which is imported only when it is used."""

from collections.abc import Iterator
from contextlib import contextmanager

from coughkit.errors import CoughkitError


@contextmanager
def needs_extra() -> Iterator[None]:
    """Turns a missing package into the way to get it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise CoughkitError(
            f"This needs the 'ward' extra ({error.name} is missing). Install it with: "
            'pip install "coughkit[ward]"'
        ) from None
