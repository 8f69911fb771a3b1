"""The monitor with no server: a file, a pipe, and a stand-in for the microphone."""

import io
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from helpers import noise
from ward import kit

import coughkit
from coughkit.audio.hearing import Hearing
from coughkit.ward.device import capture, listener, microphone
from coughkit.ward.device.capture import Block
from coughkit.ward.device.listener import Listener


def onsets(result):
    return [(cough.start_s, cough.score) for cough in result.coughs]


def counted(path, model):
    events = coughkit.count(path, model=model, workers=1).files[0].events
    assert len(events) > 2
    return [(event.start_s, pytest.approx(event.score, abs=2e-4)) for event in events]


class FakeSounddevice:
    """Each time it is opened, it plays the next list of (samples, overflowed) at once."""

    class PortAudioError(Exception):
        pass

    def __init__(self, monkeypatch, *openings):
        self.openings, self.stop = list(openings), threading.Event()
        monkeypatch.setitem(sys.modules, "sounddevice", self)
        monkeypatch.setattr(microphone, "STALLED_S", 0.05)
        monkeypatch.setattr(microphone, "REOPEN_S", 0.01)

    def query_devices(self, device=None, kind=None):
        mic = {"name": "USB mic", "max_input_channels": 1, "default_samplerate": 16000.0}
        if device not in (None, 0, "USB"):
            raise ValueError(f"No input device matching {device!r}")
        return mic if kind else [mic, {"name": "Speaker", "max_input_channels": 0}]

    def _terminate(self):
        pass

    def _initialize(self):
        pass

    def check_input_settings(self, **settings):
        assert settings["channels"] == 1

    def InputStream(self, blocksize, callback, **settings):
        if not self.openings:
            self.stop.set()
            raise self.PortAudioError("unplugged")
        for samples, overflowed in self.openings.pop(0):
            for start in range(0, len(samples), blocksize):
                block = samples[start : start + blocksize, None] / np.float32(32768)
                status = SimpleNamespace(input_overflow=overflowed and start == 0)
                callback(block, len(block), None, status)
        return io.BytesIO()


def test_a_replay_gives_the_coughs_that_count_does(cli, recording, loudness_model):
    code, out, err = cli(
        *("monitor", recording, "--speed", 0, "--model", loudness_model),
        *("--start", "2026-03-01 23:59", "--timezone", "Europe/Zurich"),
    )
    rows, expected = kit.rows(out), counted(recording, loudness_model)
    assert [(float(row["start_s"]), float(row["score"])) for row in rows] == expected
    assert kit.at(rows[-1]["time"]) - kit.at("2026-03-01 22:59Z") == round(expected[-1][0] * 1000)
    assert code == 0 and f"{len(expected)} coughs in 0:02:00" in err


def test_the_shipped_model_on_real_coughs_at_a_live_pace(shared, tmp_path):
    files = sorted((shared / "coughseg").rglob("*.flac"))[:12]
    samples = np.concatenate([soundfile.read(path, dtype="int16")[0] for path in files])
    soundfile.write(tmp_path / "real.wav", samples, 16000)
    result = coughkit.monitor(io.BytesIO(samples.tobytes()), start="2026-03-01 22:00")
    assert onsets(result) == counted(tmp_path / "real.wav", "counter")


