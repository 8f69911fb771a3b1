"""Made-up reports and recordings, and a server on a thread."""

import csv
import io
import re
import socket
import threading
import time
from collections import Counter
from contextlib import contextmanager
from datetime import datetime

import httpx
import numpy as np
import uvicorn

from coughkit.counting.periods import HOUR_MS, MINUTE_MS, to_ms
from coughkit.ward.protocol import Report
from coughkit.ward.server import audit_log, beds, export, ingest
from coughkit.ward.server.app import create_app

PASSWORD = "made up for a test"
RATE = 16000


def at(text):
    return to_ms(datetime.fromisoformat(text))


NOW = at("2026-03-10 12:00+01:00")


def batch(start_ms, minutes=2, coughs=(), **changes):
    """Part of a stream that began in 1970. A cough is its minute, or (minute, score)."""
    scored = [cough if isinstance(cough, tuple) else (cough, 0.9) for cough in coughs]
    return {
        "stream": "one",
        "origin_ms": 0,
        "by_device_clock": True,
        "from_ms": start_ms,
        "to_ms": start_ms + round(minutes * MINUTE_MS),
        "threshold": 0.5,
        "candidates": [{"at_ms": start_ms + round(m * MINUTE_MS), "score": s} for m, s in scored],
        **changes,
    }


def hour(start_ms, coughs=0):
    """A whole hour of batches, with up to 100 coughs."""
    first = batch(start_ms, 10, [number / 10 for number in range(coughs)])
    return [first, *(batch(ms, 10) for ms in range(first["to_ms"], start_ms + HOUR_MS, 600_000))]


def report(*batches, clock_ms=NOW, **status):
    return {"clock_ms": clock_ms, "status": status, "batches": list(batches)}


def change(ward, action, *arguments):
    with ward.database.writing() as connection:
        return action(connection, *arguments)


def send(ward, token, *batches, clock_error_ms=0, **status):
    sent = report(*batches, clock_ms=ward.now_ms() + clock_error_ms, **status)
    with ward.database.writing() as connection:
        device_id = beds.device_of(connection, token)
        return ingest.store(connection, device_id, Report.model_validate(sent), ward.now_ms())


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def hourly(ward):
    return rows("".join(export.hourly_csv(ward, export.stays_to_export(ward, None))))


def coughs(ward):
    return rows("".join(export.coughs_csv(ward, export.stays_to_export(ward, None))))


def log(ward):
    return rows(export.log_csv(ward.calendar, change(ward, audit_log.entries)))


def totals(ward):
    """Each patient's coughs and monitored seconds."""
    by_patient = {}
    for row in hourly(ward):
        count, seconds = by_patient.get(row["patient"], (0, 0))
        seconds = round(seconds + float(row["monitored_s"]), 3)
        by_patient[row["patient"]] = count + int(row["coughs"] or 0), seconds
    return by_patient


def bursts(seconds, seed=0):
    """16-bit samples with a burst of noise every 2 s, from faint to loud."""
    rng = np.random.default_rng(seed)
    samples = rng.normal(0, 0.0005, seconds * RATE)
    fade = np.exp(-np.arange(4000) / 800)
    for start in range(RATE, len(samples) - 4000, 2 * RATE):
        samples[start : start + 4000] += rng.normal(0, rng.uniform(0.02, 0.2), 4000) * fade
    return (samples * 32767).astype(np.int16)


def patients(ward):
    """Each patient's coughs, of those who have any."""
    return Counter(row["patient"] for row in coughs(ward))


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return outcome


@contextmanager
def serving(ward):
    """The address of a server for this ward."""
    server = uvicorn.Server(uvicorn.Config(create_app(ward), log_config=None, lifespan="off"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            until(lambda: server.started)
            server.should_exit = True
            thread.join()


def client(address, **options):
    return httpx.Client(
        base_url=address, trust_env=False, timeout=60, **{"verify": False, **options}
    )


def log_in(browser, name="admin", password=PASSWORD):
    """Returns the key that the user's forms carry."""
    assert browser.post("/login", data={"name": name, "password": password}).status_code == 303
    return re.search(r'name="form_key" value="(\w+)"', browser.get("/").text)[1]
