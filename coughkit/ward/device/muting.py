"""A muted input gives zeros, which must not pass for a night with no coughs."""

from coughkit.contracts import Array
from coughkit.progress import log
from coughkit.ward.device.timing import steady_s

MUTED_S = 30.0  # a real room is never exactly silent for this long


class Mute:
    """Watches an input. If it `may_be_recorded`, the silence must last by the clock too."""

    def __init__(self, rate: int, may_be_recorded: bool = False) -> None:
        self._rate, self._may_be_recorded = rate, may_be_recorded
        self._silent_s, self._sound_at_s, self._on = 0.0, steady_s(), False

    def is_on(self, block: Array) -> bool:
        """Take the next (frames, channels); whether they are to be left out."""
        if block.any():
            self._silent_s, self._sound_at_s = 0.0, steady_s()
        else:
            self._silent_s += len(block) / self._rate
        is_live = not self._may_be_recorded or steady_s() - self._sound_at_s > MUTED_S
        was_on, self._on = self._on, is_live and self._silent_s > MUTED_S
        if self._on and not was_on:
            log.warning(
                "The microphone is muted, or this program may not use it. Until it hears "
                "something, the time counts as not monitored."
            )
        return self._on
