"""The recipe keys that say which clips are learned from, and how scenes are made."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from annotated_types import Ge, Le

from coughkit.settings import Count, Positive, Share


@dataclass(frozen=True)
class SamplingSettings:
    """The keys of `train` that say which clips or frames are learned from."""

    crop_s: Annotated[
        Positive | None, "train on random crops of this length, repeating shorter clips"
    ] = None
    clips_per_epoch: Annotated[Count | None, "a random sample of the clips; null takes all"] = None
    cough_share: Annotated[Share, "frame tasks: share of crops placed on a cough"] = 0.5
    hard_negatives: Annotated[
        Share, "frame tasks: share of the other crops placed on earlier false alarms"
    ] = 0.0
    self_labelled: Annotated[
        Share, "frame tasks: share of cough crops from unmarked recordings that the model labels"
    ] = 0.0
    mining_starts: Annotated[
        Share, "share of the epochs before hard_negatives and self_labelled begin"
    ] = 0.25
    sure_score: Annotated[
        Share, "with self_labelled: the least score at which the model's find is taken as a cough"
    ] = 0.8
    also_slowed: Annotated[
        Share, Le(0.5), "with self_labelled: label a copy this much slower too, for high voices"
    ] = 0.0
    favoured: Annotated[
        dict[str, Share],
        "frame tasks: for values of the column 'kind', the share of the other crops placed on "
        "their loud moments, as {sneeze: 0.1}",
    ] = field(default_factory=dict)
    max_rows: Annotated[Count, "most clips or frames that a scikit-learn head is fitted on"] = (
        200_000
    )


@dataclass(frozen=True)
class SceneSettings:
    """The `augment.scene` section: how often each change is made."""

    speed: Annotated[Share, "largest change of speed and pitch; 0.1 is 10%"] = 0.18
    faster: Annotated[Share, "a larger limit for speeding up, to sound like a child"] = 0.0
    tempo: Annotated[Share, "share of clips made quicker or slower at the same pitch"] = 0.0
    bouts: Annotated[Share, "share of cough clips replaced by a made-up run of coughs"] = 0.0
    tight: Annotated[Share, "share of clips cut close to one sound, with silence round it"] = 0.15
    background: Annotated[Share, "share of clips mixed with training audio that has no cough"] = (
        0.55
    )
    noise: Annotated[Share, "share of clips with noise added"] = 0.4
    loudest_noise_db: Annotated[
        float, Ge(-44), Le(20), "highest level of that noise, relative to the coughs"
    ] = -8.0
    bedside: Annotated[Share, "share of that noise that is a fan, a ventilator or bedding"] = 0.0
    muffled: Annotated[Share, "share of clips muffled, as by bedding or a pocket"] = 0.0
    room: Annotated[Share, "share of clips given a room's echo"] = 0.35
    loudest_room_db: Annotated[
        float, Ge(-15), Le(30), "reverberation relative to the direct sound; more is farther away"
    ] = 6.0
    rooms: Annotated[Path | None, "folder of impulse responses, beside the synthetic ones"] = None
    microphone: Annotated[Share, "share of clips filtered as by another microphone"] = 0.75
    telephone: Annotated[Share, "share of clips passed through a real 8 kHz codec"] = 0.22
    overloaded: Annotated[Share, "share of clips recorded 8 to 30 dB too loud, and clipped"] = 0.0
    distractors: Annotated[Share, "share of clips without a cough replaced by made-up sounds"] = (
        0.14
    )
