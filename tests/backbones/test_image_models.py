"""Networks that were trained on photographs, given a spectrogram."""

import numpy as np
import pytest
import timm
import torch
import transformers as hf
from backbones.support import saved, scrambled, sound
from torch.nn import functional

import coughkit

BLOCKS = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2, "patch_size": 8}
SCALE = {"image_mean": [0.2, 0.4, 0.6], "image_std": [0.3, 0.2, 0.1]}
MAKERS = {
    "vit": lambda: hf.ViTForImageClassification(
        hf.ViTConfig(**BLOCKS, image_size=32, intermediate_size=8)
    ),
    "dinov2": lambda: hf.Dinov2ForImageClassification(hf.Dinov2Config(**BLOCKS, image_size=48)),
    "resnet": lambda: hf.ResNetForImageClassification(
        hf.ResNetConfig(embedding_size=4, hidden_sizes=[8, 12], depths=[2, 1])
    ),
}


def grey_picture(module, waveforms, size=None):
    """(batch, 3, height, width) from 0 to 1."""
    features = module.networks[0].frontend(waveforms)
    shades = torch.stack([(clip - clip.min()) / (clip.max() - clip.min()) for clip in features])
    return (functional.interpolate(shades, size, mode="bilinear") if size else shades).repeat(
        1, 3, 1, 1
    )


@pytest.fixture(scope="module", params=MAKERS)
def published(request, tmp_path_factory):
    model, folder = scrambled(MAKERS[request.param]()), tmp_path_factory.mktemp(request.param)
    processor = hf.ViTImageProcessor(size={"height": 32, "width": 32}, **SCALE)
    for part in (model, processor):
        part.save_pretrained(folder)
    return folder, model.eval().base_model, processor


@pytest.mark.parametrize("layer", [None, 1, "auto"])
@torch.no_grad()
def test_transformers_gives_the_librarys_own_output(published, layer):
    folder, model, processor = published
    ours = coughkit.load_module("transformers", {"weights": folder, "layer": layer})
    inputs = processor(
        grey_picture(ours, sound(1), (32, 32)),
        do_rescale=False,
        do_resize=False,
        return_tensors="pt",
    )
    output = model(**inputs, output_hidden_states=True)
    means = [h.mean((2, 3)) if h.ndim == 4 else h[:, 1:].mean(1) for h in output.hidden_states]
    last = output.last_hidden_state
    own = output.pooler_output.flatten(1) if last.ndim == 4 else last[:, 0]
    expected = {None: own, 1: means[1], "auto": torch.cat(means, 1)}[layer]
    torch.testing.assert_close(ours(sound(1)), expected, atol=1e-4, rtol=1e-4)


def test_it_keeps_the_contract_at_another_size(published):
    settings = {"weights": published[0], "image_size": [16, 40], "layer": "auto"}
    result = coughkit.check_plugin("transformers", settings)
    assert not result.failures, result


@pytest.mark.parametrize("name", ["test_resnet", "test_vit", "test_convnext"])
@torch.no_grad()
def test_timm_scales_as_its_own_transform_and_gives_its_own_layers(name, tmp_path):
    reference = scrambled(timm.create_model(name)).eval()
    settings = {"model": name, "weights": saved(reference.state_dict(), tmp_path / "net.pt")}
    settings |= {"normalise": True, "image_size": [160, 160]}
    ours = coughkit.load_module("timm", settings)
    to_scale = timm.data.create_transform(
        **timm.data.resolve_model_data_config(reference)
    ).transforms[-1]
    picture = to_scale(grey_picture(ours, sound(1), (160, 160)))
    expected = reference.forward_head(reference.forward_features(picture), pre_logits=True)
    torch.testing.assert_close(ours(sound(1)), expected, atol=1e-4, rtol=1e-4)

    means = [m.mean((2, 3)) for m in reference.forward_intermediates(picture)[1]]
    every, second = (coughkit.load_module("timm", settings | {"layer": n}) for n in ("auto", 1))
    np.testing.assert_allclose(every(sound(1)), torch.cat(means, 1), atol=1e-3, rtol=1e-3)
    np.testing.assert_allclose(second(sound(1)), means[1], atol=1e-3, rtol=1e-3)
    with torch.enable_grad():
        second.requires_grad_()(sound(1)).sum().backward()
    used = sum(weight.numel() for weight in second.parameters() if weight.grad is not None)
    assert second.networks[0].backbone.parameter_count() == used
