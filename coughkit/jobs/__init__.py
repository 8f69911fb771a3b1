"""The commands that train nothing, as functions."""
