"""Each file's start on the clock, right across clock changes, and which files may follow it."""

import contextlib
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path

from coughkit.audio.reader import AudioReader
from coughkit.counting.batch import LOOKAHEAD_S, Following, Source
from coughkit.counting.periods import system_zone
from coughkit.counting.report import duration
from coughkit.counting.starts_table import stamps_in_table
from coughkit.data.clock import find_zone, parse_start
from coughkit.data.stamps import AUDIOMOTH, Stamp, stamp_in_metadata, stamps_in_names
from coughkit.data.time_text import ORDERS
from coughkit.errors import AudioError, CoughkitError
from coughkit.system.progress import log

MAX_FOLLOWING, MAX_DISAGREEMENT_S = 20, 120


@dataclass(frozen=True)
class Clock:
    """What the user gave: one `start` or a `table` of them, the `zone` and `date_order`."""

    start: str | datetime | None = None
    table: Path | None = None
    zone: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, *ORDERS):
            raise CoughkitError(f"--date-order must be one of {', '.join(ORDERS)}.")
        if self.start is not None and self.table:
            raise CoughkitError("Give --start or --starts, and not both.")


def on_the_clock(
    sources: Sequence[Source], clock: Clock, required: bool, notices: list[str]
) -> tuple[list[Source], tzinfo | None]:
    """The sources with their starts and followers, and the zone of those starts.

    Unless they are `required`, a batch in which some file has no start gets none.
    """
    if clock.start is not None:
        start = parse_start(clock.start, clock.zone, clock.date_order)
        return _consecutive(sources, start), start.tzinfo
    required = required or bool(clock.table or clock.zone or clock.date_order)
    try:
        stamps = _stamps(sources, clock, required, notices) if required or sources[1:] else {}
    except CoughkitError as error:
        if required:
            raise
        notices.append(f"No clock times are given. {error}")
        return list(sources), None
    if not stamps:
        return list(sources), None
    zone = _zone(clock, stamps.values(), required)
    ways = Counter(stamp.source for stamp in stamps.values())
    said = ", ".join(f"{source} ({files:,})" for source, files in ways.items())
    log.info("Starts are from %s%s.", said, f", in the time zone {zone}" if zone else "")
    placed: dict[str, Source] = {}
    for group in _by_recorder(source for source in sources if source.name in stamps):
        placed |= _linked(group, _starts(group, stamps, zone), stamps)
    notices += _overlap_notices(placed.values(), stamps)
    return [placed.get(source.name, source) for source in sources], zone


def _consecutive(sources: Sequence[Source], start: datetime) -> list[Source]:
    """One recording, cut into these files in this order."""
    if len({source.path.parent for source in sources}) > 1:
        raise CoughkitError(
            "--start takes the files for one recording, in the order of their names, but they are "
            "in several folders. Count each alone, or give --starts a table."
        )
    followers = [Following(source.name, source.path) for source in sources]
    linked = [
        replace(source, following=tuple(followers[place : place + MAX_FOLLOWING]))
        for place, source in enumerate(sources, 1)
    ]
    return [replace(linked[0], start=start), *linked[1:]]


def _stamps(
    sources: Sequence[Source], clock: Clock, required: bool, notices: list[str]
) -> dict[str, Stamp]:
    """The table comes first, then an AudioMoth's metadata, the name, and other metadata."""
    stamps: dict[str, Stamp] = {}
    if clock.table:
        stamps = stamps_in_table(clock.table, sources, clock.zone, clock.date_order)
    headers = {s.name: stamp_in_metadata(s.path) for s in sources if s.name not in stamps}
    stamps |= {
        name: stamp for name, stamp in headers.items() if stamp and stamp.source == AUDIOMOTH
    }
    disagreeing = []
    for group in _by_recorder(source for source in sources if source.name not in stamps):
        try:
            named = stamps_in_names(
                [s.path for s in group], clock.date_order, clock.zone, _length_s
            )
        except CoughkitError as error:
            if not all(headers[source.name] for source in group):
                raise
            notices.append(f"The files' headers were used, and not their names. {error}")
            named = [None] * len(group)
        for source, in_name in zip(group, named, strict=True):
            if stamp := in_name or headers[source.name]:
                stamps[source.name] = stamp
            elif _length_s(source.path) is not None:  # one that cannot be read is named later
                if not required:
                    return {}
                raise CoughkitError(
                    f"Nothing says when {source.name} began. Name it as 20260301_223000.wav, or "
                    "give --starts a table with the columns file and start."
                )
            if _disagree(in_name, headers[source.name], clock.zone):
                disagreeing.append(source.name)
    if disagreeing:
        notices.append(
            f"In {len(disagreeing):,} file(s), such as {disagreeing[0]}, the name and the header "
            "give different starts. The name was used. Check --timezone, or give --starts a table."
        )
    return stamps


def _disagree(one: Stamp | None, other: Stamp | None, zone: str | None) -> bool:
    """A time with no zone is in the user's, or else in this computer's."""
    if not (one and other):
        return False
    first, second = one.moment, other.moment
    if bool(first.tzinfo) != bool(second.tzinfo):
        place = find_zone(zone or system_zone())
        first, second = (m.replace(tzinfo=m.tzinfo or place) for m in (first, second))
    return abs((first - second).total_seconds()) > MAX_DISAGREEMENT_S


