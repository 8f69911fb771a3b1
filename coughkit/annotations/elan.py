"""ELAN's own file, .eaf."""

from collections import defaultdict
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from coughkit.annotations.marks import TEXT, LabelFile, Mark, checked_span, names_audio
from coughkit.data.text import tidy
from coughkit.errors import CoughkitError

ALIGNED, REFERRING = "ALIGNABLE_ANNOTATION", "REF_ANNOTATION"
UNTIMED = (
    "In {}, some annotations have no times of their own. They share their parent's span evenly, "
    "as ELAN draws them, so align them before trusting their onsets."
)
Span = tuple[float, float]


def read_eaf(path: Path, root: Element) -> LabelFile:
    """Every tier's annotations, at their times in the linked audio."""
    file = LabelFile(path, "ELAN")
    header = root.find("HEADER")
    if header is not None and header.get("TIME_UNITS", "milliseconds") != "milliseconds":
        raise CoughkitError(f"{path} has its times in video frames. Save it again from ELAN.")
    try:
        file.media, origin = _media(root)
        spans, is_estimated = _spans(root)
        for tier in root.iter("TIER"):
            name = tidy(tier.attrib["TIER_ID"])
            file.tiers.append(name)
            for annotation in (*tier.iter(ALIGNED), *tier.iter(REFERRING)):
                label, number = tidy(annotation.findtext("ANNOTATION_VALUE") or ""), _id(annotation)
                start, end = ((time + origin) / 1000 for time in spans[number])
                # An empty reference adds nothing to its parent.
                if label or annotation.tag == ALIGNED:
                    span = checked_span(path, f"annotation {number}", start, end)
                    file.marks.append(Mark(*span, {TEXT: label}, tier=name))
    except (KeyError, ValueError) as error:
        raise CoughkitError(
            f"{path} is an ELAN file in which a time or a reference is missing or damaged "
            f"({error}). Align its annotations in ELAN, and save it again."
        ) from None
    if is_estimated:
        file.warnings.append(UNTIMED)
    return file


def _id(annotation: Element) -> str:
    return annotation.attrib["ANNOTATION_ID"]


def _media(root: Element) -> tuple[str, float]:
    """The linked recording, sound before video, and the milliseconds at which ELAN starts it."""
    linked = list(root.iter("MEDIA_DESCRIPTOR"))
    for media in sorted(linked, key=lambda link: "audio" not in link.get("MIME_TYPE", "")):
        name = unquote(media.get("MEDIA_URL", "")).replace("\\", "/").rpartition("/")[2]
        return name if names_audio(name) else "", float(media.get("TIME_ORIGIN", 0))
    return "", 0.0


def _spans(root: Element) -> tuple[dict[str, Span], bool]:
    """Milliseconds by annotation, and whether any had to be estimated."""
    times = {
        slot.attrib["TIME_SLOT_ID"]: float(slot.attrib["TIME_VALUE"])
        for slot in root.iter("TIME_SLOT")
        if "TIME_VALUE" in slot.attrib
    }
    aligned = len(times)
    spans: dict[str, Span] = {}
    children: dict[str, list[list[Element]]] = defaultdict(list)
    for tier in _parents_first(root):
        slots = {
            _id(annotation): (
                annotation.attrib["TIME_SLOT_REF1"],
                annotation.attrib["TIME_SLOT_REF2"],
            )
            for annotation in tier.iter(ALIGNED)
        }
        _spread(list(slots.values()), times)
        spans |= {name: (times[first], times[last]) for name, (first, last) in slots.items()}
        siblings = defaultdict(list)
        for annotation in tier.iter(REFERRING):
            siblings[annotation.attrib["ANNOTATION_REF"]].append(annotation)
        for parent, group in siblings.items():
            children[parent].append(group)
    is_estimated, known = len(times) > aligned, list(spans)
    for parent in known:
        start, end = spans[parent]
        for group in children.pop(parent, ()):
            step, is_estimated = (end - start) / len(group), is_estimated or len(group) > 1
            for place, annotation in enumerate(group):
                spans[_id(annotation)] = (start + place * step, start + (place + 1) * step)
                known.append(_id(annotation))
    return spans, is_estimated


def _parents_first(root: Element) -> list[Element]:
    tiers = list(root.iter("TIER"))
    names = {tier.get("TIER_ID") for tier in tiers}
    below = defaultdict(list)
    for tier in tiers:
        below[tier.get("PARENT_REF") if tier.get("PARENT_REF") in names else None].append(tier)
    ordered = below.pop(None, [])
    for tier in ordered:
        ordered += below.pop(tier.get("TIER_ID"), [])
    return ordered


def _spread(pairs: list[tuple[str, str]], times: dict[str, float]) -> None:
    """Give the unaligned slots in a chain of annotations even steps between its aligned ones."""
    following = dict(pairs)
    for first, last in pairs:
        if first in times and last not in times:
            chain = [last]
            while chain[-1] not in times:
                chain.append(following[chain[-1]])
                if len(chain) > len(pairs):
                    raise ValueError("its time slots form a circle")
            step = (times[chain[-1]] - times[first]) / len(chain)
            times |= {slot: times[first] + step * n for n, slot in enumerate(chain[:-1], 1)}
