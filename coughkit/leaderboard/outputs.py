"""The files that a benchmark leaves, and reading a results.json that may come from another lab."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from coughkit.data.text import read_bytes
from coughkit.errors import CoughkitError
from coughkit.formats.bench import RESULTS_FORMAT, Results
from coughkit.inference.fingerprints import digest_of, source_digest
from coughkit.leaderboard.cache import Cell, core_sources
from coughkit.leaderboard.standings import Standing, columns_of, standings
from coughkit.recipe.documents import to_yaml
from coughkit.report.leaderboard import leaderboard_markdown, leaderboard_page
from coughkit.report.measures import TITLES
from coughkit.system.checksums import is_intact, seal
from coughkit.system.files import cache_folder, jsonable, write_csv, write_records, write_text
from coughkit.system.results import ResultFiles

RESULTS_FILE, MAX_BYTES = "results.json", 200_000_000
RECIPES = "recipes"
OF_THE_RUN = ("suite.yaml", "splits.csv", "predictions.csv", RECIPES)
"""What only the lab that ran a row has."""
OUTPUTS = ResultFiles(
    "bench", RESULTS_FILE, ("leaderboard.csv", "leaderboard.md", "report.html", *OF_THE_RUN)
)
PREDICTION_COLUMNS = ("task", "model", "seed", "file", "subject", "fold", "label", "score")


def write_records_of_run(
    folder: Path, suite_text: str, splits: Sequence[Sequence[Any]], cells: Sequence[Cell]
) -> None:
    """What was run and on which recordings, every prediction, and a recipe for each row."""
    write_text(folder / "suite.yaml", suite_text)
    write_csv(folder / "splits.csv", ("task", "file", "subject", "fold", "part"), splits)
    lines = [line | {"model": cell.row.model} for cell in cells for line in cell.predictions]
    write_records(folder / "predictions.csv", lines, PREDICTION_COLUMNS)
    for row, recipe, _ in cells:
        if recipe:
            write_text(folder / RECIPES / f"{row.task}.{row.model}.yaml", to_yaml(recipe))


def write_leaderboard(folder: Path, results: Results) -> list[Standing]:
    """The leaderboard in its three forms, and results.json. Returns the lines of the CSV."""
    lines = standings(results)
    # Without indentation, which would give each resample a line.
    write_text(folder / RESULTS_FILE, json.dumps(jsonable(asdict(results))) + "\n")
    write_records(folder / "leaderboard.csv", lines, columns_of(lines))
    write_text(folder / "leaderboard.md", leaderboard_markdown(results, lines))
    # Drawing the charts would take longer than all the rest of a run from the cache.
    code = source_digest(core_sources(["leaderboard", "report"]))
    page = cache_folder("bench") / f"{digest_of([asdict(results), code])[:32]}.html"
    if not is_intact(page):
        leaderboard_page(results, lines).write(page)
        seal(page)
    write_text(folder / "report.html", page.read_text("utf-8"))
    return lines


def results_file(source: str | Path) -> Path | None:
    """The results.json that a path is or holds."""
    path = Path(source).expanduser()
    places = (path / RESULTS_FILE, *([path] if path.suffix == ".json" else []))
    return next((place for place in places if place.is_file()), None)


def read_results(source: str | Path) -> Results:
    """Open and check a benchmark's folder, or its results.json."""
    from pydantic import TypeAdapter

    path = results_file(source)
    if path is None:
        raise CoughkitError(f"{source} has no {RESULTS_FILE}. Give a finished benchmark's folder.")
    try:
        content = json.loads(read_bytes(path, MAX_BYTES))
        if content["format"] != RESULTS_FORMAT:
            raise CoughkitError(
                f"{path} has results format {content['format']!r}, and this coughkit reads "
                f"{RESULTS_FORMAT}. Run both benchmarks with one version of coughkit."
            )
        results = TypeAdapter(Results).validate_python(content)
        _check_rows(results)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = str(error).partition("\n")[0]
        raise CoughkitError(
            f"{path} is damaged, or is not from 'coughkit bench' ({cause}). Copy it again."
        ) from None
    return results


def _check_rows(results: Results) -> None:
    lengths: dict[str, int] = {}
    if len({(row.task, row.model) for row in results.rows}) < len(results.rows):
        raise ValueError("a row is repeated")
    for row in results.rows:
        if row.task not in results.tasks:
            raise ValueError(f"it has no task '{row.task}'")
        if row.error:
            continue
        expected = lengths.setdefault(row.task, max(len(row.draws), 2))
        if len(row.draws) != expected or row.draws[0] is None or not row.seeds:
            raise ValueError(f"the scores of '{row.model}' are incomplete")
        if results.tasks[row.task].figure not in TITLES:
            raise ValueError(f"task '{row.task}' has an unknown metric")
        most = 1 if results.tasks[row.task].figure == "auroc" else math.inf
        if not all(value is None or 0 <= value <= most for value in row.draws):
            raise ValueError(f"the scores of '{row.model}' are out of range")
