"""SubRip and WebVTT, in which Audacity and ELAN also export labels."""

import re
from pathlib import Path

from coughkit.annotations.marks import TEXT, LabelFile, Mark, checked_span
from coughkit.data.text import parse_seconds, tidy
from coughkit.errors import CoughkitError

CUE = re.compile(r"^[ \t]*(\d[\d:.,]*)[ \t]*-->[ \t]*(\S*)[^\n]*", re.MULTILINE)


def read_subtitles(path: Path, text: str) -> LabelFile:
    """A mark for each cue."""
    file = LabelFile(path, "subtitles")
    _, *pieces = CUE.split(text)
    if len(pieces) != 3 * text.count("-->"):
        raise CoughkitError(f"{path} has a cue whose times cannot be read. Export it again.")
    for number, index in enumerate(range(0, len(pieces), 3), 1):
        start, end, rest = pieces[index : index + 3]
        # After an empty line comes the next cue's number.
        label = re.split(r"\n\s*\n", rest)[0]
        span = checked_span(path, f"cue {number}", parse_seconds(start), parse_seconds(end))
        file.marks.append(Mark(*span, {TEXT: tidy(" ".join(label.split()))}))
    return file
