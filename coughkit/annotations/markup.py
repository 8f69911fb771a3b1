"""XML and JSON, within limits of size and nesting. No entity is ever expanded or fetched."""

import itertools
import json
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from coughkit.errors import CoughkitError

MAX_CHARACTERS, MAX_DEPTH = 100_000_000, 50
JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')


def parse_xml(path: Path, text: str) -> Element:
    """The root element."""
    _check_size(path, text)
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        _check_depth(path, depth)
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def doctype(_name: str, system: str | None, _public: str | None, has_subset: int) -> None:
        if has_subset or system:
            raise CoughkitError(
                f"{path} has a DOCTYPE that can define entities, which are never expanded. Remove "
                "it, or save the file again from its program."
            )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, doctype
    try:
        parser.Parse(text.strip(), True)
    except expat.ExpatError as error:
        raise CoughkitError(
            f"{path} is XML that is cut short or damaged ({error}). Save it again from its program."
        ) from None
    return builder.close()


def parse_json(path: Path, text: str) -> list[Any]:
    """The items of a list, or the values that follow one another, as in JSON Lines."""
    _check_size(path, text)
    brackets = re.findall(r"[][{}]", JSON_STRING.sub("", text))
    depths = itertools.accumulate(1 if bracket in "[{" else -1 for bracket in brackets)
    _check_depth(path, max(depths, default=0))
    values, decoder, position, filled = [], json.JSONDecoder(), 0, re.compile(r"\S")
    try:
        while following := filled.search(text, position):
            value, position = decoder.raw_decode(text, following.start())
            values.append(value)
    except ValueError as error:
        raise CoughkitError(
            f"{path} is JSON that is cut short or damaged ({error}). Export it again."
        ) from None
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values


def _check_size(path: Path, text: str) -> None:
    if len(text) > MAX_CHARACTERS:
        raise CoughkitError(
            f"{path} is over the limit of {MAX_CHARACTERS / 1e6:g} MB for XML and JSON. Export "
            "it in parts."
        )


def _check_depth(path: Path, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise CoughkitError(
            f"{path} is nested over {MAX_DEPTH} levels deep, as no label file is. Is it the right "
            "file?"
        )
