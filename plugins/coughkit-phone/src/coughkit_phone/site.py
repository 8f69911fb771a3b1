"""The page's files: the same for a ward's server, any web host, or a folder on disk."""

import base64
import json
from pathlib import Path

from coughkit.errors import CoughkitError
from coughkit.inference.saved import GRAPH_FILE, SHIPPED, load_model
from coughkit.system.checksums import has_digest
from coughkit.system.results import ResultFiles, claim

PAGE = Path(__file__).with_name("page")
INDEX = "index.html"


def site_files(model: str | Path = SHIPPED) -> dict[str, bytes]:
    """Each file's content, by name."""
    if not (PAGE / "runtime.js").exists():
        raise CoughkitError("coughkit-phone lacks its runtime. Install it again with pip.")
    files = {file.name: file.read_bytes() for file in PAGE.iterdir() if file.is_file()}
    description = describe(model) | {"is_default": model == SHIPPED}
    return files | {"model.js": f"const MODEL = {json.dumps(description)};\n".encode()}


def export(out: str | Path, model: str | Path = SHIPPED, *, overwrite: bool = False) -> Path:
    """Write the page into the folder `out`, and return its index.html."""
    files = site_files(model)
    outputs = ResultFiles("phone", INDEX, tuple(name for name in files if name != INDEX))
    with claim(out, outputs, overwrite) as folder:
        for name, content in files.items():
            (folder.staging / name).write_bytes(content)
        folder.publish()
    return folder.path / INDEX


def describe(model: str | Path) -> dict[str, object]:
    """All that the page needs of a counter, with its graph."""
    saved = load_model(model)
    task, about = saved.detection_task(), saved.info["onnx"]
    if not about or task.decode.method != "onsets" or about["n_fft"].bit_count() != 1:
        raise CoughkitError(
            f"The page cannot run '{saved.name}'. It takes a shipped counter, or one that was "
            "fine-tuned from it."
        )
    graph, digest = saved.folder / GRAPH_FILE, about.get("sha256")
    if digest and not has_digest(graph, digest):
        raise CoughkitError(f"{graph} is missing or damaged. Copy the whole model folder again.")
    return {key: value for key, value in about.items() if key != "sha256"} | {
        "name": saved.name,
        "sample_rate": saved.sample_rate,
        "threshold": task.event_threshold,
        "min_gap_s": task.decode.min_gap_s,
        "graph": base64.b64encode(graph.read_bytes()).decode(),
    }
