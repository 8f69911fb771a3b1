"""The one way in which commands write their results: all together, and losing nothing."""

from coughkit.writing.folder import Outputs, ResultsFolder, claim, notes_of
from coughkit.writing.fresh import drop_unused_folders, fresh_folder

__all__ = ["Outputs", "ResultsFolder", "claim", "drop_unused_folders", "fresh_folder", "notes_of"]
