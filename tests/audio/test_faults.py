"""Files that would be misread without a word: each gives the right sound, or says what is wrong."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile
from helpers import noise, write_noise

import coughkit
from coughkit.audio.discovery import expand_inputs
from coughkit.audio.reader import AudioReader
from coughkit.errors import AudioError, CoughkitError
from coughkit.training.augmentation import WaveformAugmenter

RATE = 16000


def read(path, channel=None):
    reader = AudioReader(path, RATE, channel)
    return np.concatenate(list(reader)), " ".join(reader.warnings), reader.gaps


def mux(path, tracks, codec="flac", starts=(0, 0), video_s=0, options=None, kind=None):
    """`tracks` are (samples,) or (samples, 2)."""
    with av.open(str(path), "w", kind, options=options or {}) as file:
        layouts = ["stereo" if sound.ndim == 2 else "mono" for sound in tracks]
        streams = [file.add_stream(codec, RATE, layout=layout) for layout in layouts]
        streams[0].bit_rate = 48_000
        if video_s:
            video = file.add_stream("mpeg4", 25, width=16, height=16)
            for number in range(25 * video_s):
                picture = av.VideoFrame(16, 16, "yuv420p")
                picture.pts = number
                file.mux(video.encode(picture))
            file.mux(video.encode())
        for stream, sound, layout, start_s in zip(streams, tracks, layouts, starts, strict=False):
            frame = av.AudioFrame.from_ndarray(sound.reshape(1, -1), "flt", layout)
            frame.sample_rate, frame.time_base, frame.pts = RATE, Fraction(1, RATE), start_s * RATE
            file.mux(stream.encode(frame) + stream.encode())
    return path


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_big_endian_wav_is_what_libsndfile_reads(tmp_path, subtype):
    soundfile.write(tmp_path / "a.wav", noise(), RATE, subtype, "BIG")
    assert (tmp_path / "a.wav").read_bytes()[:4] == b"RIFX"
    sound, said, _ = read(tmp_path / "a.wav")
    right = soundfile.read(tmp_path / "a.wav")[0]
    np.testing.assert_allclose(sound - sound.mean(), right - right.mean(), atol=1e-6)
    assert not said


def test_channels_count_on_through_the_tracks(tmp_path):
    first, second = noise(1, 1) / 9, np.stack([noise(1, 2), noise(1, 3)], axis=1)
    path = mux(tmp_path / "a.mka", [first, second])
    assert "track 1 is channel 1, track 2 is channels 2 to 3" in read(path)[1]
    for channel, right in enumerate([first, *second.T], 1):
        sound, said, _ = read(path, channel)
        assert np.corrcoef(sound, right)[0, 1] > 0.999 and not said
    with pytest.raises(AudioError, match="has 3 channel"):
        read(path, 4)


@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "flac"), ("a.mp4", "aac"), ("a.ts", "mp2")])
def test_times_are_the_videos_and_a_shorter_sound_is_no_damage(tmp_path, name, codec):
    sound, said, gaps = read(mux(tmp_path / name, [noise(1)], codec, starts=[2], video_s=5))
    assert np.argmax(np.abs(sound) > 0.1) / RATE == pytest.approx(2, abs=0.1)
    assert gaps == [(0, pytest.approx(2, abs=0.1))] and "cut short" not in said


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        *(("a.mp3", "libmp3lame"), ("a.m4a", "aac"), ("a.mka", "flac"), ("a.webm", "libopus")),
        *(("a.flac", "flac"), ("a.aiff", "pcm_s16be"), ("a.caf", "pcm_s16le"), ("a.wv", "wavpack")),
        *(("a.au", "pcm_s16be"), ("a.w64", "pcm_s16le"), ("a.wav", "adpcm_ima_wav")),
        *(("a.wav", "pcm_alaw"), ("a.wma", "wmav2"), ("a.avi", "pcm_s16le"), ("a.ogg", "libopus")),
    ],
)
def test_half_a_file_says_that_it_is_cut_short(tmp_path, name, codec):
    options = {"movflags": "faststart"} if name == "a.m4a" else {}
    path = mux(tmp_path / name, [noise(20)], codec, options=options)
    assert not read(path)[1]
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    sound, said, _ = read(path)
    assert 7 < len(sound) / RATE < 11 and "cut short" in said


def test_a_length_guessed_from_the_bit_rate_is_not_a_claim(tmp_path):
    sound = np.concatenate([np.zeros(5 * RATE, np.float32), noise(15)])
    assert not read(mux(tmp_path / "a.aac", [sound], "aac"))[1]


def test_an_unfinished_recording_says_how_to_get_it_back(tmp_path):
    whole = mux(tmp_path / "a.m4a", [noise(1)], "aac").read_bytes()
    start = whole.index(b"mdat") - 4
    for content in (
        whole[: whole.index(b"moov") - 4],
        whole[:start] + struct.pack(">I", 0) + whole[start + 4 : 900],
    ):
        (tmp_path / "b.m4a").write_bytes(content)
        with pytest.raises(AudioError, match="never finished.*repair tool"):
            read(tmp_path / "b.m4a")


def crc(content, polynomial, bits):
    value = 0
    for byte in content:
        value ^= byte << (bits - 8)
        for _ in range(8):
            value = (value << 1 ^ (polynomial if value >> (bits - 1) else 0)) & (2**bits - 1)
    return value.to_bytes(bits // 8)


def old_flac(samples, sizes):
    """16-bit mono in blocks of these sizes, which give their first sample but no flag to say so."""
    facts = RATE << 44 | 15 << 36 | len(samples)
    content = b"fLaC\x80\0\0\x22" + struct.pack(">HH6xQ16x", min(sizes), max(sizes), facts)
    for first, size in zip(np.cumsum([0, *sizes]).tolist(), sizes, strict=False):
        header = b"\xff\xf8\x75\x08" + chr(first).encode() + struct.pack(">H", size - 1)
        frame = header + crc(header, 0x07, 8) + b"\x02"
        frame += samples[first : first + size].astype(">i2").tobytes()
        content += frame + crc(frame, 0x8005, 16)
    return content


def test_an_old_flac_has_no_gaps(tmp_path):
    sizes = [1024, 4096, 512, 2048] * 4
    samples = np.round(noise(sum(sizes) / RATE) * 32768)
    (tmp_path / "old.flac").write_bytes(old_flac(samples, sizes))
    sound, said, _ = read(tmp_path / "old.flac")
    np.testing.assert_allclose(sound, samples / 32768, atol=1e-4)
    assert not said


@pytest.mark.parametrize("scale", [1, 32768])
@pytest.mark.parametrize("spike", [1e29, -3e38, 1e8, np.nan, "garbage"])
@pytest.mark.filterwarnings("error")
def test_corrupt_floats_become_silence_and_loud_ones_stay(tmp_path, spike, scale):
    sound = noise(1) * np.float32(scale)
    soundfile.write(tmp_path / "a.wav", sound, RATE, "FLOAT")
    assert not read(tmp_path / "a.wav")[1]
    garbage = np.frombuffer(np.random.default_rng(0).bytes(2048), np.float32)
    sound[8000:8512] = garbage if spike == "garbage" else [spike, *sound[8001:8512]]
    soundfile.write(tmp_path / "a.wav", sound, RATE, "FLOAT")
    decoded, said, _ = read(tmp_path / "a.wav")
    assert 0.29 * scale < np.abs(decoded).max() < 0.32 * scale and "first at 0:00:00.5" in said
    coughkit.count(sound, sample_rate=RATE)


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.mp3"])
def test_clipping_is_warned_of_with_its_time(tmp_path, name):
    sound = noise(3) * 2
    soundfile.write(tmp_path / name, sound, RATE)
    assert not read(tmp_path / name)[1]
    sound[RATE : 2 * RATE] = np.clip(sound[RATE : 2 * RATE] * 10, -1, 1)
    soundfile.write(tmp_path / name, sound, RATE)
    assert "is clipped for 1." in (said := read(tmp_path / name)[1]) and "at 0:00:01.0" in said


def test_media_is_read_or_named_and_other_files_are_not_mentioned(tmp_path):
    mux(tmp_path / "cam.MTS", [noise(1)], "mp2", video_s=1, kind="mpegts")
    write_noise(tmp_path / "a.wav").rename(tmp_path / "REC001.DAT")
    (tmp_path / "night.raw").write_bytes(bytes(99))
    for name in ("notes.txt", "LICENSE", "settings.bin"):
        (tmp_path / name).write_text("not sound")
    said = []
    assert expand_inputs([tmp_path], said) == [tmp_path / "cam.MTS"]
    assert (
        "1 ending in .dat" in said[0] and "1 ending in .raw" in said[0] and said[0].count(";") == 1
    )


@pytest.mark.parametrize("name", ["AddBackgroundNoise", "AddShortNoises"])
def test_noise_that_is_mostly_silence_is_drawn_again(tmp_path, name, monkeypatch):
    soundfile.write(tmp_path / "silent.wav", np.zeros(RATE), RATE)
    settings = {"name": name, "sounds_path": str(tmp_path), "p": 1.0}
    settings |= (
        {"max_time_between_sounds": 0.1, "min_time_between_sounds": 0} if "Short" in name else {}
    )
    clip, rng = noise(1), np.random.default_rng(0)
    with monkeypatch.context() as patch, pytest.raises(CoughkitError, match="only silence"):
        patch.setattr("coughkit.training.augmentation.MAX_DRAWS", 3)
        WaveformAugmenter([settings], RATE)(clip, rng)
    write_noise(tmp_path / "hiss.wav", seconds=1)
    augment = WaveformAugmenter([settings], RATE)
    assert not any(np.array_equal(augment(clip.copy(), rng), clip) for _ in range(20))


@pytest.mark.parametrize(("name", "codec"), [("a.mp3", "libmp3lame"), ("a.aac", "aac")])
def test_damage_in_a_bare_stream_keeps_later_times_or_says_that_it_cannot(tmp_path, name, codec):
    content = bytearray(mux(tmp_path / name, [noise(20)], codec).read_bytes())
    content[40_000:56_384] = bytes(16_384)
    (tmp_path / name).write_bytes(content)
    sound, said, gaps = read(tmp_path / name)
    if codec == "aac":
        assert "times after it are early" in said
    else:
        assert len(sound) / RATE == pytest.approx(20, abs=0.25) and "cut short" not in said
        assert gaps[0] == pytest.approx((6.6, 9.4), abs=0.2)


def test_a_fragmented_mp4_or_a_sound_that_ends_early_says_so(tmp_path):
    options = {"movflags": "empty_moov", "frag_duration": "1000000"}
    whole = mux(path := tmp_path / "a.mp4", [noise(20)], "aac", options=options).read_bytes()
    assert not read(path)[1]
    for content in (whole[:60_000], whole[:60_000] + bytes(16_384) + whole[76_384:]):
        path.write_bytes(content)
        assert "cut short or damaged" in read(path)[1]
    assert "its sound ends at 1.0 s" in read(mux(tmp_path / "a.mkv", [noise(1)], video_s=9))[1]


def test_a_long_run_of_corrupt_samples_is_a_gap(tmp_path):
    sound = noise(20)
    sound[5 * RATE : 15 * RATE] = np.nan
    soundfile.write(tmp_path / "a.wav", sound, RATE, "FLOAT")
    assert read(tmp_path / "a.wav")[2] == [(5, 15)]


def test_clips_among_their_recordings_are_warned_of(tmp_path):
    coughkit.segment(write_noise(tmp_path / "a.wav"), ["name=whole"], out=tmp_path / "cut")
    expand_inputs([tmp_path / "cut"], said := [])
    assert not said and expand_inputs([tmp_path], said) and "taken twice" in said[0]
