"""The JSON files that coughkit writes: a module for each, with its version and its types."""
