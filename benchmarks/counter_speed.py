"""The counter's speed and memory beside YAMNet's, each as a whole process on the same cores.

python benchmarks/counter_speed.py DATA

DATA holds non-cough/speech, coughseg and yamnet. Run it on an idle machine.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import soundfile

RATE, HOUR = 16000, 3600
YAMNET_WINDOW, YAMNET_HOP = 15600, 7680


def write_audio(data: Path, path: Path, seconds: int) -> Path:
    """Read speech with coughs over it, so that there is no silence to skip."""
    from coughkit import read_audio

    speech = np.concatenate(
        [read_audio(p) for p in sorted(data.glob("non-cough/speech/libri*"))[:3]]
    )
    coughs = np.concatenate([read_audio(p) for p in sorted(data.glob("coughseg/Data/*.flac"))[:20]])
    mix = (speech + np.resize(coughs, len(speech))) / 2
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        for left in range(seconds * RATE, 0, -len(mix)):
            file.write(mix[:left])
    return path


def yamnet(model: str, audio: str) -> None:
    """The peer at its best: an interpreter for each core, each on its share of the windows."""
    from ai_edge_litert.interpreter import Interpreter

    sound = soundfile.read(audio, dtype="float32")[0]
    starts = np.arange(0, len(sound) - YAMNET_WINDOW + 1, YAMNET_HOP)

    def score(share: np.ndarray) -> list[float]:
        net = Interpreter(model, num_threads=1)
        net.allocate_tensors()
        source, result = net.get_input_details()[0]["index"], net.get_output_details()[0]["index"]
        scores = []
        for start in share:
            net.set_tensor(source, sound[start : start + YAMNET_WINDOW])
            net.invoke()
            scores.append(net.get_tensor(result)[0, 42])
        return scores

    cores = len(os.sched_getaffinity(0))
    with ThreadPoolExecutor(cores) as pool:
        print(sum(map(len, pool.map(score, np.array_split(starts, cores)))))


def measure(command: list[str], cores: set[int]) -> tuple[float, float]:
    """Wall seconds and peak megabytes of one process."""
    started = time.perf_counter()
    process = subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Failed: {' '.join(command)}")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def main() -> None:
    """Print a Markdown table of medians."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--yamnet", metavar="WAV", help=argparse.SUPPRESS)
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.yamnet:
        return yamnet(str(options.data / "yamnet/yamnet.tflite"), options.yamnet)
    if options.write:
        write_audio(options.data, Path(options.write[0]), int(options.write[1]))
        return None
    everywhere = os.sched_getaffinity(0)
    itself = [sys.executable, __file__, str(options.data)]
    cases = [
        (10, everywhere),
        (HOUR, {min(everywhere)}),
        (HOUR, everywhere),
        (24 * HOUR, everywhere),
    ]
    print("| Audio | Cores | coughkit | YAMNet | Times YAMNet's speed |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        audio, out = f"{folder}/audio.wav", f"{folder}/out"
        for seconds, cores in cases:
            # In another process: a child's peak memory starts from its parent's.
            subprocess.run([*itself, "--write", audio, str(seconds)], check=True)
            commands = [[sys.executable, "-m", "coughkit", "count", audio, "--out", out]]
            if seconds == HOUR:
                commands.append([*itself, "--yamnet", audio])
            runs = []
            for _ in range(options.repeats if seconds <= HOUR else 1):
                runs.append([measure(command, cores) for command in commands])
                shutil.rmtree(out)  # or the next count would find its work done
            medians = [
                [statistics.median(values) for values in zip(*each, strict=True)]
                for each in zip(*runs, strict=True)
            ]
            cells = [f"{wall:.2f} s, {megabytes:.0f} MB" for wall, megabytes in medians]
            cells += [f"{medians[1][0] / medians[0][0]:.1f}"] if seconds == HOUR else ["", ""]
            length = f"{seconds // HOUR} h" if seconds >= HOUR else f"{seconds} s"
            print(f"| {length} | {len(cores)} | {' | '.join(cells)} |", flush=True)
    return None


if __name__ == "__main__":
    main()
