"""Models, data and results as ordinary objects. Each must agree with coughkit's own commands."""

import pickle
import shutil

import numpy as np
import pandas
import pytest
import pytorch_lightning as pl
import torch
from helpers import FAINT, TINY, calls_to, read_csv, write_noise
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import coughkit
from coughkit_plugins.backbones.counter import CounterNet

pytestmark = pytest.mark.usefixtures("quick_runs")
HEADS = {"disease": "linear", "probe": {"name": "logistic", "label": "disease"}, "age": "ridge"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("objects")
    keys = {"train.logger": "csv", "train.log_dir": folder / "logs", "seeds": [0, 1]}
    return coughkit.run(TINY | {"heads": HEADS}, keys, out=folder / "mine")


@pytest.fixture
def files(tmp_path):
    return [
        write_noise(tmp_path / f"audio/{seed:03d}.wav", seed, 1 + seed / 10) for seed in range(6)
    ]


def test_embed_writes_a_vector_for_each_file_and_uses_the_cache(cli, files, tmp_path, monkeypatch):
    (tmp_path / "audio/002.wav").write_text("not audio")
    code, _, notices = cli("embed", "counter", tmp_path / "audio", "--out", tmp_path / "out")
    vectors, rows = (
        np.load(tmp_path / "out/embeddings.npy"),
        read_csv(tmp_path / "out/embeddings.csv"),
    )
    assert code == 1 and "002.wav" in notices and len(rows) == len(vectors) == 5
    assert (rows[2]["file"], rows[2]["model"]) == (files[3].as_posix(), coughkit.load_model().name)
    sound = torch.from_numpy(coughkit.read_audio(files[3]))[None]
    assert vectors[2] == pytest.approx(
        coughkit.load_module().encode(sound).pooled[0].detach().numpy(), abs=1e-5
    )
    passes = calls_to(monkeypatch, CounterNet, "forward")
    for model in ("counter", coughkit.load_model()):
        assert np.array_equal(coughkit.embed(model, files[3:]).vectors, vectors[2:]) and not passes


def test_embed_takes_a_named_backbone_and_its_keys(cli, files, tmp_path):
    assert cli("embed", "identity", files[0], "frontend=mfcc", "--out", tmp_path / "a")[0] == 0
    code, _, notices = cli("embed", "ast", files[0], "size=tiny", "--out", tmp_path / "b")
    assert code == 0 and "random weights" in notices
    assert (
        "neither a saved model nor a backbone"
        in cli("embed", "conuter", files[0], "--out", tmp_path / "c")[2]
    )
    assert (
        "cannot be changed"
        in cli("embed", "counter", files[0], "width=3", "--out", tmp_path / "c")[2]
    )


def test_the_embedder_is_a_scikit_learn_transformer(files):
    embedder = coughkit.Embedder("counter", sample_rate=16000)
    expected = coughkit.embed("counter", files).vectors
    for given in (
        files,
        pandas.DataFrame({"file": list(map(str, files))}),
        list(map(coughkit.read_audio, files)),
    ):
        assert pickle.loads(pickle.dumps(clone(embedder).fit(given))).transform(
            given
        ) == pytest.approx(expected, abs=1e-5)
    assert (
        len(
            cross_val_score(
                make_pipeline(embedder, LogisticRegression()),
                files,
                [0, 1] * 3,
                cv=2,
                error_score="raise",
            )
        )
        == 2
    )
    assert embedder.set_output(transform="pandas").fit_transform(files).shape == expected.shape
    assert not np.allclose(embedder.set_params(model="identity").transform(files), expected)


def test_a_module_and_an_array_give_the_scores_of_predict(run, files):
    rows, sound = coughkit.predict(run.folder, files[0]).rows, coughkit.read_audio(files[0])
    for given in (sound, torch.from_numpy(sound), np.stack([sound, sound], axis=1)):
        of_array = coughkit.predict(run.folder, given, sample_rate=16000).rows
        assert of_array == [row | {"file": "array"} for row in rows]
    with pytest.raises(coughkit.CoughkitError, match="needs its rate"):
        coughkit.predict(run.folder, sound)
    module = coughkit.load_module(run.folder)
    scores = module(waveforms := torch.from_numpy(sound)[None].requires_grad_())
    assert [scores[row["task"]][0, -1].item() for row in rows] == pytest.approx(
        [row["score"] for row in rows], abs=1e-4
    )
    scores["disease"][0, 1].backward()
    assert waveforms.grad.any() and not module.training
    assert module.state_dict().keys() and coughkit.load_module()(waveforms)["cough"].shape[::2] == (
        1,
        2,
    )


def test_predict_prints_headings_and_decisions(run, files, cli, tmp_path):
    heading, disease, _, age, *_ = cli("predict", run.folder, files[0], "--out", tmp_path / "out")[
        1
    ].splitlines()
    rows = read_csv(tmp_path / "out/predictions.csv")
    assert heading.split() == ["File", "Task", "Score", "Decision", "Note"]
    assert disease.split()[-1] == ("negative", "positive")[int(rows[0]["predicted"])]
    assert float(age.split()[-1]) == pytest.approx(float(rows[2]["score"]), abs=0.1)


def test_a_recipes_data_trains_a_plain_lightning_module(run):
    data = coughkit.RecipeData(TINY | {"heads": HEADS}, ["augment.waveform=[{name: Gain, p: 1}]"])
    splits = run.to_frame("splits")
    for part, recordings in data.recordings.items():
        assert {recording.subject for recording in recordings} == set(
            splits[splits.part == part].subject
        )

    def epoch(loader):
        return torch.cat([waveforms for waveforms, _ in loader])

    train, val = data.train_dataloader(), data.val_dataloader()
    assert not torch.equal(epoch(train), epoch(train)) and torch.equal(epoch(val), epoch(val))
    stored = {coughkit.read_audio(recording.path).tobytes() for recording in data.recordings["val"]}
    assert {clip.numpy().tobytes() for clip in epoch(val)} == stored

    class Mine(pl.LightningModule):
        def __init__(self):
            super().__init__()
            self.encoder = coughkit.load_module("identity").train()
            self.head = torch.nn.Linear(self.encoder.dim, 2)

        def training_step(self, batch, _):
            return torch.nn.functional.cross_entropy(
                self.head(self.encoder(batch[0])), batch[1]["disease"]
            )

        validation_step = training_step

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0.01)

    trainer = pl.Trainer(
        max_epochs=2, logger=False, enable_checkpointing=False, enable_progress_bar=False
    )
    trainer.fit(Mine(), data)
    assert trainer.global_step == 4


