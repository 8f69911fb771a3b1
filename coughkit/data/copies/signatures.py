"""What a saved model keeps of its training audio, so that overlap can be found without it."""

import io
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from coughkit.contracts import Array
from coughkit.data.cache import CachedAudio
from coughkit.data.copies.comparison import compare
from coughkit.data.copies.index import BUCKET, Index
from coughkit.data.copies.landmarks import MOMENT, PEAK, Landmarks, cached_landmarks
from coughkit.data.copies.search import MAX_REFUSALS
from coughkit.errors import CoughkitError
from coughkit.system.files import atomic

FORMAT = 1
BAD_ARCHIVE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


class Signatures:
    """The landmarks of a set of recordings, by the first 64 bits of each sound's hash."""

    def __init__(self, recordings: Mapping[int, Landmarks]) -> None:
        self._recordings = dict(sorted(recordings.items()))

    def __len__(self) -> int:
        return len(self._recordings)

    @classmethod
    def of(cls, audios: Sequence[CachedAudio]) -> "Signatures":
        """One signature for each distinct sound."""
        distinct = {int(audio.digest[:16], 16): audio for audio in audios}
        return cls(dict(zip(distinct, cached_landmarks(list(distinct.values())), strict=True)))

    @classmethod
    def join(cls, parts: Iterable["Signatures"]) -> "Signatures":
        """All of them, without repeats."""
        return cls({name: marks for part in parts for name, marks in part._recordings.items()})

    def matches(self, audios: Sequence[CachedAudio]) -> Array:
        """Bool (recordings,): which share a sound with any stored recording."""
        stored, given = list(self._recordings.values()), cached_landmarks(audios)
        is_copy = np.zeros(len(given), bool)
        for new, candidates in Index(stored).search(given):
            is_copy[new] = any(
                compare(stored[old], given[new], shift) for old, shift in candidates[:MAX_REFUSALS]
            )
        # A cut need not hold the loudest moments of its source, so look the other way too.
        crowded = True
        while crowded:
            crowded, rest = False, np.flatnonzero(~is_copy)
            for old, candidates in Index([given[new] for new in rest]).search(stored):
                accepted = refused = 0
                for position, shift in candidates:
                    if is_copy[new := rest[position]] or refused == MAX_REFUSALS:
                        continue
                    if compare(given[new], stored[old], shift):
                        is_copy[new], accepted = True, accepted + 1
                    else:
                        refused += 1
                crowded |= accepted >= BUCKET // 2  # full buckets may have hidden more
        return is_copy

    def save(self, path: Path) -> None:
        """Write an .npz of plain arrays, atomically."""
        every = self._recordings.values()
        peaks = np.concatenate([np.zeros(0, PEAK), *(marks.peaks for marks in every)])
        moments = np.concatenate([np.zeros(0, MOMENT), *(marks.moments for marks in every)])
        facts = [(len(m.peaks), len(m.moments), m.ticks, m.top) for m in every]
        arrays = {
            "format": np.array(FORMAT, "<i4"),
            "names": np.array(list(self._recordings), "<u8"),
            "facts": _planes(np.array(facts, "<i4").reshape(-1)),
            "delays": _planes(np.diff(peaks["tick"], prepend=0)),
            "steps": peaks["step"],
            "roles": peaks["role"],
            "moments": _planes(moments["tick"]),
            "drops": moments["drop"],
        }
        with atomic(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            for name, array in arrays.items():
                content = io.BytesIO()
                np.save(content, array, allow_pickle=False)
                entry = zipfile.ZipInfo(f"{name}.npy")  # undated, so the bytes repeat
                archive.writestr(entry, content.getvalue(), zipfile.ZIP_DEFLATED)

    @classmethod
    def load(cls, path: Path) -> "Signatures":
        """Read what `save` wrote, in this release or an earlier one."""
        try:
            with zipfile.ZipFile(path) as archive:
                arrays = {  # each is read whole, so that its checksum is tested before it is parsed
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                    for name in archive.namelist()
                }
            if (version := int(arrays["format"])) > FORMAT:
                raise CoughkitError(
                    f"{path} has signature format {version}; this coughkit reads up to {FORMAT}. "
                    "Upgrade coughkit."
                )
            return cls(_unpack(arrays))
        except (*BAD_ARCHIVE, ValueError, KeyError, TypeError) as error:
            raise CoughkitError(
                f"{path} is missing or damaged ({error}). Copy the model folder again."
            ) from None


def _unpack(arrays: Mapping[str, Array]) -> dict[int, Landmarks]:
    facts = _numbers(arrays["facts"]).reshape(-1, 4)
    peaks, moments = np.empty(len(arrays["steps"]), PEAK), np.empty(len(arrays["drops"]), MOMENT)
    peaks["tick"] = np.cumsum(_numbers(arrays["delays"]))
    peaks["step"], peaks["role"] = arrays["steps"], arrays["roles"]
    moments["tick"], moments["drop"] = _numbers(arrays["moments"]), arrays["drops"]
    if facts[:, :2].sum(0).tolist() != [len(peaks), len(moments)] or (facts < 0).any():
        raise ValueError("its arrays disagree in length")
    recordings, peak, moment = {}, 0, 0
    for name, (many, loud, *rest) in zip(arrays["names"].tolist(), facts.tolist(), strict=True):
        recordings[name] = Landmarks(
            peaks[peak : peak + many], moments[moment : moment + loud], *rest
        )
        peak, moment = peak + many, moment + loud
    return recordings


def _planes(numbers: Array) -> Array:
    """Int32 (n,) as bytes (4, n), which compress better, since the high bytes are then together."""
    return np.ascontiguousarray(numbers.astype("<i4").view(np.uint8).reshape(-1, 4).T)


def _numbers(planes: Array) -> Array:
    return np.ascontiguousarray(planes.T).view("<i4").reshape(-1)
