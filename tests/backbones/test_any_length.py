import pytest
import torch
from backbones.support import assert_close, build, encode, sound
from hypothesis import given
from hypothesis import strategies as st

from coughkit.contracts.nn import Encoding
from coughkit.errors import CoughkitError
from coughkit_plugins.windows import in_windows

WINDOW_S = {"eat": 10.3, "ast": 10.3, "passt": 10, "hear": 2}
WINDOW_S |= {"opera-ct": 33, "opera-ce": 8, "opera-gt": 8.2}


@pytest.mark.parametrize("name", WINDOW_S)
def test_one_sample_silence_and_more_than_a_window_all_work(name):
    pair = build(name)
    rate, backbone = pair[0].sample_rate, pair[1]
    for waveforms in (torch.ones(1, 1), torch.zeros(1, rate), sound(WINDOW_S[name] + 1, rate, 1)):
        pooled, sequence = encode(pair, waveforms)
        assert pooled.shape == (1, backbone.dim)
        assert sequence.shape[::2] == (1, backbone.sequence_dim or backbone.dim)
        assert pooled.isfinite().all() and sequence.isfinite().all() and sequence.shape[1]
    if name == "opera-ct":
        return  # the authors' crops stop short of the end
    waveforms[:, -rate // 4 :] *= 0.1
    assert not torch.allclose(encode(pair, waveforms).pooled, pooled), "the end is processed"


@pytest.mark.parametrize("name", WINDOW_S)
def test_layers_hold_every_parameter_once_and_each_one_learns(name):
    frontend, backbone = build(name)
    grouped = [id(parameter) for group in backbone.layers() for parameter in group]
    assert sorted(grouped) == sorted(map(id, backbone.parameters()))
    assert len(backbone.layers()) >= 3
    backbone.train()(frontend(sound(0.5, frontend.sample_rate))).pooled[:, 0].sum().backward()
    assert all(parameter.grad is not None for parameter in backbone.parameters())


@pytest.mark.parametrize(("name", "tokens"), [("eat", 1 + 7 * 8), ("ast", 2 + 9 * 12)])
def test_tiny_sizes_spend_nothing_on_padding(name, tokens):
    pair, seen = build(name), []
    pair[1].blocks[0].register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].shape[1]))
    encode(pair, sound(1))
    assert seen == [tokens]


@pytest.mark.parametrize(
    ("name", "size", "millions", "dim"),
    [
        ("ast", "base", 86.2, 768),
        ("passt", "base", 85.3, 768),
        ("passt", "light", 49.9, 768),
        ("eat", "base", 85.3, 768),
        ("eat", "large", 302.6, 1024),
        ("hear", "large", 303.2, 512),
        ("opera-ct", "base", 27.5, 768),
        ("opera-ce", "base", 4.0, 1280),
        ("opera-gt", "base", 21.3, 384),
    ],
)
def test_published_sizes_start_random_only_when_told_to(name, size, millions, dim):
    with pytest.raises(CoughkitError, match="would not be pretrained.*weights=random"):
        build(name, "meta", size=size)
    backbone = build(name, "meta", size=size, weights="random")[1]
    assert round(sum(p.numel() for p in backbone.parameters()) / 1e6, 1) == millions
    assert backbone.dim == dim and backbone.licence and not backbone.pretrained_on


@given(st.integers(1, 400), st.integers(2, 40), st.booleans())
def test_windows_cover_every_frame_and_keep_time_in_order(total, frames, overlap):
    windows = []

    def frame_numbers(window):
        windows.append(window.flatten())
        return Encoding(window.mean(3)[:, 0], window[:, 0].mT)

    features = torch.arange(float(total)).view(1, 1, 1, -1)
    pooled, sequence = in_windows(frame_numbers, features, frames, frames // 2 if overlap else None)
    assert {len(window) for window in windows} == {min(total, frames)}
    assert len(torch.cat(windows).unique()) == total
    assert_close(pooled, [[(total - 1) / 2]], 0.5)
    assert_close(sequence, features[0].mT, 0)
