import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from helpers import FAINT, read_csv
from hypothesis import given
from hypothesis import strategies as st

import coughkit
from coughkit import AudioError, CoughkitError, StreamingCounter
from coughkit.inference.pieces import ScoreStream, frame_spans
from coughkit.inference.runtime import onnx_session
from coughkit.inference.saved import SHIPPED_NAMES
from coughkit.outputs.decoding import Decoding, decode, settled_rows
from coughkit.outputs.scores import Scored
from coughkit_plugins.datasets.synthetic import Synthetic
from coughkit_plugins.segmenters.detector import Detector

ONSETS = [0.70, 1.98, 3.16]


@pytest.fixture(scope="module")
def model():
    return coughkit.load_model()


@pytest.fixture(scope="module")
def sound():
    return coughkit.read_audio(next(Synthetic(seconds=20).recordings()).path)


def onsets(events):
    return [event.start_s for event in events]


@given(
    st.lists(st.integers(0, 320_000), max_size=8),
    st.sampled_from([1.0, 2.7, 40.0]),
    st.integers(1, 2),
)
def test_blocks_pieces_and_threads_change_nothing(model, sound, cuts, piece_s, threads):
    expected = list(StreamingCounter(model, threshold=FAINT).events_in([sound]))
    counter = StreamingCounter(model, threshold=FAINT, piece_s=piece_s, threads=threads)
    events = []
    for block in np.split(sound, sorted(cuts)):
        events += counter.feed(block)
        assert len(events) >= sum(event.start_s < counter.settled_s for event in expected)
    events += counter.finish()
    assert len(expected) > 3
    np.testing.assert_allclose(
        *([(e.start_s, e.end_s, e.score) for e in side] for side in (events, expected)), atol=2e-4
    )


@given(
    st.lists(st.sampled_from([0, 0, 0, 0, 0.47, 0.9]), min_size=20, max_size=80),
    st.integers(1, 80),
    st.sampled_from(
        [
            Decoding("onsets", min_gap_s=0.1),
            Decoding("runs", smooth=3, max_step_s=0.1),
            Decoding("runs", min_windows=2, follow_margin=0.05, split_after=2, max_step_s=0.1),
        ]
    ),
)
def test_decoding_what_is_settled_loses_nothing(values, known, rule):
    scored = Scored(frame_spans(len(values), 0.1), np.stack([np.roll(values, 1), values], axis=1))
    rows = settled_rows(scored[:known], rule, 0.5)
    assert decode(scored[:rows], rule, 0.5) + decode(scored[rows:], rule, 0.5) == decode(
        scored, rule, 0.5
    )


def test_onset_peaks_split_a_bout_that_activity_joins():
    scores = np.zeros((40, 2))
    scores[5:30, 0], scores[[5, 6, 18], 1] = 0.9, [0.8, 0.7, 0.6]
    events = decode(Scored(frame_spans(40, 0.032), scores), Decoding("onsets"), 0.5)
    assert [(e.start_s, e.end_s, e.score) for e in events] == [
        (0.16, 0.56, 0.8),
        (0.576, 0.944, 0.6),
    ]


def test_onnx_torch_and_the_export_agree(model, sound, tmp_path):
    stream = ScoreStream(model.detector)
    by_onnx = Scored.join([stream.feed(sound), stream.finish()])
    np.testing.assert_allclose(
        by_onnx.scores, model.ensemble().score(sound)["cough"].scores, atol=1e-3
    )
    (exported,) = onnx_session(coughkit.export("counter", tmp_path / "c.onnx")).run(
        None, {"waveform": sound[None]}
    )
    np.testing.assert_allclose(exported[0, 60:560], by_onnx.scores[60:560], atol=1e-3)


def test_no_coughs_in_silence_hum_clicks_or_noise():
    rng, time = np.random.default_rng(0), np.arange(60 * 16000) / 16000
    white = rng.normal(0, 0.1, len(time))
    sounds = [
        0 * time,
        np.sin(314 * time) / 3,
        1.0 * (rng.random(len(time)) < 1e-4),
        white,
        np.cumsum(white) / 500,
        white * (time % 3 < 1),
    ]
    assert [coughkit.count(sound, sample_rate=16000).coughs for sound in sounds] == [0] * 6


def test_every_awkward_file_gives_the_three_coughs(shared):
    result = coughkit.count(shared / "awkward/same-coughs", workers=2)
    assert len(result.files) == 20
    for one in result.files:
        assert onsets(one.events) == pytest.approx(ONSETS, abs=0.1), one.file


def test_heavy_clipping_neither_hides_nor_adds_a_cough(shared):
    clean = coughkit.read_audio(shared / "awkward/same-coughs/clean.wav")
    clipped = np.clip(clean * 18 / np.abs(clean).max(), -1, 1)  # 25 dB too loud
    result = coughkit.count(clipped, sample_rate=16000, model="counter-2")
    assert onsets(result.events) == pytest.approx(ONSETS, abs=0.1)


