"""For a plugin's own tests."""

from coughkit.authoring.check import check_plugin
from coughkit.recipe.documents import Overrides


def assert_keeps_contract(
    plugin: str | type, settings: Overrides = (), *, kind: str | None = None
) -> None:
    """Fail the test, naming every failed check, unless `check_plugin` finds nothing wrong."""
    __tracebackhide__ = True  # pytest then points at the caller
    result = check_plugin(plugin, settings, kind=kind)
    if result.failures:
        raise AssertionError(f"\n{result}")
