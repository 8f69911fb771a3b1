"""Which names, in different sources, mean the same recording."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence

from coughkit.agreement.sides import Entry
from coughkit.annotations.uploads import original_names
from coughkit.data.locating import path_parts
from coughkit.errors import CoughkitError

Parts = tuple[str, ...]
Named = list[tuple[str, Parts, Entry]]


def align(sources: Mapping[str, Sequence[Entry]]) -> dict[str, dict[str, Entry]]:
    """For each recording, its entry in every source that has one.

    Names match by stem. Where a source has a stem twice, the folders above must tell them apart.
    """
    by_stem: dict[Parts, Named] = defaultdict(list)
    for source, entries in sources.items():
        for entry in entries:
            parts = path_parts(entry.name)
            by_stem[parts[-1:]].append((source, parts, entry))
    recordings: dict[str, dict[str, Entry]] = defaultdict(dict)
    for _, named in sorted(by_stem.items()):
        if not (endings := _telling_endings(named) or _same_layout(named)):
            raise _ambiguous(named)
        for (source, _, entry), ending in zip(named, endings, strict=True):
            recordings["/".join(ending)][source] = entry
    return recordings


def follow_links(sources: Mapping[str, Sequence[Entry]]) -> None:
    """A label file that is named after no recording takes the name of the audio it links to."""
    stems = {name: {path_parts(e.name)[-1:] for e in named} for name, named in sources.items()}
    for source, entries in sources.items():
        elsewhere = set().union(*(theirs for name, theirs in stems.items() if name != source))
        unclaimed = elsewhere - stems[source]
        for entry in entries:
            if (
                entry.media
                and path_parts(entry.media) in unclaimed
                and path_parts(entry.name)[-1:] not in elsewhere
            ):
                entry.name = entry.media


def restore_uploads(sources: Mapping[str, Sequence[Entry]]) -> None:
    """A recording that Label Studio renamed takes back the name that the other sources give it."""
    entries = [entry for source in sources.values() for entry in source]
    tasks = [entry for entry in entries if entry.is_task]
    names = original_names([e.name for e in tasks], [e.name for e in entries if not e.is_task])
    for entry in tasks:
        entry.name = names.get(entry.name, entry.name)


def folders_differ(first: Entry, second: Entry) -> bool:
    """Whether both names have a folder, and not the same one."""
    one, other = path_parts(first.name)[-2:-1], path_parts(second.name)[-2:-1]
    return bool(one and other) and one != other


def _telling_endings(named: Named) -> list[Parts] | None:
    """The fewest trailing parts of a path that make the names of one stem distinct."""
    for depth in range(1, max(1, min(len(parts) for _, parts, _ in named)) + 1):
        endings: dict[str, set[Parts]] = defaultdict(set)
        for source, parts, _ in named:
            endings[source].add(parts[-depth:])
        if sum(map(len, endings.values())) == len(named):
            # A source that shares no ending with the rest has other folders, not other recordings.
            if len(endings) == 1 or all(_meets_another(source, endings) for source in endings):
                return [parts[-depth:] for _, parts, _ in named]
            break
    return None


def _same_layout(named: Named) -> list[Parts] | None:
    """Each path below its source's common folder, if all sources have just the same ones.

    That is how a count names its tracks: night.txt and p1/night.txt for data/night.wav and
    data/p1/night.wav.
    """
    paths: dict[str, list[Parts]] = defaultdict(list)
    for source, parts, _ in named:
        paths[source].append(parts)
    shared = {s: len(os.path.commonprefix([p[:-1] for p in ps])) for s, ps in paths.items()}
    below = [parts[shared[source] :] for source, parts, _ in named]
    distinct = {(source, path) for (source, _, _), path in zip(named, below, strict=True)}
    return below if len(distinct) == len(named) == len(set(below)) * len(paths) else None


def _meets_another(source: str, endings: Mapping[str, set[Parts]]) -> bool:
    return any(endings[source] & theirs for other, theirs in endings.items() if other != source)


def _ambiguous(named: Named) -> CoughkitError:
    namesakes: dict[str, list[tuple[Parts, Entry]]] = defaultdict(list)
    for source, parts, entry in named:
        namesakes[source].append((parts, entry))
    most = max(namesakes.values(), key=len)
    first_with: dict[Parts, Entry] = {}
    twins = [(first_with.setdefault(parts, entry), entry) for parts, entry in most]
    one, other = next((t for t in twins if t[0] is not t[1]), (most[0][1], most[1][1]))
    return CoughkitError(
        f"'{one.name}' ({one.origin}) and '{other.name}' ({other.origin}) cannot be told apart. "
        "Keep one, rename them, or put them in folders of the same names on both sides."
    )
