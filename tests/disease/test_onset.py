import errno
import json
import tracemalloc

import numpy as np
import pytest
import soundfile
from helpers import TINY, read_csv
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import coughkit
from coughkit.evaluation.events import match_onsets
from coughkit.system.checksums import file_digest
from coughkit_plugins.datasets.coughseg import CoughSeg
from coughkit_plugins.segmenters import onset
from coughkit_plugins.segmenters.onset import Onset, envelope_of

RATE = 16000


def bursts(starts, seconds=4.0, rate=RATE, levels=None, background=0.002, seed=0):
    rng = np.random.default_rng(seed)
    waveform = rng.normal(0, background, int(seconds * rate))
    decay = np.exp(-np.arange(int(0.3 * rate)) / rate / 0.06)
    for start, level in zip(starts, levels or [0.2] * len(starts), strict=True):
        place = waveform[int(start * rate) :][: len(decay)]
        place += (level * rng.normal(size=len(decay)) * decay)[: len(place)]
    return waveform.astype(np.float32)


def starts(waveform, rate=RATE, **settings):
    return Onset(**settings).spans(waveform, rate)[:, 0]


def test_energy_is_the_papers_band_of_scipys_stft_across_blocks(monkeypatch):
    monkeypatch.setattr(onset, "BLOCK_FRAMES", 37)
    waveform = bursts([0.5, 2.2])
    hertz, _, spectrum = signal.stft(waveform, RATE, "hann", 336, 336 - 256)
    expected = np.abs(spectrum[hertz >= 120]).sum(axis=0)
    energy = envelope_of(waveform, RATE).energy - onset.FLOOR
    np.testing.assert_allclose(energy, expected[: len(energy)], rtol=1e-4)


@given(
    gaps=st.lists(st.floats(0.45, 1.5), min_size=1, max_size=4),
    rate=st.sampled_from([8000, 16000, 22050, 44100]),
    gain=st.floats(0.05, 1),
)
def test_each_burst_is_found_once_at_any_rate_and_gain(gaps, rate, gain):
    marked = np.cumsum(gaps)
    spans = Onset().spans(gain * bursts(marked, marked[-1] + 0.5, rate), rate)
    np.testing.assert_allclose(spans[:, 0], marked, atol=0.04)
    np.testing.assert_allclose(spans[:, 1] - spans[:, 0], 0.6)


def test_a_recording_that_opens_in_a_cough_has_an_onset_at_zero():
    assert starts(bursts([0.0], 0.5)).tolist() == [0]
    assert starts(bursts([0.0], 0.5), lead_s=0.1).tolist() == [0]


@pytest.mark.parametrize("samples", [1, 100, 5 * RATE])
def test_digital_silence_has_no_onset(samples):
    assert Onset(gate_db=None).spans(np.zeros(samples, np.float32), RATE).shape == (0, 2)


def test_steady_noise_has_no_onset_and_a_cough_out_of_digital_silence_has_one():
    assert len(starts(bursts([], background=0.1))) == 0
    np.testing.assert_allclose(starts(bursts([1.0], background=0)), [1.0], atol=0.04)


def test_the_gates_skip_faint_sounds():
    waveform = bursts([1, 2, 12], 13, levels=[0.2, 0.02, 0.02], background=1e-4)
    np.testing.assert_allclose(starts(waveform), [1, 12], atol=0.04)
    np.testing.assert_allclose(starts(waveform, range_db=None), [1, 2, 12], atol=0.04)
    np.testing.assert_allclose(starts(waveform, gate_db=-15), [1], atol=0.04)


