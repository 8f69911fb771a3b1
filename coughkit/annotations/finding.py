"""Which files in a folder are labels, and which recording each is named after."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from coughkit.annotations.summary import some_files
from coughkit.audio.discovery import AUDIO_SUFFIXES
from coughkit.data.locating import path_parts
from coughkit.errors import CoughkitError

EXPORT_SUFFIXES = (".txt", ".textgrid", ".csv", ".tsv", ".xlsx")
# An editor's own file often lies beside what was exported from it; then the export is read.
LABEL_SUFFIXES = (*EXPORT_SUFFIXES, ".eaf", ".json", ".jsonl", ".svl", ".srt", ".vtt", ".ann")
# Pictures, checksums, and the settings and waveform caches of editors.
NEVER_LABELS = re.compile(
    r"\.(png|jpe?g|svg|pdf|html?|md|md5|sha\d+|log|py|ya?ml|np[yz]|pfsx|pkf?|reapeaks|sfk|asd)"
)
NOT_LABELS = ("readme", "license", "licence")
RAVEN_ENDING = re.compile(
    r"(\.(table\.?\d+|birdnet|band\.limited\.energy\.detector))?\.selections?(\.table)?$",
    re.IGNORECASE,
)
TIMED_JSON = re.compile(r'"(start|onset|begin)\w*"\s*:|"annotation_id"', re.IGNORECASE)
TASK_JSON = re.compile(r'"(annotations|completions|result)"\s*:\s*\[')


@dataclass
class SortedFiles:
    """`labels` are to be read. `unknown` files might be labels, in a form that is not read."""

    labels: list[Path] = field(default_factory=list)
    unknown: list[Path] = field(default_factory=list)
    doubles: list[Path] = field(default_factory=list)

    def notes(self) -> list[str]:
        """What was passed over for another file of the same name."""
        if not self.doubles:
            return []
        names = some_files([path.name for path in self.doubles])
        return [
            f"Not read, as another label file has the same name: {names}. Keep only the one to use."
        ]


def sort_files(paths: Iterable[Path]) -> SortedFiles:
    """Tell label files from what else lies among them."""
    files, by_name = SortedFiles(), defaultdict(list)
    for path in paths:
        suffix = path.suffix.lower()
        if path.name.startswith((".", "~$")) or path.stem.lower() in NOT_LABELS:
            continue
        if suffix in AUDIO_SUFFIXES or NEVER_LABELS.fullmatch(suffix):
            continue
        is_labels = (
            _json_holds_labels(path) if suffix in (".json", ".jsonl") else suffix in LABEL_SUFFIXES
        )
        if is_labels:
            by_name[path.parent, recording_name(path).casefold()].append(path)
        elif is_labels is not None:
            files.unknown.append(path)
    for namesakes in by_name.values():
        exports = [path for path in namesakes if path.suffix.lower() in EXPORT_SUFFIXES]
        files.labels += exports or namesakes
        files.doubles += [path for path in namesakes if exports and path not in exports]
    return files


def label_files_beside(audio: Iterable[Path], notes: list[str]) -> dict[Path, Path | None]:
    """The label file that lies beside each recording and is named after it, where there is one.

    A recording has None if the only such file is of a kind that is not read.
    """
    recordings = list(audio)
    folders = dict.fromkeys(path.parent for path in recordings)
    files = sort_files(p for folder in folders for p in sorted(folder.iterdir()) if p.is_file())
    named = defaultdict(list)
    for path in sorted(files.labels, key=lambda file: LABEL_SUFFIXES.index(file.suffix.lower())):
        named[path.parent, path_parts(recording_name(path))].append(path)
    unknown = {(path.parent, path_parts(path.stem)): path for path in files.unknown}
    beside: dict[Path, Path | None] = {}
    unread = []
    for path in recordings:
        name = path.parent, path_parts(path.name)
        if rivals := named.get(name):
            if len(rivals) > 1 and rivals[0].suffix.lower() == rivals[1].suffix.lower():
                raise CoughkitError(
                    f"{rivals[0]} and {rivals[1]} both label {path.name}. Keep one."
                )
            beside[path] = rivals[0]
            files.doubles += rivals[1:]
        elif name in unknown:
            beside[path] = None
            unread.append(unknown[name].name)
    notes += files.notes()
    if unread:
        notes.append(f"{not_understood(some_files(unread))} Until then, their audio is unmarked.")
    return beside


def recording_name(path: Path) -> str:
    """'night' for night.txt and for Raven's night.Table.1.selections.txt."""
    return RAVEN_ENDING.sub("", path.stem) or path.stem


def not_understood(files: str) -> str:
    """Why a recording with such a file beside it is not taken to have no coughs."""
    return (
        f"{files} may hold labels, but not in a form that is read. Export them as text or CSV, or "
        "move away any file that holds none."
    )


def _json_holds_labels(path: Path) -> bool | None:
    """None for a recorder's facts about the audio, which have no list of anything."""
    try:
        with path.open("rb") as file:
            text = file.read(1_000_000).replace(b"\0", b"").decode("ascii", "ignore").strip()
    except OSError:
        return False
    if re.match(r'\{\s*"format": \d', text):  # coughkit's own results
        return None
    is_list = text.startswith("[") or path.suffix.lower() != ".json"
    is_numbers = re.match(r"\[[\s[]*\d|\[\s*\]$", text)
    if TASK_JSON.search(text) or is_numbers or (is_list and TIMED_JSON.search(text)):
        return True
    is_facts = text.endswith("}") and "[" not in text and len(TIMED_JSON.findall(text)) < 2
    return None if is_facts else False
