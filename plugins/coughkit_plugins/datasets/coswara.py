"""The coughs of Coswara."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge, Le

from coughkit.audio.discovery import audio_files
from coughkit.contracts import NEGATIVE, POSITIVE, Part, Recording
from coughkit.contracts.sources import GitHubRepository, PublishedDataset
from coughkit.data.locating import find_table
from coughkit.data.tables import read_table
from coughkit.data.text import class_name
from coughkit.errors import CoughkitError
from coughkit_plugins.datasets.cells import SEXES, YES_NO, answers, coded, known, person

Sound = Literal["cough-heavy", "cough-shallow"]
SOUNDS: tuple[Sound, ...] = ("cough-heavy", "cough-shallow")
STATUSES = {
    "healthy": NEGATIVE,
    "positive_asymp": POSITIVE,
    "positive_mild": POSITIVE,
    "positive_moderate": POSITIVE,
    "no_resp_illness_exposed": None,
    "recovered_full": None,
    "resp_illness_not_identified": None,
    "under_validation": None,
}
TICK_BOXES = ("cough", "cold", "fever", "asthma")  # ticked or empty, never 'False'
OPERA_UNUSABLE = (
    "9hftEYixyhP1Neeq3fB7ZwITQC53",
    "C7Km0KttQRMMM6UoyocajfgZAOB3",
    "kgjTguvo3vZJTO7F1qO9GxEicbA3",
)
OPERA_PEOPLE = {"smoker": 948, "sex": 2496}


class Coswara(PublishedDataset):
    """A heavy and a shallow cough from each of 2,746 people, labelled `covid`, `sex`, `smoker`."""

    credit = "Coswara, by the LEAP lab of the Indian Institute of Science. CC BY 4.0."
    caution = (
        "Coswara's labels are self-reported, and someone who came back may appear under two ids."
    )
    sources = {"latest": GitHubRepository("iiscleap/Coswara-Data")}

    def __init__(
        self,
        *,
        root: Annotated[Path, "the folder with combined_data.csv, annotations and the audio"],
        split: Annotated[
            Literal["opera-smoker", "opera-sex"] | None,
            "OPERA's Task 8 or 9; null takes every recording, in no part",
        ] = None,
        sound: Annotated[
            Sound | None, "null takes both, or the shallow cough under OPERA's splits"
        ] = None,
        min_quality: Annotated[
            int, Ge(0), Le(2), "by the publisher's listeners: 0 bad, 1 good, 2 excellent"
        ] = 1,
    ) -> None:
        super().__init__()
        self.root, self.split, self.min_quality = root, split, min_quality
        self.sounds = (sound,) if sound else SOUNDS[1:] if split else SOUNDS

    def recordings(self) -> Iterator[Recording]:
        """`covid` sets current cases against the healthy; the others have only `status`."""
        table = find_table(self.root, "combined_data.csv", "id", "Coswara")
        folder, sex = table.path.parent, coded(table, "g", SEXES)
        covid, smoker = coded(table, "covid_status", STATUSES), coded(table, "smoker", YES_NO)
        status = [class_name(cell) for cell in table.cells("covid_status")]
        labels = {
            name: known(covid=covid[n], status=status[n], sex=sex[n], smoker=smoker[n])
            for n, name in enumerate(table.cells("id"))
        }
        quality, audio, poor = _quality(folder), self._audio(folder), 0
        parts = self._opera_parts(labels, quality) if self.split else {}
        for row in table.rows:
            name = row["id"]
            if self.split and name not in parts:
                continue
            for sound in self.sounds:
                if quality.get(f"{name}_{sound}", 0) < self.min_quality:
                    poor += 1
                    continue
                path = audio.get((name, sound), folder / "Extracted_data" / name / f"{sound}.wav")
                attributes = _attributes(row) | {"sound": sound}
                yield Recording(path, name, labels[name], None, attributes, parts.get(name))
        if poor:
            self.notes.append(
                f"{poor} Coswara recordings were passed over, because their quality is unrated or "
                f"under {self.min_quality}."
            )

    def _audio(self, folder: Path) -> dict[tuple[str, str], Path]:
        paths = {(path.parent.name, path.stem): path for path in audio_files(self.root)}
        if not paths and any(folder.glob("*/*.tar.gz.aa")):
            raise CoughkitError(
                f"The audio in {folder} is still packed. Unpack it with the extract_data.py "
                "there, or fetch a copy with 'coughkit download coswara'."
            )
        return paths

    def _opera_parts(
        self, labels: dict[str, dict[str, str]], quality: dict[str, float]
    ) -> dict[str, Part]:
        """Of those with the label and two good coughs, a stratified fifth tests, and so on."""
        from sklearn.model_selection import train_test_split

        label = str(self.split).removeprefix("opera-")
        rest = [
            name
            for name in labels
            if label in labels[name]
            and name not in OPERA_UNUSABLE
            and all(quality.get(f"{name}_{sound}", 0) > 0 for sound in SOUNDS)
        ]
        if len(rest) != OPERA_PEOPLE[label]:
            self.notes.append(
                f"This copy of Coswara has {len(rest)} people for '{label}' where OPERA had "
                f"{OPERA_PEOPLE[label]}, so the split is not OPERA's."
            )
        parts: dict[str, Part] = dict.fromkeys(rest, "train")
        held_out: tuple[Part, ...] = ("test", "val")
        for part in held_out:
            # The draw depends on which class is numbered 1.
            classes = [int(labels[name][label] in (POSITIVE, "female")) for name in rest]
            try:
                rest, drawn = train_test_split(
                    rest, test_size=0.2, random_state=1337, stratify=classes
                )
            except ValueError:
                raise CoughkitError(
                    f"{self.root} has too few people with the label '{label}' for OPERA's split. "
                    "Use the whole of Coswara, or set dataset.split=null."
                ) from None
            parts |= dict.fromkeys(drawn, part)
        return parts


def _attributes(row: dict[str, str]) -> dict[str, str | float]:
    ticked = {
        f"has_{box}": "yes" if class_name(row.get(box)) == POSITIVE else "no" for box in TICK_BOXES
    }
    others = answers(row, ["smoker"]) | known(country=class_name(row.get("l_c")))
    return person(row["g"], row.get("a")) | others | ticked


def _quality(folder: Path) -> dict[str, float]:
    """The listeners' grade for each '<id>_<sound>'."""
    grades = {}
    for sound in SOUNDS:
        table = read_table(folder / "annotations" / f"{sound}_labels.csv", ["filename"])
        for row, grade in zip(table.rows, table.numbers(table.require("quality")), strict=True):
            grades[row["filename"]] = grade or 0
    return grades
