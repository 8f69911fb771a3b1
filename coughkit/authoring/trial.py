"""What the checks of every kind of plugin share."""

import contextlib
import inspect
import json
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from coughkit.contracts import Array, Plugin
from coughkit.errors import CoughkitError
from coughkit.inference.fingerprints import existing_path
from coughkit.inference.kept import keep_files
from coughkit.registry import PluginChoice
from coughkit.settings import check_settings, settings_of, to_plain

GONE = "left-on-another-machine"
TOLERANCE = 1e-3  # float32 sums differ a little with the size of the batch


class Breach(Exception):
    """The plugin does not keep its contract."""


class NotApplicable(Exception):
    """A check has nothing to test in this plugin."""


@dataclass(frozen=True)
class Candidate(PluginChoice):
    """A choice that carries its class, which therefore need not be installed."""

    plugin: Any = None

    @property
    def cls(self) -> Any:
        return self.plugin

    def reopened(self, **changes: Any) -> "Candidate":
        """With the settings that a saved model's JSON gives back."""
        stored = json.loads(json.dumps(to_plain(self.settings)))
        return replace(self, settings=check_settings(self.plugin, stored | changes, self.kind))


class Trial:
    """One plugin under test. The constructor builds it; checks raise `Breach`."""

    checks: tuple[str, ...]
    """The titles of its methods, with spaces for underscores, in the order in which they run."""
    context_arguments = 0
    """How many positional arguments coughkit gives the plugin's constructor."""

    def __init__(self, candidate: Candidate) -> None:
        self.candidate = candidate

    def settings(self) -> None:
        """Recipes can reach every setting, and a saved model can hold them."""
        parameters = inspect.signature(self.candidate.cls.__init__).parameters.values()
        positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
        if hidden := positional[1 + self.context_arguments :]:
            raise Breach(f"No recipe can set '{hidden[0]}'. Put it after a * in the constructor.")
        try:
            self.candidate.reopened()
        except TypeError as error:
            raise Breach(f"A saved model cannot hold these settings: {error}.") from None


class SoundTrial(Trial, ABC):
    """Of a plugin that is given sound, and is part of a saved model."""

    checks: tuple[str, ...] = (
        *("settings", "shapes", "short input", "long input", "silent input"),
        *("independence", "determinism"),
    )
    sample_rate: int
    usual_s: float
    long_s: float

    @abstractmethod
    def require_valid(self, waveforms: Array) -> None:
        """Raise `Breach` unless what the plugin gives for (batch, samples) keeps the contract."""

    def sounds(self, batch: int, seconds: float | None = None) -> Array:
        """(batch, samples) of different sounds, each 10 dB below the one before."""
        seconds = self.usual_s if seconds is None else seconds
        return np.stack([bursts(seconds, self.sample_rate, n) * 0.3**n for n in range(batch)])

    def short_input(self) -> None:
        """Down to one sample."""
        for seconds in (0.0, 0.01, 0.1):
            self.require_valid(self.sounds(1, seconds))

    def long_input(self) -> None:
        """At least the longest piece that coughkit hands over by default."""
        self.require_valid(self.sounds(1, self.long_s))

    def silent_input(self) -> None:
        """Digital silence, which padding and noise gates make common, has no finite decibels."""
        self.require_valid(np.zeros_like(self.sounds(1)))

    @contextlib.contextmanager
    def elsewhere(self, plugin: Plugin) -> Iterator[tuple[Candidate, Path]]:
        """As another machine finds it, with only the files that it kept; and the model's folder.

        A failure in the block for want of any other file becomes a `Breach`.
        """
        candidate, changes = self.candidate, {}
        for name, value in candidate.settings.items():
            is_path = isinstance(value, Path) or existing_path(value, "weights")
            if is_path and value != settings_of(candidate.cls)[name].default:
                with contextlib.suppress(CoughkitError):  # a folder may be named as a choice is
                    candidate.reopened(**{name: GONE})
                    changes[name] = GONE
        with tempfile.TemporaryDirectory() as folder:
            kept = keep_files({candidate.kind: plugin}, Path(folder)).get(candidate.kind, {})
            changes |= {name: str(Path(folder, copy)) for name, copy in kept.items()}
            try:
                yield candidate.reopened(**changes), Path(folder)
            except Exception as error:  # a plugin can fail in any way
                if GONE not in str(error):
                    raise
                raise Breach(
                    "A saved model would not open once the files that its settings name have "
                    "moved. Return what the constructor reads from `kept_files`, and read weights "
                    "in `load_pretrained`."
                ) from error


def require(holds: Any, otherwise: str) -> None:
    """Raise `Breach` unless `holds`."""
    if not holds:
        raise Breach(otherwise)


def alike(first: Array, second: Array) -> bool:
    """Equal but for rounding, whatever the scale of the values."""
    if first.shape != second.shape:
        return False
    scale = np.abs(first).mean() if first.size else 0
    return bool(np.allclose(first, second, TOLERANCE, TOLERANCE * scale, equal_nan=True))


def bursts(seconds: float, sample_rate: int, seed: int = 0) -> Array:
    """Float32 (samples,), at least one: a loud, decaying burst each second over faint noise."""
    rng = np.random.default_rng(seed)
    clock = np.arange(max(1, round(seconds * sample_rate))) / sample_rate
    since_onset = (clock - rng.uniform(0.2, 0.5)) % 1
    sound = rng.uniform(-1, 1, len(clock)) + np.sin(2 * np.pi * rng.uniform(200, 900) * clock)
    return (sound * (0.002 + 0.3 * np.exp(-since_onset / 0.08))).astype(np.float32)
