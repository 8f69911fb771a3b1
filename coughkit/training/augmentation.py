"""Two stages of augmentation: audiomentations on waveforms, then SpecAugment on features."""

import inspect
import random
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import torch
from torch import Tensor

from coughkit.contracts import Array
from coughkit.contracts.nn import Frontend
from coughkit.errors import CoughkitError, suggest
from coughkit.sampling.settings import SceneSettings
from coughkit.settings import Share

DEFAULT_TRANSFORMS: tuple[dict[str, Any], ...] = (
    {"name": "AddGaussianNoise", "min_amplitude": 0.0005, "max_amplitude": 0.01, "p": 0.5},
    {"name": "Gain", "min_gain_db": -12, "max_gain_db": 6, "p": 0.5},
    {"name": "PitchShift", "min_semitones": -2, "max_semitones": 2, "p": 0.25},
)
MAX_DRAWS, AUDIBLE = 2000, 1e-4
MOVES_TIME = (
    "AdjustDuration",
    "Padding",
    "RepeatPart",
    "Resample",
    "Reverse",
    "Shift",
    "TimeMask",
    "TimeStretch",
    "Trim",
)


@dataclass(frozen=True)
class SpecAugment:
    """Largest changes, as shares of the axis."""

    time_warp: Annotated[Share, "not applied to frame tasks, whose labels it would move"] = 0.1
    frequency_mask: Annotated[Share, "widest mask, as a share of the bands"] = 0.15
    time_mask: Annotated[Share, "longest mask, as a share of the frames"] = 0.15
    masks: Annotated[int, "number of masks on each axis"] = 2


@dataclass(frozen=True)
class AugmentSettings:
    """The `augment` section of a recipe. It touches training data only."""

    waveform: Annotated[
        bool | tuple[dict[str, Any], ...],
        "true for noise, gain and pitch shift, or a list of audiomentations transforms: {name: "
        "Gain, p: 0.5}",
    ] = False
    spectrogram: Annotated[SpecAugment | None, "true for time warping and masking"] = None
    scene: Annotated[
        SceneSettings | None, "frame tasks: true for other rooms, backgrounds and codecs"
    ] = None

    @property
    def transforms(self) -> Sequence[dict[str, Any]]:
        """The waveform transforms to apply."""
        return DEFAULT_TRANSFORMS if self.waveform is True else self.waveform or ()


class WaveformAugmenter:
    """A chain of audiomentations transforms. With `timed` labels, none may move sounds in time."""

    def __init__(
        self, transforms: Sequence[dict[str, Any]], sample_rate: int, timed: bool = False
    ) -> None:
        self.transforms = [_build_transform(dict(settings), timed) for settings in transforms]
        self.sample_rate = sample_rate

    def __call__(self, clip: Array, rng: np.random.Generator) -> Array:
        """(samples,) -> (samples,), perhaps of another length."""
        if not self.transforms:
            return clip
        # audiomentations draws from the global generators.
        seed = int(rng.integers(2**32))
        random.seed(seed)
        np.random.seed(seed)
        for transform in self.transforms:
            clip = self._audibly(transform, clip)
        return np.ascontiguousarray(clip, np.float32)

    def _audibly(self, transform: Any, clip: Array) -> Array:
        """Draw again if it drew a silent part of a noise file, and so changed nothing."""
        chance = transform.p
        try:
            for _ in range(MAX_DRAWS):
                with warnings.catch_warnings(action="ignore"):
                    changed = transform(clip, self.sample_rate)
                drawn = transform.parameters
                adds = hasattr(transform, "sound_file_paths") and drawn["should_apply"]
                is_idle = adds and drawn.get("sounds", True) and np.array_equal(changed, clip)
                if not (is_idle and np.abs(clip).max() > AUDIBLE):
                    return changed
                transform.p = 1
        finally:
            transform.p = chance
        raise CoughkitError(
            f"augment.waveform: {type(transform).__name__} drew only silence from its sound files, "
            f"{MAX_DRAWS} times in a row. Cut their silent parts out."
        )


