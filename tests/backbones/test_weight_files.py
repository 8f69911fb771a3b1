import os
import pickle
import sys
import warnings
from collections import OrderedDict
from pathlib import Path

import pytest
import torch
from backbones import eat_files
from backbones.support import build, saved

from coughkit.errors import CoughkitError
from coughkit.inference.weights import read_weights

FORMATS = [{}, {"_use_new_zipfile_serialization": False}, {"pickle_protocol": 4}]


class Calls:
    """Unpickling this calls a function."""

    def __init__(self, function, *arguments):
        self.call = function, arguments

    def __reduce__(self):
        return self.call


@pytest.mark.parametrize("options", FORMATS)
def test_weights_are_found_among_a_trainers_objects(tmp_path, options):
    layer = torch.nn.Linear(3, 2).half()
    state = layer.state_dict()
    state["parameter"], state["view"] = layer.bias, layer.weight.detach().T[1:].bfloat16()
    path = saved(eat_files.fairseq_file(state), tmp_path / "fairseq.pt", **options)
    with warnings.catch_warnings(action="error"):
        tensors = read_weights(path)
    assert tensors.keys() == state.keys()
    assert all(torch.equal(tensors[name], tensor.float()) for name, tensor in state.items())


@pytest.mark.parametrize("options", FORMATS)
def test_a_hostile_pickle_runs_nothing(tmp_path, options):
    mark = tmp_path / "ran"
    attacks = [
        Calls(os.mkdir, str(mark)),
        Calls(exec, f"open({str(mark)!r}, 'w').close()"),
        Calls(torch.storage._load_from_bytes, pickle.dumps(Calls(os.mkdir, str(mark)))),
        Calls(OrderedDict, [("nested", Calls(os.mkdir, str(mark)))]),
    ]
    path = saved({"model": {"w": torch.ones(2)}, "cfg": attacks}, tmp_path / "bad.pt", **options)
    assert list(read_weights(path)) == ["w"]
    assert not mark.exists()
    pickle.loads(pickle.dumps(attacks[0]))
    assert mark.exists(), "the attack works on an ordinary reader"


def test_a_module_that_a_file_names_is_not_imported(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    path = saved({"w": torch.ones(2), "cfg": __import__("planted").Thing()}, tmp_path / "bad.pt")
    del sys.modules["planted"]
    assert list(read_weights(path)) == ["w"]
    assert "planted" not in sys.modules


def test_a_bare_pickle_is_refused_unrun(tmp_path):
    (tmp_path / "bad.pt").write_bytes(pickle.dumps(Calls(os.mkdir, str(tmp_path / "ran")), 2))
    with pytest.raises(CoughkitError, match="bad.pt"):
        read_weights(str(tmp_path / "bad.pt"))
    assert not (tmp_path / "ran").exists()


def test_broken_downloads_are_named(tmp_path):
    whole = Path(saved({"w": torch.ones(999)}, tmp_path / "whole.pt")).read_bytes()
    for content in (b"", b"<!doctype html><title>Sign in</title>", whole[:2000]):
        (tmp_path / "eat.pt").write_bytes(content)
        with pytest.raises(CoughkitError, match="eat.pt is not a weight file"):
            build("eat", weights=str(tmp_path / "eat.pt"))


def test_the_hub_is_asked_only_for_what_is_named(hub, tmp_path):
    tensors = eat_files.hub_file(eat_files.encoder_tensors())
    saved(tensors, tmp_path / "file")
    hub.models["lab/eat"] = {"pytorch_model.bin": (tmp_path / "file").read_bytes()}
    build("eat")
    assert not hub.sent
    backbone = build("eat", weights="hf://lab/eat")[1]
    assert torch.equal(backbone.cls_token, tensors["model.extra_tokens"].float())
    with pytest.raises(CoughkitError, match="lab/eat has no old/eat.pt"):
        build("eat", weights="hf://lab/eat/old/eat.pt")


def test_hub_means_the_authors_file_for_the_size(hub):
    with pytest.raises(CoughkitError, match="no model evelyn0414/OPERA, .* encoder-operaGT.ckpt"):
        build("opera-gt", "meta", size="base", weights="hub")
    with pytest.raises(CoughkitError, match="no weights for this backbone at size 'tiny'"):
        build("eat", weights="hub")
