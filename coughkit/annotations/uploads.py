"""Label Studio renames what is uploaded to it: 'bed 4 (Monday).wav' becomes 'bed_4_Monday.wav'."""

import re
from collections import defaultdict
from collections.abc import Iterable

from coughkit.annotations.batch import Batch
from coughkit.data.locating import path_parts


def uploaded_stem(name: str) -> str:
    """What Label Studio would call this recording, as `path_parts` spells it."""
    return re.sub(r"[^-\w.]", "", "".join(path_parts(name)[-1:]).replace(" ", "_"))


def original_names(uploads: Iterable[str], recordings: Iterable[str]) -> dict[str, str]:
    """For each upload that is named like no recording, the only one that would get its name."""
    renamed: dict[str, dict[str, str]] = defaultdict(dict)
    for recording in recordings:
        for stem in path_parts(recording)[-1:]:
            renamed[uploaded_stem(recording)][stem] = re.split(r"[\\/]", recording)[-1]
    originals = {}
    for upload in uploads:
        parts = path_parts(upload)  # an upload has no folder
        sources = renamed.get(parts[0], {}) if len(parts) == 1 else {}
        if len(sources) == 1 and parts[0] not in sources:
            (originals[upload],) = sources.values()
    return originals


def restore_names(batch: Batch, recordings: Iterable[str]) -> None:
    """Put a batch's Label Studio exports under the names of a data set's `recordings`.

    Give all of them, since any could be the one that was uploaded.
    """
    exports = [labels for labels in batch.files.values() if labels.is_complete]
    if not exports:
        return
    uploads = {name for labels in exports for name in labels.names}
    originals = original_names(uploads, recordings)
    for labels in exports:
        listed = set(labels.names)
        names = {n: originals[n] for n in listed if originals.get(n, n) not in listed}
        labels.events = {names.get(name, name): events for name, events in labels.events.items()}
        labels.unexamined = [names.get(name, name) for name in labels.unexamined]
