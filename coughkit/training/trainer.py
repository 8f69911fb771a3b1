"""Running a `Learner` under Lightning, with a progress bar and a checkpoint every epoch."""

import io
import logging
import warnings
import zipfile
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.strategies import DDPStrategy

from coughkit.errors import CoughkitError
from coughkit.settings import to_plain
from coughkit.system.files import atomic
from coughkit.system.launcher import launched_layout
from coughkit.system.progress import log, progress_bar
from coughkit.system.runtime import keep_freed_memory
from coughkit.training.learner import Learner
from coughkit.training.loggers import close_logger, make_logger
from coughkit.training.processes import PATIENCE, ask_first, cluster_environment

WORK = "checkpoints"
"""The folder of a run's unfinished work."""


class _AtomicCheckpoints(TorchCheckpointIO):
    """Writes `path` and no other.

    Before a SLURM requeue Lightning saves one more, in mid-epoch. A resume from it would not be
    exact, and the next fold would start from it, having been trained on its own test subjects.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        if Path(path) != self.path:
            return
        buffer = io.BytesIO()  # torch hides a full disk behind an error of its own
        torch.save(checkpoint, buffer)
        with atomic(Path(path)) as temporary:
            temporary.write_bytes(buffer.getbuffer())


class _EveryEpoch(pl.callbacks.Checkpoint):
    """Lightning runs a `Checkpoint` after the module's own hooks, so the history is complete."""

    def __init__(self, path: Path, title: str) -> None:
        self.path, self.title = path, title
        self.bar: Any = None

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        if trainer.logger:
            trainer.logger.log_hyperparams(to_plain(module.settings))
        self.bar = progress_bar(self.title, total=module.total_updates, done=trainer.global_step)

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.bar.update()

    def on_train_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        self.bar.set_postfix(module.history[-1], refresh=False)
        if trainer.logger:
            trainer.logger.log_metrics(module.history[-1], trainer.global_step)
        # The last epoch is not saved: a resume repeats it, and so ends as an unbroken run does.
        if not module.finished and trainer.global_step < module.total_updates:
            trainer.save_checkpoint(self.path, weights_only=False)


def _is_whole(checkpoint: Path) -> bool:
    """A checkpoint is a zip file, whose checksums torch writes but does not read."""
    try:
        with zipfile.ZipFile(checkpoint) as archive:
            return archive.testzip() is None and bool(archive.namelist())
    except Exception:  # zipfile has many errors for a damaged header
        return False


def _log_names(checkpoint: Path) -> tuple[str, str]:
    """The run's folder, and the network's place in it, as 'candidates-mfcc-fold-1-seed-0'."""
    work = next((folder for folder in checkpoint.parents if folder.name == WORK), checkpoint)
    inner = checkpoint.relative_to(work).parent.parts
    return work.parent.name, "-".join([*inner, checkpoint.name.partition(".")[0]])


def train(learner: Learner, checkpoint: Path, title: str) -> None:
    """Train to the end, from `checkpoint` if it exists."""
    settings = learner.settings
    for name in ("pytorch_lightning", "lightning_fabric", "lightning"):
        logging.getLogger(name).setLevel(logging.ERROR)
    if settings.accelerator == "gpu" and not torch.accelerator.is_available():
        raise CoughkitError("train.accelerator=gpu, but torch finds no GPU. Use auto or cpu.")
    keep_freed_memory()
    machines, devices = launched_layout() or (1, settings.devices)
    strategy: Any = "auto"
    if machines * devices > 1:
        strategy = DDPStrategy(find_unused_parameters=True, timeout=PATIENCE)
    hooks = _EveryEpoch(checkpoint, title)
    logger = make_logger(settings, *_log_names(checkpoint.absolute()))
    if resumes := ask_first(_is_whole, checkpoint):
        log.info("%s: resuming from the last finished epoch.", title)
    elif checkpoint.exists():
        log.warning("%s is damaged, so this network is trained again from its start.", checkpoint)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(pytorch_lightning|lightning_fabric|torch)\b")
        trainer = pl.Trainer(
            accelerator=settings.accelerator,
            devices=devices,
            num_nodes=machines,
            strategy=strategy,
            plugins=[_AtomicCheckpoints(checkpoint), cluster_environment()],
            # Under SLURM, Lightning resumes from any hpc_ckpt file here. This folder never has one.
            default_root_dir=checkpoint.with_suffix(""),
            max_epochs=-1,
            max_steps=settings.max_steps or -1,
            callbacks=[hooks],
            logger=logger,
            enable_progress_bar=False,
            enable_model_summary=False,
            reload_dataloaders_every_n_epochs=1,
            use_distributed_sampler=False,
        )
        try:
            trainer.fit(learner, ckpt_path=checkpoint if resumes else None, weights_only=True)
        except SystemExit:
            if trainer.interrupted:  # Lightning turns Ctrl-C into an exit
                raise KeyboardInterrupt from None
            raise
        finally:
            if hooks.bar is not None:
                hooks.bar.close()
            close_logger(logger)
