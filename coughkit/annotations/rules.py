"""What a user can say about how labels are read."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from coughkit.annotations.words import Vocabulary, plain
from coughkit.errors import CoughkitError

NO_COLUMN = "none"
Names = str | Iterable[str] | None


@dataclass(frozen=True)
class LabelRules:
    """Named as the data sets' settings are. `by_flags` words advice for `coughkit score`."""

    cough_labels: Names = ()
    not_cough_labels: Names = ()
    label_column: Names = ()
    tier: Names = ()
    encoding: str | None = None
    by_flags: bool = False

    @cached_property
    def columns(self) -> list[str]:
        """Those that may be read; a file uses the first that it has."""
        return listed(self.label_column)

    @cached_property
    def tiers(self) -> list[str]:
        """The tiers or annotators to read; a file uses all that it has."""
        return listed(self.tier)

    @cached_property
    def words(self) -> Vocabulary:
        """What labels mean, with the user's own."""
        coughs = frozenset(map(plain, listed(self.cough_labels)))
        others = frozenset(map(plain, listed(self.not_cough_labels)))
        if both := coughs & others:
            raise CoughkitError(
                f"'{min(both)}' is in both {self.option('cough_labels')} and "
                f"{self.option('not_cough_labels')}. Give it to one."
            )
        return Vocabulary(coughs, others)

    def option(self, setting: str) -> str:
        """How the user gives a setting."""
        flag = "--" + setting.removesuffix("s").replace("_", "-")
        return flag if self.by_flags else f"dataset.{setting}"


def listed(names: Names) -> list[str]:
    """One name or several, as a list."""
    return [names] if isinstance(names, str) else [str(name) for name in names or ()]