def test_a_long_mapped_recording_is_never_copied_whole(tmp_path):
    np.tile(bursts([1.0], 10), 120).tofile(tmp_path / "long.f32")
    mapped = np.memmap(tmp_path / "long.f32", np.float32, "r")
    tracemalloc.start()
    onsets = starts(mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(onsets, 1 + 10 * np.arange(120), atol=0.04)
    assert peak < mapped.nbytes / 4


def test_the_defaults_find_real_coughs(shared):
    hits = detected = marked = 0
    for recording in CoughSeg(root=shared / "coughseg").recordings():
        if recording.events:
            onsets = starts(coughkit.read_audio(recording.path))
            hits += len(match_onsets(sorted(e.start_s for e in recording.events), onsets))
            detected, marked = detected + len(onsets), marked + len(recording.events)
    assert hits / marked > 0.92 and hits / detected > 0.85


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A run on two recordings a person: one of three coughs, and one of none or one."""
    folder, lines = tmp_path_factory.mktemp("study"), ["file,subject,disease"]
    for person in range(12):
        for take, times in enumerate([[0.2, 0.9, 1.6], [0.5][: person % 3]]):
            waveform = bursts(times, 2, seed=2 * person + take)
            soundfile.write(folder / f"{person}-{take}.wav", waveform, RATE)
            lines.append(f"{person}-{take}.wav,p{person},{person % 2}")
    (folder / "manifest.csv").write_text("\n".join(lines))
    recipe = TINY | {
        "dataset": {"name": "manifest", "root": str(folder)},
        "split": {"method": "kfold", "folds": 2, "validation": 0.34},
        "segmenter": "onset",
    }
    return folder, coughkit.run(recipe, ["train.epochs=1"], out=folder / "run")


def test_a_run_scores_and_counts_the_recordings_with_no_onset(study):
    _, result = study
    rows = read_csv(result.folder / "predictions.csv")
    assert sorted(int(row["segments"]) for row in rows) == [0] * 4 + [1] * 8 + [3] * 12
    assert all(0 < float(row["score"]) < 1 for row in rows)
    assert result.metrics["tasks"]["disease"]["without_segments"] == 4
    assert any("nothing in 4 test recording" in text for text in result.metrics["warnings"])


def test_segments_pool_to_the_recording_and_recordings_to_the_subject(study):
    from sklearn.metrics import roc_auc_score

    folder, result = study
    rows = {row["file"]: row for row in read_csv(result.folder / "predictions.csv")}
    model = coughkit.load_model(result.folder / "model")
    held_out = model.held_out_by(file_digest(folder / "1-0.wav"))
    scored = model.ensemble(held_out).score(coughkit.read_audio(folder / "1-0.wav"))["disease"]
    assert len(set(scored.scores[:, 1])) == 3
    assert float(rows["1-0.wav"]["score"]) == pytest.approx(scored.scores[:, 1].mean(), abs=1e-6)
    means = [np.mean([float(rows[f"{p}-{t}.wav"]["score"]) for t in (0, 1)]) for p in range(12)]
    by_subject = json.loads((result.folder / "metrics.json").read_text())["tasks"]["disease"][
        "by_subject"
    ]
    assert by_subject["n"] == 12
    folds = np.array([rows[f"{person}-0.wav"]["fold"] for person in range(12)])
    aurocs = [
        roc_auc_score(np.arange(12)[folds == k] % 2, np.array(means)[folds == k]) for k in "12"
    ]
    assert by_subject["metrics"]["auroc"]["value"] == pytest.approx(np.mean(aurocs))


def test_segment_writes_clips_and_names_the_empty_and_the_broken(cli, tmp_path):
    audio, out = tmp_path / "in", tmp_path / "out"
    (audio / "p1").mkdir(parents=True)
    waveform = bursts([0.5, 3.8])
    soundfile.write(audio / "p1" / "a.flac", waveform, RATE)
    soundfile.write(audio / "p1" / "a.wav", bursts([1.0]), RATE)
    soundfile.write(audio / "quiet.wav", bursts([]), RATE)
    (audio / "broken.wav").write_text("not audio")
    code, said, warned = cli("segment", audio, "clip_s=0.5", "--out", out)
    assert code == 1 and "3 clips from 2" in said
    assert "broken.wav" in warned and "quiet.wav: no segment" in warned
    rows = read_csv(out / "segments.csv")
    names = ["clips/p1/a-0001.wav", "clips/p1/a-0002.wav", "clips/p1/a_2-0001.wav"]
    assert [row["clip"] for row in rows] == names and rows[1]["end_s"] == "4.0"
    first = round(float(rows[0]["start_s"]) * RATE)
    np.testing.assert_allclose(
        soundfile.read(out / names[0])[0], waveform[first : first + 8000], atol=1e-4
    )
    assert soundfile.info(out / names[1]).frames == 8000
    summary = json.loads((out / "summary.json").read_text())
    assert summary["without_segments"] == [(audio / "quiet.wav").as_posix()]
    assert list(summary["failed"]) == [(audio / "broken.wav").as_posix()]


def test_segment_takes_any_segmenter_and_loses_nothing(cli, tmp_path):
    path, out = tmp_path / "gain=3.wav", tmp_path / "out"
    soundfile.write(path, bursts([1.0]), RATE)
    sliding = ["segmenter.name=sliding", "segmenter.window_s=2", "hop_s=2"]
    assert cli("segment", path, *sliding, "--out", out, "--sample-rate", 8000)[0] == 0
    assert [soundfile.info(clip).frames for clip in (out / "clips").iterdir()] == [16000] * 2
    assert "--overwrite" in cli("segment", path, "--out", out)[2]
    assert "would replace it" in cli("segment", out, "--out", out, "--overwrite")[2]
    assert "'clip_s'" in cli("segment", path, "clips=1", "--out", tmp_path / "other")[2]
    assert cli("segment", path, "--out", out, "--overwrite")[0] == 0
    assert len(list((out / "clips").iterdir())) == len(coughkit.segment(path).rows) == 1


@pytest.mark.parametrize("name", ["clips/p1/mine.wav", "segments.csv", "summary.json"])
def test_segment_never_replaces_what_it_did_not_write(name, cli, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", bursts([1.0]), RATE)
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    code, _, error = cli("segment", path, "--out", tmp_path, "--overwrite")
    assert code == 2 and "did not write" in error and (tmp_path / name).read_text() == "mine"


def test_segment_keeps_earlier_clips_until_there_are_new_ones(cli, tmp_path, monkeypatch):
    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def contents():
        return {file: file.read_bytes() for file in out.rglob("*") if file.is_file()}

    soundfile.write(path := tmp_path / "a.wav", bursts([1.0]), RATE)
    (tmp_path / "broken.wav").write_text("not audio")
    coughkit.segment(path, out=(out := tmp_path / "out"))
    before, replacing = contents(), ("clip_s=0.3", "--out", out, "--overwrite")
    assert "No recording could be read" in cli("segment", tmp_path / "broken.wav", *replacing)[2]
    monkeypatch.setattr("coughkit.interop.segment.write_records", fill)
    assert "Free some space" in cli("segment", path, *replacing)[2]
    assert contents() == before
