"""`coughkit review`: a local page on which a person confirms and corrects a count.

`counted` opens the count, `nights` divides it into sittings and samples, and `decisions` is the log
of what the reviewer said. `corrections` and `outputs` follow from that log alone.
"""

from coughkit.reviewing.command import review

__all__ = ["review"]
