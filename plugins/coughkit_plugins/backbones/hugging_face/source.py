"""A model's files, in a folder or on the hub. They are read as data: no code in them is run."""

import json
import re
from pathlib import Path
from typing import Any

from coughkit.errors import CoughkitError
from coughkit.inference.hub import ADDRESS, HUB_PREFIX, parse_address

CONFIG, PREPROCESSOR, PROCESSOR = "config.json", "preprocessor_config.json", "processor_config.json"
INDEX = ".index.json"
WEIGHTS = [name + end for name in ("model.safetensors", "pytorch_model.bin") for end in ("", INDEX)]
"""In the order in which the library prefers them."""
MAX_CONFIG_BYTES = 10_000_000
# Each of these can make the library import, or fetch, code that the file names.
CODE_KEYS = re.compile(r"auto_map|custom_pipelines|quantization_config|.*_implementation.*")


class Source:
    """`folder` has at least the configuration. `repository` is None for a local one."""

    def __init__(self, name: str) -> None:
        self.name, self.folder, self.repository = name, Path(name).expanduser(), None
        # 'models/typo' is a missing folder if there is a 'models', and must not go to the hub.
        parts = ADDRESS.fullmatch(name)
        is_named = parts and not parts[3] and not self.folder.parent.exists()
        if is_named or name.startswith(HUB_PREFIX):
            self.repository = parse_address(name)[0]
            self.name, self.folder = self.repository.name, self.repository.file(CONFIG).parent
            for optional in (PREPROCESSOR, PROCESSOR):
                self.repository.optional_file(optional)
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
        """The feature extractor's or the image processor's, if it was saved."""
        files = self.configuration_files()
        both = self._read(PROCESSOR) if PROCESSOR in files else {}
        parts = (both.get(k) for k in ("feature_extractor", "audio_processor", "image_processor"))
        extractor = next(filter(None, parts), None)
        return extractor or (self._read(PREPROCESSOR) if PREPROCESSOR in files else None)

    def with_weights(self) -> Path:
        """The folder, with one set of weights fetched, of the several that the hub may hold."""
        if self.repository:
            weights = self.repository.file(*WEIGHTS).name
            shards = self._read(weights).get("weight_map", {}) if weights.endswith(INDEX) else {}
            for shard in sorted(set(shards.values())):
                self.repository.file(Path(shard).name)
        elif not any((self.folder / name).is_file() for name in WEIGHTS):
            raise CoughkitError(
                f"{self.name} has no model.safetensors or pytorch_model.bin. Copy it whole."
            )
        return self.folder

    def _read(self, name: str) -> dict[str, Any]:
        def as_data(entries: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in entries.items() if not CODE_KEYS.fullmatch(key)}

        try:
            with (self.folder / name).open("rb") as file:
                return dict(json.loads(file.read(MAX_CONFIG_BYTES), object_hook=as_data))
        except (ValueError, TypeError, RecursionError):
            raise CoughkitError(f"{self.folder / name} is damaged. Copy it again.") from None
