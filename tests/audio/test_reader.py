import os
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
from helpers import noise, write_noise
from hypothesis import given
from hypothesis import strategies as st

from coughkit import AudioError, CoughkitError, read_audio
from coughkit.audio.discovery import expand_inputs
from coughkit.audio.reader import AudioReader, array_blocks, resample_blocks
from coughkit.audio.wav import open_wav


@given(
    st.sampled_from(["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]),
    st.sampled_from(["WAV", "WAVEX", "RF64"]),
    st.integers(1, 4),
    st.integers(2000, 3000),
)
def test_wav_matches_libsndfile(tmp_path, subtype, container, channels, samples):
    path = tmp_path / "a.wav"
    sound = np.random.default_rng(samples).normal(0, 0.01, (samples, channels))
    soundfile.write(path, sound, 16000, subtype, format=container)
    expected = soundfile.read(path, dtype="float32", always_2d=True)[0][:, -1]
    reader = AudioReader(path, channel=channels)
    decoded = np.concatenate(list(reader))
    np.testing.assert_allclose(decoded - decoded.mean(), expected - expected.mean(), atol=1e-6)
    assert reader.warnings == []


@given(st.lists(st.integers(0, 9000), max_size=5), st.sampled_from([8000, 22050, 44100]))
def test_resampling_in_blocks_equals_resampling_at_once(cuts, rate):
    sound = noise(0.4, rate=rate)
    resampled = np.concatenate(list(resample_blocks(np.split(sound, sorted(cuts)), rate, 16000)))
    np.testing.assert_allclose(resampled, soxr.resample(sound, rate, 16000), atol=1e-5)


@given(st.integers(0, 60), st.binary(min_size=1, max_size=4), st.sampled_from([".wav", ".flac"]))
def test_a_damaged_header_gives_audio_or_an_audio_error(tmp_path, place, junk, suffix):
    path = write_noise(tmp_path / f"a{suffix}")
    raw = path.read_bytes()
    path.write_bytes(raw[:place] + junk + raw[place + len(junk) :])
    try:
        assert np.isfinite(read_audio(path)).all()
    except AudioError as error:
        assert path.name in str(error)


def test_a_chunk_after_the_samples_is_not_audio(tmp_path):
    path = write_noise(tmp_path / "a.wav")
    path.write_bytes(path.read_bytes() + b"LIST" + struct.pack("<I", 400) + b"x" * 400)
    assert len(read_audio(path)) == 3200


def test_a_size_that_wrapped_at_4_gib_is_not_believed(tmp_path):
    path = write_noise(tmp_path / "a.wav")
    warnings = []
    path.write_bytes(path.read_bytes() + bytes(100))
    with path.open("rb") as file:
        decoded = open_wav(file, 44 + 6400 + 2**32, warnings)
    assert decoded.seconds == (6400 + 2**32) / 32000
    assert "wrong length" in warnings[-1]


def test_channels_are_chosen_from_one_and_opposed_ones_do_not_cancel(tmp_path):
    sound = noise()
    soundfile.write(tmp_path / "a.wav", np.stack([sound, -sound], axis=1), 16000, "FLOAT")
    assert np.corrcoef(read_audio(tmp_path / "a.wav", channel=2), sound)[0, 1] < -0.999
    assert read_audio(tmp_path / "a.wav").std() == pytest.approx(sound.std())
    with pytest.raises(AudioError, match="no channel 3"):
        read_audio(tmp_path / "a.wav", channel=3)


def test_a_playlist_named_as_audio_opens_nothing(tmp_path):
    write_noise(tmp_path / "private.wav")
    (tmp_path / "a.mp3").write_text("ffconcat version 1.0\nfile private.wav\n")
    with pytest.raises(AudioError):
        read_audio(tmp_path / "a.mp3")


def test_integer_and_channel_first_arrays_read_alike():
    whole = (np.sin(np.arange(4000) / 3) * 16384).astype(np.int16)
    mono = np.concatenate(list(array_blocks(np.stack([whole, whole]), 16000, 16000)))
    np.testing.assert_allclose(mono, whole / 32768, atol=1e-6)


def test_folders_give_each_audio_file_once(tmp_path):
    real = write_noise(tmp_path / "night" / "A.WAV")
    for debris in ("._A.WAV", "notes.txt"):
        (real.parent / debris).write_text("x")
    (real.parent / "loop").symlink_to(tmp_path)
    assert expand_inputs([tmp_path, real]) == [real]
    with pytest.raises(CoughkitError, match="No audio found"):
        expand_inputs([tmp_path / "absent"])


def test_every_awkward_file_holds_the_same_sound_at_the_same_time(shared):
    def envelope(path):
        return np.resize(read_audio(path) ** 2, (390, 160)).mean(axis=1) ** 0.5

    clean = envelope(shared / "awkward/same-coughs/clean.wav")
    files = sorted((shared / "awkward/same-coughs").iterdir())
    assert len(files) == 20
    for path in files:
        likeness = [np.corrcoef(clean, np.roll(envelope(path), lag))[0, 1] for lag in range(-6, 7)]
        assert max(likeness) > 0.85, path.name


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("empty.wav", "is empty"),
        ("header-only.wav", "no audio"),
        ("video-without-sound.mp4", "no sound track"),
        ("web-page.mp3", "web page"),
    ],
)
def test_broken_files_are_named_with_their_cause(shared, name, cause):
    with pytest.raises(AudioError, match=f"{name}: .*{cause}"):
        read_audio(shared / "awkward/broken" / name)


def test_a_file_cut_short_gives_what_it_holds(shared, caplog):
    assert len(read_audio(shared / "awkward/broken/cut-short.wav")) == 34978
    assert "cut short" in caplog.text


@pytest.mark.skipif(not hasattr(os, "fork"), reason="only a fork inherits garbage")
def test_a_process_forked_after_decoding_does_not_hang(tmp_path):
    soundfile.write(tmp_path / "a.mp3", np.zeros(16000), 16000)
    program = """
import gc, multiprocessing, sys, time, coughkit
gc.set_threshold(1, 10**9, 10**9)  # the resampler grows old, and is not collected here
coughkit.read_audio(sys.argv[1], 16000)
time.sleep(0.2)  # its threads fall asleep
child = multiprocessing.get_context("fork").Process(target=gc.collect)
child.start()
child.join(20)
print(child.exitcode)
child.kill()
"""
    command = [sys.executable, "-c", program, tmp_path / "a.mp3"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "0\n"
