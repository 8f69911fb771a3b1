"""Sonic Visualiser's layer file, .svl. Its CSV exports are ordinary tables and lists."""

from pathlib import Path
from xml.etree.ElementTree import Element

from coughkit.annotations.marks import TEXT, LabelFile, Mark, checked_span
from coughkit.data.text import tidy
from coughkit.errors import CoughkitError


def read_svl(path: Path, root: Element) -> LabelFile:
    """The instants, regions or boxes of its one layer, whose times are in samples."""
    file = LabelFile(path, "Sonic Visualiser layer")
    try:
        (model,) = (element for element in root.iter("model") if element.get("type") == "sparse")
        rate = float(model.attrib["sampleRate"])
        for number, point in enumerate(root.iter("point"), 1):
            first, length = float(point.attrib["frame"]), float(point.get("duration", 0))
            span = checked_span(path, f"point {number}", first / rate, (first + length) / rate)
            file.marks.append(Mark(*span, {TEXT: tidy(point.get("label", ""))}))
    except (KeyError, ValueError, ZeroDivisionError):
        raise CoughkitError(
            f"{path} is not one layer of instants or regions. In Sonic Visualiser, select that "
            "layer and use Export Annotation Layer."
        ) from None
    return file
