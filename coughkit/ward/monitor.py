"""`coughkit monitor`: count coughs as they happen, and report them to a ward server."""

import math
import re
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from platformdirs import user_state_path

from coughkit.audio.hearing import Hearing
from coughkit.audio.reader import AudioReader
from coughkit.counting.stream import StreamingCounter
from coughkit.data.clock import parse_start
from coughkit.errors import CoughkitError
from coughkit.inference.saved import SHIPPED, SHIPPED_NAMES, SavedModel, load_model
from coughkit.system.extras import needs_extra
from coughkit.system.progress import log
from coughkit.ward import protocol
from coughkit.ward.device import sources
from coughkit.ward.device.capture import Capture, Source
from coughkit.ward.device.keeper import Keeper
from coughkit.ward.device.listener import Listener, Monitored
from coughkit.ward.device.microphone import Microphone
from coughkit.ward.device.outbox import Outbox
from coughkit.ward.interrupts import on_interrupt

if TYPE_CHECKING:
    from coughkit.ward.device.sender import Sender

LIVE_PIECE_S = 3.0
REPLAY_PIECE_S = 40.0  # quick, and still small enough for a bedside device
WAIT_AT_END_S, WAIT_WHEN_STOPPED_S = 30.0, 5.0


def monitor(
    source: str | Path | BinaryIO | None = None,
    *,
    server: str | None = None,
    token: str | None = None,
    ca_file: str | Path | None = None,
    every_s: float = 120,
    state: str | Path | None = None,
    model: SavedModel | str | Path = SHIPPED,
    threshold: float | None = None,
    microphone: str | int | None = None,
    channel: int | None = None,
    rate: int = 16000,
    channels: int = 1,
    speed: float = 1.0,
    start: str | datetime | None = None,
    timezone: str | None = None,
    keep_audio: str | Path | None = None,
    on_progress: Callable[[Monitored], None] | None = None,
    stop: threading.Event | None = None,
    noise_gate: bool = False,
) -> Monitored:
    """Count coughs until the source ends, `stop` is set, or Ctrl-C.

    source: None for a microphone; a file to replay at `speed` (0 is as fast as possible); or an
    open binary stream of 16-bit PCM with `rate` and `channels`. `start` (in `timezone`) says when
    recorded audio began. With `server` and `token`, counts are sent every `every_s` seconds and
    wait in the folder `state` until they arrive. `on_progress` sees the result as it grows.
    The default `model` is the shipped counter that has counted the bed's patient, or the newest.
    Long digital silence is not monitored time, unless the recorder has a `noise_gate`.
    """
    is_file = isinstance(source, str | Path)
    start_s = _start_s(start, timezone, live=source is None)
    if not (speed >= 0 and 1 <= every_s <= protocol.MAX_BATCH_S):
        raise CoughkitError(
            f"--speed must be 0 or more, and --every from 1 to {protocol.MAX_BATCH_S}."
        )
    if (speed != 1 and not is_file) or (microphone is not None and source is not None):
        raise CoughkitError("--speed is only for a file, and --microphone only for no file.")
    if token and not server:
        log.warning("There is a token but no --server, so these counts are not sent or stored.")
    speed, saved, halt = speed or math.inf, load_model(model), threading.Event()
    StreamingCounter(saved, threshold=threshold)  # refuses a wrong model or threshold at once
    with ExitStack() as stack:
        sender = _sender(stack, server, token, ca_file, state, every_s) if server else None
        outbox = sender.outbox if sender else None
        if outbox and model == SHIPPED:
            saved = _stays_counter(outbox, saved)
        threshold = StreamingCounter(saved, threshold=threshold).threshold
        reader = None
        if source is None:
            blocks = Microphone(microphone, channel, saved.sample_rate, halt).blocks()
            audio = Source(blocks, can_wait=False)
        elif isinstance(source, str | Path):
            reader = AudioReader(source, saved.sample_rate, channel or saved.channel)
            occupied_from_s = sender.occupied_from_s if sender else 0
            audio = sources.replay(reader, speed, start_s, outbox, halt, occupied_from_s)
        else:
            audio = sources.pipe(source, rate, channels, channel, saved.sample_rate, start_s)
        keeper = Keeper(Path(keep_audio).expanduser(), saved.sample_rate) if keep_audio else None
        counters = _counters(saved, threshold, speed)
        hearings = partial(Hearing, saved.sample_rate, noise_gate, reader)
        result = Monitored(model=saved.name, threshold=threshold)
        listener = Listener(counters, hearings, sender, audio.recorded, keeper, result)
        _run(Capture(audio, halt), listener, sender, on_progress or (lambda _: None), stop or halt)
        if sender:
            result.is_misplaced = _is_misplaced(sender.recorded, is_dated=start_s is not None)
    return result


