"""For MkDocs: adds the counter's card, which lives beside the model so that it ships with it."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

MODELS = Path(__file__).parents[1] / "coughkit/models"


def on_files(files: Files, config: Any) -> Files:
    """The card, and the credits that it links to."""
    card = (MODELS / "README.md").read_text("utf-8").replace("](../../docs/", "](")
    files.append(File.generated(config, "counter.md", content=card))
    files.append(File.generated(config, "CREDITS.txt", abs_src_path=str(MODELS / "CREDITS.txt")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links to the card lead to its page."""
    return markdown.replace("../coughkit/models/README.md", "counter.md")
