"""The `opera` suite hands each network what OPERA's own programs do."""

from functools import partial

import numpy as np
import pytest
import soundfile
import torch
from backbones import opera_reference as reference
from backbones.support import assert_close, build, encode, recording, scrambled

from coughkit.data.cache import cached_audio
from coughkit.data.segments import SegmentCache
from coughkit.inference.embeddings import Embeddings
from coughkit.inference.network import Network
from coughkit.inference.spec import ModelSpec
from coughkit.leaderboard.recipes import model_layers, task_layer
from coughkit.leaderboard.suite import load_suite
from coughkit.recipe.loading import check_layers
from coughkit.training.augmentation import SpecAugment, augment_features
from coughkit_plugins.frontends.opera_mel import own_frames

MODELS = ("opera-ct", "opera-ce", "opera-gt")
COUGHVID, COSWARA = "t5-coughvid-covid", "t9-coswara-sex"
AUTHORS = {
    ("opera-ct", COUGHVID): partial(reference.for_ct, min_s=2),
    ("opera-ct", COSWARA): partial(reference.for_ct, min_s=8),
    ("opera-ce", COUGHVID): partial(reference.for_ce, min_s=2),
    ("opera-gt", COUGHVID): reference.for_gt,
    ("opera-gt", COSWARA): reference.for_gt_on_coswara,
}
# Seconds of sound, and of silence before and after it.
EVERY_MODEL = [(0.01, 0, 0), (0.4, 3, 6), (1.9, 1, 1), (2.1, 1, 1), (7.8, 1, 0), (9, 0.4, 0.6)]
EDGES = {
    # 1024, 1025, 1026, 1537 and 1538 frames; then over a minute, and trimmed to under one crop.
    "opera-ct": [*((s, 0, 0) for s in (32.74, 32.77, 32.8, 49.16, 49.19)), (67, 1, 2), (20, 9, 9)],
    "opera-ce": [(33, 1, 0), (61, 0, 2)],
    # One window and a sample more; 271 and 272 frames; a window and a half exactly.
    "opera-gt": [*((s, 0, 0) for s in (8.18, 8.18007, 8.65, 8.68, 12.27)), (33, 4, 5), (61, 0, 1)],
}


@pytest.fixture(scope="module")
def suite():
    return load_suite("opera", [])


def recipe_of(suite, model, task):
    tiny = {"backbone": {"size": "tiny", "weights": None}}
    return check_layers([*model_layers(suite, task, model), tiny, task_layer(suite, task, "y")])


@pytest.mark.parametrize(("model", "task"), AUTHORS)
@torch.no_grad()
def test_a_recording_of_any_length_gives_the_vector_of_the_authors_input(
    suite, model, task, tmp_path
):
    recipe = recipe_of(suite, model, task)
    network = scrambled(
        Network(ModelSpec(recipe.segmenter, recipe.frontend, recipe.backbone, {}, {}))
    )
    embeddings = Embeddings(network, SegmentCache(recipe.segmenter.build()))
    backbone, given, vectors = network.backbone, [], []
    one_image = backbone._encode

    def noting(image):
        encoding = one_image(image)
        given.append(image)
        vectors.append(encoding.pooled)
        return encoding

    backbone._encode = noting
    before = backbone._normalised if model == "opera-ct" else lambda image: image
    for lengths in EVERY_MODEL + (EDGES[model] if task == COUGHVID or "gt" in model else []):
        del given[:], vectors[:]
        waveform = recording(*lengths)
        soundfile.write(tmp_path / "a.wav", waveform, 16000, "FLOAT")
        audio = cached_audio(tmp_path / "a.wav", 16000)
        (embedded,) = embeddings.features(audio, "recording")
        images = AUTHORS[model, task](np.array(audio.waveform()))
        images = [before(torch.from_numpy(image)[None, None]) for image in images]
        assert [i.shape for i in given] == [i.shape for i in images], lengths
        assert_close(torch.cat(given, dim=3), torch.cat(images, dim=3), 2e-4)
        assert_close(torch.stack(vectors).mean(0), embedded.scores, 1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_the_other_tasks_have_the_input_of_their_kind(suite, model):
    for task in suite.tasks:
        like = COSWARA if "coswara" in task and model != "opera-ce" else COUGHVID
        ours, tested = recipe_of(suite, model, task), recipe_of(suite, model, like)
        assert (ours.segmenter, ours.frontend) == (tested.segmenter, tested.frontend)


def unequal_clips():
    """Four of 13 s, of which two are trimmed to the same length."""
    lengths = [(9, 2, 2), (13, 0, 0), (1, 5, 7), (9, 1, 3)]
    clips = torch.from_numpy(np.stack([recording(*seconds) for seconds in lengths]))
    clips[3] = clips[3].flip(0)
    return clips


@pytest.mark.parametrize("model", MODELS)
def test_clips_trimmed_to_different_lengths_share_a_batch_and_stay_independent(model):
    pair, clips = build(model), unequal_clips()
    scrambled(pair[1])
    assert len(own_frames(pair[0](clips)).unique()) == 3
    together = encode(pair, clips)
    for row, clip in enumerate(clips):
        for alone, among in zip(encode(pair, clip[None]), together, strict=True):
            assert_close(among[row], alone[0], 1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_such_a_batch_trains_under_spectrogram_augmentation(model):
    frontend, backbone = build(model)
    features, batches = frontend(unequal_clips()[:3]), []
    augmented = augment_features(features, SpecAugment(time_mask=0.9, frequency_mask=0.9, masks=9))
    assert torch.equal(own_frames(augmented), own_frames(features))
    for module in backbone.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.register_forward_pre_hook(lambda _, inputs: batches.append(len(inputs[0])))
    backbone.train()(augmented).pooled[:, 0].sum().backward()
    assert all(parameter.grad.isfinite().all() for parameter in backbone.parameters())
    assert set(batches) <= {3}, "batch norm sees the clips together"


@torch.no_grad()
def test_a_graph_traced_for_export_trims_too():
    network = torch.nn.Sequential(*build("opera-ce", frontend={"min_s": 2}))
    loud, trimmed = (torch.from_numpy(recording(*seconds))[None] for seconds in ((4,), (3, 1)))
    graph = torch.export.export(network, (loud,)).module()
    torch.testing.assert_close(graph(trimmed).pooled, network(trimmed).pooled, rtol=1e-4, atol=0)