def test_results_are_frames_and_show_as_text_in_a_notebook(run, files, tmp_path):
    auroc = run.to_frame().set_index(["task", "measure"]).loc["disease", "auroc"]
    assert auroc.value == run.metrics["tasks"]["disease"]["metrics"]["auroc"]["value"]
    risky = files[0].rename(tmp_path / "<script>.wav")
    count = coughkit.count(risky, threshold=FAINT, out=tmp_path / "count")
    assert list(count.to_frame("events").score) == [event.score for event in count.events]
    twin = shutil.copytree(run.folder, tmp_path / "twin")
    for result in (
        *(run, count, coughkit.predict(run.folder, risky), coughkit.embed("counter", risky)),
        *(coughkit.compare([run.folder, twin]), coughkit.review(tmp_path / "count", listen=False)),
        coughkit.score(tmp_path / "count", tmp_path / "count"),
        coughkit.audit("synthetic", ["dataset.subjects=4"]),
    ):
        shown = result._repr_html_()
        assert len(result.to_frame()) and "<table" in shown and "<script>" not in shown
    with pytest.raises(coughkit.CoughkitError, match="Did you mean 'predictions'"):
        run.to_frame("prediction")


def test_loggers_get_each_epoch_and_are_off_by_default(run, tmp_path, monkeypatch):
    logged = read_csv(run.folder.parent / "logs/mine/fold-1-seed-1/version_0/metrics.csv")
    history = run.metrics["training"][1]["history"]
    assert [float(row["val_loss"]) for row in logged] == pytest.approx(
        [row["val_loss"] for row in history]
    )
    monkeypatch.chdir(tmp_path)
    coughkit.run(TINY, out="plain")
    assert [path.name for path in tmp_path.iterdir()] == ["plain"]
    coughkit.run(TINY, ["train.logger=tensorboard"], out="shown")
    events = EventAccumulator("runs/logs/shown/fold-1-seed-0/version_0").Reload()
    assert len(events.Scalars("train_loss")) == 2
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    with pytest.raises(coughkit.CoughkitError, match="pip install wandb"):
        coughkit.run(TINY, ["train.logger=wandb"], out="none")
