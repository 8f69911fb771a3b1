"""What 148e91b was asked when its fixtures were written, and how today's answers are compared.

Only what docs/interface.md promises is used here, so that moving a module changes nothing.
"""

import csv
import difflib
import io
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import ANY

import httpx
import pytest
import soundfile

import coughkit

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASE = FIXTURES / "release-148e91b"
AUDIO = ["audio/s000-0.flac", "audio/s001-0.flac", "audio/three-coughs.flac"]
NIGHTS = ["A/20260301_233000", "A/20260302_233000", "B/20260301_233000"]
MODELS = {
    "blend": "runs/blend/model",
    "regression": "runs/regression/model",
    "counter": "runs/counter/model",
    "ordered": "models/ordered",
    "windows": "models/windows",
}
FAINT = 0.0005  # synthetic bursts are no real coughs, but counter-2 has peaks this high for them
COUNT_OPTIONS = {"model": "counter-2", "threshold": FAINT, "patients": True, "timezone": "UTC"}
# No two classes are equally rare here: 148e91b's audit would name either, by chance.
STRANGERS = ["dataset.subjects=11", "dataset.per_subject=1", "dataset.seconds=2", "dataset.seed=1"]
BRIEF = ["evaluate.bootstrap=20", "evaluate.errors=0"]
COMMANDS = {
    "evaluate-blend": lambda out: evaluate("blend", out),
    "evaluate-regression": lambda out: evaluate_on_table("regression", out),
    "evaluate-near-copies": lambda out: evaluate_on_table("ordered", out, copies=3),
    "evaluate-counter": lambda out: evaluate("counter", out),
    "compare-classes": lambda out: coughkit.compare(["runs/blend", "runs/probe"], out=out),
    "compare-numbers": lambda out: coughkit.compare(["runs/regression", "runs/probe"], out=out),
    "compare-counters": lambda out: coughkit.compare(
        ["results/evaluate-counter", "results/evaluate-windows"], out=out
    ),
    "count": lambda out: coughkit.count("nights", out=out, workers=1, **COUNT_OPTIONS),
    "score": lambda out: coughkit.score("reviewed/corrected-labels", "reviewed", out=out),
    "audit": lambda out: coughkit.audit("synthetic", STRANGERS, out=out),
    "segment": lambda out: coughkit.segment("audio", out=out),
    "bench": lambda out: coughkit.bench("suite.yaml", out=out, workers=1),
    "predict": lambda out: coughkit.predict(MODELS["ordered"], AUDIO, out=out),
    "embed": lambda out: coughkit.embed(MODELS["counter"], AUDIO, out=out),
}
"""By the name of its folder in `results`. Each is run in a folder that `lay_out` filled."""
TASK_ATTRIBUTES = (
    *("kind", "level", "name", "classes", "pool", "threshold", "event_threshold", "decode"),
    *("detects", "ranks", "operating_points", "mean"),
)
UNCOMPARED = {"baseline": 0, "rate_ratio": None, "rate_ratio_low": None, "rate_ratio_high": None}
WIDER = {"rate_ratio_low": ANY, "rate_ratio_high": ANY}
CORRECTED_NIGHTS = {
    ("A", "2026-03-01"): UNCOMPARED,
    ("A", "2026-03-02"): UNCOMPARED,
    ("B", "2026-03-01"): UNCOMPARED,
    ("P1", "2026-03-28"): {"rate_ratio": round(14 / 27, 4), **WIDER},
    ("P1", "2026-03-29"): {"rate_ratio": round(5 / 6, 4), **WIDER},
    ("P2", "2026-03-28"): {"rate_ratio": 5 / 1, **WIDER},
    ("P3", "2026-03-29"): UNCOMPARED,
}
"""148e91b took nights of seconds for a baseline, and compared nights that cover other hours."""
STOPPED_CLOCK = """
import runpy, time
time.time, time.time_ns = lambda: {now_ms} / 1000, lambda: {now_ms} * 1_000_000
runpy.run_module("coughkit", run_name="__main__")
"""


def stored(name):
    return json.loads((RELEASE / name).read_text(encoding="utf-8"))


def lay_out(folder):
    """A copy of the fixtures, with their audio both as it is and as two patients' nights."""
    shutil.copytree(RELEASE, folder, dirs_exist_ok=True)
    shutil.copytree(FIXTURES / "format-1" / "audio", folder / "audio")
    for file, night in zip(AUDIO, NIGHTS, strict=True):
        recording = folder / "nights" / f"{night}.flac"
        recording.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(folder / file, recording)
    return folder


def evaluate(model, out):
    return coughkit.evaluate(MODELS[model], "synthetic", [*STRANGERS, *BRIEF], out=out)


