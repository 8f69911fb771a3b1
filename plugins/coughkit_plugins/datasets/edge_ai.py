"""EPFL's cough counting data for wearable devices."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from coughkit.audio.discovery import audio_files
from coughkit.contracts import NEGATIVE, POSITIVE, Event, Recording
from coughkit.contracts.sources import PublishedDataset, ZenodoRecord
from coughkit.data.locating import require_folder
from coughkit.data.text import read_text
from coughkit.errors import CoughkitError

LAYOUT = re.compile(
    r"(?P<subject>[^/]+)/trial_\d+/mov_(?P<movement>\w+)/background_noise_(?P<noise>\w+)/"
    r"(?P<sound>\w+)$"
)


class EdgeAi(PublishedDataset):
    """Four hours from a chest-worn device: timed coughs, laughter, breathing, throat clearing."""

    credit = "Edge-AI cough counting data, by Orlandic et al. (EPFL); Zenodo record 7562332."
    caution = (
        "In edge-ai only the wearer's coughs are marked, so under the noise 'someone_else_cough' "
        "a bystander's cough counts as a false alarm."
    )
    sources = {"v1": ZenodoRecord(7562332)}

    def __init__(
        self,
        *,
        root: Annotated[Path, "the folder of subjects, or one above it"],
        microphone: Annotated[
            Literal["outward", "body"], "which of the two microphones, by the way that it faces"
        ] = "outward",
    ) -> None:
        super().__init__()
        self.root, self.stem = root, f"{microphone}_facing_mic"

    def recordings(self) -> Iterator[Recording]:
        """Timed coughs, and the labels `cough` and `sound`."""
        unmarked = 0
        for path in audio_files(require_folder(self.root)):
            if path.stem != self.stem:
                continue
            if (place := LAYOUT.search(path.parent.as_posix())) is None:
                raise CoughkitError(
                    f"{path} is not under SUBJECT/trial_N/mov_X/background_noise_Y/SOUND, so its "
                    "labels cannot be told. Keep the folders as they were published."
                )
            is_cough, marks = place["sound"] == "cough", path.with_name("ground_truth.json")
            events = () if not is_cough else _coughs(marks) if marks.exists() else None
            unmarked += events is None
            yield Recording(
                path,
                place["subject"],
                {"cough": POSITIVE if is_cough else NEGATIVE, "sound": place["sound"]},
                events,
                {"movement": place["movement"], "noise": place["noise"]},
            )
        if unmarked:
            self.notes.append(
                f"{unmarked} cough recording(s) have no ground_truth.json, so their coughs are "
                "not timed."
            )


def _coughs(path: Path) -> tuple[Event, ...]:
    try:
        marks = json.loads(read_text(path))
        spans = sorted(zip(marks["start_times"], marks["end_times"], strict=True))
        if all(0 <= start <= end < math.inf for start, end in spans):
            return tuple(Event(float(start), float(end)) for start, end in spans)
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise CoughkitError(
        f"{path} must hold start_times and end_times: lists of seconds of one length, each end "
        "after its start. Correct it, or remove it to leave the recording unmarked."
    )
