import pytest
import torch
from backbones import eat_files
from backbones.support import assert_close, build, encode, saved, sound
from safetensors.torch import save_file
from torch.nn import functional
from torchaudio.compliance import kaldi

from coughkit.errors import CoughkitError

TABLE = eat_files.IMAGE + "fixed_positional_encoder.positions"


@pytest.fixture(scope="module")
def tensors():
    return eat_files.encoder_tensors()


def reference_tokens(tensors, waveform, frames):
    mel = kaldi.fbank(
        waveform - waveform.mean(), htk_compat=True, window_type="hanning", num_mel_bins=128
    )
    image = (functional.pad(mel, (0, 0, 0, frames - len(mel))) + 4.268) / (2 * 4.569)
    return eat_files.reference_forward(tensors, image[None, None])[0]


@pytest.mark.parametrize("layout", ["pretrained_file", "fine_tuned_file", "hub_file"])
@pytest.mark.parametrize(("pad", "frames"), [(True, 1024), (None, 208)])
def test_each_layout_gives_the_reference_output(tensors, tmp_path, layout, pad, frames):
    content = getattr(eat_files, layout)(tensors)
    if layout == "hub_file":
        save_file(content, tmp_path / "model.safetensors")
        weights = str(tmp_path)
    else:
        weights = saved(content, tmp_path / "eat.pt")
    waveform = sound(2, clips=1)
    encoding = encode(build("eat", weights=weights, pad=pad), waveform)
    expected = reference_tokens(tensors, waveform, frames)
    assert_close(encoding.pooled, expected[:, 0])
    assert_close(encoding.sequence, expected[:, 1:105].view(1, 13, 8, -1).mean(2))


@pytest.mark.parametrize(("pooling", "patches"), [("mean", 104), ("padded-mean", 512)])
def test_a_mean_is_without_the_padding_or_with_it(tensors, tmp_path, pooling, patches):
    pair = build("eat", weights=saved(tensors, tmp_path / "eat.pt"), pad=True, pooling=pooling)
    waveform = sound(2, clips=1)
    expected = reference_tokens(tensors, waveform, 1024)[:, 1 : 1 + patches].mean(1)
    assert_close(encode(pair, waveform).pooled, expected)


def test_positions_from_scratch_are_the_published_table():
    assert_close(build("eat")[1].positions, eat_files.positions(64), 1e-5)


def test_a_short_table_is_continued(tensors, tmp_path):
    weights = saved(tensors | {TABLE: tensors[TABLE][:, :256]}, tmp_path / "eat.pt")
    assert_close(build("eat", weights=weights)[1].positions, eat_files.positions(64), 1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"blocks.3.norm2.bias": None}, r"1 missing \(blocks.3.norm2.bias"),
        ({"blocks.4.norm1.bias": torch.ones(96)}, r"1 unexpected \(blocks.4"),
        ({TABLE: torch.ones(1, 6144, 768)}, "of another shape"),
        ({"model.blocks.0.norm1.bias": torch.ones(96)}, "under two names"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tensors, tmp_path, change, message):
    with pytest.raises(CoughkitError, match=message):
        build("eat", weights=saved(tensors | change, tmp_path / "eat.pt"))
