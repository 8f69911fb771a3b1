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
from torch import nn

from coughkit_plugins.frontends.opera_mel import OperaMel

CONTRASTIVE = {name: torch.ones(2) for name in ("g.weight", "layer_norm.bias", "linear.weight")}


def lightning_file(tensors, folder):
    return saved({"epoch": 3, "state_dict": tensors}, folder / "encoder.ckpt")


def vit(**settings):
    from transformers import ViTConfig, ViTModel

    return scrambled(ViTModel(ViTConfig(num_channels=1, layer_norm_eps=1e-6, **settings)))


@torch.no_grad()
def test_opera_ct_matches_the_hts_at_of_clap(tmp_path):
    from transformers import ClapAudioConfig, ClapAudioModel

    config = ClapAudioConfig(
        patch_embeds_hidden_size=8, hidden_size=64, depths=[2] * 4, num_attention_heads=[1, 1, 2, 2]
    )
    reference = scrambled(ClapAudioModel(config))
    for name, table in reference.named_parameters():
        if "bias_table" in name:
            table.normal_()
    tensors = replaced(
        reference.state_dict(),
        ("audio_encoder.", "encoder.encoder.htsat."),
        ("batch_norm", "bn0"),
        ("layernorm_before", "norm1"),
        ("layernorm_after", "norm2"),
        ("attention.self.relative", "attn.relative"),
        ("attention.output.dense", "attn.proj"),
        ("intermediate.dense", "mlp.fc1"),
        ("output.dense", "mlp.fc2"),
    )
    joined_attention(tensors, [f"attention.self.{part}" for part in ("query", "key", "value")])
    unused = "layers.0.blocks.1.attn_mask logmel_extractor.melW tscam_conv.bias head.weight"
    unused += " spectrogram_extractor.stft.conv_real.weight"
    tensors |= {f"encoder.encoder.htsat.{name}": torch.ones(2) for name in unused.split()}
    pair = build("opera-ct", weights=lightning_file(tensors | CONTRASTIVE, tmp_path))
    expected = reference(pair[0](sound(3))[:, :1].mT).pooler_output
    assert_close(encode(pair, sound(3)).pooled, expected)


@torch.no_grad()
def test_opera_ce_matches_the_efficientnet_b0_of_transformers(tmp_path):
    from transformers import EfficientNetConfig, EfficientNetModel

    config = EfficientNetConfig(width_coefficient=1.0, depth_coefficient=1.0, hidden_dim=1280)
    reference, first = scrambled(EfficientNetModel(config)), nn.Conv2d(1, 3, 3)
    features = OperaMel()(sound(3))
    for module in reference.modules():  # true statistics keep the signal alive to the last layer
        if isinstance(module, nn.BatchNorm2d):
            module.train().momentum = 1.0
            module.weight.uniform_(0.5, 1)
    reference(first(features.mT))
    tensors = replaced(
        reference.eval().state_dict(),
        ("embeddings.convolution", "_conv_stem"),
        ("embeddings.batchnorm", "_bn0"),
        ("encoder.blocks", "_blocks"),
        ("expansion.expand_conv", "_expand_conv"),
        ("expansion.expand_bn", "_bn0"),
        ("depthwise_conv.depthwise_conv", "_depthwise_conv"),
        ("depthwise_conv.depthwise_norm", "_bn1"),
        ("squeeze_excite.", "_se_"),
        ("projection.project_conv", "_project_conv"),
        ("projection.project_bn", "_bn2"),
        ("encoder.top_conv", "_conv_head"),
        ("encoder.top_bn", "_bn1"),
    ) | {"_fc.bias": torch.ones(2)}
    tensors = {f"encoder.efficientnet.{name}": tensor for name, tensor in tensors.items()}
    tensors |= first.state_dict(prefix="encoder.cnn1.") | CONTRASTIVE
    backbone = build("opera-ce", size="base", weights=lightning_file(tensors, tmp_path))[1]
    for frames in (251, 63):
        expected = reference(first(features[..., :frames].mT)).last_hidden_state.mean((2, 3))
        assert (expected[0] - expected[1]).abs().max() > 0.01
        counted = torch.cat([features, torch.full_like(features, frames)], dim=1)
        assert_close(backbone(counted).pooled, expected)


@torch.no_grad()
def test_opera_gt_matches_a_vit_pooled_before_its_norm(tmp_path):
    reference = vit(
        hidden_size=32,
        num_hidden_layers=2,
        num_attention_heads=1,
        intermediate_size=128,
        image_size=(256, 64),
        patch_size=4,
    )
    tensors = replaced(
        {name: t for name, t in reference.state_dict().items() if "pooler" not in name},
        ("embeddings.patch_embeddings.projection", "patch_embed.proj"),
        ("embeddings.position_embeddings", "pos_embed"),
        ("embeddings.cls_token", "cls_token"),
        ("layers.", "blocks."),
        ("layernorm_before", "norm1"),
        ("layernorm_after", "norm2"),
        ("attention.o_proj", "attn.proj"),
        ("layernorm", "norm"),
    )
    joined_attention(tensors, [f"attention.{part}_proj" for part in "qkv"])
    tensors |= {name: torch.ones(2) for name in ("mask_token", "decoder_blocks.0.norm1.bias")}
    pair = build("opera-gt", weights=lightning_file(tensors, tmp_path))
    norm, reference.layernorm = reference.layernorm, nn.Identity()
    tokens = reference(pair[0](sound(3))[:, :1].mT).last_hidden_state
    assert_close(encode(pair, sound(3)).pooled, norm(tokens[:, 1:].mean(1)))


@torch.no_grad()
def test_hear_matches_the_vit_of_transformers(tmp_path):
    reference = vit(
        **TINY_VIT,
        image_size=(192, 128),
        hidden_act="gelu_fast",
        pooler_act="linear",
        pooler_output_size=48,
    )
    reference.save_pretrained(tmp_path)
    prefixed = saved(reference.state_dict(prefix="vit."), tmp_path / "prefixed.bin")
    for weights in (str(tmp_path), prefixed):
        pair = build("hear", weights=weights)
        expected = reference(pair[0](sound(2)).mT).pooler_output
        assert_close(encode(pair, sound(2)).pooled, expected, 2e-5)


def test_only_loaded_opera_weights_count_as_trained_on_coughvid(tmp_path):
    fresh = build("opera-gt")[1]
    loaded = build("opera-gt", weights=saved(fresh.state_dict(), tmp_path / "own.pt"))[1]
    assert fresh.pretrained_on == ()
    assert {"coughvid", "uk-covid", "coughseg"} <= set(loaded.pretrained_on)
    assert "NC" in loaded.licence
