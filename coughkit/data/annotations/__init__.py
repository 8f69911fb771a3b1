"""Timed labels, as annotation tools save them.

`formats` finds which reader a file needs, and each reader gives a `LabelFile` of uninterpreted
marks. `column_choice` and `tier_choice` pick among them, `words` says what a label means, and
`batch` does all this for a set of files, with a `summary` of what it did.

The readers are our own, since the libraries for these formats give part of a cut-short TextGrid
without a word (praatio), or parse XML with no limits (pympi). The tests read what Praat and pympi
write.
"""

from coughkit.data.annotations.batch import (
    Batch,
    Labels,
    check_names,
    read_batch,
    read_dataset_labels,
)
from coughkit.data.annotations.headings import FILE_COLUMNS, SUBJECT_COLUMNS, subject_key
from coughkit.data.annotations.marks import MAX_SECONDS
from coughkit.data.annotations.rules import LabelRules
from coughkit.data.tracks import audacity_text

__all__ = [
    "FILE_COLUMNS",
    "MAX_SECONDS",
    "SUBJECT_COLUMNS",
    "Batch",
    "LabelRules",
    "Labels",
    "audacity_text",
    "check_names",
    "read_batch",
    "read_dataset_labels",
    "subject_key",
]
