"""`coughkit score`: read the two sides, match their names, pair the recordings and compare."""

from coughkit.counting.score.command import score

__all__ = ["score"]
