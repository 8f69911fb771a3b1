"""Takes the package from the repository's root, so that there is only one copy of it."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class SharedPackage(BuildHookInterface):
    """A source archive has the package beside this file."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Add every file of it, and the licence."""
        here = Path(self.root)
        root = here if (here / "coughkit").is_dir() else here.parent
        for file in (root / "coughkit").rglob("*"):
            if file.is_file() and "__pycache__" not in file.parts:
                build_data["force_include"][str(file)] = file.relative_to(root).as_posix()
        is_wheel = self.target_name == "wheel"
        licence = build_data["extra_metadata" if is_wheel else "force_include"]
        licence[str(root / "LICENSE")] = "LICENSE"
