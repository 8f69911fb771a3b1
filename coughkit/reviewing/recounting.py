"""The public `count`, which keeps a review's corrections when it counts into the same folder."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec

from coughkit.counting.count import count as count_automatically
from coughkit.counting.result import CountResult
from coughkit.errors import CoughkitError
from coughkit.reviewing.command import review
from coughkit.reviewing.decisions import DECISIONS
from coughkit.system.progress import log

Arguments = ParamSpec("Arguments")


def _then_corrected(counter: Callable[Arguments, CountResult]) -> Callable[Arguments, CountResult]:
    """A count writes the patients' pages anew, and knows nothing of reviews."""

    @functools.wraps(counter)
    def count_and_correct(*arguments: Arguments.args, **options: Arguments.kwargs) -> CountResult:
        result, out = counter(*arguments, **options), options.get("out")
        if isinstance(out, str | Path) and (Path(out).expanduser() / DECISIONS).exists():
            try:
                log.info("%s", review(out, listen=False))
            except CoughkitError as error:
                result.warnings.append(f"The review's corrections were not applied. {error}")
                log.warning("%s", result.warnings[-1])
        return result

    return count_and_correct


count = _then_corrected(count_automatically)
count.__module__ = __name__  # where pickle looks for it, as when it is given to a pool of processes
