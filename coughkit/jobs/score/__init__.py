"""`coughkit score`: read the two sides, match their names, pair the recordings and compare."""

from coughkit.jobs.score.job import score

__all__ = ["score"]
