"""Stopping a model's forward pass at a block, which the library has no argument for."""

import contextlib
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

from torch import Tensor, nn

# For each thread, since the streaming counter runs one model in several.
_reading: ContextVar[tuple[list[Tensor], int] | None] = ContextVar("reading", default=None)


class _EnoughError(Exception):
    """Ends a forward pass."""


def make_stoppable(blocks: Iterable[nn.Module]) -> None:
    """Let `inputs_of_blocks` see what each is given."""
    for block in blocks:
        block.register_forward_pre_hook(_note_input, with_kwargs=True)


def inputs_of_blocks(forward: Callable[[], Any], count: int) -> list[Tensor]:
    """What the first `count` blocks are given. The last of them, and all after it, do not run."""
    inputs: list[Tensor] = []
    earlier = _reading.set((inputs, count))
    try:
        with contextlib.suppress(_EnoughError):
            forward()
    finally:
        _reading.reset(earlier)
    return inputs


def _note_input(_: nn.Module, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
    if reading := _reading.get():
        inputs, count = reading
        inputs.append(arguments[0] if arguments else keywords["hidden_states"])
        if len(inputs) == count:
            raise _EnoughError
