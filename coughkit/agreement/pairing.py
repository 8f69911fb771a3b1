"""Pairing the sides' recordings, and saying what was assumed or left out on the way."""

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from coughkit.agreement.comparison import Pair
from coughkit.agreement.names import align, folders_differ, follow_links, restore_uploads
from coughkit.agreement.sides import Entry, Side
from coughkit.aliases import stored_counter
from coughkit.annotations.finding import not_understood
from coughkit.annotations.marks import LONGEST_COUGH_S
from coughkit.annotations.summary import some_files
from coughkit.audio.reader import AudioReader
from coughkit.contracts import COUGH, Event
from coughkit.data.locating import path_parts
from coughkit.errors import AudioError, CoughkitError
from coughkit.formats.count import Failure
from coughkit.formats.score import AssumedEmpty, LeftOut
from coughkit.inference.saved import SHIPPED_NAMES, load_model
from coughkit.system.checksums import file_digest
from coughkit.system.progress import progress_bar

Missing = Literal["auto", "skip", "empty"]
SIDES = ("reference", "found")
AUDIO_SOURCES = ("audio", "reference audio", "found audio")
LATE_S = 0.5  # decoders differ a little on where a compressed file ends
_shipped = functools.cache(load_model)


@dataclass
class Pairing:
    """`audio` is a folder's recordings for both sides; `listed` the table of those to score."""

    sides: Mapping[str, Side]
    audio: Sequence[Entry]
    listed: Sequence[Entry] | None
    missing: Missing
    length_s: float | None
    pairs: list[Pair] = field(default_factory=list, init=False)
    assumed: list[AssumedEmpty] = field(default_factory=list, init=False)
    left_out: list[LeftOut] = field(default_factory=list, init=False)
    failed: list[Failure] = field(default_factory=list, init=False)
    _notices: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list), init=False)

    def __post_init__(self) -> None:
        sources: dict[str, Sequence[Entry]] = {"listed": self.listed or (), "audio": self.audio}
        for role, side in self.sides.items():
            sources |= {role: side.entries, f"{role} audio": side.audio}
        follow_links(sources)
        restore_uploads(sources)
        recordings = align(sources)
        self._join_lone_files(recordings)
        # A damaged file that is named after no recording may be a table of any of them.
        lone = (known for known in recordings.values() if len(known) == 1)
        self._partly_read = {role for known in lone for role, entry in known.items() if entry.error}
        for key, known in progress_bar("Reading", recordings.items()):
            self._take(key, known)
        self._check_overlap(any(known.keys() >= {*SIDES} for known in recordings.values()))

    def warnings(self) -> list[str]:
        """A sentence for each kind of assumption, with the first names that it concerns."""
        warnings = [n for side in self.sides.values() for n in (*side.batch.warnings, *side.notes)]
        for role in dict.fromkeys(entry["side"] for entry in self.assumed):
            if unknown := [path.name for path in self.sides[role].unknown]:
                warnings.append(not_understood(some_files(unknown)))
        warnings += [
            text.replace("{}", f"{len(names):,} recording(s) ({listing(names)})", 1)
            for text, names in self._notices.items()
        ]
        if counts := {e.origin.parent for e in self.sides["reference"].entries if e.model}:
            warnings.append(
                f"The reference is what a counter found ({listing(sorted(map(str, counts)))}), and "
                "no label file in that folder was read. Give a person's labels first; for "
                "corrected tracks, give the count's 'labels' folder."
            )
        warnings += _long_coughs("reference", (e for pair in self.pairs for e in pair.reference))
        warnings += _long_coughs("found", (e for pair in self.pairs for e in pair.detected))
        return list(dict.fromkeys(warnings))

    def _check_overlap(self, shares_a_name: bool) -> None:
        """Sides with no name in common are misnamed far more often than wholly at odds."""
        both_have_labels = all(side.entries for side in self.sides.values())
        if not shares_a_name and both_have_labels and self.missing != "empty":
            has = [
                f"{side.path} has {listing([entry.name for entry in side.entries])}"
                for side in self.sides.values()
            ]
            raise CoughkitError(
                f"No recording is on both sides: {'; '.join(has)}. Name each label file after "
                "its recording."
            )
        if not self.pairs:
            causes = [*(failure["error"] for failure in self.failed[:3]), *self.warnings()]
            raise CoughkitError(" ".join(["No recording can be scored.", *causes]))

    def _join_lone_files(self, recordings: dict[str, dict[str, Entry]]) -> None:
        """rater1.txt and rater2.txt are of one recording, whatever they are called."""
        sides = self.sides.values()
        if any(len(side.entries) != 1 for side in sides) or "file" not in {s.kind for s in sides}:
            return
        keys = [key for key, known in recordings.items() if known.keys() & SIDES]
        if len(keys) == 2:
            one, other = (recordings.pop(key) for key in keys)
            recordings[keys[0]] = one | other
            names = [side.entries[0].name for side in sides]
            self.sides["reference"].notes.append(
                f"'{names[0]}' and '{names[1]}' were taken to be the same recording."
            )

    def _take(self, key: str, known: Mapping[str, Entry]) -> None:
        labelled = [known[role] for role in SIDES if role in known]
        name = _written_name(key, [*labelled, *known.values()][0])
        absent = [role for role in SIDES if role not in known]
        unknown = [role for role in absent if not self._means_no_coughs(role, known)]
        if self.listed is not None and "listed" not in known:
            if labelled:
                self._leave(name, labelled, "not in the table of recordings")
        elif errors := [entry.error for entry in labelled if entry.error]:
            self.failed.append({"file": name, "error": " ".join(errors)})
        elif unread := [path for role in absent for path in self._unread(role, key)]:
            self.failed.append({"file": name, "error": not_understood(str(unread[0]))})
        elif not all(entry.is_examined for entry in labelled):
            self._leave(name, labelled, "not annotated")
        elif unknown:
            if labelled or "listed" in known:
                self._leave(name, labelled, f"missing from {' and '.join(unknown)}", unknown)
        else:
            self._pair(name, known, absent)

    def _unread(self, role: str, key: str) -> list[Path]:
        """Files of a kind that is not read, which a side has under this recording's name."""
        parts = tuple(key.split("/"))
        namesakes = self._unknown.get((role, parts[-1:]), [])
        return [p for p in namesakes if path_parts(str(p.with_suffix("")))[-len(parts) :] == parts]

    @cached_property
    def _unknown(self) -> Mapping[tuple[str, tuple[str, ...]], list[Path]]:
        by_stem = defaultdict(list)
        for role, side in self.sides.items():
            for path in side.unknown:
                by_stem[role, path_parts(path.stem)].append(path)
        return by_stem

    def _means_no_coughs(self, role: str, known: Mapping[str, Entry]) -> bool:
        """Whether a side's silence about a recording says that it has no coughs."""
        kind = self.sides[role].kind
        if self.missing != "auto":
            return self.missing == "empty"
        if kind in ("count", "tasks", "file") or role in self._partly_read:
            return False
        return kind == "table" or bool(known.keys() & {f"{role} audio", "audio", "listed"})

    def _leave(
        self, name: str, labelled: Sequence[Entry], reason: str, roles: Sequence[str] = ()
    ) -> None:
        coughs = max((sum(e.label == COUGH for e in side.events) for side in labelled), default=0)
        self.left_out.append({"file": name, "reason": reason, "coughs": coughs})
        could_be_empty = roles and all(self.sides[role].kind != "count" for role in roles)
        advice = " If no labels means no coughs, add --missing empty." if could_be_empty else ""
        self._notices[f"Left out as {reason}: {{}}.{advice}"].append(name)

    def _pair(self, name: str, known: Mapping[str, Entry], absent: Sequence[str]) -> None:
        reference, detected = (known[role].events if role in known else [] for role in SIDES)
        facts = [known[source] for source in ("listed", *SIDES) if source in known]
        stated = [entry.seconds for entry in facts if entry.seconds]
        seconds = stated[0] if stated else self._measure(name, known)
        last = max((event.start_s for event in (*reference, *detected)), default=0)
        if last > seconds + LATE_S:
            error = (
                f"{name} lasts {seconds:,.1f} s, but has a label at {last:,.1f} s. Check that the "
                "labels are this recording's, and that times and lengths are in seconds."
            )
            self.failed.append({"file": name, "error": error})
            return
        if stated and max(stated) - min(stated) > 1:
            self._notices[
                "The stated lengths differ for {}; the table's or else the reference's was used."
            ].append(name)
        if not absent and folders_differ(*(known[role] for role in SIDES)):
            self._notices["Paired by name, though their folders differ: {}."].append(name)
        for role in absent:
            self.assumed.append({"file": name, "side": role})
            self._notices[
                f"The {role} side has no labels for {{}}, so they were taken to have no coughs "
                "there. If they were never examined, add --missing skip."
            ].append(name)
        self._note_counts(name, known)
        subject = next((entry.subject for entry in facts if entry.subject), name)
        start = next((entry.start for entry in facts if entry.start), None)
        unmonitored = next((entry.unmonitored for entry in facts if entry.unmonitored), ())
        self.pairs.append(Pair(name, subject, reference, detected, seconds, start, unmonitored))

    def _note_counts(self, name: str, known: Mapping[str, Entry]) -> None:
        for warning in {warning for entry in known.values() for warning in entry.warnings}:
            self._notices[f"In counting {{}}, there was a warning: {warning}."].append(name)
        for model in {stored_counter(entry.model) for entry in known.values()} & {*SHIPPED_NAMES}:
            audio = _audio_file(known)
            with contextlib.suppress(OSError):  # the audio is not needed for anything else
                if audio and _shipped(model).was_trained_on(file_digest(audio)):
                    notice = f"{model} was trained on {{}}, so these metrics flatter it."
                    self._notices[notice].append(name)

    def _measure(self, name: str, known: Mapping[str, Entry]) -> float:
        if audio := _audio_file(known):
            try:
                return _audio_seconds(audio)
            except AudioError:
                self._notices["The audio of {} cannot be read, and gave no length."].append(name)
        if self.length_s is None:
            self._notices[
                "The length of {} is not known, so metrics by the hour are undefined. Give "
                "--audio, --length, or a 'seconds' column in --recordings."
            ].append(name)
        return self.length_s or math.nan


def listing(names: Sequence[str], most: int = 3) -> str:
    """The first few."""
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def _written_name(key: str, entry: Entry) -> str:
    """As many parts of the entry's own name as identify the recording."""
    return "/".join(entry.name.replace("\\", "/").split("/")[-1 - key.count("/") :])


def _audio_file(known: Mapping[str, Entry]) -> Path | None:
    return next((known[source].origin for source in AUDIO_SOURCES if source in known), None)


def _audio_seconds(path: Path) -> float:
    """By decoding it all, since headers are often wrong about the length."""
    probe = AudioReader(path)
    next(iter(probe))
    return sum(map(len, AudioReader(path, probe.native_rate))) / probe.native_rate


def _long_coughs(role: str, events: Iterable[Event]) -> list[str]:
    long = sum(e.label == COUGH and e.end_s - e.start_s > LONGEST_COUGH_S for e in events)
    warning = (
        f"{long:,} {role} cough(s) last over {LONGEST_COUGH_S:g} s, and each counts as one. If "
        "they are bouts, mark every cough; if not, check that the times are in seconds."
    )
    return [warning] if long else []
