"""From the monitor to the server, when things go wrong on the way."""

import io
import json
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ward import kit

import coughkit
from coughkit.contracts import Event
from coughkit.counting import periods
from coughkit.ward.device import outbox, sender
from coughkit.ward.device.batching import Batcher
from coughkit.ward.device.outbox import Outbox
from coughkit.ward.device.timing import Stream
from coughkit.ward.protocol import Batch
from coughkit.ward.server import beds, ingest
from coughkit.ward.server.overview import overview

START = "2026-03-01 23:59+01:00"


@pytest.fixture
def run(ward, token, address, recording, loudness_model, tmp_path, monkeypatch):
    """Replays the recording to the server."""
    ward.now_ms = periods.now_ms
    monkeypatch.setattr(sender, "PAUSE_S", 0.02)

    def run(source=recording, **changes):
        options = {"server": address, "token": token, "speed": 0, "start": START, "every_s": 10}
        return coughkit.monitor(source, model=loudness_model, state=tmp_path, **options | changes)

    return run


def expected(recording, model, threshold=None):
    events = coughkit.count(recording, model=model, threshold=threshold, workers=1).files[0].events
    assert len(events) > 10
    return [(kit.at(START) + round(event.start_s * 1000), event.score) for event in events]


def arrived(rows):
    return [(kit.at(row["time"]), float(row["score"])) for row in rows]


def test_the_server_has_counts_coughs_at_any_threshold(ward, run, recording, loudness_model):
    assert run().unsent == 0
    for ward.threshold in (None, 0.1, 0.85):
        assert arrived(kit.coughs(ward)) == expected(recording, loudness_model, ward.threshold)
    assert [row["monitored_s"] for row in kit.hourly(ward)[:3]] == ["60.0", "60.0", "0.0"]


def test_a_server_of_the_first_release_gets_batches_without_the_model(ward, run, monkeypatch):
    store = ingest.store

    def as_it_was(connection, device_id, report, now_ms):
        if any("model" in batch.model_fields_set for batch in report.batches):
            raise coughkit.CoughkitError("body.batches.0.model: Extra inputs are not permitted")
        return store(connection, device_id, report, now_ms)

    monkeypatch.setattr(ingest, "store", as_it_was)
    assert run().unsent == 0 and {row["model"] for row in kit.coughs(ward)} == {"unknown"}


def test_a_replay_that_is_stopped_and_run_again_counts_once(ward, run):
    stop = threading.Event()
    first = run(start=None, stop=stop, on_progress=lambda r: r.seconds > 50 and stop.set())
    assert 0 < kit.totals(ward)["P1"][1] < 60
    whole = run(start=None, every_s=7)
    assert whole.coughs[0] == first.coughs[0]
    assert kit.totals(ward) == {"P1": (len(whole.coughs), 120)}


def test_a_replay_with_a_corrected_start_is_not_added_to_the_first(ward, run, caplog):
    once = len(run().coughs)
    assert "already has counts" not in caplog.text
    run(start="2026-03-01 23:59:00.2+01:00")
    assert kit.totals(ward) == {"P1": (once, 120.2)} and "already has counts" in caplog.text


def test_a_replay_with_no_date_does_not_go_to_the_patient_before(ward, run):
    kit.change(ward, beds.admit, "B1", "P2", periods.now_ms())
    for _ in range(2):
        with pytest.raises(coughkit.CoughkitError, match="Give its real --start"):
            run(start=None)
    assert not kit.patients(ward)


def test_a_replay_says_whom_it_counted_for(
    ward, run, cli, address, recording, loudness_model, tmp_path, caplog
):
    kit.change(ward, beds.admit, "B1", "P2", periods.now_ms())
    assert not run().is_misplaced and "a patient who has left" in caplog.text
    token = kit.change(ward, beds.add_device, "B2")
    assert not run(token=token).is_misplaced and "stand-in code" in caplog.text
    kit.change(ward, beds.admit, "B2", "P3", periods.now_ms())
    assert run(token=token, start="2026-03-02 23:00Z").is_misplaced
    token = kit.change(ward, beds.add_device, "B3", "P4")
    kit.change(ward, beds.discharge, "B3", kit.at(START))
    replay = ("monitor", recording, "--model", loudness_model, "--start", START, "--speed", 0)
    code, _, err = cli(*replay, "--server", address, "--token", token, "--state", tmp_path)
    assert code == 1 and "no patient in this bed" in err