def _overlap_notices(sources: Iterable[Source], stamps: dict[str, Stamp]) -> list[str]:
    """A warning, if by their starts some files are too long to end before the next begins."""
    overruns = [
        (source, after, seconds)
        for source in sources
        for after in source.following[:1]
        if (seconds := _length_s(source.path) or 0) > (after.after_s or 0) + after.resolution_s + 1
    ]
    if not overruns:
        return []
    source, after, seconds = overruns[0]
    return [
        f"{len(overruns):,} file(s) run on past the start of the next. Going by "
        f"{stamps[after.name].source}, {after.name} began {duration(after.after_s or 0)} after "
        f"{source.name}, which lasts {duration(seconds)}. Unless two recorders ran at once, "
        "correct the starts with --starts."
    ]


def _zone(clock: Clock, stamps: Iterable[Stamp], required: bool) -> tzinfo | None:
    """The user's; else a recorder's own offset from UTC; else this computer's, if one is needed."""
    if clock.zone:
        return find_zone(clock.zone)
    aware = [stamp.moment for stamp in stamps if stamp.moment.tzinfo]
    if offset := next((moment.tzinfo for moment in aware if moment.utcoffset()), None):
        return offset
    return find_zone(system_zone()) if aware or required else None


def _starts(
    sources: Sequence[Source], stamps: dict[str, Stamp], zone: tzinfo | None
) -> dict[str, datetime]:
    def in_zone(moment: datetime, fold: int = 0) -> datetime:
        if zone is None:
            return moment
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone, fold=fold)).astimezone(UTC)

    starts = {source.name: in_zone(stamps[source.name].moment) for source in sources}
    waiting = sorted(
        (s for s in sources if not stamps[s.name].moment.tzinfo),
        key=lambda s: stamps[s.name].moment,
    )
    local = [stamps[source.name].moment for source in waiting]
    offsets = {m.replace(tzinfo=zone, fold=fold).utcoffset() for m in local for fold in (0, 1)}
    # Across a clock change, a file starts where the last one ended: by the clock on the wall, in
    # either pass of a repeated hour, or by a recorder's own clock, which seldom changes.
    follows_the_clocks = len(offsets) > 1 and all(_exists(moment, zone) for moment in local)
    last: Source | None = None
    while waiting and len(offsets) > 1:
        chosen = waiting[0]
        if last:
            stamp, began = stamps[last.name], starts[last.name]
            end = began + timedelta(seconds=_length_s(last.path) or 0)
            near = [(source, stamps[source.name].moment) for source in waiting[:500]]
            folds = (0, 1) if follows_the_clocks else ()
            ways = itertools.chain(
                ((source, in_zone(moment, fold)) for source, moment in near for fold in folds),
                ((source, began + (moment - stamp.moment)) for source, moment in near),
            )
            slack = timedelta(seconds=stamp.resolution_s + 1)
            fitting = ((source, start) for source, start in ways if abs(start - end) <= slack)
            chosen, start = next(fitting, (chosen, starts[chosen.name]))
            starts[chosen.name] = start
        waiting.remove(chosen)
        last = chosen
    return starts


def _exists(moment: datetime, zone: tzinfo | None) -> bool:
    """Not in the hour that the clocks skip."""
    there_and_back = moment.replace(tzinfo=zone).astimezone(UTC).astimezone(zone)
    return there_and_back.replace(tzinfo=None) == moment


def _linked(
    sources: Sequence[Source], starts: dict[str, datetime], stamps: dict[str, Stamp]
) -> dict[str, Source]:
    """Each with its start, and the next files for as long as a count may listen on."""
    ordered, linked = sorted(sources, key=lambda source: starts[source.name]), {}
    followers = []  # of each file, the next
    for before, after in itertools.pairwise(ordered):
        after_s = (starts[after.name] - starts[before.name]).total_seconds()
        resolution_s = max(stamps[before.name].resolution_s, stamps[after.name].resolution_s)
        followers.append(Following(after.name, after.path, after_s, resolution_s))
    reach = timedelta(seconds=LOOKAHEAD_S + 1)
    for place, source in enumerate(ordered):
        later = followers[place : place + MAX_FOLLOWING - 1]
        following = [file for file in later if starts[file.name] - starts[later[0].name] <= reach]
        linked[source.name] = replace(source, start=starts[source.name], following=tuple(following))
    return linked


def _by_recorder(sources: Iterable[Source]) -> list[list[Source]]:
    """A patient's files, or else those of one folder."""
    groups = defaultdict(list)
    for source in sources:
        groups[source.patient or source.path.parent].append(source)
    return list(groups.values())


def _length_s(path: Path) -> float | None:
    """As its header says; None if it cannot be read."""
    reader = AudioReader(path)
    with contextlib.suppress(AudioError):
        next(iter(reader))
        return reader.seconds_hint or 0.0
    return None
