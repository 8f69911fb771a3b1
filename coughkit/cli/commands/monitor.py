"""coughkit monitor."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import coughkit
from coughkit.cli.options import Channel, Model, NoiseGate, Threshold

if TYPE_CHECKING:
    from coughkit.ward.device.listener import Monitored


class _LiveCount:
    """A CSV row on stdout for each cough, and the count so far on stderr."""

    def __init__(self) -> None:
        self.printed: int | None = None
        self.on_terminal = sys.stderr.isatty()
        self.shown_s = time.monotonic()

    def __call__(self, result: "Monitored") -> None:
        due = time.monotonic() - self.shown_s >= (0.5 if self.on_terminal else 600)
        if self.printed != len(result.coughs):
            self.clear()
            if self.printed is None:
                print("cough,time,start_s,score", flush=True)
            first = self.printed or 0
            for number, cough in enumerate(result.coughs[first:], first + 1):
                moment = cough.time.astimezone().isoformat(timespec="milliseconds")
                print(f"{number},{moment},{cough.start_s},{cough.score}", flush=True)
            self.printed, due = len(result.coughs), due or self.on_terminal
        if due:
            self.clear()
            print(result, end="\r" if self.on_terminal else "\n", file=sys.stderr, flush=True)
            self.shown_s = time.monotonic()

    def clear(self) -> None:
        if self.on_terminal:
            print("\x1b[K", end="", file=sys.stderr, flush=True)


def monitor(
    source: Annotated[
        str | None,
        typer.Argument(help="A file to replay, or - for PCM on stdin; else the microphone."),
    ] = None,
    server: Annotated[
        str | None, typer.Option(metavar="URL", help="A ward server to send the counts to.")
    ] = None,
    token: Annotated[
        str | None, typer.Option(envvar="COUGHKIT_TOKEN", help="This device's token.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(help="The certificate to trust, if the ward signs its own.")
    ] = None,
    every: Annotated[float, typer.Option(help="Seconds between reports.")] = 120,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where unsent counts wait.")
    ] = None,
    model: Model = "counter",
    threshold: Threshold = None,
    microphone: Annotated[str | None, typer.Option(help="Its number or part of its name.")] = None,
    list_microphones: Annotated[
        bool, typer.Option("--list-microphones", help="List them and exit.")
    ] = False,
    channel: Channel = None,
    noise_gate: NoiseGate = False,
    rate: Annotated[int, typer.Option(help="Of the 16-bit PCM on stdin, in Hz.")] = 16000,
    channels: Annotated[int, typer.Option(help="Of the PCM on stdin.")] = 1,
    speed: Annotated[
        float, typer.Option(help="Of a replay, in times real time; 0 is as fast as possible.")
    ] = 1,
    start: Annotated[
        str | None, typer.Option(help="When recorded audio began, as '2026-03-01 22:30'.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of --start; this computer's by default.")
    ] = None,
    keep_audio: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the audible parts here, on this device only."),
    ] = None,
) -> None:
    """Count coughs live, and send the counts (never the audio) to a ward server."""
    if list_microphones:
        from coughkit.ward.device.microphone import microphones

        print("\n".join(microphones()) or "No microphone was found.")
        return
    display = _LiveCount()
    result = coughkit.monitor(
        sys.stdin.buffer if source == "-" else source,
        server=server,
        token=token,
        ca_file=ca_file,
        every_s=every,
        state=state,
        model=model,
        threshold=threshold,
        microphone=microphone,
        channel=channel,
        rate=rate,
        channels=channels,
        speed=speed,
        start=start,
        timezone=timezone,
        keep_audio=keep_audio,
        on_progress=display,
        noise_gate=noise_gate,
    )
    display.clear()
    print(result, file=sys.stderr)
    raise typer.Exit(int(result.unsent > 0 or result.is_misplaced))
