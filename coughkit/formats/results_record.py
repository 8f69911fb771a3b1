"""`.coughkit/outputs.json`: what each command wrote in a results folder."""

from typing import Any, TypedDict

RECORD_FORMAT = 1


class CommandRecord(TypedDict):
    """The SHA-256 of its `files` by relative path, and any `notes` that it left for itself."""

    files: dict[str, str]
    notes: dict[str, Any]


class ResultsRecord(TypedDict):
    """The whole file."""

    format: int
    commands: dict[str, CommandRecord]
