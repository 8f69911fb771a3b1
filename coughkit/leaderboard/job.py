"""One model on one task, as it is sent to a worker."""

import errno
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from coughkit.errors import CoughkitError
from coughkit.leaderboard.cache import Entry
from coughkit.leaderboard.recipes import in_suite_keys
from coughkit.recipe.documents import Document

if TYPE_CHECKING:
    from coughkit.leaderboard.tasks import FixedTask


class Inputs(NamedTuple):
    """A row's settings; and as its key has them, with each file that they name `hashed`."""

    named: list[Any]
    hashed: list[Any]


@dataclass(frozen=True)
class Job:
    """`key` names the result in the cache; `earlier` is one that stands if the weights do.

    `layers` make the recipe, and those in `model_layers` were written for this model alone.
    """

    key: str
    task: "FixedTask"
    model: str
    layers: Sequence[Document]
    model_layers: Sequence[Document]
    pretrained_on: Sequence[str]
    earlier: Entry | None
    inputs: Inputs


def stop_if_disk_full(error: BaseException) -> None:
    """That is no model's fault, and every row after it would fail too."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        raise error


def cause_of(error: BaseException, task: str, model: str | None = None) -> str:
    """A failure in one line."""
    text = " ".join(str(error).split())[:500]
    if not isinstance(error, CoughkitError):
        return f"{type(error).__name__}: {text}"
    return in_suite_keys(text, task, model)
