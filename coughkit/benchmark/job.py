"""One model on one task, as it is sent to a worker."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from coughkit.benchmark.memory import Entry
from coughkit.errors import CoughkitError
from coughkit.recipe.documents import Document

if TYPE_CHECKING:
    from coughkit.benchmark.tasks import FixedTask


@dataclass(frozen=True)
class Job:
    """`key` names the result in the cache; `earlier` is one that stands if the weights do."""

    key: str
    task: "FixedTask"
    model: str
    layers: Sequence[Document]
    pretrained_on: Sequence[str]
    earlier: Entry | None


def cause_of(error: BaseException) -> str:
    """A failure in one line. A stranger's plugin can fail in any way."""
    text = " ".join(str(error).split())[:500]
    return text if isinstance(error, CoughkitError) else f"{type(error).__name__}: {text}"
