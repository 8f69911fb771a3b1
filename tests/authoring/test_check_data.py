"""Every check of a dataset or a segmenter fails on a plugin broken in just that way."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import coughkit
from coughkit.contracts import POSITIVE, Dataset, Event, Recording, Segmenter

CALLS = itertools.count(1)


class Listing(Dataset):
    def __init__(self, *, root: Path, fault: str = ""):
        super().__init__()
        self.root, self.fault = root, fault

    def recordings(self):
        files = sorted(self.root.glob("*.wav"))
        if self.fault == "crashes on a wrong folder":
            (self.root / "0.wav").stat()
        if self.fault == "ignores its folder":
            files = files or [Path("elsewhere.wav")]
        for n, path in enumerate(files * {"twice": 2, "nothing": 0}.get(self.fault, 1)):
            changes = {
                "text path": {"path": str(path)},
                "number subject": {"subject": n},
                "own split": {"split": "dev"},
                "channel 0": {"channel": 0},
                "unknown age": {"attributes": {"age": None}},
                "number label": {"labels": {"copd": n}},
                "yes and no": {"labels": {"copd": ("Yes", "No")[n % 2]}},
                "length for end": {"events": (Event(0.5, 0.2),)},
                "event list": {"events": []},
                "wrong paths": {"path": path.with_suffix(".mp3")},
                "unseeded": {"subject": str(next(CALLS))},
            }
            sound = Recording(path, "a", {"copd": POSITIVE}, (Event(0.0, 0.1),))
            yield replace(sound, **changes.get(self.fault, {}))


class Cutter(Segmenter):
    def __init__(self, *, fault: str = "", rules: Path | None = None):
        self.fault, self.loudest = fault, 0.0
        if fault == "reads a file":
            rules.read_bytes()
        self.stride_s = 0 if fault == "no stride" else 1.0
        self.delay = 1 / (1 + next(CALLS) % 2) if fault == "unseeded" else 0.0

    def spans(self, waveform, sample_rate):
        seconds, peak = len(waveform) / sample_rate, np.abs(waveform).max()
        self.loudest = max(self.loudest, peak)
        starts = np.arange(0, seconds, 1.0)
        spans = np.stack([starts, starts + 1 + self.delay], axis=1)
        faults = {
            "samples": lambda: spans * sample_rate,
            "fixed rate": lambda: spans * sample_rate / 16000,
            "transposed": lambda: spans.T,
            "backwards": lambda: spans[::-1],
            "writes": lambda: waveform.__imul__(2),
            "needs a frame": lambda: spans + 0 * waveform[400],
            "16-bit index": lambda: (spans * 1000).astype(int).astype(np.int16) / 1000,
            "needs sound": lambda: spans if peak else spans * np.nan,
            "remembers": lambda: spans[: 1 if peak < self.loudest / 2 else None],
        }
        return faults.get(self.fault, lambda: spans)()


DATASET_FAULTS = {
    "nothing": ("recordings", "lists no recordings"),
    "twice": ("recordings", "listed 2 times"),
    "text path": ("recordings", "path must be a Path"),
    "number subject": ("recordings", "subject must be text"),
    "own split": ("recordings", "not 'dev'"),
    "channel 0": ("recordings", "counted from 1"),
    "unknown age": ("recordings", "leave unknowns out"),
    "number label": ("labels", "A class is text"),
    "yes and no": ("labels", "POSITIVE and NEGATIVE"),
    "length for end": ("events", "start_s < end_s"),
    "event list": ("events", "must be a tuple"),
    "wrong paths": ("audio", "0.mp3: does not exist"),
    "unseeded": ("determinism", "second listing differs"),
    "crashes on a wrong folder": ("empty folder", "FileNotFoundError"),
    "ignores its folder": ("empty folder", "in an empty folder"),
}
SEGMENTER_FAULTS = {
    "no stride": ("shapes", "stride_s must be above 0"),
    "samples": ("shapes", "Spans are in seconds"),
    "fixed rate": ("shapes", "at 44100 Hz"),
    "transposed": ("shapes", "not (clips, 2)"),
    "backwards": ("shapes", "not in order"),
    "writes": ("shapes", "read-only"),
    "needs a frame": ("short input", "IndexError"),
    "16-bit index": ("long input", "does not end after it starts"),
    "needs sound": ("silent input", "NaN"),
    "remembers": ("independence", "the recording before it"),
    "unseeded": ("determinism", "other spans the second time"),
    "reads a file": ("save and load", "kept_files"),
}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("listing")
    for n in range(2):
        soundfile.write(folder / f"{n}.wav", np.sin(np.arange(4000) / 9) / 2, 16000)
    return folder


def failures(plugin, **settings):
    return {f.check: f.detail for f in coughkit.check_plugin(plugin, settings).failures}


@pytest.mark.parametrize("fault", DATASET_FAULTS)
def test_a_broken_dataset_fails(fault, root):
    check, words = DATASET_FAULTS[fault]
    assert words in failures(Listing, root=root, fault=fault)[check]


@pytest.mark.parametrize("fault", SEGMENTER_FAULTS)
def test_a_broken_segmenter_fails(fault):
    check, words = SEGMENTER_FAULTS[fault]
    assert words in failures(Cutter, fault=fault, rules=Path(__file__))[check]


def test_the_sound_plugins_pass_and_every_check_has_a_fault(root):
    cases = ((Listing, {"root": root}, DATASET_FAULTS), (Cutter, {}, SEGMENTER_FAULTS))
    for plugin, settings, faults in cases:
        outcomes = coughkit.check_plugin(plugin, settings).outcomes
        assert {outcome.status for outcome in outcomes} == {"passed"}
        assert {o.check for o in outcomes} == {"settings", *(c for c, _ in faults.values())}


def test_a_setting_that_no_recipe_can_reach():
    class Hidden(Cutter):
        def __init__(self, gap_s: float = 0.1):
            super().__init__()

    assert "No recipe can set 'gap_s'" in failures(Hidden)["settings"]


def test_a_setting_that_no_saved_model_can_hold():
    class Unsaved(Cutter):
        def __init__(self, *, average=np.mean):
            super().__init__()

    assert "cannot hold these settings" in failures(Unsaved)["settings"]


def test_a_crash_is_one_line_that_points_into_the_plugin():
    class Crashes(Cutter):
        def __init__(self):
            raise ValueError("two\nlines")

    line = Crashes.__init__.__code__.co_firstlineno + 1
    assert failures(Crashes) == {
        "build": f"ValueError: two lines (test_check_data.py, line {line})"
    }
