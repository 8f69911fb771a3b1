"""`coughkit score`: read the two sides, match their names, pair the recordings and compare."""

from coughkit.agreement.command import score

__all__ = ["score"]
