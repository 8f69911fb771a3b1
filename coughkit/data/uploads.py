"""Label Studio renames what is uploaded to it: 'bed 4 (Monday).wav' becomes 'bed_4_Monday.wav'."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from coughkit.data.annotations import Labels
from coughkit.data.locating import path_parts


def original_names(uploads: Iterable[str], recordings: Iterable[str]) -> dict[str, str]:
    """For each upload that is named like no recording, the only one that would get its name."""
    renamed: dict[str, dict[str, str]] = defaultdict(dict)
    for recording in recordings:
        for stem in path_parts(recording)[-1:]:
            name = recording.replace("\\", "/").rpartition("/")[2]
            renamed[re.sub(r"[^-\w.]", "", stem.replace(" ", "_"))][stem] = name
    found = {}
    for upload in uploads:
        parts = path_parts(upload)  # an upload has no folder
        sources = renamed.get(parts[0], {}) if len(parts) == 1 else {}
        if len(sources) == 1 and parts[0] not in sources:
            (found[upload],) = sources.values()
    return found


def with_original_names(labels: Labels, recordings: Iterable[str]) -> Labels:
    """A Label Studio export under these recordings' names. Other labels are left as they are."""
    if not labels.is_complete:
        return labels
    listed = [*labels.events, *labels.unexamined]
    names = {k: v for k, v in original_names(listed, recordings).items() if v not in listed}
    return replace(
        labels,
        events={names.get(name, name): own for name, own in labels.events.items()},
        unexamined=[names.get(name, name) for name in labels.unexamined],
    )
