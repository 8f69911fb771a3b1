"""Starting a plugin: a small package that works before a line of it is changed."""

import importlib.util
import re
from pathlib import Path
from string import Template

import soundfile

import coughkit
from coughkit.authoring.trial import bursts
from coughkit.contracts import CONTRACT_VERSION
from coughkit.errors import CoughkitError
from coughkit.registry import plugin_names, require_kind
from coughkit.system.files import atomic, write_csv, write_text

TEMPLATES = Path(__file__).parent / "templates"
MAX_NAME = 50
NOT_TEXT_IN_YAML = ("null", "true", "false", "yes", "no", "on", "off")
EXAMPLE_SUBJECTS, EXAMPLE_RATE = 40, 8000


def new_plugin(kind: str, name: str) -> Path:
    """Write an installable package with one plugin and its tests to ./NAME; returns that folder."""
    kind = kind.lower()
    require_kind(kind)
    folder, module = Path(name), f"coughkit_{name.replace('-', '_')}"
    _require_usable(kind, name, module)
    if folder.exists() or folder.is_symlink():
        raise CoughkitError(f"./{name} already exists. Choose another name, or move it away.")
    words = {
        "kind": kind,
        "name": name,
        "module": module,
        "distribution": module.replace("_", "-"),
        "class_name": re.sub("[-_]", "", name.title()) + kind.title(),
        "bench_key": f"{'tasks' if kind == 'dataset' else 'models'}.mine.{kind}",
        "contract": CONTRACT_VERSION,
        "version": coughkit.__version__,
    }
    sources = {
        "pyproject.toml": "pyproject",
        "README.md": "readme",
        f"src/{module}/__init__.py": "init",
        f"src/{module}/{kind}.py": kind,
        f"tests/test_{module}.py": "tests",
    }
    with atomic(folder) as temporary:
        for path, source in sources.items():
            template = Template((TEMPLATES / f"{source}.template").read_text(encoding="utf-8"))
            write_text(temporary / path, template.substitute(words))
        if kind == "dataset":
            _write_example(temporary / "src" / module / "example")
    return folder


def _require_usable(kind: str, name: str, module: str) -> None:
    is_plain = re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) and len(name) <= MAX_NAME
    if not is_plain:
        raise CoughkitError(
            f"'{name[:80]}' cannot name a plugin. Start with a letter, and use up to {MAX_NAME} "
            "small letters, digits and single hyphens, as my-net."
        )
    if name in NOT_TEXT_IN_YAML:
        raise CoughkitError(f"A recipe would not read '{name}' as a name. Choose another.")
    if name in plugin_names(kind):
        raise CoughkitError(f"A {kind} named '{name}' is already installed. Choose another name.")
    if importlib.util.find_spec(module):
        raise CoughkitError(f"A package named {module} is already installed. Choose another name.")


def _write_example(folder: Path) -> None:
    """Noise in the layout that the dataset reads, so that it runs before there is real data."""
    rows = [
        (f"{n:02d}.wav", f"person-{n:02d}", ("no", "yes")[n % 2]) for n in range(EXAMPLE_SUBJECTS)
    ]
    write_csv(folder / "labels.csv", ("file", "subject", "disease"), rows)
    for seed, (file, _, _) in enumerate(rows):
        soundfile.write(folder / file, bursts(1.0, EXAMPLE_RATE, seed), EXAMPLE_RATE, "PCM_16")
