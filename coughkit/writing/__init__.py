"""The one way in which commands write their results: all together, and losing nothing."""

from coughkit.writing.folder import Outputs, ResultsFolder, claim, fresh_folder, numbered_folders

__all__ = ["Outputs", "ResultsFolder", "claim", "fresh_folder", "numbered_folders"]