def _build_transform(settings: dict[str, Any], timed: bool) -> Any:
    import audiomentations
    from audiomentations.core.transforms_interface import BaseWaveformTransform

    known = {
        name: cls
        for name, cls in vars(audiomentations).items()
        if isinstance(cls, type) and issubclass(cls, BaseWaveformTransform) and name != "Lambda"
    }
    name = str(settings.pop("name", ""))
    if name not in known:
        raise CoughkitError(
            f"augment.waveform: audiomentations has no transform '{name}'. {suggest(name, known)}"
        )
    if timed and name in MOVES_TIME:
        raise CoughkitError(
            f"augment.waveform: {name} moves or hides sounds, so timed labels would be wrong. "
            "Remove it."
        )
    accepted = inspect.signature(known[name]).parameters
    if unknown := settings.keys() - accepted.keys():
        raise CoughkitError(
            f"augment.waveform: {name} has no setting '{min(unknown)}'. "
            f"{suggest(min(unknown), accepted)}"
        )
    try:
        return known[name](**settings)
    except (TypeError, ValueError, AssertionError, OSError) as error:
        raise CoughkitError(f"augment.waveform: {name} refuses {settings}. {error}") from None


class Features:
    """One pass's augmented features, the same each time that SAM asks for them.

    A fixed front end runs once. One that learns runs on every call, since its weights may have
    moved, and gradients reach it.
    """

    def __init__(
        self, frontend: Frontend, waveforms: Tensor, change: Callable[[Tensor], Tensor]
    ) -> None:
        self._frontend, self._waveforms, self._change = frontend, waveforms, change
        if any(parameter.requires_grad for parameter in frontend.parameters()):
            self._fixed, self._seed = None, int(torch.randint(2**62, ()))
        else:
            self._fixed = change(frontend(waveforms).detach())

    def __call__(self) -> Tensor:
        """(batch, channels, bins, frames)."""
        if self._fixed is not None:
            return self._fixed
        device = self._waveforms.device
        others = [] if device.type == "cpu" else [device]
        with (
            torch.random.fork_rng(others, device_type=device.type),
            torch.autocast(device.type, enabled=False),
        ):
            torch.manual_seed(self._seed)
            return self._change(self._frontend(self._waveforms))


def augment_features(features: Tensor, settings: SpecAugment, warp: bool = True) -> Tensor:
    """Warp and mask each of (batch, channels, bins, frames) differently, from torch's generator."""
    if warp and settings.time_warp and features.shape[3] > 2:
        features = _warp_time(features, settings.time_warp)
    fill = features.mean(dim=(2, 3), keepdim=True)
    masks = max(settings.masks, 0)
    for axis, share in ((2, settings.frequency_mask), (3, settings.time_mask)):
        size = features.shape[axis]
        width, place = torch.rand(2, len(features), masks, 1, device=features.device)
        width = width * share * size
        offset = torch.arange(size, device=features.device) - place * (size - width)
        hidden = ((offset >= 0) & (offset < width)).any(dim=1)
        hidden = hidden[:, None, :, None] if axis == 2 else hidden[:, None, None, :]
        features = torch.where(hidden, fill, features)
    return features


def _warp_time(features: Tensor, share: float) -> Tensor:
    """Move one frame earlier or later, stretching one side and squeezing the other."""
    last = features.shape[3] - 1
    place, shift = torch.rand(2, len(features), 1, device=features.device)
    source = 0.25 + 0.5 * place
    target = (source + (2 * shift - 1) * share).clamp(0.05, 0.95)
    at = torch.linspace(0, 1, last + 1, device=features.device)
    read = last * torch.where(
        at < target, at / target * source, 1 - (1 - at) / (1 - target) * (1 - source)
    )
    before = read.floor().clamp(max=last - 1)[:, None, None, :]
    index = before.long().expand_as(features)
    earlier, later = features.gather(3, index), features.gather(3, index + 1)
    return earlier.lerp(later, read[:, None, None, :] - before)
