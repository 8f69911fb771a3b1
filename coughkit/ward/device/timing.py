"""When audio was captured. Live audio is timed by a clock that setting the date does not move."""

import secrets
import time
from dataclasses import dataclass, field

_STEADY = getattr(time, "CLOCK_BOOTTIME", getattr(time, "CLOCK_MONOTONIC", None))


def steady_s() -> float:
    """Seconds that never jump, and that go on while a laptop sleeps."""
    return time.monotonic() if _STEADY is None else time.clock_gettime(_STEADY)


def steady_to_utc_s() -> float:
    """What turns `steady_s` into UTC. It changes when the clock is set, and at each boot."""
    return time.time() - steady_s()


@dataclass
class Stream:
    """An unbroken run of audio. `origin_s` is on the steady clock if `live`, and otherwise UTC."""

    origin_s: float
    live: bool
    id: str = field(default_factory=lambda: secrets.token_hex(12))

    @property
    def origin_utc_s(self) -> float:
        """When it began, by the device's clock as that is now set."""
        return self.origin_s + (steady_to_utc_s() if self.live else 0)
