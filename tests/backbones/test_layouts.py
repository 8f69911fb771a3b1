"""Files with the tensor names and shapes that the authors' own classes save."""

import json

import numpy as np
import pytest
import torch
from backbones.support import assert_close, build, encode, from_name, saved

from coughkit.errors import CoughkitError

WITH_OUTPUTS = ("opera-ct", "opera-ce", "opera-gt", "eat-base-fairseq-pretrain")
SHAPES_ALONE = {
    "ast-authors-10-10": ("ast", "base"),
    "eat-base-fairseq-finetuned": ("eat", "base"),
    "eat-base-hf-finetuned": ("eat", "base"),
    "hear-hf": ("hear", "large"),
    "passt-s-kd": ("passt", "base"),
}


@pytest.fixture
def layouts(shared):
    return shared / "backbone-layouts"


def shape_alone(name, dtype, shape):
    return torch.empty(shape, dtype=getattr(torch, dtype), device="meta")


def weight_file(layouts, layout, folder, make, without=()):
    facts = json.loads((layouts / f"{layout}.keys.json").read_text())
    tensors = {
        n: make(n, *layout) for n, layout in facts["tensors"].items() if not n.startswith(without)
    }
    content = tensors | {name: dict(tensors) for name in facts.get("nested", ())}
    return saved({facts["wrapper"]: content} if facts["wrapper"] else content, folder / "w.pt")


def what_the_authors_code_was_given():
    time = np.arange(24000) / 16000
    noise = np.random.RandomState(0).randn(len(time)) * (np.sin(9 * time).clip(0) ** 4 + 0.02)
    return torch.tensor(0.2 * noise + 0.05 * np.sin(2000 * time * (1 + time))).float()[None]


def test_every_layout_is_tested(layouts):
    names = {path.name.removesuffix(".keys.json") for path in layouts.glob("*.keys.json")}
    assert names == {*WITH_OUTPUTS, *SHAPES_ALONE}
    assert set(json.loads((layouts / "embeddings.json").read_text())) == set(WITH_OUTPUTS)


@pytest.mark.parametrize("layout", WITH_OUTPUTS)
def test_it_gives_the_vector_of_the_authors_code(layout, layouts, tmp_path):
    case = json.loads((layouts / "embeddings.json").read_text())[layout]
    weights = weight_file(layouts, layout, tmp_path, from_name)
    pair = build(case["backbone"], size="base", weights=weights)
    (tmp_path / "w.pt").unlink()  # up to 350 MB
    assert_close(encode(pair, what_the_authors_code_was_given()).pooled[0, :32], case["first_32"])


@pytest.mark.parametrize("layout", SHAPES_ALONE)
def test_it_loads_and_needs_its_last_block(layout, layouts, tmp_path):
    name, size = SHAPES_ALONE[layout]
    build(name, "meta", size=size, weights=weight_file(layouts, layout, tmp_path, shape_alone))
    last = ("module.v.blocks.11.", "model.blocks.11.", "encoder.layer.23.", "blocks.11.")
    weights = weight_file(layouts, layout, tmp_path, shape_alone, last)
    with pytest.raises(CoughkitError, match="12 missing"):
        build(name, "meta", size=size, weights=weights)


def test_passt_l_is_passt_s_with_seven_blocks(layouts, tmp_path):
    later = tuple(f"blocks.{block}." for block in range(7, 12))
    weights = weight_file(layouts, "passt-s-kd", tmp_path, shape_alone, later)
    assert len(build("passt", "meta", size="light", weights=weights)[1].blocks) == 7
    with pytest.raises(CoughkitError, match="7 blocks, not 12. Set backbone.size=light"):
        build("passt", "meta", size="base", weights=weights)
