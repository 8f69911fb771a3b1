"""Finding audio files."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from coughkit.audio.decoding import UnreadableError
from coughkit.errors import CoughkitError
from coughkit.system.progress import log

_SUFFIXES = """3g2 3ga 3gp 3gpp aac ac3 aif aifc aiff amr ape asf au avi awb bwf caf flac flv m2ts
m4a m4b m4r m4v mka mkv mov mp2 mp3 mp4 mpeg mpg mts mxf oga ogg ogv opus rf64 spx ts vob w64 wav
wave weba webm wma wmv wv"""
AUDIO_SUFFIXES = frozenset(f".{suffix}" for suffix in _SUFFIXES.split())
_OTHER = """bib cfg csv db doc docx eaf gif htm html ini jpeg jpg json log md npy npz ods pdf png py
svg textgrid tsv txt xls xlsx xml yaml yml zip"""
NOT_MEDIA = frozenset(f".{suffix}" for suffix in _OTHER.split())
HEADERLESS = (".pcm", ".raw", ".ds2", ".vox", ".w4v", ".wac")  # sound, though FFmpeg cannot tell
MAX_PROBED = 5


def audio_files(folder: Path, warnings: list[str] | None = None) -> list[Path]:
    """Audio under `folder` at any depth, sorted, without hidden files and macOS debris.

    `warnings`, if given, gains one about any media that was passed over for its suffix.
    """
    files = _visible_files(folder)
    if warnings is not None:
        warnings += _passed_over(file for file in files if not _is_audio(file))
    return list(filter(_is_audio, files))


def _is_audio(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_SUFFIXES


def is_visible(folder: str) -> bool:
    """Whether a folder of this name is searched: it is neither hidden nor macOS debris."""
    return not folder.startswith((".", "__MACOSX"))


def _visible_files(folder: Path) -> list[Path]:
    files: list[Path] = []
    visited = set()
    for parent, folders, names in os.walk(folder, onerror=_unlisted, followlinks=True):
        real = os.path.realpath(parent)
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(filter(is_visible, folders))
        files += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(files)


def expand_inputs(inputs: Iterable[Path | str], warnings: list[str] | None = None) -> list[Path]:
    """The files named and the audio in the folders named, each once.

    A folder with no audio stays in the list, to be reported as an input that failed. Media that
    is passed over for its suffix is logged, and added to `warnings`.
    """
    given, files, others = [Path(entry).expanduser() for entry in inputs], [], []
    for path in given:
        inside = _visible_files(path) if path.is_dir() else []
        files += list(filter(_is_audio, inside)) or [path]
        others += [file for file in inside if not _is_audio(file)]
    for warning in _passed_over(sorted(set(others) - set(given))) + _segment_clips(files):
        log.warning("%s", warning)
        if warnings is not None:
            warnings.append(warning)
    if not any(file.exists() and not file.is_dir() for file in files):
        places = ", ".join(map(str, given[:5])) or "the input"
        raise CoughkitError(
            f"No audio found at {places}. Name audio files, or a folder that holds some."
        )
    unique: dict[str, Path] = {}
    for file in files:
        unique.setdefault(os.path.normpath(file.absolute()), file)
    return list(unique.values())


def _segment_clips(files: Sequence[Path]) -> list[str]:
    """A warning, if the clips of `segment` lie among other audio."""
    folders = {parent for file in files for parent in file.parents if parent.name == "clips"}
    clips = sorted(folder for folder in folders if folder.with_name("segments.csv").is_file())
    if not clips or all(not set(clips).isdisjoint(file.parents) for file in files):
        return []
    return [
        f"{clips[0]} holds clips that 'coughkit segment' cut, so their sounds may be taken twice. "
        "Move it out of the recordings' folder."
    ]


def _passed_over(files: Iterable[Path]) -> list[str]:
    """A warning, if any of these files seem to hold sound. A few of each suffix are opened."""
    by_suffix = defaultdict(list)
    for file in files:
        if file.suffix.lower() not in NOT_MEDIA and file.is_file():
            by_suffix[file.suffix.lower()].append(file)
    kinds = []
    for suffix, alike in by_suffix.items():
        if example := next(filter(_holds_sound, alike[:MAX_PROBED]), None):
            ending = f"ending in {suffix}" if suffix else "with no suffix"
            kinds.append(f"{len(alike):,} {ending} (such as {example})")
    if not kinds:
        return []
    others = "; and others" if len(kinds) > MAX_PROBED else ""
    return [
        f"Files that seem to hold sound were passed over: {'; '.join(kinds[:MAX_PROBED])}{others}. "
        "Give them the suffix of their format, or convert them to WAV or FLAC."
    ]


def _holds_sound(path: Path) -> bool:
    from coughkit.audio.containers import open_container  # plain WAV needs no FFmpeg

    try:
        with path.open("rb") as file, open_container(file) as container:
            return bool(container.streams.audio) or path.suffix.lower() in HEADERLESS
    except (OSError, UnreadableError):
        return path.suffix.lower() in HEADERLESS


def _unlisted(error: OSError) -> None:
    log.warning(
        "%s cannot be listed (%s), so any audio in it is left out.", error.filename, error.strerror
    )
