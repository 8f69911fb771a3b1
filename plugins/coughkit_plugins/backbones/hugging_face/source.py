"""A model's files, in a folder or on the hub. They are read as data: no code in them is run."""

import functools
import json
import re
from pathlib import Path
from typing import Any

from coughkit.errors import CoughkitError
from coughkit.inference.weights import HUB_PREFIX

CONFIG, PREPROCESSOR, PROCESSOR = "config.json", "preprocessor_config.json", "processor_config.json"
WEIGHTS = (("model*.safetensors", "model.safetensors.index.json"), ("pytorch_model*.bin*",))
MAX_CONFIG_BYTES = 10_000_000
# Each of these can make the library import, or fetch, code that the file names.
CODE_KEYS = re.compile(r"auto_map|custom_pipelines|quantization_config|.*_implementation.*")


@functools.cache
def _snapshot(repository: str, patterns: tuple[str, ...]) -> Path:
    """Once in a process, and not for each network of each fold."""
    from huggingface_hub import snapshot_download

    return Path(snapshot_download(repository, allow_patterns=list(patterns)))


class Source:
    """`folder` has at least the configuration."""

    def __init__(self, name: str) -> None:
        self.name, path = name, Path(name).expanduser()
        repository = name.removeprefix(HUB_PREFIX)
        # 'models/typo' is a missing folder if there is a 'models', and must not go to the hub.
        is_named = re.fullmatch(r"\w[\w.-]*/[\w.-]+", repository) and not path.parent.exists()
        self._repository = repository if is_named or name != repository else None
        self.folder = self._fetch(CONFIG, PREPROCESSOR, PROCESSOR) if self._repository else path
        if not (self.folder / CONFIG).is_file():
            raise CoughkitError(
                f"There is no {CONFIG} in {name}. Give backbone.weights the folder that "
                "save_pretrained wrote, or a name on the hub, as hf://openai/whisper-tiny."
            )

    def configuration_files(self) -> dict[str, Path]:
        """By name."""
        names = (CONFIG, PREPROCESSOR, PROCESSOR)
        return {name: self.folder / name for name in names if (self.folder / name).is_file()}

    def config(self) -> dict[str, Any]:
        """The network's."""
        return self._read(CONFIG)

    def preprocessing(self) -> dict[str, Any] | None:
        """The feature extractor's, if it was saved."""
        files = self.configuration_files()
        both = self._read(PROCESSOR) if PROCESSOR in files else {}
        extractor = both.get("feature_extractor") or both.get("audio_processor")
        return extractor or (self._read(PREPROCESSOR) if PREPROCESSOR in files else None)

    def with_weights(self) -> Path:
        """The folder, with any weights on the hub fetched: safetensors, if it has them."""
        for patterns in WEIGHTS:
            folder = self._fetch(CONFIG, *patterns) if self._repository else self.folder
            if any(folder.glob(patterns[0])):
                return folder
        raise CoughkitError(
            f"{self.name} has no model.safetensors or pytorch_model.bin. Copy it whole."
        )

    def _fetch(self, *patterns: str) -> Path:
        try:
            return _snapshot(str(self._repository), patterns)
        except Exception as error:  # offline, gated, absent: the way out is the same
            raise CoughkitError(
                f"{self.name} is no folder, and could not be fetched from the hub "
                f"({type(error).__name__}). Check the name, your connection and your access."
            ) from None

    def _read(self, name: str) -> dict[str, Any]:
        def as_data(entries: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in entries.items() if not CODE_KEYS.fullmatch(key)}

        try:
            with (self.folder / name).open("rb") as file:
                return dict(json.loads(file.read(MAX_CONFIG_BYTES), object_hook=as_data))
        except (ValueError, TypeError, RecursionError):
            raise CoughkitError(f"{self.folder / name} is damaged. Copy it again.") from None
