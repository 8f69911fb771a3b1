"""What the backbones with published weights share: naming the file, and loading it strictly."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from torch import Tensor

from coughkit.contracts.nn import Backbone
from coughkit.errors import CoughkitError
from coughkit.inference.weights import load_strictly, read_weights
from coughkit.settings import Share

Tensors = dict[str, Tensor]
Weights = Annotated[
    str | None,
    "a path, hf://owner/name, 'hub' for the authors' file, or 'random'; only tiny may leave it out",
]
SIZE_HELP = "the published size, or tiny to train on a CPU"
DropPath = Annotated[Share, "chance that training skips the last block; less for earlier ones"]


def renamed(tensors: Mapping[str, Tensor], rules: Mapping[str, Any]) -> Tensors:
    """The tensors after each regular expression in turn has been replaced in their names."""
    result: Tensors = {}
    for name, tensor in tensors.items():
        for pattern, replacement in rules.items():
            name = re.sub(pattern, replacement, name)
        if name in result:
            raise CoughkitError(
                f"The weight file holds '{name}' under two names. Give a file with one model."
            )
        result[name] = tensor
    return result


class Published(Backbone):
    """A backbone that reads its authors' files, and at their size never starts random unasked."""

    adjustable: ClassVar[tuple[str, ...]] = ("drop_path",)
    hub: ClassVar[Mapping[str, str]] = {}
    """The authors' file for each size."""
    pretraining_data: ClassVar[tuple[str, ...]] = ()
    """`pretrained_on`, once weights are named."""
    renaming: ClassVar[Mapping[str, Any]] = {}
    """The rules, for `renamed`, from the names in the authors' files to this module's."""
    extras: ClassVar[tuple[str, ...]] = ()
    """Regular expressions for the tensors, after `adapt`, that the backbone has no use for."""

    def __init__(self, size: str, weights: str | None) -> None:
        super().__init__()
        self.size, self.weights = size, weights
        self.starts_random = weights in (None, "random")
        self.pretrained_on = () if self.starts_random else self.pretraining_data

    def adapt(self, tensors: Tensors) -> Tensors:
        """A file's tensors, in any of the published layouts, under this module's names."""
        return renamed(tensors, self.renaming)

    def load_pretrained(self) -> None:
        """Load the named weights, or fail: there is no falling back to random ones."""
        if self.weights is None and self.size != "tiny":
            hub = ", backbone.weights=hub to download it" if self.size in self.hub else ""
            raise CoughkitError(
                f"The backbone has size '{self.size}' but no weights, so it would not be "
                f"pretrained. Give backbone.weights=PATH to the authors' file{hub}, or "
                "backbone.weights=random to train from scratch."
            )
        if self.starts_random:
            return
        source = self.hub.get(self.size) if self.weights == "hub" else self.weights
        if source is None:
            raise CoughkitError(
                f"The hub has no weights for this backbone at size '{self.size}'. Give "
                "backbone.weights=PATH."
            )
        load_strictly(self, self.adapt(read_weights(source)), source, self.extras)
