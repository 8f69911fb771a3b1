"""A full ward on loopback: the overview's speed, and what one real monitor costs.

    python benchmarks/ward_load.py AUDIO [--beds 500] [--days 30] [--database EMPTY_DATABASE]

The history is written straight into the database. Then, for one reporting period, every simulated
bed reports over HTTP while the overview is reloaded, at the end of a night, when it has most to
count. Meanwhile a real monitor is fed AUDIO, looped, as a microphone would: 48 kHz in real time.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
import sqlalchemy as sa

from coughkit import read_audio
from coughkit.counting.periods import DAY_MS, HOUR_MS, now_ms
from coughkit.ward.protocol import REPORTS_PATH
from coughkit.ward.server import accounts, beds
from coughkit.ward.server.database import Database

PERIOD_S, RATE = 120, 48000
CANDIDATES_AN_HOUR = 30
PASSWORD = accounts.new_password()
STEPS = (
    "WITH RECURSIVE steps(n) AS (SELECT CAST(0 AS BIGINT) UNION ALL "
    "SELECT n + 1 FROM steps WHERE n + 1 < :steps) "
)
CANDIDATES = (
    "INSERT INTO candidates (stay_id, at_ms, score, device_threshold) "
    "SELECT :stay, :first + n * :step, 0.1 + (n * 37 + :stay) % 90 / 100.0, 0.5 FROM steps"
)
SPANS = (  # with a ten-minute gap in each
    "INSERT INTO monitored (stay_id, start_ms, end_ms) "
    "SELECT :stay, :first + n * :step, :first + (n + 1) * :step - 600000 FROM steps"
)


def fill(location: str, count: int, days: int) -> list[str]:
    """Returns the simulated beds' tokens, and then the real monitor's."""
    first = now_ms() - days * DAY_MS
    with closing(Database(location)) as database, database.writing() as connection:
        accounts.add_user(connection, "bench", PASSWORD)
        tokens = [beds.add_device(connection, f"B{n}", f"P{n}") for n in range(count + 1)]
        for rows, step in ((CANDIDATES, HOUR_MS // CANDIDATES_AN_HOUR), (SPANS, 6 * HOUR_MS)):
            for stay in range(1, count + 1):
                values = {
                    "stay": stay,
                    "first": first,
                    "step": step,
                    "steps": days * DAY_MS // step,
                }
                connection.execute(sa.text(STEPS + rows), values)
        stored = connection.scalar(sa.text("SELECT count(*) FROM candidates"))
    print(f"{count} beds, {days} days, {stored:,} candidates")
    return tokens


def start(stack: ExitStack, *arguments: Any) -> psutil.Popen:
    command = [sys.executable, "-m", "coughkit", *map(str, arguments)]
    process = psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    stack.enter_context(process)
    stack.callback(lambda: process.poll() is None and process.kill())
    return process


def cpu_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def paced(count: int, seconds: float) -> Any:
    """0 to count - 1, spread evenly over `seconds`."""
    began = time.monotonic()
    for number in range(count):
        time.sleep(max(began + number * seconds / count - time.monotonic(), 0))
        yield number


def timed(client: httpx.Client, method: str, path: str, **options: Any) -> float:
    return client.request(method, path, **options).raise_for_status().elapsed.total_seconds()


def report(client: httpx.Client, token: str) -> float:
    now = now_ms()
    batch = {
        "stream": "simulated",
        "origin_ms": now - PERIOD_S * 1000,
        "by_device_clock": True,
        "from_ms": 0,
        "to_ms": PERIOD_S * 1000,
        "threshold": 0.5,
        "candidates": [{"at_ms": 1234, "score": 0.9}],
    }
    body = {"clock_ms": now, "status": {"battery_percent": 80}, "batches": [batch]}
    headers = {"Authorization": f"Bearer {token}", "Connection": "close"}
    return timed(client, "POST", REPORTS_PATH, json=body, headers=headers)


def feed(monitor: psutil.Popen, audio: Path) -> str:
    second = 2 * RATE
    looped = np.resize(read_audio(audio, RATE), (PERIOD_S + 20) * RATE)
    pcm = (looped.clip(-1, 1) * 32767).astype("<i2").tobytes()
    monitor.stdin.write(pcm[: 2 * second])
    monitor.stdout.readline()  # it has started
    before, peak, seconds = cpu_s(monitor), 0, len(pcm) // second - 2
    for number in paced(seconds, seconds):
        monitor.stdin.write(pcm[(number + 2) * second : (number + 3) * second])
        peak = max(peak, monitor.memory_info().rss)
    share = (cpu_s(monitor) - before) / seconds
    coughs = len(monitor.communicate()[0].splitlines())
    assert monitor.returncode == 0, "the monitor's batches did not arrive"
    return (
        f"monitor: {share:.1%} of one core after a start of {before:.1f} s, "
        f"{peak / 1e6:.0f} MB at most, {coughs} coughs"
    )


def spread(seconds: list[float]) -> str:
    median, high, most = np.percentile(seconds, [50, 95, 100]) * 1000
    return f"median {median:.0f} ms, 95% {high:.0f} ms, slowest {most:.0f} ms (of {len(seconds)})"


def measure(options: argparse.Namespace, stack: ExitStack) -> None:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    location = options.database or str(folder / "ward.db")
    *tokens, real = fill(location, options.beds, options.days)
    hour = datetime.now(UTC).hour
    night = ("--timezone", "UTC", "--night", f"{(hour - 7) % 24}-{(hour + 2) % 24}")
    server = start(stack, "serve", "--database", location, "--port", 0, *night)
    address = server.stdout.readline().split()[-1].decode()
    client = stack.enter_context(httpx.Client(base_url=address, trust_env=False, timeout=60))
    client.post("/login", data={"name": "bench", "password": PASSWORD})
    sending = ("--server", address, "--token", real, "--state", folder)
    monitor = start(stack, "monitor", "-", "--rate", RATE, *sending)
    before = cpu_s(server)
    with ThreadPoolExecutor(2) as pool:
        cost = pool.submit(feed, monitor, options.audio)
        reports = pool.submit(
            lambda: [report(client, tokens[n]) for n in paced(len(tokens), PERIOD_S)]
        )
        overviews = [timed(client, "GET", "/") for _ in paced(40, PERIOD_S)]
    print(f"overview while the beds report: {spread(overviews)}")
    print(f"a report: {spread(reports.result())}")
    print(
        f"server: {(cpu_s(server) - before) / PERIOD_S:.1%} of one core, "
        f"{server.memory_info().rss / 1e6:.0f} MB"
    )
    print(cost.result())
    for path in ("/", "/api/v1/beds", "/beds/1", "/api/v1/hourly.csv?stay=1"):
        before = cpu_s(server)
        seconds = [timed(client, "GET", path) for _ in range(10)]
        print(f"{path} alone: {spread(seconds)}; {(cpu_s(server) - before) * 100:.0f} ms of CPU")
    assert all(bed["last_hour"]["coughs"] for bed in client.get("/api/v1/beds").json()[:-1])
    print(f"load average {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("audio", type=Path)
    parser.add_argument("--beds", type=int, default=500)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--database")
    with ExitStack() as opened:
        measure(parser.parse_args(), opened)
