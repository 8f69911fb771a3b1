"""The training part of the CODA TB DREAM Challenge."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from coughkit.contracts import Recording
from coughkit.contracts.sources import OnRequest, PublishedDataset
from coughkit.data.locating import AudioIndex, find_file, find_table
from coughkit.data.tables import Table
from coughkit_plugins.datasets import cells

ID = "participant"
CLINICAL = "CODA_TB_Clinical_Meta_Info.csv"
ADDITIONAL = "CODA_TB_additional_variables_train.csv"
COUGH_TABLES = {
    "solicited": "CODA_TB_Solicited_Meta_Info.csv",
    "longitudinal": "CODA_TB_Longitudnal_Meta_Info.csv",  # the publisher's spelling
}
ATTRIBUTES = ("tb_prior", "hemoptysis", "weight_loss", "fever", "night_sweats", "smoke_lweek")


class CodaTb(PublishedDataset):
    """Half-second coughs of people tested for tuberculosis in seven countries, labelled `tb`."""

    credit = "CODA TB DREAM Challenge (doi:10.7303/syn31472953), under its terms of use."
    sources = {
        "train": OnRequest(
            "Make a Synapse account, have your profile validated, and request access with a "
            "statement of intended use at https://www.synapse.org/Synapse:syn31472953. Then put "
            "meta_data and raw_data in one folder, and give that as dataset.root."
        )
    }

    def __init__(
        self,
        *,
        root: Annotated[Path, "the folder with meta_data and raw_data"],
        coughs: Annotated[
            Literal["solicited", "longitudinal"], "given in the clinic, or caught by a phone later"
        ] = "solicited",
    ) -> None:
        super().__init__()
        self.root, self.coughs = root, coughs

    def recordings(self) -> Iterator[Recording]:
        """Each cough is a recording of its participant."""
        people, coughs = self._table(CLINICAL), self._table(COUGH_TABLES[self.coughs])
        places, tb = cells.rows_by(people, ID), cells.coded(people, "tb_status", cells.YES_NO)
        countries, index = self._countries(), AudioIndex(self.root)
        file = coughs.require("filename")
        for cough in coughs.rows:
            place = places.get(cough[ID])
            row = {} if place is None else people.rows[place]
            labels = {}
            if place is not None:
                labels = cells.known(tb=tb[place], sex=cells.sex_label(row.get("sex")))
            attributes = cells.person(row.get("sex"), row.get("age"))
            attributes |= cells.answers(row, ATTRIBUTES)
            attributes |= cells.known(country=countries.get(cough[ID]) or None)
            yield Recording(index.locate(cough[file]), cough[ID] or None, labels, None, attributes)

    def _table(self, name: str) -> Table:
        return find_table(self.root, name, ID, "CODA TB")

    def _countries(self) -> dict[str, str]:
        if not find_file(self.root, ADDITIONAL):
            self.notes.append(
                f"Without {ADDITIONAL}, nothing shows whether the model recognises the country."
            )
            return {}
        table = self._table(ADDITIONAL)
        country = table.require("country")
        return {row[ID]: row[country] for row in table.rows}
