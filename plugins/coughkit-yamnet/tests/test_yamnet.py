import copy
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from ai_edge_litert.interpreter import Interpreter

import coughkit
from coughkit.authoring.testing import assert_keeps_contract
from coughkit.contracts.nn import FeatureShape
from coughkit_yamnet.backbone import MAX_FILE_BYTES, Yamnet

WAVEFORM = FeatureShape(1, 1, 1 / 16000)
BESIDE_THE_CHECKOUT = Path(__file__).absolute().parent.joinpath("../../../../shared/data/yamnet")
LAST_LAYER, LAST_BIAS, LOGITS = 116, 117, 118  # tensors of the published file


@pytest.fixture(scope="module")
def weights():
    path = Path(os.environ.get("YAMNET_WEIGHTS", BESIDE_THE_CHECKOUT))
    if not path.exists():
        pytest.skip("set YAMNET_WEIGHTS to yamnet.tflite or its folder")
    return path / "yamnet.tflite" if path.is_dir() else path


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("COUGHKIT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="module")
def sweep():
    """(1, 1, 1, samples): a rising tone, so that no two windows are alike."""
    return (0.3 * torch.sin(2 * torch.pi * 400 * (torch.arange(40_000) / 16000) ** 2))[
        None, None, None
    ]


def loaded(weights):
    backbone = Yamnet(WAVEFORM, weights=weights)
    backbone.load_pretrained()
    return backbone


def real_values(interpreter, index):
    scale, zero = interpreter.get_tensor_details()[index]["quantization"]
    return (interpreter.get_tensor(index).astype(float) - zero) * scale


def test_it_keeps_the_contract_and_prints_nothing(weights, capfd):
    assert_keeps_contract("yamnet", {"weights": weights.parent})
    assert capfd.readouterr() == ("", "")


def test_each_step_gives_the_scores_of_the_window_centred_on_it(weights, sweep):
    """The model's last layer, applied to our embedding, must give the model's own output."""
    plain = Interpreter(str(weights))
    plain.allocate_tensors()
    layer, bias = real_values(plain, LAST_LAYER), real_values(plain, LAST_BIAS)
    rounding = plain.get_tensor_details()[LOGITS]["quantization"][0] / 8 + 1 / 256
    sequence = loaded(weights)(sweep).sequence[0].numpy()
    assert len(sequence) == 6
    for step in (2, 3, 4):
        plain.set_tensor(0, sweep.flatten()[step * 7680 - 7800 :][:15600].numpy())
        plain.invoke()
        scores = plain.get_tensor(plain.get_output_details()[0]["index"])[0]
        ours = 1 / (1 + np.exp(-(layer @ sequence[step] + bias)))
        assert scores.max() > 4 * rounding
        np.testing.assert_allclose(ours, scores, atol=rounding)


def test_copies_and_threads_agree(weights, sweep):
    backbone = loaded(weights)
    clips = [sweep.roll(3000 * n, 3) for n in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for clip, encoding in zip(clips, pool.map(copy.deepcopy(backbone), clips), strict=True):
            assert torch.equal(encoding.sequence, backbone(clip).sequence)


def with_other_weights(weights):
    """The file's bytes, with the last convolution's filters in another order."""
    interpreter = Interpreter(str(weights))
    details = interpreter.get_tensor_details()
    (index,) = (t["index"] for t in details if tuple(t["shape"]) == (1024, 1, 1, 1024))
    filters = interpreter.get_tensor(index)
    return weights.read_bytes().replace(filters.tobytes(), filters[::-1].tobytes())


def test_loading_a_state_dict_replaces_a_model_in_use(weights, sweep, tmp_path):
    (tmp_path / "other.tflite").write_bytes(with_other_weights(weights))
    backbone, other = loaded(weights), loaded(tmp_path / "other.tflite")
    assert not torch.equal(backbone(sweep).pooled, other(sweep).pooled)
    backbone.load_state_dict(other.state_dict())
    assert torch.equal(backbone(sweep).pooled, other(sweep).pooled)


def test_the_cache_follows_the_file_and_a_saved_model_outlives_it(weights, tmp_path, cache):
    copy = Path(shutil.copyfile(weights, tmp_path / "yamnet.tflite"))
    recipe = {
        "dataset": {"name": "synthetic", "subjects": 20, "per_subject": 1, "seconds": 2},
        "split": {"method": "holdout", "test": 0.3},
        "backbone": {"name": "yamnet", "weights": str(copy)},
        "heads": {"disease": {"name": "logistic"}},
        "evaluate": {"bootstrap": 0},
    }
    coughkit.run(recipe, out=tmp_path / "first")
    waveform = coughkit.read_audio(next(cache.glob("synthetic/*/*.wav")))

    def scores(run):
        return coughkit.load_model(tmp_path / run).ensemble().score(waveform)["disease"].scores

    before = scores("first")
    copy.write_bytes(with_other_weights(weights))
    coughkit.run(recipe, out=tmp_path / "second")
    assert len(list((cache / "embeddings").iterdir())) == 2
    copy.unlink()
    assert np.array_equal(scores("first"), before)
    assert not np.array_equal(scores("second"), before)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "There are no weights at"),
        (b"", "does not hold YAMNet"),
        (b"<html>Sign in</html>", "does not hold YAMNet"),
        (bytes(MAX_FILE_BYTES + 1), "too large"),
    ],
    ids=["absent", "empty", "web page", "large"],
)
def test_a_wrong_file_is_named(tmp_path, content, message):
    if content is not None:
        (tmp_path / "yamnet.tflite").write_bytes(content)
    with pytest.raises(coughkit.CoughkitError, match=message) as refusal:
        loaded(tmp_path)
    assert str(tmp_path / "yamnet.tflite") in str(refusal.value)


@pytest.mark.parametrize("kept", [0.5, 0.99])
def test_a_download_cut_short_is_refused(weights, tmp_path, kept):
    content = weights.read_bytes()
    (tmp_path / "yamnet.tflite").write_bytes(content[: int(kept * len(content))])
    with pytest.raises(coughkit.CoughkitError, match="damaged"):
        loaded(tmp_path)


def test_another_sample_rate_is_refused(tmp_path):
    with pytest.raises(coughkit.CoughkitError, match="16000 Hz"):
        Yamnet(FeatureShape(1, 1, 1 / 8000), weights=tmp_path)
