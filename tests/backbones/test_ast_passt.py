import pytest
import torch
from backbones.support import (
    TINY_VIT,
    assert_close,
    build,
    encode,
    joined_attention,
    replaced,
    saved,
    scrambled,
    sound,
)
from safetensors.torch import load_file

from coughkit.errors import CoughkitError
from coughkit_plugins.backbones import passt

pytestmark = pytest.mark.filterwarnings("ignore")  # the references use much that is deprecated


@pytest.fixture(scope="module")
def ast(tmp_path_factory):
    """The transformers classifier, and the folder that it saved itself in."""
    from transformers import ASTConfig, ASTForAudioClassification

    config = ASTConfig(**TINY_VIT, layer_norm_eps=1e-6)
    model, folder = scrambled(ASTForAudioClassification(config)), tmp_path_factory.mktemp("ast")
    model.save_pretrained(folder)
    return model.audio_spectrogram_transformer, folder


def ast_inputs(waveforms, frames=1024):
    from transformers import ASTFeatureExtractor

    extractor = ASTFeatureExtractor(max_length=frames)
    return extractor(list(waveforms.numpy()), sampling_rate=16000, return_tensors="pt").input_values


@pytest.mark.parametrize("seconds", [1.5, 10.255])
def test_ast_matches_transformers_from_waveform_to_embedding(ast, seconds):
    waveforms = sound(seconds, clips=1)
    with torch.no_grad():
        expected = ast[0](ast_inputs(waveforms)).pooler_output
    assert_close(encode(build("ast", weights=str(ast[1]), pad=True), waveforms).pooled, expected)


def test_unpadded_ast_takes_the_middle_of_the_position_table(ast):
    from transformers import ASTConfig, ASTModel

    tensors = dict(ast[0].state_dict())
    table = tensors["embeddings.position_embeddings"]
    middle = table[:, 2:].view(1, 12, 101, 96)[:, :, 41:60].flatten(1, 2)  # 19 columns from 50 - 9
    tensors["embeddings.position_embeddings"] = torch.cat([table[:, :2], middle], dim=1)
    short = ASTModel(ASTConfig(**ast[0].config.to_dict() | {"max_length": 198})).eval()
    short.load_state_dict(tensors)
    expected = short(ast_inputs(sound(2), 198)).pooler_output.detach()
    assert_close(encode(build("ast", weights=str(ast[1])), sound(2)).pooled, expected)


def test_ast_reads_the_authors_layout_and_a_bare_state_dict(ast, tmp_path):
    original = replaced(
        load_file(ast[1] / "model.safetensors"),
        ("audio_spectrogram_transformer.", "module.v."),
        ("embeddings.patch_embeddings.projection", "patch_embed.proj"),
        ("embeddings.position_embeddings", "pos_embed"),
        ("embeddings.distillation_token", "dist_token"),
        ("embeddings.cls_token", "cls_token"),
        ("encoder.layer", "blocks"),
        ("layernorm_before", "norm1"),
        ("layernorm_after", "norm2"),
        ("attention.output.dense", "attn.proj"),
        ("intermediate.dense", "mlp.fc1"),
        ("output.dense", "mlp.fc2"),
        ("v.layernorm", "v.norm"),
        ("classifier.layernorm", "module.mlp_head.0"),
        ("classifier.dense", "module.mlp_head.1"),
    )
    joined_attention(original, [f"attention.attention.{n}" for n in ("query", "key", "value")])
    original |= {f"module.v.{head}.weight": torch.ones(9, 96) for head in ("head", "head_dist")}
    expected = encode(build("ast", weights=str(ast[1])), sound(1)).pooled
    for tensors in (original, ast[0].state_dict()):
        weights = saved(tensors, tmp_path / "ast.pth")
        assert_close(encode(build("ast", weights=weights), sound(1)).pooled, expected, 0)


def test_weights_of_another_stride_name_the_setting(ast):
    with pytest.raises(CoughkitError, match="backbone.stride=10"):
        build("ast", weights=str(ast[1]), stride=16)


def passt_reference(stride, depth=4):
    from hear21passt.models.passt import PaSST
    from hear21passt.models.preprocess import AugmentMelSTFT
    from hear21passt.wrapper import PasstBasicWrapper

    net = scrambled(PaSST(stride=stride, embed_dim=96, depth=depth, num_heads=3, distilled=True))
    mel = AugmentMelSTFT(fmin_aug_range=10, fmax_aug_range=2000)
    return PasstBasicWrapper(mel, net, mode="embed_only").eval()


@pytest.mark.parametrize(("seconds", "stride"), [(0.3, 10), (2, 10), (10, 10), (2, 12), (10, 16)])
def test_passt_matches_hear21passt_from_waveform_to_embedding(tmp_path, seconds, stride):
    reference, waveforms = passt_reference(stride), sound(seconds, 32000, clips=1)
    weights = saved(reference.net.state_dict(), tmp_path / "passt.pt")
    with torch.no_grad():
        expected = reference(waveforms)
    assert_close(encode(build("passt", weights=weights, stride=stride), waveforms).pooled, expected)


def test_passt_l_matches_hear21passt_at_its_depth(tmp_path, monkeypatch):
    narrow = passt.PUBLISHED["light"]._replace(dim=96, heads=3)
    monkeypatch.setitem(passt.PUBLISHED, "light", narrow)
    reference, waveforms = passt_reference(10, depth=7), sound(1, 32000, clips=1)
    weights = saved(reference.net.state_dict(), tmp_path / "passt.pt")
    pooled = encode(build("passt", size="light", weights=weights), waveforms).pooled
    assert_close(pooled, reference(waveforms).detach())


def test_passt_reads_a_saved_wrapper_and_a_nested_file(tmp_path):
    reference = passt_reference(10)
    for content in (reference.state_dict(), {"model": reference.net.state_dict()}):
        backbone = build("passt", weights=saved(content, tmp_path / "passt.pt"))[1]
        assert torch.equal(backbone.time_new_pos_embed, reference.net.time_new_pos_embed)


@pytest.mark.parametrize(
    ("shares", "seconds", "patches"),
    [((0.4, 1 / 3, 0), 10, 59 * 8), ((0.2, 0.25, 0.5), 2, 67), ((1, 1, 1), 0.1, 1)],
)
def test_patchout_drops_its_shares_in_training_only(shares, seconds, patches):
    names = ("patchout_time", "patchout_frequency", "patchout_patches")
    pair, seen = build("passt", **dict(zip(names, shares, strict=True))), []
    pair[1].blocks.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].shape[1]))
    waveforms = sound(seconds, 32000, clips=1)
    whole = encode(pair, waveforms)
    pair[1].train()
    thinned = encode(pair, waveforms)
    assert seen == [2 + 12 * whole.sequence.shape[1], 2 + patches]
    assert thinned.sequence.shape == whole.sequence.shape
