"""COUGHVID, in any of its three versions."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from coughkit.contracts import NEGATIVE, POSITIVE, Part, Recording
from coughkit.contracts.sources import PublishedDataset, ZenodoRecord
from coughkit.data.locating import AudioIndex, find_table
from coughkit.data.tables import Table
from coughkit.data.text import class_name
from coughkit.errors import CoughkitError
from coughkit.settings import Share
from coughkit_plugins.datasets.cells import SEXES, answers, coded, known, person

STATUSES = {"covid-19": POSITIVE, "healthy": NEGATIVE, "symptomatic": None}
OBSTRUCTIVE = {"obstructive_disease": POSITIVE} | dict.fromkeys(
    ("covid-19", "healthy_cough", "lower_infection", "upper_infection"), NEGATIVE
)
OPERA_MIN_SCORE = 0.8
OPERA_TESTED = {"female": 1031, "male": 1924}
# Of the v1 rows that OPERA draws from, in order: any other table would give another split.
OPERA_ROWS_SHA256 = "8b6720da16102632d8779c8292ed6e8cc7e2ed47466ab824cede4a4f2e58cecf"


class Coughvid(PublishedDataset):
    """Crowd-sourced coughs, labelled `covid`, `sex` and, by physicians, `obstructive_disease`."""

    credit = "COUGHVID, by Orlandic, Teijeiro and Atienza (EPFL). CC BY 4.0."
    caution = (
        "In COUGHVID, COVID-19 status is self-reported, and the physicians' labels are "
        "impressions from listening, not diagnoses."
    )
    sources = {
        "v1": ZenodoRecord(4048312),
        "v2": ZenodoRecord(4498364),
        "v3": ZenodoRecord(7024894),
    }

    def __init__(
        self,
        *,
        root: Annotated[Path, "the folder with metadata_compiled.csv and the audio"],
        split: Annotated[
            Literal["opera-covid", "opera-sex"] | None,
            "OPERA's Task 5 or 6, which need v1; null takes every recording, in no part",
        ] = None,
        min_cough_score: Annotated[
            Share, "least cough_detected to keep; OPERA's splits keep their own 0.8"
        ] = 0.8,
    ) -> None:
        super().__init__()
        self.root, self.split = root, split
        self.min_cough_score = OPERA_MIN_SCORE if split else min_cough_score

    def recordings(self) -> Iterator[Recording]:
        """`covid` sets COVID-19 against healthy; the symptomatic have only the label `status`."""
        table = find_table(self.root, "metadata_compiled.csv", "uuid", "COUGHVID")
        scores = table.numbers(table.require("cough_detected"))
        kept = [n for n, score in enumerate(scores) if (score or 0) >= self.min_cough_score]
        if faint := len(scores) - len(kept):
            self.notes.append(
                f"{faint} of COUGHVID's {len(scores)} recordings were passed over, because their "
                f"cough_detected is under {self.min_cough_score:g}."
            )
        covid, sex = coded(table, "status", STATUSES), coded(table, "gender", SEXES)
        parts = _opera_parts(table, kept) if self.split else {}
        physicians, index = _physicians_labels(table), AudioIndex(table.path.parent)
        for number in kept:
            row = table.rows[number]
            labels = physicians[number] | known(
                covid=covid[number], status=class_name(row["status"]), sex=sex[number]
            )
            if self.split and self.split.removeprefix("opera-") not in labels:
                continue
            attributes = person(row["gender"], row.get("age"))
            attributes |= answers(row, ("respiratory_condition", "fever_muscle_pain"))
            path = _audio(index, row["uuid"])
            yield Recording(path, labels=labels, attributes=attributes, split=parts.get(number))


def _audio(index: AudioIndex, uuid: str) -> Path:
    """The published file, even where someone has put a converted copy beside it."""
    published = (index.root / f"{uuid}{suffix}" for suffix in (".webm", ".ogg", ".wav"))
    return next((path for path in published if path.is_file()), None) or index.locate(uuid)


def _physicians_labels(table: Table) -> list[dict[str, str]]:
    """For each row, what most of its physicians say, and who they were.

    `physician` is no attribute: recordings were picked for them by status, so it leaks `covid`.
    """
    physicians = [m[1] for name in table.columns if (m := re.fullmatch(r"diagnosis_(\d+)", name))]
    obstructive = {who: coded(table, f"diagnosis_{who}", OBSTRUCTIVE) for who in physicians}
    labels: list[dict[str, str]] = [{} for _ in table.rows]
    for number, row in enumerate(table.rows):
        if raters := [who for who in physicians if obstructive[who][number]]:
            labels[number] = known(
                obstructive_disease=_majority(obstructive[who][number] for who in raters),
                physician=raters[0] if len(raters) == 1 else "several",
                **{
                    name: _majority(class_name(row.get(f"{name}_{who}")) for who in raters)
                    for name in ("diagnosis", "cough_type", "severity")
                },
            )
    return labels


def _majority(votes: Iterable[str | None]) -> str | None:
    """What more than half of those who answered say."""
    counts = Counter(vote for vote in votes if vote)
    return next((vote for vote, count in counts.items() if 2 * count > counts.total()), None)


def _opera_parts(table: Table, rows: list[int]) -> dict[int, Part]:
    """A fixed number of each sex is tested on, and a quarter of the rest validates.

    The draws are those of pandas' `sample` and scikit-learn's `train_test_split` at OPERA's
    seeds, made with the generator that NumPy promises never to change.
    """
    sexes = {row: class_name(table.rows[row]["gender"]) for row in rows}
    listing = "".join(f"{table.rows[row]['uuid']},{sexes[row]}\n" for row in rows)
    if hashlib.sha256(listing.encode()).hexdigest() != OPERA_ROWS_SHA256:
        raise CoughkitError(
            f"OPERA's splits are drawn from the table of COUGHVID v1 as published, and "
            f"{table.path} is another. Fetch it with 'coughkit download coughvid --edition v1', "
            "or set dataset.split=null split.method=holdout."
        )
    parts: dict[int, Part] = {}
    for sex, tested in OPERA_TESTED.items():
        drawn = np.random.RandomState(0).permutation([row for row in rows if sexes[row] == sex])
        parts |= dict.fromkeys(drawn[:tested].tolist(), "test")
    rest = np.random.RandomState(100).permutation([row for row in rows if row not in parts])
    for place, row in enumerate(rest.tolist()):
        parts[row] = "val" if place < len(rest) / 4 else "train"
    return parts