def predictions(model):
    result = coughkit.predict(MODELS[model], "people.csv" if model == "blend" else AUDIO)
    return [row | {"file": Path(row["file"]).name} for row in result.rows]


def events(model, threshold=None):
    counts = (coughkit.count(file, model=model, threshold=threshold) for file in AUDIO)
    return [[[e.start_s, e.end_s, e.score] for e in count.events] for count in counts]


def task_attributes(model):
    """By task, those of the attributes that its kind has, as plain data."""
    tasks = {
        name: {key: getattr(task, key) for key in TASK_ATTRIBUTES if hasattr(task, key)}
        for name, task in coughkit.load_model(MODELS[model]).tasks.items()
    }
    return json.loads(json.dumps(tasks, default=vars))


def evaluate_on_table(model, out, copies=0):
    """On a table of strangers, and of quieter copies of the recordings that `ordered` learned from.

    148e91b cannot evaluate `regression` on `synthetic` itself, where age is not a label.
    """
    folder, lines = Path(f"table-{model}"), ["file,subject,severity,age"]
    folder.mkdir(exist_ok=True)
    for seed, prefix, people in ((0, "copy", copies), (1, "stranger", 12)):
        data = coughkit.RecipeData("models/ordered.yaml", {"dataset.seed": seed})
        recordings = sorted(data.recordings["train"], key=lambda recording: recording.subject)
        for recording in recordings[:people]:
            subject = f"{prefix}-{recording.subject}"
            samples = coughkit.read_audio(recording.path, sample_rate=16000)
            soundfile.write(folder / f"{subject}.wav", samples / 2, 16000)
            severity, age = recording.labels["severity"], recording.attributes["age"]
            lines.append(f"{subject}.wav,{subject},{severity},{age}")
    (folder / "manifest.csv").write_text("\n".join(lines))
    return coughkit.evaluate(MODELS[model], "manifest", [f"dataset.root={folder}", *BRIEF], out=out)


@contextmanager
def serving(database, now_ms, *flags):
    """A client of `coughkit serve`, for which it is always `now_ms`."""
    command = [sys.executable, "-P", "-c", STOPPED_CLOCK.format(now_ms=now_ms), "serve"]
    command += ["--database", str(database), "--port", "0", *flags]
    environment = os.environ | {"COUGHKIT_PHONE_MODEL": "counter-2"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            announcement = server.stdout.readline()
            assert "http://" in announcement, "the server did not start"
            with httpx.Client(
                base_url=announcement.split()[-1], trust_env=False, timeout=60
            ) as client:
                yield client
        finally:
            server.terminate()


def log_in(client, name, password):
    assert client.post("/login", data={"name": name, "password": password}).status_code == 303


def rows(text):
    """A CSV's rows, with numbers as numbers."""

    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    table = csv.DictReader(io.StringIO(text))
    return [{column: cell(text) for column, text in row.items()} for row in table]


def is_among(warning, today):
    """A warning may be reworded a little, but its numbers stay."""
    alike = difflib.get_close_matches(warning, today, cutoff=0.85)
    return any(re.findall(r"\d+", text) == re.findall(r"\d+", warning) for text in alike)


def differences(released, today, tolerance=0.0, place=""):
    """Where `today` lacks something of `released`, or has another value. New keys are allowed."""
    if isinstance(released, dict) and isinstance(today, dict):
        if "rate_ratio" in released and "too_short" in today:  # worked out anew, and not stored
            released = released | CORRECTED_NIGHTS.get((released["patient"], released["night"]), {})
            blanks = {key: None for key in UNCOMPARED if released[key] is None and today[key] == ""}
            today = today | blanks
        for key, value in released.items():
            if key in today:
                yield from differences(value, today[key], tolerance, f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone"
    elif place.endswith("/warnings") and isinstance(today, list):
        yield from (f"{place} lost {text!r}" for text in released if not is_among(text, today))
    elif isinstance(released, list) and isinstance(today, list):
        if len(released) != len(today):
            yield f"{place} had {len(released)} entries, and has {len(today)}"
        for index, pair in enumerate(zip(released, today, strict=False)):
            yield from differences(*pair, tolerance, f"{place}/{index}")
    else:
        close = pytest.approx(released, abs=tolerance, nan_ok=True)
        if today != (close if isinstance(released, float) else released):
            yield f"{place} was {released!r}, and is {today!r}"


def assert_holds(released, today, tolerance=0.0, place=""):
    changes = list(differences(released, today, tolerance, place))
    assert not changes, "\n".join(changes[:20])


def assert_same_table(released, today, tolerance=0.0, place=""):
    """Of two CSV texts. New columns may follow the released ones."""
    columns, columns_today = (next(csv.reader(io.StringIO(text))) for text in (released, today))
    assert columns_today[: len(columns)] == columns, place
    assert_holds(rows(released), rows(today), tolerance, place)
