"""coughkit export."""

import coughkit
from coughkit.cli.options import ModelArgument, Out, Overwrite
from coughkit.system.fresh import fresh_folder


def export(model: ModelArgument = "counter", out: Out = None, overwrite: Overwrite = False) -> None:
    """Write a saved model as ONNX, from waveform to scores."""
    print(coughkit.export(model, out or fresh_folder("export"), overwrite=overwrite))