def test_quiet_audio_tight_clips_and_the_detector_segmenter(shared):
    clean = coughkit.read_audio(shared / "awkward/same-coughs/clean.wav")
    assert onsets(coughkit.count(clean / 32, sample_rate=16000).events) == pytest.approx(
        ONSETS, abs=0.1
    )
    assert [
        coughkit.count(clean[int(t * 16000) :][:8000], sample_rate=16000).coughs for t in ONSETS
    ] == [1, 1, 1]
    assert Detector(lead_s=0).spans(clean, 16000)[:, 0] == pytest.approx(ONSETS, abs=0.1)


def test_the_outputs_of_a_folder_with_a_bad_file(cli, sound, tmp_path):
    for name in ("a/night.wav", "b/night.wav", "<i>.wav"):
        (tmp_path / "in" / name).parent.mkdir(exist_ok=True, parents=True)
        soundfile.write(tmp_path / "in" / name, sound, 16000)
    (tmp_path / "in/bad.mp3").write_bytes(b"")
    out = tmp_path / "out"
    code, _, notices = cli("count", tmp_path / "in", "--out", out, "--frames", "--threshold", FAINT)
    assert code == 1 and "bad.mp3: is empty" in notices
    events, summary = read_csv(out / "events.csv"), json.loads((out / "summary.json").read_text())
    assert list(events[0]) == ["file", "start_s", "end_s", "score", "model", "threshold"]
    assert (
        summary["coughs"]
        == len(events)
        == sum(int(row["coughs"]) for row in read_csv(out / "hourly.csv"))
    )
    assert sum(
        len(path.read_text().splitlines()) for path in (out / "labels").rglob("*.txt")
    ) == len(events)
    assert len(read_csv(out / "frames.csv")) == 3 * 625
    page = (out / "report.html").read_text()
    assert "image/png" in page and "audio/wav" not in page and "<i>" not in page
    assert cli("count", tmp_path / "in", "--out", out)[0] == 2
    assert (out / "labels/b/night.txt").is_file()
    (out / "labels/mine.txt").write_text("kept")
    assert cli("count", tmp_path / "in/a", "--out", out, "--overwrite")[0] == 0
    assert {path.name for path in (out / "labels").rglob("*.txt")} == {"mine.txt", "night.txt"}
    assert not (out / "frames.csv").exists()


def test_clock_times_partial_hours_and_embedded_audio(sound, tmp_path):
    result = coughkit.count(
        sound,
        sample_rate=16000,
        threshold=FAINT,
        start="2026-03-01 23:59:51",
        out=tmp_path,
        embed_audio=True,
    )
    hours = read_csv(tmp_path / "hourly.csv")
    assert [(row["clock"], float(row["coverage"])) for row in hours] == [
        ("2026-03-01T23:00", 0.0025),
        ("2026-03-02T00:00", 0.003056),
    ]
    assert int(hours[0]["coughs"]) == sum(start < 9 for start in onsets(result.events))
    assert "audio/wav" in (tmp_path / "report.html").read_text()


def test_mistakes(tmp_path):
    (tmp_path / "a.wav").write_bytes(b"")
    with pytest.raises(AudioError, match="is empty"):
        coughkit.count(tmp_path / "a.wav")
    with pytest.raises(CoughkitError, match="sample_rate"):
        coughkit.count(np.zeros(100))
    with pytest.raises(CoughkitError, match="not a saved model"):
        coughkit.count(tmp_path, model=tmp_path)


def test_counting_imports_nothing_heavy(sound, tmp_path):
    soundfile.write(tmp_path / "a.wav", sound, 16000)
    command = [sys.executable, "-X", "importtime", "-m", "coughkit", "count", "a.wav"]
    imported = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stderr.split()
    assert "onnxruntime" in imported and not {"torch", "matplotlib", "scipy", "pandas"} & set(
        imported
    )


@pytest.mark.parametrize("name", SHIPPED_NAMES)
def test_a_shipped_counter_is_small_and_credits_its_data(name):
    model = coughkit.load_model(name)
    sizes = {path.name: path.stat().st_size for path in model.folder.iterdir()}
    assert sum(sizes.values()) < {"counter-1": 5e6, "counter-2": 6e6}[name]
    assert sum(sizes.values()) - sizes["signatures.npz"] < 2e6
    assert "Sharan" in model.info["credits"][0]


def test_a_model_that_is_already_open_is_taken_as_it_is(sound):
    model = coughkit.load_model("counter-1")
    by_name, loaded = (
        coughkit.count(sound, sample_rate=16000, model=m) for m in (model.name, model)
    )
    assert loaded.model is model and loaded.events == by_name.events
    assert type(coughkit.load_module(model)) is type(coughkit.load_module(model.name))


def test_the_newest_counter_is_the_default_and_each_result_names_its_own(sound, tmp_path):
    for keys, name in (({}, "counter-2"), ({"model": "counter-1"}, "counter-1")):
        coughkit.count(sound, sample_rate=16000, out=tmp_path / name, **keys)
        assert json.loads((tmp_path / name / "summary.json").read_text())["model"]["name"] == name
        assert read_csv(tmp_path / name / "hourly.csv")[0]["model"] == name
        page = (tmp_path / name / "report.html").read_text()
        threshold = {"counter-1": "0.85", "counter-2": "0.875"}[name]
        assert name in page and f"scores {threshold} or more" in page
