"""Near copies: recordings that share a sound after re-encoding, a change of gain, or cutting."""

from coughkit.data.copies.search import Match, find_copies
from coughkit.data.copies.signatures import Signatures

__all__ = ["Match", "Signatures", "find_copies"]
