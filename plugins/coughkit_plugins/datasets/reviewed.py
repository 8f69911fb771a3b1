"""The parts of a count that someone has reviewed, as training data."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Annotated

from coughkit.audio.decoding import Span
from coughkit.audio.encoding import encode_wav
from coughkit.contracts import COUGH, UNSURE, Array, Dataset, Event, Recording
from coughkit.data.targets import SHORTEST_SPAN_S
from coughkit.errors import CoughkitError
from coughkit.reviewing.corrections import Reviewed
from coughkit.reviewing.counted import evening_of, open_count
from coughkit.reviewing.decisions import Decisions
from coughkit.reviewing.decoded import DecodedNight
from coughkit.system.files import atomic, cache_folder
from coughkit.system.progress import progress_bar

JUDGED_S = 0.35  # to either side of an onset: the page plays this much, and matching allows 0.25
CONTEXT_S = 2.0
ONE_PATIENT = "the patient"


class ReviewedCount(Dataset):
    """What was decided in 'coughkit review'. Sound that nobody judged is masked, not learned."""

    caution = (
        "Only reviewed sound was tested. Outside the random sample, that is what the first counter "
        "took for a possible cough, so the coughs that it never noticed are under-represented."
    )

    def __init__(
        self,
        *,
        root: Annotated[Path, "the folder of a count that has been reviewed"],
        audio: Annotated[Path | None, "where its recordings are, if they have moved"] = None,
        model: Annotated[str | None, "where its model is, if that has moved"] = None,
    ) -> None:
        super().__init__()
        self.root, self.audio, self.model = root, audio, model

    def recordings(self) -> Iterator[Recording]:
        """Excerpts, which are kept in the cache. The attribute `night` says where each is from."""
        counted = open_count(self.root, self.audio, self.model)
        if not (decisions := Decisions(counted).by_recording()):
            raise CoughkitError(
                f"Nothing in {self.root} is reviewed yet. Run 'coughkit review' on it."
            )
        for number, decided in progress_bar("Cutting out the reviewed parts", decisions.items()):
            recording = counted.files[number]
            decoded = DecodedNight(counted, [number])
            for span, marks in excerpts(Reviewed(recording, decided), decoded.faint[number]):
                night = evening_of(recording, span[0]) or recording.file
                clip = decoded.read(number, *span)
                yield Recording(
                    _kept(clip, decoded.rate, Path(recording.file).stem, span[0]),
                    recording.patient or ONE_PATIENT,
                    events=marks,
                    attributes={"night": f"{recording.patient or ''} {night}".strip()},
                )


def excerpts(
    reviewed: Reviewed, faint: Sequence[Event]
) -> Iterator[tuple[Span, tuple[Event, ...]]]:
    """Each span worth cutting out, with its marks in its own time. All else in it is `UNSURE`."""
    sure = [sound for sound in reviewed.sounds if sound.verdict != "unsure"]
    judged = _merged(
        [(sound.start_s - JUDGED_S, max(sound.end_s, sound.start_s + JUDGED_S)) for sound in sure]
        + [(stretch.start_s, stretch.end_s) for stretch in reviewed.stretches]
    )
    doubtful = [(s.start_s, s.end_s) for s in reviewed.sounds if s.verdict == "unsure"] + [
        (event.start_s - 0.1, event.end_s)
        for event in (*reviewed.counted.events, *faint)
        if not (reviewed.decision_on(event.start_s) or reviewed.was_heard(event.start_s))
    ]
    coughs = [
        Event(sound.start_s, sound.end_s, COUGH) for sound in sure if sound.verdict == "cough"
    ]
    for first_s, last_s in _merged((a - CONTEXT_S, b + CONTEXT_S) for a, b in judged):
        first_s, last_s = max(first_s, 0), min(last_s, reviewed.counted.seconds)
        inside = [(a, b) for a, b in judged if b > first_s and a < last_s]
        edges = [first_s, *chain.from_iterable(inside), last_s]
        masked = _merged([*zip(edges[::2], edges[1::2], strict=True), *doubtful])
        marks = [Event(max(a, first_s), min(b, last_s), UNSURE) for a, b in masked]
        marks = [mark for mark in marks if mark.end_s - mark.start_s >= SHORTEST_SPAN_S]
        marks += [mark for mark in coughs if first_s <= mark.start_s < last_s]
        in_order = sorted(marks, key=lambda mark: mark.start_s)
        yield (first_s, last_s), tuple(mark.shifted(-first_s) for mark in in_order)


def _merged(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for start_s, end_s in sorted(span for span in spans if span[1] > span[0]):
        if merged and start_s <= merged[-1][1]:
            start_s, earlier_s = merged.pop()
            end_s = max(end_s, earlier_s)
        merged.append((start_s, end_s))
    return merged


def _kept(clip: Array, sample_rate: int, stem: str, start_s: float) -> Path:
    content = encode_wav(clip, sample_rate, "PCM_24")
    folder = cache_folder("reviewed") / hashlib.sha256(content).hexdigest()[:16]
    with atomic(path := folder / f"{stem[:100]}-at-{start_s:.1f}s.wav") as temporary:
        temporary.write_bytes(content)
    return path
