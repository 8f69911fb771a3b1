"""Sends the outbox to the server, on a thread of its own, for as long as it takes."""

import shutil
import ssl
import threading
import time
from collections import Counter
from pathlib import Path

import httpx
import psutil
from pydantic import ValidationError

from coughkit.errors import CoughkitError
from coughkit.system.progress import log
from coughkit.ward import protocol
from coughkit.ward.device.outbox import Outbox
from coughkit.ward.protocol import Batch, Receipt, Report, Status

PAUSE_S = 0.5  # between requests, which keeps a backlog under the server's rate limit
LONGEST_PAUSE_S = 30.0
TIMEOUT = httpx.Timeout(20, connect=5)


class NotDeliveredError(Exception):
    """`status` is that of the server's answer, or None if there was none."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


class Sender:
    """Reports whenever a batch is ready, and at least every `every_s`.

    Audio from before `occupied_from_s` is not that of the bed's present patient, by the last
    receipt. `recorded` sums the receipts for recorded audio.
    """

    def __init__(
        self, server: str, token: str, ca_file: Path | None, outbox: Outbox, every_s: float
    ) -> None:
        self._url, self.outbox, self.every_s = _reports_url(server), outbox, every_s
        self._client = httpx.Client(
            headers={"Authorization": f"Bearer {token}", "Content-Type": "application/json"},
            verify=_trust(ca_file) if self._url.scheme == "https" else False,
            timeout=TIMEOUT,
            trust_env=False,
        )
        self._wake, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="sender", daemon=True)
        self._most = protocol.MAX_BATCHES
        self._pause_s = PAUSE_S
        self._told: set[str] = set()
        self._server_is_old = False
        self.occupied_from_s = 0.0
        self.recorded: Counter[str] = Counter()

    def start(self) -> None:
        """Greet the server, so that a wrong token or address is known at once, and begin."""
        try:
            self._post([])
        except NotDeliveredError as error:
            if error.status in (401, 404, 405):
                raise CoughkitError(f"{error} Check --server and the token.") from None
            self._warn_of(error)
        self._thread.start()

    def put(self, batch: Batch, ready: bool) -> None:
        """Store a batch, and send it if it is ready."""
        self.outbox.put(batch, ready)
        if ready:
            self._wake.set()

    def drain(self, wait_s: float, hurry: threading.Event) -> int:
        """Try for `wait_s`, or until `hurry` is set, to empty the outbox; returns what is left."""
        deadline = time.monotonic() + wait_s
        while self.outbox.count("ready") and time.monotonic() < deadline and not hurry.wait(0.05):
            self._pause_s = PAUSE_S
        if unsent := self.outbox.count("ready") + self.outbox.count("refused"):
            log.warning(
                "%d batch(es) have not reached the server. They wait in %s for the next run.",
                unsent,
                self.outbox.path,
            )
        return unsent

    def close(self) -> None:
        """Stop sending. A request that is cut off is simply sent again by the next run."""
        self._closed.set()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(1)
        if not self._thread.is_alive():
            self._client.close()

    def _run(self) -> None:
        while self._await_turn():
            try:
                self._send_some()
                self._pause_s = PAUSE_S
            except (NotDeliveredError, CoughkitError, OSError) as error:
                self._warn_of(error)
                self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
                self._wake.set()

    def _await_turn(self) -> bool:
        last_s = time.monotonic()
        if not self._closed.is_set() and self.outbox.count("ready") == 0:
            self._wake.wait(self.every_s + 10)  # the margin lets a batch carry the status
        while not self._closed.is_set() and time.monotonic() - last_s < self._pause_s:
            self._closed.wait(PAUSE_S / 4)
        self._wake.clear()
        return not self._closed.is_set()

    def _send_some(self) -> None:
        chosen: dict[int, Batch] = {}
        room = protocol.MAX_BATCH_COUGHS
        for number, batch in self.outbox.ready(self._most).items():
            room -= len(batch.candidates)
            if chosen and room < 0:
                break
            chosen[number] = batch
        try:
            self._post(list(chosen.values()))
        except NotDeliveredError as error:
            if error.status == 422 and ".model: Extra" in str(error) and not self._server_is_old:
                self._server_is_old = True
                self._tell("old", "The server is too old to record the model's name. Upgrade it.")
                return
            if error.status not in (413, 422) or not chosen:
                raise
            self._most = max(len(chosen) // 2, 1)  # narrows down to the batch at fault
            if len(chosen) == 1:
                self.outbox.set_aside(*chosen)
                self._tell("refused", f"{error} That batch stays in {self.outbox.path}.")
        else:
            self.outbox.forget(list(chosen))
            self._most = min(2 * self._most, protocol.MAX_BATCHES)

    def _post(self, batches: list[Batch]) -> None:
        status = _status(self.outbox.path.parent)
        report = Report(clock_ms=round(time.time() * 1000), status=status, batches=batches)
        left_out = {"batches": {"__all__": {"model"}}} if self._server_is_old else None
        try:
            answer = self._client.post(self._url, content=report.model_dump_json(exclude=left_out))
        except httpx.HTTPError as error:
            raise NotDeliveredError(f"{self._url.host} cannot be reached ({error}).") from None
        try:  # only a receipt will do: a network's login page answers 200 too
            receipt = Receipt.model_validate_json(answer.raise_for_status().content)
        except (httpx.HTTPStatusError, ValidationError):
            cause = f"{self._url.host} answered {answer.status_code}: {_detail(answer)}"
            raise NotDeliveredError(cause, answer.status_code) from None
        self._note(receipt, batches)

    def _note(self, receipt: Receipt, batches: list[Batch]) -> None:
        if failures := {topic for topic in self._told if topic.startswith("undelivered")}:
            self._told -= failures
            log.info("The server is answering again.")
        if abs(receipt.clock_error_ms) > protocol.CLOCK_TOLERANCE_MS:
            minutes = receipt.clock_error_ms / 60_000
            self._tell("clock", f"This device's clock is {minutes:+.0f} min from the server's.")
        if receipt.overlapping_ms:
            self._tell(
                "overlapping",
                "This bed already has counts for some of this time, so the server drops the new "
                "ones. Give each recording its own --start, and each device its own token.",
            )
        self._note_stay(receipt, batches)

    def _note_stay(self, receipt: Receipt, batches: list[Batch]) -> None:
        """Whom the batches counted for, and whether with the same model as before."""
        if receipt.unassigned_ms:
            self._tell(
                "unassigned",
                "The server has no patient in this bed for some of this time, so those counts "
                "are nobody's. Admit the patient from the time that they came.",
            )
        if receipt.unnamed_ms:
            self._tell(
                "unnamed",
                "This bed was added with no patient, so counts are kept under a stand-in code. "
                "Give that stay the patient's code, on the bed's page or with 'coughkit ward "
                "correct'.",
            )
        if not all(batch.by_device_clock for batch in batches):
            self.recorded.update(
                receipt.model_dump(include={"earlier_ms", "unnamed_ms", "unassigned_ms"})
            )
            if receipt.earlier_ms:
                self._tell(
                    "earlier", "Some of this audio counts for a patient who has left the bed."
                )
        if receipt.bed:  # an older server does not say
            self.occupied_from_s = receipt.stay.start_ms / 1000 if receipt.stay else time.time()
        before = receipt.stay.model if receipt.stay else None
        latest = batches[-1].model if batches else None
        if before and latest and latest != before:
            self._tell(
                "model",
                f"This patient was counted with {before}, and now with {latest}, so their nights "
                "may not be comparable. Choose one with --model.",
            )
        self.outbox.keep_stays_model((latest or before) if receipt.stay else None)

    def _warn_of(self, error: Exception) -> None:
        """Once for each kind of answer, or an outage would hide a revoked token after it."""
        if not self._closed.is_set():
            topic = f"undelivered {getattr(error, 'status', None)}"
            self._tell(topic, f"{error} Counts wait on disk and will be sent again.")

    def _tell(self, topic: str, warning: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            log.warning("%s", warning)


def _reports_url(server: str) -> httpx.URL:
    try:
        url = httpx.URL(server.strip().rstrip("/") + protocol.REPORTS_PATH)
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or (url.port or 0) > 65535:
        raise CoughkitError(
            f"'{server}' is not a server's address. Write it as http://127.0.0.1:8000."
        )
    if url.scheme == "http" and url.host not in protocol.LOOPBACK:
        log.warning("The token and the counts go to %s unencrypted. Use https.", url.host)
    return url


def _trust(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise CoughkitError(f"{ca_file} is not a PEM certificate ({error}).") from None


def _status(folder: Path) -> Status:
    try:
        battery = psutil.sensors_battery()
    except (OSError, AttributeError):  # not every system can say
        battery = None
    return Status(
        battery_percent=min(max(float(battery.percent), 0.0), 100.0) if battery else None,
        plugged_in=battery.power_plugged if battery else None,
        free_disk_bytes=shutil.disk_usage(folder).free,
    )


def _detail(answer: httpx.Response) -> str:
    try:
        return "".join(filter(str.isprintable, str(answer.json()["detail"])[:300]))
    except (ValueError, KeyError, TypeError):
        return "it is not a coughkit server's answer."
