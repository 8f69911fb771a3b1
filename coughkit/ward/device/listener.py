"""Runs the counter over captured blocks, and starts a new stream after every gap."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from coughkit.audio.decoding import timestamp
from coughkit.audio.hearing import GATE_ADVICE, Hearing, monitored_seconds
from coughkit.contracts import Event
from coughkit.counting.stream import StreamingCounter
from coughkit.system.progress import log
from coughkit.ward.device.batching import Batcher, Destination
from coughkit.ward.device.capture import Block
from coughkit.ward.device.keeper import Keeper
from coughkit.ward.device.timing import Stream, steady_s

GAP_S = 5.0  # live audio that is this late has a hole in it
AHEAD_S = 30.0
MAX_DRIFT = 0.001  # how fast a stream's times may be drawn back to the clock


class Cough(NamedTuple):
    """Its onset as a time and in seconds of audio, and the model's probability."""

    time: datetime
    start_s: float
    score: float


@dataclass
class Monitored:
    """What a monitor has counted in its `seconds`. `unsent` batches wait on disk.

    `gaps` counts the breaks and the long digital silences, which are not among those seconds.
    `is_misplaced` says that some recorded audio counted for nobody, or for a patient whom it was
    probably not meant for.
    """

    coughs: list[Cough] = field(default_factory=list, repr=False)
    seconds: float = 0.0
    gaps: int = 0
    unsent: int = 0
    model: str = ""
    threshold: float = 0.0
    is_misplaced: bool = False

    def __str__(self) -> str:
        coughs = f"{len(self.coughs)} cough{'' if len(self.coughs) == 1 else 's'}"
        gaps = f", with {self.gaps} gap(s) not monitored" if self.gaps else ""
        by = f" ({self.model}, threshold {self.threshold:g})" if self.model else ""
        return f"{coughs} in {timedelta(seconds=round(self.seconds))}{gaps}{by}"


@dataclass
class _Take:
    """A stream in progress."""

    stream: Stream
    counter: StreamingCounter
    hearing: Hearing
    batcher: Batcher | None
    monitored_before_s: float
    arrived_s: float
    gaps: int = 0
    was_dead: bool = False

    def lateness_s(self, now_s: float) -> float:
        return now_s - self.stream.origin_s - self.counter.seconds


@dataclass
class Listener:
    """Adds to `result` the candidates that reach its threshold, and batches all of them."""

    new_counter: Callable[[], StreamingCounter]
    new_hearing: Callable[[], Hearing]
    destination: Destination | None
    recorded: Stream | None
    keeper: Keeper | None
    result: Monitored
    _take: _Take | None = None
    _told_ahead: bool = False
    _fed_before_s: float = 0.0

    def hear(self, block: Block | None) -> None:
        """Take the next block, or None when none has come for a while."""
        take = self._take
        if take and take.stream.live:
            late_s = take.lateness_s(block.arrived_s if block else steady_s())
            if late_s > GAP_S or (block and block.after_loss):
                self.result.gaps += 1
                log.warning("The audio broke off. The gap counts as not monitored.")
                self.end(decode_rest=True)
        if block:
            self._feed(self._take or self._begin(block), block)

    def end(self, decode_rest: bool) -> None:
        """Close the stream. A replay that will be resumed leaves its last seconds undecided."""
        take, self._take = self._take, None
        if take:
            if decode_rest:
                take.hearing.finish()
                self._settle(take, take.counter.finish(), take.counter.seconds, last=True)
            else:
                self._settle(take, [], take.counter.settled_s, last=True)
            self._fed_before_s += take.counter.seconds
            for warning in take.hearing.warnings():
                log.warning("The audio %s.", warning)
        if self.keeper:
            self.keeper.flush()

    def _begin(self, block: Block) -> _Take:
        counter = self.new_counter()
        origin_s = block.arrived_s - len(block.samples) / counter.sample_rate
        stream = self.recorded or Stream(origin_s, live=True)
        batcher = None
        if self.destination:
            batcher = Batcher(stream, self.destination, self.result.threshold, self.result.model)
        self._take = _Take(
            stream, counter, self.new_hearing(), batcher, self.result.seconds, block.arrived_s
        )
        return self._take

    def _feed(self, take: _Take, block: Block) -> None:
        if self.keeper:
            self.keeper.feed(block.samples, take.stream.origin_utc_s + take.counter.seconds)
        events = take.counter.feed(block.samples)
        take.hearing.feed(block.samples)
        if take.stream.live and take.hearing.is_dead and not take.was_dead:
            log.warning(
                "Since %s into the audio, the microphone is muted or dead, or this program may not "
                "use it. Until it hears something, the time counts as not monitored. %s.",
                timestamp(take.hearing.silences[-1][0]),
                GATE_ADVICE,
            )
        take.was_dead = take.hearing.is_dead
        if take.stream.live:
            self._follow_clock(take, block.arrived_s)
        self._settle(take, events, take.counter.settled_s, last=False)

    def _follow_clock(self, take: _Take, arrived_s: float) -> None:
        """A sound card gains or loses seconds a day."""
        late_s, most_s = take.lateness_s(arrived_s), MAX_DRIFT * (arrived_s - take.arrived_s)
        take.stream.origin_s += min(max(late_s, -most_s), most_s)
        take.arrived_s = arrived_s
        if late_s < -AHEAD_S and not self._told_ahead:
            self._told_ahead = True
            log.warning(
                "Audio comes faster than real time, so its times run into the future. Check "
                "--rate and --channels, or give --start if this is a recording."
            )

    def _settle(self, take: _Take, events: list[Event], settled_s: float, last: bool) -> None:
        unmonitored = take.hearing.unmonitored
        if take.batcher:  # a silence is held back until it proves short or long
            take.batcher.add(events, min(settled_s, take.hearing.decided_s), unmonitored, last)
        fed_s = take.hearing.decided_s if take.hearing.is_dead else take.counter.seconds
        self.result.seconds = take.monitored_before_s + monitored_seconds(unmonitored, 0, fed_s)
        self.result.gaps += len(unmonitored) - take.gaps
        take.gaps = len(unmonitored)
        for event in events:
            if event.score and event.score >= self.result.threshold:
                time = datetime.fromtimestamp(take.stream.origin_utc_s + event.start_s, UTC)
                start_s = round(self._fed_before_s + event.start_s, 3)
                self.result.coughs.append(Cough(time, start_s, event.score))
