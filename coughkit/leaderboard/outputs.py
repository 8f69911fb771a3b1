"""The files that a benchmark leaves."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from coughkit.formats.bench import Results
from coughkit.inference.fingerprints import digest_of, source_digest
from coughkit.leaderboard.cache import core_sources
from coughkit.leaderboard.results import RESULTS_FILE, write_results
from coughkit.leaderboard.standings import COLUMNS, Standing, standings
from coughkit.report.leaderboard import leaderboard_markdown, leaderboard_page
from coughkit.system.checksums import is_intact, seal
from coughkit.system.files import cache_folder, write_csv, write_records, write_text
from coughkit.system.results import ResultFiles

INPUTS = ("suite.yaml", "splits.csv")
OUTPUTS = ResultFiles(
    "bench", RESULTS_FILE, ("leaderboard.csv", "leaderboard.md", "report.html", *INPUTS)
)


def write_inputs(folder: Path, suite_text: str, splits: Sequence[Sequence[Any]]) -> None:
    """What was run, and on which recordings."""
    write_text(folder / "suite.yaml", suite_text)
    write_csv(folder / "splits.csv", ("task", "file", "subject", "fold", "part"), splits)


def write_leaderboard(folder: Path, results: Results) -> list[Standing]:
    """The leaderboard in its three forms, and results.json. Returns the lines of the CSV."""
    lines = standings(results)
    write_results(folder / RESULTS_FILE, results)
    write_records(folder / "leaderboard.csv", lines, COLUMNS)
    write_text(folder / "leaderboard.md", leaderboard_markdown(results, lines))
    # Drawing the charts would take longer than all the rest of a run from the cache.
    code = source_digest(core_sources(["leaderboard", "report"]))
    page = cache_folder("bench") / f"{digest_of([asdict(results), code])[:32]}.html"
    if not is_intact(page):
        leaderboard_page(results, lines).write(page)
        seal(page)
    write_text(folder / "report.html", page.read_text("utf-8"))
    return lines
