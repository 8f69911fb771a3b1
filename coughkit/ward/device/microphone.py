"""Audio from a microphone, through PortAudio."""

import queue
import re
import threading
from collections.abc import Iterator
from typing import Any

from coughkit.audio.reader import resample_blocks, to_mono
from coughkit.contracts import Array
from coughkit.errors import CoughkitError
from coughkit.system.extras import needs_extra
from coughkit.system.progress import log
from coughkit.ward.device.capture import BLOCK_S

STALLED_S = 3.0
REOPEN_S = 2.0
CARD_NUMBER = re.compile(r"(?<=\(hw:)\d+|(?<=\()\d+- ")  # as Linux and Windows write it


def microphones() -> list[str]:
    """A line for each input: its number and name."""
    devices = enumerate(_sounddevice().query_devices())
    return [f"{i}  {device['name']}" for i, device in devices if device["max_input_channels"]]


class Microphone:
    """An input by number or part of its name, or the default. Reopens itself if it is lost."""

    def __init__(
        self, which: str | int | None, channel: int | None, sample_rate: int, stop: threading.Event
    ) -> None:
        self._library = _sounddevice()
        self._channel, self._sample_rate, self._stop = channel, sample_rate, stop
        which = int(which) if isinstance(which, str) and which.isdecimal() else which
        try:
            self._device = self._library.query_devices(which, "input")
            self._rate = round(self._device["default_samplerate"])
            self._settings = {
                "device": which,
                "samplerate": self._rate,
                "channels": channel or min(self._device["max_input_channels"], 2),
                "dtype": "float32",
            }
            self._library.check_input_settings(**self._settings)
        except (ValueError, self._library.PortAudioError) as error:
            raise CoughkitError(
                f"The microphone cannot be opened ({error}). Choose one from 'coughkit monitor "
                "--list-microphones' with --microphone."
            ) from None
        self._had_twin = len(self._like_ours()) > 1
        log.info("Listening to %s. Press Ctrl-C to stop.", self._device["name"])

    def blocks(self) -> Iterator[Array | None]:
        """Its audio until `stop` is set, with None wherever some was lost."""
        working = True
        while not self._stop.is_set():
            try:
                if not working:
                    self._find_again()
                for block in self._while_open():
                    working = True
                    yield block
            except (queue.Empty, ValueError, self._library.PortAudioError) as error:
                if working:
                    log.warning(
                        "The microphone gives no audio (%s). Until it does, the time counts as "
                        "not monitored.",
                        str(error) or "it has stopped",
                    )
                working = False
                yield None
                self._stop.wait(REOPEN_S)

    def _find_again(self) -> None:
        """PortAudio lists devices only as it starts, and a replugged one gets other numbers."""
        self._library._terminate()
        self._library._initialize()
        alike = self._like_ours()
        if self._had_twin or len(alike) > 1:
            alike = {number: name for number, name in alike.items() if name == self._device["name"]}
        if len(alike) != 1:
            raise ValueError(f"{self._device['name']} is not plugged in")
        (self._settings["device"],) = alike

    def _like_ours(self) -> dict[int, str]:
        """The inputs that have its name, but for the number of the card."""

        def identity(device: Any) -> tuple[str, int | None]:
            return CARD_NUMBER.sub("", device["name"]), device.get("hostapi")

        return {
            number: device["name"]
            for number, device in enumerate(self._library.query_devices())
            if device["max_input_channels"] and identity(device) == identity(self._device)
        }

    def _while_open(self) -> Iterator[Array | None]:
        arrived: queue.SimpleQueue[Array | None] = queue.SimpleQueue()

        def receive(samples: Array, _frames: int, _time: Any, status: Any) -> None:
            if status.input_overflow:
                arrived.put(None)
            arrived.put(samples.copy())

        size = round(BLOCK_S * self._rate)
        with self._library.InputStream(**self._settings, blocksize=size, callback=receive):
            while not self._stop.is_set():
                mono = to_mono(self._until_loss(arrived), self._channel)
                yield from resample_blocks(mono, self._rate, self._sample_rate)
                yield None

    def _until_loss(self, arrived: "queue.SimpleQueue[Array | None]") -> Iterator[Array]:
        while not self._stop.is_set():
            block = arrived.get(timeout=STALLED_S)
            if block is None:
                log.warning("The sound card lost some audio. That time counts as not monitored.")
                return
            yield block


def _sounddevice() -> Any:
    try:
        with needs_extra():
            import sounddevice
    except OSError:
        raise CoughkitError(
            "A microphone needs the PortAudio library. On Debian, Ubuntu or Raspberry Pi OS: "
            "sudo apt install libportaudio2"
        ) from None
    return sounddevice
