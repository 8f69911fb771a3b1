"""The settings by which a user's own data says how its timed labels are read."""

from typing import Annotated

CoughLabels = Annotated[tuple[str, ...], "words beside 'cough' that mark one"]
NotCoughLabels = Annotated[tuple[str, ...], "timed labels that are never to count as coughs"]
LabelColumn = Annotated[
    tuple[str, ...], "the timed labels' column to read, if not the one that says cough"
]
Tier = Annotated[tuple[str, ...], "the tier or annotator to read, if not the one that says cough"]
Encoding = Annotated[str | None, "code page of text that is not Unicode, as cp1251"]
