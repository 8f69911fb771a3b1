"""What the import rules say of the source holds of a running program too."""

from pathlib import Path

from forking import run_python

FIXTURES = Path(__file__).parent / "fixtures"


def test_predict_and_count_load_no_objective_and_no_evaluator():
    """The import rules do not follow plugins, which these models name."""
    program = """
import sys, coughkit
coughkit.count("format-1/audio/three-coughs.flac")
coughkit.predict("model-format-2", "model-format-2/people.csv")
for model in ("detector", "events", "gmm", "windows"):
    coughkit.predict(f"format-1/models/{model}", "format-1/audio/three-coughs.flac")
print(*{name.split(".")[1] for name in sys.modules if name.startswith("coughkit.")})
"""
    code, printed, errors = run_python(["-c", program], FIXTURES)
    assert code == 0, errors
    loaded = set(printed.split())
    assert "outputs" in loaded and not loaded & {"tasks", "sampling", "training", "experiment"}
