"""Takes the package and its version from the repository's root, so that each has one source."""

import re
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface


def package_root(project: str) -> Path:
    """The folder that holds `coughkit`. A source archive has the package beside this file."""
    here = Path(project)
    return here if (here / "coughkit").is_dir() else here.parent


class SharedVersion(MetadataHookInterface):
    """The version is that of the full distribution."""

    def update(self, metadata: dict[str, Any]) -> None:
        """Read it from the package, which cannot be imported while it is being built."""
        source = (package_root(self.root) / "coughkit" / "__init__.py").read_text("utf-8")
        metadata["version"] = re.findall(r'(?m)^__version__ = "(.+)"$', source)[0]


class SharedPackage(BuildHookInterface):
    """The code is that of the full distribution."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Add every file of it, and the licence."""
        root = package_root(self.root)
        for file in (root / "coughkit").rglob("*"):
            if file.is_file() and "__pycache__" not in file.parts:
                build_data["force_include"][str(file)] = file.relative_to(root).as_posix()
        is_wheel = self.target_name == "wheel"
        licence = build_data["extra_metadata" if is_wheel else "force_include"]
        licence[str(root / "LICENSE")] = "LICENSE"