def test_a_stay_keeps_its_counter_when_the_default_changes(
    ward, token, address, tmp_path, monkeypatch, caplog
):
    ward.now_ms = periods.now_ms
    monkeypatch.setattr(sender, "PAUSE_S", 0.02)

    def model_used(day, server=address, **options):
        pipe, start = io.BytesIO(kit.bursts(2).tobytes()), f"2026-03-0{day} 23:00Z"
        return coughkit.monitor(
            pipe, server=server, token=token, start=start, state=tmp_path, **options
        ).model

    kit.send(ward, token, kit.batch(kit.at(START), model="counter-1"))
    assert model_used(2) == "counter-1"
    with socket.socket() as deaf, monkeypatch.context() as impatient:
        deaf.bind(("127.0.0.1", 0))
        impatient.setattr("coughkit.ward.monitor.WAIT_AT_END_S", 0)
        assert model_used(3, f"http://127.0.0.1:{deaf.getsockname()[1]}") == "counter-1"
    assert "may not be comparable" not in caplog.text
    assert model_used(4, model="counter-2") == "counter-2"
    assert "counted with counter-1, and now with counter-2" in caplog.text
    assert "Counter changed during this stay" in overview(ward, kit.NOW)[0].alerts
    kit.change(ward, beds.admit, "B1", "P2", kit.at("2026-03-05 12:00Z"))
    assert model_used(6) == coughkit.load_model().name


def test_a_wrong_token_does_not_begin_a_replay(run, token, caplog):
    caplog.set_level("INFO", "coughkit")
    with pytest.raises(coughkit.CoughkitError, match="wrong or revoked"):
        run(token=token[:13] + "x" * 43, start=None)
    run(start=None)
    assert "is dated from" in caplog.text and "replayed before" not in caplog.text


def test_an_outage_does_not_hide_a_revoked_token(ward, run, monkeypatch, caplog):
    post, calls = sender.httpx.Client.post, []

    def fail_at_first(client, url, content):
        calls.append(url)
        if len(calls) == 1:
            raise sender.httpx.ConnectError("no network")
        return post(client, url, content=content)

    kit.change(ward, beds.revoke, "B1")
    monkeypatch.setattr(sender.httpx.Client, "post", fail_at_first)
    monkeypatch.setattr(sender.Sender, "drain", lambda *_: kit.until(lambda: len(calls) > 3))
    run()
    assert (caplog.text.count("no network"), caplog.text.count("revoked.")) == (1, 1)


def test_batches_outlast_an_outage_and_a_new_token(ward, run, monkeypatch, caplog):
    with socket.socket() as deaf, monkeypatch.context() as impatient:
        deaf.bind(("127.0.0.1", 0))
        impatient.setattr("coughkit.ward.monitor.WAIT_AT_END_S", 0.1)
        offline = run(server=f"http://127.0.0.1:{deaf.getsockname()[1]}")
    assert offline.unsent == 12 and "cannot be reached" in caplog.text
    token = kit.change(ward, beds.new_token, "B1")
    with pytest.raises(coughkit.CoughkitError, match="revoked"):
        run()
    assert run(io.BytesIO(bytes(32000)), token=token, start=None, speed=1).unsent == 0
    assert kit.totals(ward) == {"P1": (len(offline.coughs), 121)}


def test_a_lost_receipt_and_a_refused_batch_cost_no_other(ward, run, monkeypatch):
    origin, forget, lost = ingest._origin_ms, Outbox.forget, []

    def refuse_one(batch, *clocks):
        if batch.from_ms == 30_000:
            raise coughkit.CoughkitError("Not this one.")
        return origin(batch, *clocks)

    with monkeypatch.context() as faulty:
        faulty.setattr(ingest, "_origin_ms", refuse_one)
        faulty.setattr(
            Outbox, "forget", lambda o, ids: forget(o, ids) if lost else lost.extend(ids)
        )
        assert run().unsent == 1
    assert lost and kit.totals(ward)["P1"][1] == 110
    result = run()
    assert (result.unsent, kit.totals(ward)) == (0, {"P1": (len(result.coughs), 120)})


def test_only_times_scores_and_status_are_sent(run, monkeypatch):
    post, bodies = sender.httpx.Client.post, []

    def overhear(client, url, content):
        bodies.append(content)
        return post(client, url, content=content)

    monkeypatch.setattr(sender.httpx.Client, "post", overhear)
    run(every_s=120)
    assert sum(map(len, bodies)) < 4000  # of 3.8 MB of audio
    sent = json.loads(bodies[-1])
    assert sent["status"]["free_disk_bytes"] > 0 and sent["batches"][0]["to_ms"] == 120_000


