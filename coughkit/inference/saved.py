"""Opening a saved model. Nothing here imports torch until the weights are needed."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from coughkit.aliases import stored_counter
from coughkit.contracts import Array, Segmenter
from coughkit.data.cache import CachedAudio
from coughkit.data.covariates import Columns
from coughkit.errors import CoughkitError
from coughkit.formats.model import MODEL_FORMAT, ModelInfo, TrainingHashes
from coughkit.inference.kept import with_kept
from coughkit.inference.pieces import PieceScorer
from coughkit.inference.runtime import onnx_scorer
from coughkit.inference.spec import ModelSpec
from coughkit.inference.stacks import Covariates, Stack
from coughkit.outputs import load_output
from coughkit.outputs.detection import DetectionOutput
from coughkit.outputs.recording import recording_outputs
from coughkit.outputs.scores import Scored
from coughkit.registry import choose
from coughkit.system.checksums import file_digest, has_digest
from coughkit.system.extras import needs_full_install
from coughkit.system.files import path_within
from coughkit.system.progress import log

if TYPE_CHECKING:
    from coughkit.data.copies import Signatures
    from coughkit.inference.network import Network
    from coughkit.inference.scoring import Ensemble

SHIPPED_NAMES = ("counter-1", "counter-2")
"""Oldest first. None ever changes: a study must not change instruments midway."""
SHIPPED = "counter"
"""Stands for the newest."""
SHIPPED_FOLDER, SHIPPED_LICENCE = Path(__file__).parents[1] / "models", "Apache-2.0"
HASHES_FILE, DIGEST_CHARACTERS = "heard.json", 16
SIGNATURES_FILE, GRAPH_FILE, CANDIDATES = "signatures.npz", "model.onnx", "candidates"


def pinned(name: Any) -> Any:
    """A model's name as it should be stored: 'counter' will not always be the same one."""
    return SHIPPED_NAMES[-1] if name == SHIPPED else name


def with_counter(segmenter: Any, rename: Callable[[Any], Any]) -> Any:
    """A segmenter's section, with `rename` applied to the model of a `detector`."""
    if not (isinstance(segmenter, Mapping) and str(segmenter.get("name")).lower() == "detector"):
        return segmenter
    return {**segmenter, "model": rename(segmenter.get("model", SHIPPED))}


def weights_file(folder: Path, member: int) -> Path:
    """Where a member's weights are kept."""
    return folder / f"member-{member}.safetensors"


