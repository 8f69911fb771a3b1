"""An AudioMoth's triggered recording is read at its true times."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coughkit
from coughkit.audio import triggered
from coughkit.audio.reader import AudioReader

RATE, BLOCK = 16000, 256
RECORDED = "Recorded at 23:00:00 01/03/2026 (UTC) by AudioMoth 0000000000000001 at medium gain."
AMPLITUDE, FREQUENCY = " Amplitude threshold was 512.", " Frequency trigger (4.0kHz) was 1%."


def dropped(blocks):
    return np.pad([1 if blocks >> bit & 1 else -1 for bit in range(32)], (0, BLOCK - 32))


def write(path, parts, comment):
    """With the recorder's header of 488 bytes."""
    samples = np.concatenate(parts).astype("<i2").tobytes()
    body = b"WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 1, RATE, 2 * RATE, 2, 16)
    body += b"LIST" + struct.pack("<I4s4sI424s", 436, b"INFO", b"ICMT", 424, comment.encode())
    body += b"data" + struct.pack("<I", len(samples)) + samples
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return path


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(1, 700)), min_size=1, max_size=5),
    st.sampled_from([0, 12]),  # blocks line up with the samples' start, or with the file's
    st.sampled_from([("a", AMPLITUDE), ("a", FREQUENCY), ("20260301_230000T", "")]),
)
def test_each_sample_is_at_its_true_time(tmp_path_factory, stretches, lead, sign):
    rng, stored, true = np.random.default_rng(0), [np.zeros(lead)], [np.zeros(lead)]
    for kept_blocks, dropped_blocks in stretches:
        sound = rng.integers(-100, 100, kept_blocks * BLOCK)
        stored += [sound, dropped(dropped_blocks)]
        true += [sound, np.zeros(dropped_blocks * BLOCK)]
    path = write(tmp_path_factory.mktemp("moth") / f"{sign[0]}.WAV", stored, RECORDED + sign[1])
    reader = AudioReader(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(triggered, "SEARCHED_BYTES", 1024)
        samples = np.concatenate(list(reader))
    np.testing.assert_array_equal(samples * 2**15, np.concatenate(true))
    assert reader.seconds_hint == pytest.approx(len(samples) / RATE)
    assert "triggered" in reader.warnings[0]


def test_any_other_recording_is_left_alone(tmp_path):
    assert len(coughkit.read_audio(write(tmp_path / "a.wav", [dropped(9)], RECORDED))) == BLOCK


def test_an_impossible_length_is_refused(tmp_path):
    with pytest.raises(coughkit.AudioError, match="over 7 days"):
        coughkit.read_audio(write(tmp_path / "a.wav", [dropped(2**32 - 1)], RECORDED + AMPLITUDE))


def test_the_quiet_time_is_monitored_and_coughs_keep_their_times(shared, tmp_path):
    coughs = coughkit.read_audio(shared / "awkward/same-coughs/clean.wav") * 32767
    kept = np.pad(coughs, (0, 5 * RATE + 128 - len(coughs)))
    path = write(tmp_path / "a.wav", [kept, dropped(2187), kept], RECORDED + AMPLITUDE)
    (counted,) = coughkit.count(path).files
    onsets = [at_s + onset_s for at_s in (0, 40) for onset_s in (0.70, 1.98, 3.16)]
    assert [event.start_s for event in counted.events] == pytest.approx(onsets, abs=0.1)
    assert counted.monitored_s == pytest.approx(45.008)
