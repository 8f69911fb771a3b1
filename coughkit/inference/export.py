"""`coughkit export`: a saved model as one ONNX file."""

from pathlib import Path

from coughkit.errors import CoughkitError
from coughkit.inference.onnx_export import export_waveform_model
from coughkit.inference.saved import SavedModel, load_model
from coughkit.settings import to_plain
from coughkit.system.results import ResultFiles, claim


def export(model: SavedModel | str | Path, out: str | Path, *, overwrite: bool = False) -> Path:
    """Write `out` (a .onnx file, or a folder for model.onnx) and return its path.

    The graph takes `waveform` (1, samples) and gives `scores_TASK` for each task. Its metadata
    has the sample rate, clip length, step, classes and thresholds.
    """
    saved = load_model(model)
    if not saved.tasks:
        raise CoughkitError(
            f"{saved.folder} is a pretrained backbone with no task, so it has no scores to export."
        )
    if saved.stacks:
        raise CoughkitError(
            f"{saved.folder} combines several models, or audio with covariates, which one ONNX "
            "graph cannot hold. Use 'coughkit predict', or run a recipe with a single model."
        )
    path = Path(out) if str(out).lower().endswith(".onnx") else Path(out, "model.onnx")
    path = path.expanduser()
    if path.name == "model.onnx" and path.with_name("model.json").exists():
        raise CoughkitError(f"{path.parent} is a saved model's own folder. Choose another --out.")
    with claim(path.parent, ResultFiles(f"export {path.name}", path.name), overwrite) as folder:
        _write(saved, folder.staging / path.name)
        folder.publish()
    return path


def _write(saved: SavedModel, path: Path) -> None:
    ensemble = saved.ensemble()
    by_frame = any(task.level == "frame" for task in saved.tasks.values())
    clip_s = None if by_frame else ensemble.segmenter.clip_s
    about = {
        "sample_rate": saved.sample_rate,
        "clip_s": clip_s,
        "step_s": saved.networks[0].backbone.step_s,
        "tasks": to_plain(saved.tasks),
    }
    export_waveform_model(saved.networks, clip_s, path, about)
