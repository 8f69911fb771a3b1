"""The combined recipes beside each of their candidates, on real tasks and over several splits.

    python benchmarks/candidates.py data --out runs/candidates

It also writes the tables of two small studies. OUT/coughvid.csv has the coughseg
recordings with coughs, joined to COUGHVID's table of sex and age, and OUT/coswara.csv has the
Coswara people of more-coughs. Finished runs are read and not repeated.
"""

import argparse
import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

import coughkit
from coughkit.system.files import write_csv
from coughkit_plugins.datasets.coughseg import CoughSeg

COLUMNS = ("file", "subject", "sex", "age")
SEXES = ("female", "male")


def rows_of(table: Path) -> list[dict[str, str]]:
    """A publisher's CSV."""
    with table.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_studies(data: Path, out: Path) -> None:
    """Each COUGHVID recording is taken for a person of its own, since there are no ids."""
    told = rows_of(data / "metadata-only/coughvid-v1/metadata_compiled.csv")
    facts = {row["uuid"]: row for row in told if row["gender"] in SEXES}
    coughvid = [
        (
            recording.path,
            recording.path.stem,
            facts[recording.path.stem]["gender"],
            facts[recording.path.stem]["age"],
        )
        for recording in CoughSeg(root=data / "coughseg").recordings()
        if recording.events and recording.path.stem in facts
    ]
    coswara = [
        (data / "more-coughs" / row["path"], row["group"], row["sex"], row["age"])
        for row in rows_of(data / "more-coughs/manifest.csv")
        if row["group"].startswith("coswara")
    ]
    write_csv(out / "coughvid.csv", COLUMNS, coughvid)
    write_csv(out / "coswara.csv", COLUMNS, coswara)


def results(task: str, seed: int, data: Path, out: Path) -> dict[str, Any]:
    """metrics.json of one task on one split."""
    folder, small = (
        out / f"{task}-{seed}",
        [f"dataset.root={out / 'coughvid.csv'}", "heads.copd=null"],
    )
    recipe, keys = {
        "covid": ("covid/auto", [f"dataset.root={data / 'covid19-cough'}"]),
        "sex": ("copd/auto", [*small, "heads.sex={name: linear, positive: female}"]),
        "age": ("copd/auto", [*small, "heads.age=regression"]),
    }[task]
    if not (folder / "metrics.json").exists():
        coughkit.run(recipe, [*keys, f"split.seed={seed}"], out=folder)
    return json.loads((folder / "metrics.json").read_bytes())


def spread(values: list[float]) -> str:
    """The mean and the range."""
    digits = 3 if max(values) <= 1 else 1
    mean, low, high = (
        f"{value:.{digits}f}" for value in (np.mean(values), min(values), max(values))
    )
    return f"{mean} ({low} to {high})"


def main() -> None:
    """Print a row for each task and model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--tasks", nargs="*", default=["covid", "sex", "age"])
    parser.add_argument("--seeds", nargs="*", type=int, default=[0, 1, 2])
    given = parser.parse_args()
    data, out = given.data.absolute(), given.out.absolute()
    write_studies(data, out)
    print("| Task | Model | Mean (range) over the splits |\n|---|---|---|")
    for task in given.tasks:
        runs = [results(task, seed, data, out) for seed in given.seeds]
        splits, metric = [run["tasks"][task] for run in runs], "mae" if task == "age" else "auroc"
        models = {"combined": splits}
        for name in splits[0]["candidates"]:
            models[name] = [split["candidates"][name] for split in splits]
        for level in splits[0]["by"].get("source", ()):
            models[f"combined, within {level}"] = [split["by"]["source"][level] for split in splits]
        rows = {
            name: [split["metrics"][metric]["value"] for split in by_split]
            for name, by_split in models.items()
        }
        if task == "age":
            rows["guessing the mean"] = [
                split["metrics"]["baseline_mae"]["value"] for split in splits
            ]
        rows["minutes"] = [run["seconds"] / 60 for run in runs]
        for name, values in rows.items():
            print(f"| {task} | {name} | {spread(values)} |")


if __name__ == "__main__":
    main()