def _stays_counter(outbox: Outbox, default: SavedModel) -> SavedModel:
    """A new default must not change the counter in the middle of a patient's nights."""
    name = outbox.stays_model()
    if name is None or name == default.name or name not in SHIPPED_NAMES:
        return default
    log.info(
        "This patient has been counted with %s, so that is kept. '--model %s' would change it.",
        name,
        default.name,
    )
    return load_model(name)


def _is_misplaced(receipts: Counter[str], is_dated: bool) -> bool:
    """A recording may be meant for an earlier patient, but only one with a date and a code."""
    may_be_meant = is_dated and not receipts["unnamed_ms"]
    return bool(receipts["unassigned_ms"] or (receipts["earlier_ms"] and not may_be_meant))


def _sender(
    stack: ExitStack,
    server: str,
    token: str | None,
    ca_file: str | Path | None,
    state: str | Path | None,
    every_s: float,
) -> "Sender":
    """The outbox is named by the device: a new token keeps it, and another bed's never gets it."""
    with needs_extra():
        from coughkit.ward.device.sender import Sender
    match = re.fullmatch(protocol.TOKEN_PATTERN, (token or "").strip(), re.ASCII)
    if not match:
        raise CoughkitError(
            "--server needs this device's whole token, in COUGHKIT_TOKEN or --token. "
            "'coughkit ward add-device BED' on the server gives one."
        )
    folder = Path(state).expanduser() if state else user_state_path("coughkit")
    outbox = stack.enter_context(closing(Outbox(folder / f"outbox-{match[1]}.db")))
    sender = Sender(server, match[0], Path(ca_file) if ca_file else None, outbox, every_s)
    stack.enter_context(closing(sender)).start()
    return sender


def _run(
    capture: Capture,
    listener: Listener,
    sender: "Sender | None",
    on_progress: Callable[[Monitored], None],
    stop: threading.Event,
) -> None:
    """A first interrupt ends the listening, and one after that the wait for the server."""
    hurry = threading.Event()
    with on_interrupt(lambda: (hurry if capture.halt.is_set() else capture.halt).set()):
        try:
            for block in capture:
                listener.hear(block)
                on_progress(listener.result)
                if stop.is_set():
                    capture.halt.set()
        finally:
            capture.halt.set()
            listener.end(decode_rest=capture.complete or listener.recorded is None)
            if sender:
                wait_s = WAIT_AT_END_S if capture.complete else WAIT_WHEN_STOPPED_S
                listener.result.unsent = sender.drain(wait_s, hurry)
    on_progress(listener.result)


def _counters(saved: SavedModel, threshold: float, speed: float) -> Callable[[], StreamingCounter]:
    """Counters that also give the doubtful candidates, where that leaves the sure ones the same.

    It does not for a model that decodes runs of windows, since a lower threshold joins them.
    """
    if saved.detection_task().decode.method != "runs":
        threshold = min(threshold, protocol.LOWEST_SCORE)
    piece_s = min(LIVE_PIECE_S * max(speed, 1), REPLAY_PIECE_S)
    return partial(StreamingCounter, saved, threshold=threshold, piece_s=piece_s)


def _start_s(start: str | datetime | None, timezone: str | None, live: bool) -> float | None:
    if start is None and timezone is None:
        return None
    if start is None or live:
        raise CoughkitError("--start is for a file or a pipe, and --timezone needs --start.")
    moment = parse_start(start, timezone)
    if moment.year < 2000 or moment.timestamp() > time.time() + protocol.CLOCK_TOLERANCE_MS / 1000:
        raise CoughkitError(f"--start must lie between the year 2000 and now, not at {moment}.")
    return moment.timestamp()