class SavedModel:
    """A model folder. `info` is its model.json; `tasks` has each task's `Output`.

    A combined model has `stacks`, by fold. Its own networks are then only the first candidate's.
    """

    def __init__(self, folder: Path, info: ModelInfo) -> None:
        self.folder, self.info = folder, info
        self.sample_rate = int(info["sample_rate"])
        self.channel: int | None = info["recipe"]["channel"]
        self.tasks = {name: load_output(name, saved) for name, saved in info["tasks"].items()}
        self.members = len(info["members"])
        self.stacks = {
            int(fold): Stack.from_plain(stack) for fold, stack in info.get("stacks", {}).items()
        }
        for name, digest in info.get("sha256", {}).items():  # the first release kept none
            if not has_digest(path_within(folder, name, trust_links=True), digest):
                raise CoughkitError(
                    f"{folder / name} is missing or damaged. Copy the whole model folder again."
                )

    @property
    def name(self) -> str:
        """Its folder's name, or its run's where the folder is just called 'model'.

        Only a shipped counter goes by a shipped counter's name.
        """
        folder = self.folder.absolute()
        name = (folder.parent if folder.name == "model" else folder).name
        is_namesake = name in (SHIPPED, *SHIPPED_NAMES) and folder.parent != SHIPPED_FOLDER
        return f"{name} (own)" if is_namesake else name

    @cached_property
    def digest(self) -> str:
        """Identifies the model by content."""
        files = [] if "sha256" in self.info else sorted(self.folder.glob("member-*"))
        content = json.dumps([self.info, *map(file_digest, files)], sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()

    def detection_task(self) -> DetectionOutput:
        """The first task that finds coughs in time."""
        for output in self.tasks.values():
            if isinstance(output, DetectionOutput):
                return output
        raise CoughkitError(
            f"The model in {self.folder} does not find coughs in time. Train one with a detection "
            "recipe, or use 'coughkit predict'."
        )

    @cached_property
    def detector(self) -> PieceScorer:
        """The detection task's scorer: ONNX where the model has it, and otherwise torch."""
        if graph := self.info["onnx"]:
            if "sha256" not in graph or has_digest(self.folder / GRAPH_FILE, graph["sha256"]):
                return onnx_scorer(self.folder / GRAPH_FILE, self.sample_rate, graph)
            log.warning(
                "%s is missing or damaged, so the model's weights are used, which is slower. Copy "
                "the whole model folder again.",
                self.folder / GRAPH_FILE,
            )
        return self.ensemble().detector(self.detection_task().name)

    @property
    def plugins(self) -> dict[str, Any]:
        """Their sections, as a recipe would give them on this machine."""
        sections = with_kept(self.info["plugins"], self.info.get("kept", {}), self.folder)
        return sections | {"segmenter": with_counter(sections["segmenter"], stored_counter)}

    @cached_property
    def spec(self) -> ModelSpec:
        """The plugins, checked as a recipe's are."""
        sections = self.plugins
        path = (choose(kind, sections[kind]) for kind in ("segmenter", "frontend", "backbone"))
        heads = {
            name: choose("head", sections["heads"][name], f"heads.{name}") for name in self.tasks
        }
        return ModelSpec(next(path), next(path), next(path), heads, self.tasks)

    @cached_property
    def networks(self) -> "list[Network]":
        """Every member, on a GPU if there is one and its recipe did not ask for the CPU."""
        with needs_full_install():
            from coughkit.inference.members import load_networks
            from coughkit.inference.network import best_device

        files = [weights_file(self.folder, i) for i in range(self.members)]
        device = best_device(self.info["recipe"].get("train", {}).get("accelerator", "auto"))
        return [network.to(device) for network in load_networks(self.spec, files)]

    def ensemble(
        self, members: Sequence[int] | None = None, groups: Sequence[Sequence[int]] = ()
    ) -> "Ensemble":
        """All the members, or the ones with these numbers; `groups` as in `Ensemble`."""
        with needs_full_install():
            from coughkit.inference.scoring import Ensemble

        networks = [self.networks[i] for i in members or range(self.members)]
        return Ensemble(networks, self._segmenter, groups)

    @cached_property
    def _segmenter(self) -> Segmenter:
        """Built once, since it may load a model of its own."""
        return self.spec.segmenter.build()

    @cached_property
    def candidates(self) -> "list[SavedModel]":
        """The other models in its blend. Each is an ordinary one."""
        names = self.info.get("candidates", [])
        return [load_model(self.folder / CANDIDATES / Path(name).name) for name in names]

    @property
    def covariates(self) -> Columns:
        """The columns that it needs beside the audio, as its first fold learned them."""
        stacks = reversed(self.stacks.values())
        models = (model for stack in stacks for model in stack.clinical.values())
        return {name: column for model in models for name, column in model.columns.items()}

    def score(
        self,
        read: Callable[[int], Array],
        covariates: Covariates | None = None,
        fold: int | None = None,
    ) -> dict[str, Scored]:
        """Every task's scores for a recording, which `read` gives as (samples,) at any sample rate.

        With `fold`, only what that fold learned is used.
        """
        if not self.stacks:
            members = self._members_of(fold) if fold else None
            return self.ensemble(members).score(read(self.sample_rate))
        folds = [fold] if fold else list(self.stacks)
        by_model = [m._by_fold(read(m.sample_rate), folds) for m in (self, *self.candidates)]
        scores = {}
        for name, output in recording_outputs(self.tasks).items():
            by_fold = zip(folds, *(model[name] for model in by_model), strict=True)
            scores[name] = Scored.mean(
                [self.stacks[n].score(output, scored, covariates or {}) for n, *scored in by_fold]
            )
        return scores

    def _by_fold(self, waveform: Array, folds: Sequence[int]) -> dict[str, list[Scored]]:
        """In one pass, so that an encoder which the folds share runs once."""
        by_fold = [self._members_of(fold) for fold in folds]
        used = sorted({index for members in by_fold for index in members})
        groups = [[*map(used.index, members)] for members in by_fold]
        return {
            name: [
                Scored(scored.spans, part, scored.fallback)
                for part in np.split(scored.scores, len(folds), 1)
            ]
            for name, scored in self.ensemble(used, groups).score(waveform).items()
        }

    def _members_of(self, fold: int) -> list[int]:
        """A network that was trained on all the data serves every fold."""
        return [
            i for i, member in enumerate(self.info["members"]) if member["fold"] in (fold, None)
        ]

    @cached_property
    def _hashes(self) -> TrainingHashes:
        return _read_json(self.folder / HASHES_FILE)

    @cached_property
    def training_hashes(self) -> set[str]:
        """Short hashes of the files and sounds that any member was trained or tuned on."""
        return set(self._hashes["trained"])

    def was_trained_on(self, *digests: str) -> bool:
        """Whether any of these hashes is of audio that the model learned from."""
        return any(digest[:DIGEST_CHARACTERS] in self.training_hashes for digest in digests)

    @cached_property
    def signatures(self) -> "Signatures | None":
        """What it keeps of its training audio, to know near copies by. Format 1 has none."""
        from coughkit.data.copies import Signatures

        file = self.folder / SIGNATURES_FILE
        return Signatures.load(file) if file.exists() else None

    def overlap(self, audios: Sequence[CachedAudio], near_copies: bool = True) -> list[bool]:
        """For each recording, whether the model learned from it, or from a near copy of it."""
        is_known = [self.was_trained_on(audio.file_digest, audio.digest) for audio in audios]
        rest = [row for row in range(len(audios)) if not is_known[row]]
        if near_copies and rest and self.signatures is not None:
            matches = self.signatures.matches([audios[row] for row in rest])
            for row, matched in zip(rest, matches.tolist(), strict=True):
                is_known[row] = matched
        return is_known

    def held_out_in(self, file_digest: str) -> int | None:
        """The fold that was tested on this file, and so never trained on it."""
        return self._hashes["held_out"].get(file_digest[:DIGEST_CHARACTERS])

    def held_out_by(self, file_digest: str) -> list[int] | None:
        """That fold's members."""
        return self._members_of(fold) if (fold := self.held_out_in(file_digest)) else None

    def require_task(self) -> None:
        """Refuse a model that has only been pretrained."""
        if not self.tasks:
            raise CoughkitError(
                f"{self.folder} is a pretrained backbone with no task. Fine-tune it first, with "
                f"init={self.folder}."
            )


def load_model(model: SavedModel | Path | str = SHIPPED) -> SavedModel:
    """Open a model folder, the run folder that holds one, or a shipped counter by its name.

    'counter' is the newest of those. A model that is already open is returned as it is.
    """
    if isinstance(model, SavedModel):
        return model
    is_shipped = pinned(model) in SHIPPED_NAMES
    folder = SHIPPED_FOLDER / pinned(model) if is_shipped else Path(model).expanduser()
    places = (folder, folder / "model", *([folder.parent] if folder.name == "model.json" else []))
    home = next((place for place in places if (place / "model.json").is_file()), None)
    if home is None:
        raise CoughkitError(
            f"{folder} is not a saved model: it has no model.json. Give the 'model' folder of a "
            f"finished run, or a shipped counter: {', '.join(SHIPPED_NAMES)}."
        )
    info: ModelInfo = _read_json(home / "model.json")
    try:
        if info["format"] > MODEL_FORMAT:
            raise CoughkitError(
                f"{home} has model format {info['format']}; this coughkit reads up to "
                f"{MODEL_FORMAT}. Upgrade coughkit."
            )
        return SavedModel(home, info)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise CoughkitError(
            f"{home / 'model.json'} is damaged ({error!r}). Copy the model folder again."
        ) from None


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise CoughkitError(
            f"{path} is missing or damaged ({error}). Copy the model folder again."
        ) from None
