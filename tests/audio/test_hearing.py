"""Time that was not monitored is not time without coughs, in `count` and in `monitor` alike."""

import io
import itertools
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from helpers import FAINT, noise, read_csv
from hypothesis import given
from hypothesis import strategies as st

import coughkit
from coughkit.audio.hearing import Hearing
from coughkit.ward import monitor as monitor_module
from coughkit_plugins.datasets.synthetic import Synthetic

RATE = 16000
DEAD = {
    "zeros": lambda size: np.zeros(size),
    "last bit": lambda size: np.random.default_rng(0).integers(-1, 2, size) / 32768,
    "stuck": lambda size: np.full(size, 0.2),
}


@given(
    st.lists(st.integers(1, 700), min_size=2, max_size=8),
    st.lists(st.integers(1, 5000), min_size=1, max_size=5),
)
def test_the_long_silences_are_found_in_any_blocks_and_nothing_decided_changes(tenths, sizes):
    """Sound and silence take turns, at 100 Hz."""
    parts = [np.resize([0.1, -0.1], 10 * n) * (place % 2 == 0) for place, n in enumerate(tenths)]
    ends, sound = np.cumsum(tenths).tolist(), np.concatenate(parts).astype(np.float32)
    right = [
        ((end - n) / 10, end / 10)
        for n, end in zip(tenths[1::2], ends[1::2], strict=True)
        if n >= 300
    ]
    hearing, at, sizes = Hearing(100), 0, itertools.cycle([size + 50 for size in sizes])
    while at < len(sound):
        hearing.feed(sound[at : (at := at + next(sizes))])
        so_far = [
            (start, min(end, hearing.decided_s))
            for start, end in right
            if start < hearing.decided_s
        ]
        assert hearing.unmonitored == so_far
    hearing.finish()
    assert hearing.unmonitored == right


@pytest.fixture(params=DEAD)
def night(request):
    """10 s with coughs, 100 s dead, 10 s with coughs, 20 s of zeros, and 10 s with coughs."""
    live = coughkit.read_audio(next(iter(Synthetic(seconds=10).recordings())).path)
    parts = [live, DEAD[request.param](100 * RATE), live, np.zeros(20 * RATE), live]
    return np.round(np.concatenate(parts) * 32768).astype(np.int16)


def test_count_leaves_it_out_of_coverage_and_rates(night, tmp_path):
    soundfile.write(path := tmp_path / "night.wav", night, RATE)
    result = coughkit.count(
        path, threshold=FAINT, start="2026-03-01 22:59:30", out=tmp_path / "out"
    )
    (summary,), hours = result.summary["files"], read_csv(tmp_path / "out/hourly.csv")
    assert summary["unheard"] == [[10, 110]] and (summary["seconds"], summary["monitored_s"]) == (
        150,
        50,
    )
    assert result.coughs and result.coughs_per_hour == pytest.approx(result.coughs * 72)
    assert [round(3600 * float(hour["coverage"])) for hour in hours] == [10, 40]
    assert float(hours[0]["coughs_per_hour"]) == 360 * int(hours[0]["coughs"])
    assert "from 0:00:10.0 to 0:01:50.0" in summary["warnings"][0]
    gated = coughkit.count(night, sample_rate=RATE, noise_gate=True).summary
    assert gated["monitored_s"] == 150 and not gated["files"][0]["warnings"]


@pytest.mark.parametrize("source", ["file", "recorded pipe", "live pipe"])
def test_monitor_sends_no_batch_for_it(night, source, tmp_path, monkeypatch, caplog):
    batches = []
    sender = SimpleNamespace(every_s=7, outbox=None, drain=lambda *_: 0)
    sender.occupied_from_s, sender.recorded = 0, Counter()
    sender.put = lambda batch, ready: ready and batches.append(batch)
    monkeypatch.setattr(monitor_module, "_sender", lambda *_: sender)
    soundfile.write(tmp_path / "night.wav", night, RATE)

    def listen(**keys):
        if source == "file":
            return coughkit.monitor(tmp_path / "night.wav", speed=0, threshold=FAINT, **keys)
        start = None if source == "live pipe" else "2026-03-01 22:00"
        return coughkit.monitor(io.BytesIO(night.tobytes()), start=start, threshold=FAINT, **keys)

    result, counted = (
        listen(server="made up"),
        coughkit.count(night, sample_rate=RATE, threshold=FAINT),
    )
    covered = np.zeros(150_000, int)
    for batch in batches:
        covered[batch.from_ms : batch.to_ms] += 1
    assert covered.tolist() == [1] * 10_000 + [0] * 100_000 + [1] * 40_000
    assert (result.seconds, result.gaps) == (50, 1) and "0:00:10.0 to 0:01:50.0" in caplog.text
    assert [cough.start_s for cough in result.coughs] == [e.start_s for e in counted.events]
    assert sum(len(batch.candidates) for batch in batches) == counted.coughs
    assert listen(noise_gate=True).seconds == 150


def test_a_recorder_that_is_silent_has_no_rate_and_a_faint_one_has(tmp_path):
    soundfile.write(tmp_path / "dead.wav", np.zeros(5 * RATE), RATE)
    result = coughkit.count(tmp_path / "dead.wav", out=tmp_path / "out")
    assert result.coughs_per_hour is None
    assert read_csv(tmp_path / "out/hourly.csv")[0]["coughs_per_hour"] == ""
    soundfile.write(tmp_path / "faint.wav", noise(40) / 10_000, RATE, "PCM_24")
    assert coughkit.count(tmp_path / "faint.wav").summary["monitored_s"] == 40


def test_score_leaves_it_out_of_its_hours(tmp_path):
    sound = np.concatenate([noise(36), np.zeros(324 * RATE)])
    soundfile.write(tmp_path / "night.wav", sound, RATE)
    (tmp_path / "night.txt").write_text("1\t1.3\tcough\n")
    coughkit.count(tmp_path / "night.wav", out=tmp_path / "count")
    onsets = coughkit.score(tmp_path / "night.txt", tmp_path / "count")["onsets"]
    assert onsets["metrics"]["misses_per_hour"]["value"] == pytest.approx(100)
