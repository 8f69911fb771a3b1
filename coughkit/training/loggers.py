"""Lightning's loggers, for following a long run in another tool. None is on unless asked."""

import importlib.util
import os
from pathlib import Path
from typing import Any

from coughkit.errors import CoughkitError
from coughkit.training.settings import TrainSettings


def require_logger(settings: TrainSettings) -> None:
    """Refuse, before any work, a logger whose package is missing."""
    package = settings.logger
    if package and package != "csv" and not importlib.util.find_spec(package):
        raise CoughkitError(
            f"train.logger={package} needs that package. Run: pip install {package}"
        )


def make_logger(settings: TrainSettings, run: str, network: str) -> Any:
    """For one `network` of a `run`, or else False. Logs are added to, and never replaced."""
    if settings.logger is None:
        return False

    from pytorch_lightning import loggers

    folder = Path(settings.log_dir).expanduser().absolute()
    folder.mkdir(parents=True, exist_ok=True)
    if settings.logger == "csv":
        return loggers.CSVLogger(folder / run, network, flush_logs_every_n_steps=1)
    if settings.logger == "tensorboard":
        return loggers.TensorBoardLogger(folder / run, network, default_hp_metric=False)
    if settings.logger == "mlflow":
        os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
        address = os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{folder / 'mlflow.db'}"
        return loggers.MLFlowLogger(run, network, address)
    project = os.environ.get("WANDB_PROJECT", "coughkit")
    return loggers.WandbLogger(network, folder, project=project, group=run)


def close_logger(logger: Any) -> None:
    """Lightning leaves a W&B run open, and the next network would then be logged into it."""
    if type(logger).__name__ == "WandbLogger":
        logger.experiment.finish()
