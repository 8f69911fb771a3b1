"""Settings as lines of help."""

import dataclasses
import json
import typing
from collections.abc import Iterable, Iterator

from coughkit.settings import REQUIRED, Setting, bare_types, settings_of, to_plain


def setting_lines(settings: Iterable[Setting], prefix: str = "") -> Iterator[str]:
    """'key = default  (type) help', with sections opened out to dotted keys."""
    for setting in settings:
        kinds = bare_types(setting.annotation)
        section = next(
            (kind for kind in kinds if isinstance(kind, type) and dataclasses.is_dataclass(kind)),
            None,
        )
        if section is None or setting.default is None:
            default = (
                "REQUIRED"
                if setting.default is REQUIRED
                else json.dumps(to_plain(setting.default), default=str)
            )
            kind = "" if kinds == [typing.Any] else f"({setting.type_name}) "
            yield f"    {prefix}{setting.name} = {default}  {kind}{setting.help}".rstrip()
        if section:
            yield from setting_lines(settings_of(section).values(), f"{prefix}{setting.name}.")