@given(
    st.lists(st.tuples(st.integers(1, 30_000), st.integers(0, 900)), min_size=1), st.integers(1, 20)
)
def test_batches_tile_a_stream_and_hold_each_candidate_once(steps, every_s):
    batches, onsets_ms, settled_ms = [], [], 0
    destination = SimpleNamespace(every_s=every_s, put=lambda b, ready: ready and batches.append(b))
    batcher = Batcher(Stream(1e9, live=False), destination, 0.5)
    for step_ms, lead_ms in steps:  # an onset may be given before its time has settled
        onsets_ms.append(settled_ms + lead_ms)
        settled_ms += step_ms
        batcher.add([Event(onsets_ms[-1] / 1000, 0, score=0.9)], settled_ms / 1000)
    batcher.add([], settled_ms / 1000 + 1, last=True)
    assert [b.from_ms for b in batches] + [settled_ms + 1000] == [0] + [b.to_ms for b in batches]
    assert sorted(cough.at_ms for b in batches for cough in b.candidates) == sorted(onsets_ms)


def test_a_cough_is_on_disk_before_its_batch_is_full(tmp_path):
    with closing(Outbox(tmp_path / "outbox.db")) as first:
        batcher = Batcher(Stream(1e9, live=False), SimpleNamespace(put=first.put, every_s=120), 0.5)
        for second in (5, 9):
            batcher.add([Event(second, second + 1, score=0.9)], second + 2)
        assert first.ready(10) == {}
        with pytest.raises(coughkit.CoughkitError, match="Another monitor"):
            Outbox(tmp_path / "outbox.db")
    with closing(Outbox(tmp_path / "outbox.db")) as second:
        [batch] = second.ready(10).values()
    assert (batch.to_ms, [cough.at_ms for cough in batch.candidates]) == (11_000, [5000, 9000])


def test_waiting_batches_follow_the_clock_only_within_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "steady_to_utc_s", lambda: 1000.0)
    with closing(Outbox(tmp_path / "outbox.db")) as box:
        box.put(Batch(**kit.batch(0, origin_ms=5000)), ready=True)
        monkeypatch.setattr(outbox, "steady_to_utc_s", lambda: 4600.0)
        assert (box.ready(1)[1].origin_ms, box.ready(1)[1].by_device_clock) == (3_605_000, True)
    with closing(Outbox(tmp_path / "outbox.db")) as box:
        assert (box.ready(1)[1].origin_ms, box.ready(1)[1].by_device_clock) == (5000, False)


def test_both_sides_killed_midway(cli, location, recording, loudness_model, tmp_path):
    token = cli("ward", "add-device", "B1", "--database", location)[1].strip()
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "coughkit", *map(str, arguments)]
            process = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
            )
            stack.callback(process.kill)
            return process

        server = start("serve", "--database", location, "--port", 0)
        password, address = (server.stdout.readline().split()[-1] for _ in range(2))
        assert address.startswith("http://127.0.0.1:")
        browser = stack.enter_context(kit.client(address))
        kit.log_in(browser, password=password)

        def received():
            return arrived(kit.rows(browser.get("/api/v1/coughs.csv?stay=1").text))

        replay = ("monitor", recording, "--model", loudness_model, "--start", START)
        replay += ("--server", address, "--token", token, "--state", tmp_path)
        monitor = start(*replay, "--speed", 10, "--every", 5)
        while not received():
            assert monitor.stdout.readline()
        server.kill()
        monitor.stdout.readline()
        monitor.kill()
        assert monitor.wait() != 0 and server.wait() != 0
        monitor = start(*replay, "--speed", 0, "--every", 13)
        monitor.stdout.readline()  # it has found the server gone
        server = start("serve", "--database", location, "--port", address.rpartition(":")[2])
        assert server.stdout.readline() == f"Dashboard: {address}\n"
        assert monitor.wait(60) == 0
        assert received() == expected(recording, loudness_model)
        hours = kit.rows(browser.get("/api/v1/hourly.csv").text)
        assert sum(float(row["monitored_s"]) for row in hours) == 120
        server.terminate()
        assert server.wait(60) == 0 and not list(tmp_path.glob("*-wal"))
