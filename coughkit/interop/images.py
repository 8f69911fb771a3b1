"""`coughkit images`: a window recipe's inputs as PNG files, by category, subject and class."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import torch
from PIL import Image

from coughkit.audio.clips import cut_span
from coughkit.contracts import Array
from coughkit.contracts.nn import Frontend
from coughkit.data.attributes import attribute_levels, check_attributes
from coughkit.data.cohort import CohortRecording
from coughkit.errors import CoughkitError
from coughkit.experiment.preparation import read_cohort
from coughkit.inference.batching import BATCH_CLIPS
from coughkit.recipe.documents import Overrides
from coughkit.recipe.loading import load_recipe
from coughkit.recipe.schema import Recipe
from coughkit.system.files import write_csv
from coughkit.system.progress import log, progress_bar
from coughkit.system.results import ResultFiles, claim
from coughkit.tasks import Task
from coughkit.tasks.windows import Windows

ROOT, INDEX = "Spectrograms", "images.csv"
OUTPUTS = ResultFiles("images", INDEX, (ROOT,))
CLASS_FOLDERS = ("negatives", "positives")
COLUMNS = ("image", "file", "start_s", "end_s", "label", "subject", "category")
LONGEST_NAME = 60
WINDOWS_DEVICES = r"(?i)con|prn|aux|nul|(com|lpt)\d"


class ImageCounts(TypedDict):
    """The numbers of images, and the cause for each `unreadable` file."""

    positives: int
    negatives: int
    unreadable: dict[str, str]


def images(
    recipe: str | Path | Mapping[str, Any],
    overrides: Overrides = (),
    *,
    out: str | Path,
    by: str | None = None,
    overwrite: bool = False,
) -> ImageCounts:
    """Write Spectrograms/CATEGORY/SUBJECT/positives or negatives/INDEX.png, and images.csv.

    `by` is the attribute that names the categories: `category`, where there is one, if None.
    Returns the numbers of `positives` and `negatives`, and the `unreadable` files with causes.
    """
    checked = load_recipe(recipe, overrides)
    name = next((n for n, head in checked.heads.items() if head.kind is Windows), None)
    if name is None:
        raise CoughkitError(
            "Images are of labelled windows, and this recipe has no task with level: window. "
            "Use one such as detection/vit."
        )
    with claim(out, OUTPUTS, overwrite) as folder:
        drawn = _draw(checked, name, by, folder.staging)
        folder.publish()
    return drawn


def _draw(checked: Recipe, name: str, by: str | None, folder: Path) -> ImageCounts:
    frontend = checked.frontend.build().eval()
    cohort = read_cohort(checked, frontend.sample_rate)
    task = Windows.for_training(name, checked.heads[name].task, cohort.items, 0)
    cohort.keep("unlabelled", [item for item in cohort.items if task.objective.is_labelled(item)])
    check_attributes(cohort.items, [by] if by else [], "--by")
    for warning in cohort.warnings():
        log.warning("%s", warning)
    categories = attribute_levels(cohort.items, by or "category")
    rows = list(_write_images(folder / ROOT, checked, frontend, task, cohort.items, categories))
    if not rows:
        raise CoughkitError(
            "There is no labelled window to draw. Check the segmenter's window_s and gate_db."
        )
    write_csv(folder / INDEX, COLUMNS, rows)
    counts = Counter(row[COLUMNS.index("label")] for row in rows)
    unreadable = dict(cohort.left_out.get("unreadable", []))
    return ImageCounts(positives=counts[1], negatives=counts[0], unreadable=unreadable)


def _write_images(
    root: Path,
    recipe: Recipe,
    frontend: Frontend,
    task: Task,
    items: list[CohortRecording],
    categories: list[str],
) -> Iterator[tuple[Any, ...]]:
    """Yields the rows of the index. A subject's windows are numbered on through their files."""
    segmenter, rate = recipe.segmenter.build(), frontend.sample_rate
    groups, subjects = _folder_names(categories), _folder_names(item.group for item in items)
    numbered: Counter[str] = Counter()
    for item, category in zip(progress_bar("Drawing", items), categories, strict=True):
        waveform = item.audio.waveform()
        spans = np.asarray(segmenter.spans(waveform, rate), float).reshape(-1, 2)
        targets = task.objective.targets(item, spans)
        known = np.flatnonzero(targets >= 0)
        for first in range(0, len(known), BATCH_CLIPS):
            batch = known[first : first + BATCH_CLIPS]
            clips = np.stack([cut_span(waveform, spans[i], rate, segmenter.clip_s) for i in batch])
            for i, picture in zip(batch, _pictures(frontend, clips), strict=True):
                place = Path(groups[category], subjects[item.group], CLASS_FOLDERS[targets[i]])
                path = place / f"{numbered[item.group] + i}.png"
                (root / place).mkdir(parents=True, exist_ok=True)
                Image.fromarray(picture).save(root / path, compress_level=1)
                about = (*spans[i].round(4).tolist(), int(targets[i]), item.group, category)
                yield (ROOT / path).as_posix(), item.name, *about
        numbered[item.group] += len(spans)


@torch.no_grad()
def _pictures(frontend: Frontend, clips: Array) -> Array:
    """Three channels are RGB from -1 to 1. Others become grey, stretched, lowest bin at bottom."""
    features = frontend(torch.from_numpy(clips))
    if features.shape[1] == 3:
        shades = (features.permute(0, 2, 3, 1) + 1) / 2
    else:
        shades = features.flatten(1, 2).flip(1)
        shades = shades - shades.amin(dim=(1, 2), keepdim=True)
        shades = shades / shades.amax(dim=(1, 2), keepdim=True).clamp(min=1e-9)
    return (255 * shades).round().clamp(0, 255).byte().numpy()


def _folder_names(names: Iterable[str]) -> dict[str, str]:
    """A folder of its own for each name, on any file system, and never outside its parent."""
    folders: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(set(names)):
        stem = re.sub(r"[^\w-]+", "_", name)[-LONGEST_NAME:]
        folder = stem = f"{stem}_" if re.fullmatch(WINDOWS_DEVICES, stem) else stem
        copies = 1
        while folder.casefold() in taken:
            copies += 1
            folder = f"{stem}-{copies}"
        taken.add(folder.casefold())
        folders[name] = folder
    return folders
