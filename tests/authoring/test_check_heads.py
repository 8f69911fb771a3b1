"""Every check of a head fails on a plugin broken in just that way."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

import coughkit
from coughkit.contracts import EstimatorHead
from coughkit.contracts.nn import Head


class Dense(Head):
    def __init__(self, shape, *, fault: str = ""):
        super().__init__()
        self.fault = fault
        self.linear = nn.Linear(shape.dim, 2 if fault == "always two" else shape.classes)
        self.bias = torch.randn(shape.classes) if fault == "plain tensor" else 0

    def forward(self, encoding):
        pooled, sequence = encoding
        faults = {
            "needs two steps": lambda: pooled + 0 * sequence[:, 1, :1],
            "500 positions": lambda: pooled + (torch.zeros(500) @ functional.pad(
                sequence, (0, 0, 0, max(0, 500 - sequence.shape[1]))
            ))[:, :1],
            "unit length": lambda: pooled / (sequence.amax() - sequence.amin()),
            "batch mean": lambda: pooled - pooled.mean(0),
            "always drops": lambda: pooled + torch.randn_like(pooled),
        }  # fmt: skip
        logits = self.linear(faults.get(self.fault, lambda: pooled)()) + self.bias
        return logits.detach() if self.fault == "detached" else logits

    def loss(self, logits, targets, class_weights):
        losses = functional.cross_entropy(
            logits, targets, class_weights, ignore_index=-1, reduction="none"
        )
        counts = {"0 / 0": (targets >= 0).sum(), "counts unknowns": len(targets)}
        return losses.sum() / counts.get(self.fault, (targets >= 0).sum().clamp(min=1))

    def scores(self, logits):
        if self.fault == "logits":
            return logits
        return (-logits if self.fault == "reversed" else logits).softmax(1)


class Frames(Dense):
    level = "frame"

    def forward(self, encoding):
        return self.linear(encoding.pooled[:, :4] if self.fault == "pools" else encoding.sequence)

    def loss(self, logits, targets, class_weights):
        known = ~targets.isnan()
        safe = targets if self.fault == "masks late" else targets.nan_to_num()
        losses = functional.binary_cross_entropy_with_logits(logits, safe, reduction="none")
        return torch.where(known, losses, 0).sum() / known.sum().clamp(min=1)

    def scores(self, logits):
        return logits.sigmoid()


class Foreign:
    pass


class Means(EstimatorHead):
    def __init__(self, *, fault: str = ""):
        super().__init__()
        self.fault, self.aside = fault, 0

    def fit(self, features, targets, weights, seed):
        if self.fault == "ignores targets":
            targets = np.sort(targets)
        means = np.stack([features[targets == c].mean(0) for c in range(targets.max() + 1)])
        rng = np.random.default_rng(None if self.fault == "unseeded" else seed)
        self.fitted = {"means": means + rng.normal(0, 0.1, means.shape)}
        if self.fault == "untrusted":
            self.fitted["helper"] = Foreign()
        if self.fault == "learns aside":
            self.aside = features.mean(0)

    def scores(self, features):
        if self.fault == "batch mean":
            features = features - features.mean(0)
        odds = np.exp((features - self.aside) @ self.fitted["means"].T)
        scores = odds / odds.sum(1, keepdims=True)
        faults = {"reversed": scores[:, ::-1].copy(), "one column": scores[:, 1]}
        return faults.get(self.fault, scores)

    def tables(self, feature_names):
        columns = feature_names if self.fault == "needs names" else list("abcdefgh")
        table = {"rows": ["no", "yes"], "columns": columns, "caption": ""}
        return {"Means": table | {"values": self.fitted["means"]}}


FAULTS = {
    (Dense, "logits"): ("shapes", "not probabilities"),
    (Dense, "needs two steps"): ("short input", "IndexError"),
    (Dense, "500 positions"): ("long input", "RuntimeError"),
    (Dense, "unit length"): ("silent input", "NaN or infinity"),
    (Dense, "batch mean"): ("independence", "rest of its batch"),
    (Dense, "always drops"): ("determinism", "another output the second time"),
    (Dense, "0 / 0"): ("loss", "must be 0"),
    (Dense, "counts unknowns"): ("loss", "Unknown targets change the loss"),
    (Dense, "detached"): ("gradients", "No gradient flows"),
    (Dense, "reversed"): ("learning", "gets 0% right"),
    (Dense, "always two"): ("learning", "Error"),
    (Dense, "plain tensor"): ("save and load", "parameters and buffers"),
    (Frames, "pools"): ("shapes", "steps=131"),
    (Frames, "masks late"): ("gradients", "NaN or infinity"),
    (Means, "one column"): ("shapes", "classes=2"),
    (Means, "batch mean"): ("independence", "rest of its batch"),
    (Means, "unseeded"): ("determinism", "Two builds from one seed"),
    (Means, "reversed"): ("learning", "gets 0% right"),
    (Means, "ignores targets"): ("learning", "gets 0% right"),
    (Means, "needs names"): ("tables", "shaped (rows, columns)"),
    (Means, "untrusted"): ("save and load", "Foreign"),
    (Means, "learns aside"): ("save and load", "`fitted`"),
}


@pytest.mark.parametrize(("plugin", "fault"), FAULTS)
def test_a_broken_head_fails(plugin, fault):
    check, words = FAULTS[plugin, fault]
    result = coughkit.check_plugin(plugin, {"fault": fault})
    assert words in {failure.check: failure.detail for failure in result.failures}[check]


def test_the_sound_heads_pass_and_every_check_has_a_fault():
    outcomes = [o for head in (Dense, Frames, Means) for o in coughkit.check_plugin(head).outcomes]
    assert {outcome.status for outcome in outcomes} == {"passed"}
    assert {o.check for o in outcomes} == {"settings", *(check for check, _ in FAULTS.values())}


def test_a_head_that_wrongly_claims_to_need_no_sequence_fails():
    class Claims(Dense):
        pooled_only = True

        def forward(self, encoding):
            return self.linear(encoding.pooled) + encoding.sequence[:, 0, :1]

    assert [failure.check for failure in coughkit.check_plugin(Claims).failures] == ["pooled only"]
