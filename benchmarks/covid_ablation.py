"""What each of Wang et al.'s steps adds on covid19-cough, all on the same five folds.

python benchmarks/covid_ablation.py ROOT --out DIR [--only NAME ...]

Finished runs are kept, so it resumes. The validation column is the one to choose by.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

import coughkit
from coughkit.report.page import interval
from coughkit.system.parallel import run_jobs

EAT = ["backbone={name: eat, size: tiny}", "train.lr=0.0005", "train.epochs=6"]
VARIANTS = {
    "mfcc": ["frontend.name=mfcc", "backbone.name=identity", "heads.covid.name=logistic"],
    "plain": [],
    "augmentation": ["augment.waveform=true", "augment.spectrogram=true"],
    "sam": ["train.sam=true"],
    "segments": ["segmenter.name=onset", "train.crop_s=null", "train.clips_per_epoch=2000"],
    "eat": EAT,
    "eat-pretrained": ["init={out}/pretraining/model", *EAT[1:]],
    "counter": ["init=counter-1"],
}


def run_once(job: tuple[str, list[str], Path]) -> dict[str, Any]:
    """A run's metrics, training it unless it is finished."""
    recipe, overrides, folder = job
    if not (folder / "metrics.json").exists():
        coughkit.run(recipe, overrides, out=folder)
    return json.loads((folder / "metrics.json").read_text())


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument(
        "--only", nargs="+", choices=[*VARIANTS, "best"], default=[*VARIANTS, "best"]
    )
    options = parser.parse_args()
    data = f"dataset.root={options.root}"
    if "eat-pretrained" in options.only:
        run_once(("pretrain/eat-tiny", [data], options.out / "pretraining"))
    jobs = [
        (
            "covid/best" if name == "best" else "covid/quick",
            [data, *(text.replace("{out}", str(options.out)) for text in VARIANTS.get(name, []))],
            options.out / name,
        )
        for name in options.only
    ]
    print("| Model | Validation | All | Call centre | Telegram |\n|---|---|---|---|---|")
    for name, run in zip(options.only, run_jobs(run_once, jobs), strict=True):
        task = run["tasks"]["covid"]
        cells = [
            interval(part["metrics"]["auroc"]) for part in (task, *task["by"]["source"].values())
        ]
        print(
            f"| {name} | {np.mean(task['validation_auroc']):.3f} | {' | '.join(cells)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
