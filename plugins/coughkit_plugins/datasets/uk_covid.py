"""The UK COVID-19 Vocal Audio Dataset."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from coughkit.contracts import POSITIVE, Part, Recording
from coughkit.contracts.sources import OnRequest, PublishedDataset, ZenodoRecord
from coughkit.data.locating import AudioIndex, find_table
from coughkit.data.tables import Table, read_table
from coughkit.data.text import class_name, is_missing, key
from coughkit.errors import CoughkitError
from coughkit_plugins.datasets import cells
from coughkit_plugins.datasets.manifest import PARTS

ID = "participant_identifier"
EMPTY_WAV_BYTES = 44
RESULTS = {**cells.YES_NO, "unknown/void": None}
ATTRIBUTES = (
    "recruitment_source",
    "smoker_status",
    "wearing_mask",
    "respiratory_condition_asthma",
    "symptom_cough_any",
    "symptom_none",
)
OPERA_LISTS: dict[Part, str] = {
    "train": "cough_training_files_downsample.npy",
    "val": "cough_val_files_downsample.npy",
    "test": "cough_testing_files_downsample.npy",
}


class UkCovid(PublishedDataset):
    """Coughs of 72,999 people with a PCR result, `covid`, and the publisher's matched splits."""

    credit = (
        "UK COVID-19 Vocal Audio Dataset, by Budd et al. (UK Health Security Agency). Open "
        "Government Licence 3.0."
    )
    caution = (
        "The authors of the UK COVID-19 set found no evidence that audio improves on asking about "
        "symptoms. Only a matched test part removes the effect of how people were recruited."
    )
    sources = {
        "open": ZenodoRecord(10043978),
        "full": OnRequest(
            "The full edition, with speech, needs a data sharing contract: apply to the UK Health "
            "Security Agency at DataAccess@ukhsa.gov.uk. The open edition holds every cough."
        ),
    }

    def __init__(
        self,
        *,
        root: Annotated[Path, "the folder with the three tables and the audio"],
        split: Annotated[
            Literal["standard", "matched", "matched-test", "opera"] | None,
            "matched-test trains on the standard part; opera is its Task 2; null takes everyone",
        ] = "standard",
        sound: Annotated[
            Literal["cough", "three_cough"], "which of each person's recordings to use"
        ] = "cough",
        opera_lists: Annotated[
            Path | None, "OPERA's repository or its datasets/covidUK; or a table of file and split"
        ] = None,
    ) -> None:
        super().__init__()
        if split == "opera" and opera_lists is None:
            raise CoughkitError(
                "OPERA's Task 2 is a sample that only its own lists give. Clone "
                "github.com/evelyn0414/OPERA, and set dataset.opera_lists to that folder."
            )
        self.root, self.split, self.sound, self.opera_lists = root, split, sound, opera_lists

    def recordings(self) -> Iterator[Recording]:
        """One recording for each person in the split."""
        people, audio = self._table("participant_metadata.csv"), self._table("audio_metadata.csv")
        places, covid = cells.rows_by(people, ID), cells.coded(people, "covid_test_result", RESULTS)
        file = audio.require(f"{self.sound}_file_name")
        sizes = audio.numbers(audio.require(f"{self.sound}_size"))
        parts, index, empty = self._parts(audio), AudioIndex(self.root), 0
        for name, number in cells.rows_by(audio, ID).items():
            if self.split and name not in parts:
                continue
            if is_missing(audio.rows[number][file]) or (sizes[number] or 0) <= EMPTY_WAV_BYTES:
                empty += 1
                continue
            if name not in places:
                raise audio.error(
                    number, f"'{name}' is not in {people.path.name}. Use tables of one edition."
                )
            row = people.rows[places[name]]
            yield Recording(
                index.locate(audio.rows[number][file]),
                name,
                cells.known(covid=covid[places[name]], sex=cells.sex_label(row.get("gender"))),
                attributes=cells.person(row.get("gender"), row.get("age"))
                | cells.answers(row, ATTRIBUTES),
                split=parts.get(name),
            )
        if empty:
            self.notes.append(f"{empty} participant(s) gave no '{self.sound}' recording.")

    def _table(self, name: str) -> Table:
        return find_table(self.root, name, ID, "the UK COVID-19 set")

    def _parts(self, audio: Table) -> dict[str, Part]:
        """The part of each participant who is in one."""
        if self.split is None:
            return {}
        if self.split == "opera" and self.opera_lists:
            return _opera_parts(self.opera_lists, audio)
        table = self._table("train_test_splits.csv")
        column = table.require("matched_train_splits" if self.split == "matched" else "splits")
        named = {row[ID]: key(row[column]).removeprefix("matched_") for row in table.rows}
        parts = {name: PARTS[part] for name, part in named.items() if part in PARTS}
        if self.split == "standard":
            return parts
        parts = {name: part for name, part in parts.items() if part != "test"}
        matched = table.require("in_matched_rebalanced_test")
        tested = [row[ID] for row in table.rows if class_name(row[matched]) == POSITIVE]
        return parts | dict.fromkeys(tested, "test")


def _opera_parts(lists: Path, audio: Table) -> dict[str, Part]:
    listed = _listed_in_table(lists) if lists.is_file() else _listed_in_arrays(lists)
    file = audio.require("cough_file_name")
    owners = {row[file]: row[ID] for row in audio.rows}
    if strangers := sorted(listed.keys() - owners.keys()):
        raise CoughkitError(
            f"{len(strangers)} of the files listed in {lists} are not in {audio.path}, such as "
            f"'{strangers[0]}'. Use OPERA's lists of coughs and the table as published."
        )
    return {owners[name]: part for name, part in listed.items()}


def _listed_in_table(path: Path) -> dict[str, Part]:
    table = read_table(path, ["file"])
    pairs = zip(table.rows, cells.coded(table, "split", PARTS), strict=True)
    return {row["file"]: part for row, part in pairs if part}


def _listed_in_arrays(folder: Path) -> dict[str, Part]:
    listed: dict[str, Part] = {}
    for part, name in OPERA_LISTS.items():
        places = (folder / name, folder / "datasets" / "covidUK" / name)
        if (path := next((place for place in places if place.is_file()), None)) is None:
            raise CoughkitError(
                f"{folder} holds no {name}. Set dataset.opera_lists to a clone of "
                "github.com/evelyn0414/OPERA."
            )
        try:
            listed |= dict.fromkeys(map(str, np.load(path, allow_pickle=False).ravel()), part)
        except (ValueError, EOFError, AttributeError):
            raise CoughkitError(
                f"{path} is not a plain array of file names. Fetch it from OPERA again."
            ) from None
    return listed
