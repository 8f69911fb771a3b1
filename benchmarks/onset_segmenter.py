"""Choose the `onset` segmenter's defaults on coughseg, and measure them by cross-validation.

    python benchmarks/onset_segmenter.py data/coughseg

Settings are chosen by F1 on the recordings that hold coughs, since those are what the segmenter
is given. Each fold is scored with the settings that were best on the other four. The official
test part is never read.
"""

import argparse
import itertools
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coughkit.audio.reader import read_audio
from coughkit.contracts import Array, Event
from coughkit.data.splits import assign_parts
from coughkit.evaluation.events import Tally, event_metrics, event_rates, match_onsets, tally
from coughkit_plugins.datasets.coughseg import CoughSeg
from coughkit_plugins.segmenters.onset import Envelope, Onset, envelope_of

RATE, FOLDS = 16000, 5
FILTERS = {"order": (1, 2, 4), "cutoff": (0.1, 0.2, 0.3, 0.4)}
RULES = {
    "threshold": (0.15, 0.3, 0.45, 0.6, 0.9),
    "gap_s": (0.15, 0.2, 0.25, 0.3),
    "range_db": (6, 10, 15, 20),
}
Settings = dict[str, Any]


class Marked(NamedTuple):
    """A recording, reduced to what the search needs."""

    envelope: Envelope
    coughs: tuple[Event, ...]
    seconds: float


def grid(choices: dict[str, tuple[float, ...]]) -> list[Settings]:
    """Every combination."""
    return [dict(zip(choices, row, strict=True)) for row in itertools.product(*choices.values())]


def count(recording: Marked, onsets: Array, tolerance_s: float = 0.25) -> Tally:
    """Hits and errors, matched one to one."""
    detected = [Event(onset, onset) for onset in onsets.tolist()]
    return tally(recording.coughs, detected, recording.seconds, tolerance_s)


def find(recording: Marked, settings: Settings) -> Array:
    """Onsets in seconds."""
    segmenter = Onset(**settings)
    return segmenter.onsets(recording.envelope, segmenter.rise(recording.envelope))


def search(recordings: list[Marked]) -> tuple[list[Settings], Array]:
    """Every setting of the grid, and its (settings, recordings, 4) tallies."""
    tried, tallies = [], []
    for smoothing in grid(FILTERS):
        rises = list(map(Onset(**smoothing).rise, (r.envelope for r in recordings)))
        for rules in grid(RULES):
            segmenter = Onset(**smoothing, **rules)
            tried.append(smoothing | rules)
            pairs = zip(recordings, rises, strict=True)
            tallies.append([count(r, segmenter.onsets(r.envelope, rise)) for r, rise in pairs])
    return tried, np.array(tallies, float)


def show(title: str, tallies: list[Tally]) -> None:
    """Print recall, precision and F1 with 95% intervals over recordings."""
    metrics = event_metrics(tallies, [str(row) for row in range(len(tallies))])
    cells = (
        "{} {value:.3f} ({low:.3f} to {high:.3f})".format(name, **metrics[name])
        for name in ("sensitivity", "precision", "f1")
    )
    print(f"{title:<44}", *cells, sep="  ")


def measure_long(waveform: Array, hours: int = 1) -> None:
    """Print the CPU time and the memory allocated for a long memory-mapped recording."""
    with tempfile.TemporaryFile() as file:
        mapped = np.memmap(file, np.float32, "w+", shape=(hours * 3600, RATE))
        for second in range(len(mapped)):
            mapped[second] = waveform[second % (len(waveform) // RATE) * RATE :][:RATE]
        tracemalloc.start()
        started = time.process_time()
        Onset().spans(mapped.reshape(-1), RATE)
        seconds, peak = time.process_time() - started, tracemalloc.get_traced_memory()[1]
    print(
        f"{hours} h: {seconds:.1f} s of CPU, {peak / 1e6:.0f} MB for {mapped.nbytes / 1e6:.0f} MB"
    )


def main(root: Path) -> None:
    """Search, cross-validate and print."""
    recordings = []
    for listed in CoughSeg(root=root).recordings():
        if listed.split != "test" and listed.events is not None:
            waveform = read_audio(listed.path, RATE)
            envelope = envelope_of(waveform, RATE)
            recordings.append(Marked(envelope, listed.events, len(waveform) / RATE))
    recordings.sort(key=lambda recording: not recording.coughs)
    coughing = [recording for recording in recordings if recording.coughs]
    tried, tallies = search(coughing)
    names = [str(row) for row in range(len(recordings))]
    folds = assign_parts(names, [[bool(r.coughs) for r in recordings]], [1] * FOLDS, seed=0)

    def best(without_fold: int | None) -> Settings:
        totals = tallies[:, folds[: len(coughing)] != without_fold].sum(axis=1)
        return tried[int(np.nanargmax(event_rates(totals)["f1"]))]

    chosen = [best(fold) for fold in range(FOLDS)]
    print(f"{len(coughing)} of {len(recordings)} recordings hold coughs; {len(tried)} settings")
    print("Best without each fold:", *chosen, f"Best on all (the defaults): {best(None)}", sep="\n")
    held_out = [(r, find(r, chosen[fold])) for r, fold in zip(recordings, folds, strict=True)]
    with_coughs = held_out[: len(coughing)]
    show("Held out, cough recordings, within 0.25 s", [count(*pair) for pair in with_coughs])
    show("Held out, cough recordings, within 0.1 s", [count(*pair, 0.1) for pair in with_coughs])
    show("Held out, all recordings, within 0.25 s", [count(*pair) for pair in held_out])
    ungated = [settings | {"range_db": None, "gate_db": None} for settings in chosen]
    pairs = zip(coughing, folds, strict=False)
    show("As the first, without the gates", [count(r, find(r, ungated[k])) for r, k in pairs])
    errors = [
        abs(onsets[j] - recording.coughs[i].start_s)
        for recording, onsets in with_coughs
        for i, j in match_onsets([cough.start_s for cough in recording.coughs], onsets.tolist())
    ]
    lengths = [cough.end_s - cough.start_s for recording in coughing for cough in recording.coughs]
    print(f"Median onset error {1000 * np.median(errors):.0f} ms")
    print(f"{np.mean(np.array(lengths) <= Onset().clip_s):.0%} of the coughs fit in a clip")
    measure_long(waveform)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="the coughseg folder")
    main(parser.parse_args().root)