def test_a_pipe_is_mixed_and_resampled_as_a_file_is(tmp_path, loudness_model):
    samples = np.stack([kit.bursts(40), kit.bursts(40) // 2], axis=1)
    soundfile.write(tmp_path / "stereo.wav", samples, 22050)
    pipe = io.BytesIO(samples.tobytes() + b"\x01")
    result = coughkit.monitor(pipe, rate=22050, channels=2, model=loudness_model)
    assert onsets(result) == counted(tmp_path / "stereo.wav", loudness_model)


def test_a_replay_keeps_its_pace_and_ends_now(recording, loudness_model):
    began = time.time()
    result = coughkit.monitor(recording, speed=200, model=loudness_model)
    assert time.time() - began >= 120 / 200
    last = result.coughs[-1]
    assert began < last.time.timestamp() + 120 - last.start_s <= time.time()


def test_the_microphone_survives_an_overflow_and_being_unplugged(monkeypatch, loudness_model):
    part = kit.bursts(10)
    once = len(coughkit.monitor(io.BytesIO(part.tobytes()), model=loudness_model).coughs)
    fake = FakeSounddevice(monkeypatch, [(part, False), (part, True)], [(part, False)])
    result = coughkit.monitor(microphone="USB", model=loudness_model, stop=fake.stop)
    assert once and (len(result.coughs), result.seconds, result.gaps) == (3 * once, 30, 2)


class Replugged(FakeSounddevice):
    """As PortAudio: its list changes only when it starts again. The USB one is away for a while."""

    LISTS = (
        ["Built-in", "USB mic (hw:1,0)"],
        ["Built-in"],
        ["Cam", "Built-in", "USB mic (hw:2,0)"],
    )
    starts, opened = 0, ()

    def _initialize(self):
        self.starts = min(self.starts + 1, 2)

    def query_devices(self, device=None, kind=None):
        usual = super().query_devices(0, "input")
        devices = [usual | {"name": name} for name in self.LISTS[self.starts]]
        return devices[device] if kind else devices

    def InputStream(self, device, **settings):
        self.opened += (self.LISTS[self.starts][device],)
        return super().InputStream(**settings)


def test_a_replugged_microphone_is_found_again_and_no_other_is_opened(monkeypatch, loudness_model):
    fake = Replugged(monkeypatch, [(kit.bursts(5), False)], [(kit.bursts(5), False)])
    assert coughkit.monitor(microphone=1, model=loudness_model, stop=fake.stop).seconds == 10
    assert list(dict.fromkeys(fake.opened)) == ["USB mic (hw:1,0)", "USB mic (hw:2,0)"]


def test_a_muted_microphone_is_not_monitoring(monkeypatch, loudness_model, caplog):
    fake = FakeSounddevice(monkeypatch, [(np.zeros(100 * kit.RATE, np.int16), False)])
    assert coughkit.monitor(model=loudness_model, stop=fake.stop).seconds == 0
    assert "muted" in caplog.text


def test_a_token_without_a_server_is_warned_of(cli, recording, loudness_model):
    arguments = ("monitor", recording, "--speed", 0, "--model", loudness_model)
    assert "not sent" in cli(*arguments, "--token", "any")[2]


@pytest.mark.parametrize("backlog", [1200, 10])
def test_slow_detection_delays_audio_or_says_what_it_skipped(
    monkeypatch, loudness_model, caplog, backlog
):
    monkeypatch.setattr(capture, "BACKLOG_BLOCKS", backlog)
    fake = FakeSounddevice(monkeypatch, [(kit.bursts(60), False)])
    result = coughkit.monitor(
        model=loudness_model, stop=fake.stop, on_progress=lambda _: fake.stop.wait(30)
    )
    assert (result.seconds == 60) == (backlog == 1200)
    assert ("audio is being skipped" in caplog.text) == (backlog == 10)


def test_live_times_follow_the_clock_through_drift_and_sleep(monkeypatch, loudness_model):
    monkeypatch.setattr("coughkit.ward.device.timing.steady_to_utc_s", lambda: 1e9)
    saved, batches = coughkit.load_model(loudness_model), []
    hearer = Listener(
        lambda: coughkit.StreamingCounter(saved, piece_s=3),
        lambda: Hearing(kit.RATE),
        SimpleNamespace(every_s=100, put=lambda batch, ready: ready and batches.append(batch)),
        recorded=None,
        keeper=None,
        result=listener.Monitored(threshold=0.7),
    )
    for first_s in (0, 4000):
        for second in range(1, 201):  # a sound card that loses 0.05%
            hearer.hear(Block(noise(1) / 500, first_s + second * 1.0005, False))
    monkeypatch.setattr(listener, "steady_s", lambda: 4300)
    hearer.hear(None)
    ends_s = [(batch.origin_ms + batch.to_ms) / 1000 - 1e9 for batch in batches]
    assert ends_s == pytest.approx([100.05, 200.1, 4100.05, 4200.1], abs=0.005)
    assert (len({batch.stream for batch in batches}), hearer.result.gaps) == (2, 2)


def test_audio_is_kept_only_when_asked_and_only_where_audible(
    monkeypatch, tmp_path, loudness_model
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("coughkit.ward.device.keeper.SPARE_BYTES", 0)
    samples = np.zeros(20 * kit.RATE, np.int16)
    samples[10 * kit.RATE : 12 * kit.RATE] = kit.bursts(2)
    soundfile.write("one.wav", samples, kit.RATE)
    options = {"speed": 0, "model": loudness_model, "start": "2026-03-01 22:00Z"}
    coughkit.monitor("one.wav", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["one.wav"]
    coughkit.monitor("one.wav", keep_audio="kept", **options)
    [kept] = (tmp_path / "kept").iterdir()
    first = round(float(kept.name.removeprefix("20260301T2200").removesuffix("Z.flac")) * kit.RATE)
    sound = soundfile.read(kept, dtype="int16")[0]
    assert first < 10.5 * kit.RATE < 12 * kit.RATE < first + len(sound) < first + 4 * kit.RATE
    assert np.abs(sound - samples[first : first + len(sound)]).max() <= 1


def test_mistakes_get_one_clear_line(cli, monkeypatch, recording):
    FakeSounddevice(monkeypatch)
    assert cli("monitor", "--list-microphones")[1] == "0  USB mic\n"
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(recording.read_bytes())))
    for arguments, cause in (
        (["-"], "a file with a header"),
        (["-", "--channel", 2], "--channels"),
        (["missing.wav"], "does not exist"),
        (["--microphone", "other"], "--list-microphones"),
        (["--speed", 2], "only for a file"),
        ([recording, "--speed", "nan"], "--speed"),
        ([recording, "--start", "2099-01-01 00:00"], "and now"),
        ([recording, "--server", "http://127.0.0.1"], "add-device"),
    ):
        code, out, err = cli("monitor", *arguments)
        assert (code, out) == (2, "") and cause in err
