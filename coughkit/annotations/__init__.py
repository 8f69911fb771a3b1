"""Timed labels, as annotation tools save them.

`formats` finds which reader a file needs, and each reader gives a `LabelFile` of uninterpreted
marks. `column_choice` and `tier_choice` pick among them, `words` says what a label means, and
`batch` does all this for a set of files, with a `summary` of what it did.

The readers are our own, since the libraries for these formats give part of a cut-short TextGrid
without a word (praatio), or parse XML with no limits (pympi). The tests read what Praat and pympi
write.
"""

from coughkit.annotations.batch import Labels, read_batch, read_dataset_labels
from coughkit.annotations.rules import LabelRules

__all__ = ["LabelRules", "Labels", "read_batch", "read_dataset_labels"]
