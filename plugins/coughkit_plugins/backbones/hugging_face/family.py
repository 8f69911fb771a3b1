"""What the kinds of encoder share: building one, loading its weights and reading its layers."""

import contextlib
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

from torch import Tensor, nn

from coughkit.contracts.nn import Encoding
from coughkit.errors import CoughkitError
from coughkit.system.extras import needs_extra
from coughkit.system.progress import log
from coughkit_plugins.backbones.hugging_face.source import Source
from coughkit_plugins.backbones.hugging_face.stopping import inputs_of_blocks, make_stoppable

# The library's own augmentation draws from NumPy, so SAM's two passes would differ, and it
# refuses clips that are shorter than its masks.
NO_AUGMENTATION = {"apply_spec_augment": False, "layerdrop": 0.0, "encoder_layerdrop": 0.0}
BLOCK = re.compile(r"(?:^|\.)(?:layers?|stages)\.(\d+)(?:\.|$)")


class Shaping(NamedTuple):
    """The backbone's settings that say how a clip is made to fit the model."""

    pad: bool = True
    image_size: tuple[int, int] | None = None


class Family(ABC):
    """One model's configuration. `widths` are its hidden states', the first being the input's."""

    final_norm: str = "layernorm"
    """The start of the names of the weights that follow the last block."""
    encoder: ClassVar[str] = ""
    """The part of the library's model that is used; all of it if empty."""
    model_options: ClassVar[dict[str, Any]] = {}
    load_options: ClassVar[dict[str, Any]] = {}
    widths: list[int]
    sample_rate: int | None = None
    """None for a model of pictures, which takes any front end."""
    step_s: float | None = None

    def __init__(self, source: Source, prefix: str, shaping: Shaping) -> None:
        with needs_extra("transformers"):
            import transformers
        self.library, self.source, self.prefix, self.shaping = transformers, source, prefix, shaping
        self.config = self._config(source.config() | NO_AUGMENTATION)
        self._measure()

    @property
    def blocks(self) -> int:
        """Which is also the number of its last layer."""
        return len(self.widths) - 1

    def build(self) -> nn.Module:
        """With random weights."""
        model = getattr(self.library, f"{self.prefix}Model")(self.config, **self.model_options)
        model = model.get_submodule(self.encoder).float()
        make_stoppable(module for name, module in model.named_modules() if _is_block(name))
        return model

    def pretrained(self) -> nn.Module:
        """With the source's. Whatever else the file holds, such as a head, is passed over."""
        folder, name = self.source.with_weights(), self.source.name
        if self.source.preprocessing() is None:
            log.warning("%s has no preprocessor_config.json, so the usual settings apply.", name)
        with refusing(f"The weights in {name} cannot be loaded"), _quiet(self.library):
            model, loading = getattr(self.library, f"{self.prefix}Model").from_pretrained(
                folder,
                config=self.config,
                local_files_only=True,
                output_loading_info=True,
                **self.model_options,
                **self.load_options,
            )
        if missing := sorted(key for key in loading["missing_keys"] if is_needed(key)):
            raise CoughkitError(
                f"{name} lacks {len(missing)} of the encoder's weights, such as {missing[0]}. "
                "Check that its config.json belongs with them."
            )
        return model.get_submodule(self.encoder).float()

    @abstractmethod
    def encode(self, model: nn.Module, features: Tensor, layers: list[int]) -> Encoding:
        """A front end's features at these layers, side by side; with none, the model's output."""

    def depth(self, name: str) -> float:
        """Of a weight: 0 before the blocks, then each block's number, and infinity after them."""
        if block := BLOCK.search(name):
            return int(block[1]) + 1
        return math.inf if name.startswith(self.final_norm) else 0

    @abstractmethod
    def _measure(self) -> None:
        """Set `widths` and the rest from the configuration."""

    def _config(self, plain: dict[str, Any]) -> Any:
        return getattr(self.library, f"{self.prefix}Config").from_dict(plain)

    def _states(self, model: nn.Module, layers: list[int], **inputs: Any) -> list[Tensor]:
        """The library's hidden states of these numbers, or else its last. No later block runs."""
        if layers and layers[-1] < self.blocks:
            states = inputs_of_blocks(lambda: model(**inputs), layers[-1] + 1)
        else:
            output = model(**inputs, output_hidden_states=bool(layers), return_dict=True)
            states = output.hidden_states
        return [states[layer] for layer in layers] or [output.last_hidden_state]


def is_needed(name: str) -> bool:
    """Whether the weight of this name has a part in the encoder's output."""
    is_for_masking = name.endswith(("masked_spec_embed", "mask_token"))
    return not (is_for_masking or name.startswith("decoder.") or "num_batches" in name)


@contextlib.contextmanager
def refusing(message: str) -> Iterator[None]:
    """Turns the library's errors, which are of many types, into this message and their cause."""
    try:
        yield
    except CoughkitError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise CoughkitError(f"{message} ({cause}).") from None


def _is_block(name: str) -> bool:
    block = BLOCK.search(name)
    return block is not None and block.end(1) == len(name)


@contextlib.contextmanager
def _quiet(library: Any) -> Iterator[None]:
    """It lists the unused weights of every head, and draws a bar for each network."""
    logging = library.utils.logging
    level, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if had_bars:
            logging.enable_progress_bar()
