"""How well and how fast near copies are found.

    python benchmarks/near_copies.py DATA [planted] [tuning] [found] [scale]

DATA holds coughseg, more-coughs, non-cough and covid19-cough. `tuning` uses the half of the
people that the thresholds were chosen on, and `planted` the other. The default omits `tuning`.
"""

import csv
import io
import multiprocessing
import os
import re
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import count, cycle, islice
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
import soundfile
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from coughkit.audio.reader import read_audio
from coughkit.contracts import Array
from coughkit.data.cache import CachedAudio, cached_audio
from coughkit.data.copies import Signatures, find_copies
from coughkit.data.screening import Listing, load_cohort
from coughkit_plugins.datasets.coughseg import CoughSeg
from coughkit_plugins.datasets.covid19_cough import Covid19Cough
from coughkit_plugins.datasets.synthetic import Synthetic

RATE, SIZES = 16000, (7_000, 70_000)
CODECS = {  # encoder, container, sample rate, bits a second
    "MP3 64k": ("libmp3lame", "mp3", 44100, 64000),
    "MP3 32k": ("libmp3lame", "mp3", 16000, 32000),
    "MP3 16k": ("libmp3lame", "mp3", 16000, 16000),
    "MP3 8k": ("libmp3lame", "mp3", 8000, 8000),
    "AAC 48k": ("aac", "adts", 44100, 48000),
    "AAC 16k": ("aac", "adts", 16000, 16000),
    "Opus 24k": ("libopus", "ogg", 48000, 24000),
    "Opus 12k": ("libopus", "ogg", 16000, 12000),
    "Opus 6k": ("libopus", "ogg", 8000, 6000),
    "G.723.1 6.3k": ("g723_1", "wav", 8000, 6300),
}
TELEPHONES = {"mu-law": "ULAW", "GSM": "GSM610"}
LINE = signal.butter(4, [300, 3400], "bandpass", fs=8000, output="sos")
NUMBERS = count()


class Source(NamedTuple):
    """A real recording at RATE, and the first and last sample of each marked cough."""

    person: str
    samples: Array
    coughs: list[tuple[int, int]]


def encode(samples: Array, codec: str = "WAV", **options: str) -> bytes:
    """A file's bytes, from samples at RATE."""
    file = io.BytesIO()
    if codec == "WAV":
        soundfile.write(file, np.clip(samples, -1, 1), RATE, "PCM_16", format="WAV")
    elif codec in TELEPHONES:
        narrow = signal.sosfilt(LINE, soxr.resample(samples, RATE, 8000))
        soundfile.write(file, np.clip(narrow, -1, 1), 8000, TELEPHONES[codec], format="WAV")
    else:
        encoder, container, rate, bits = CODECS[codec]
        with av.open(file, "w", container) as output:
            stream: Any = output.add_stream(encoder, rate, options, layout="mono", bit_rate=bits)
            values = np.clip(soxr.resample(samples, RATE, rate), -1, 1).astype(np.float32)
            frame = av.AudioFrame.from_ndarray(values[None], "flt", "mono")
            frame.sample_rate = rate
            output.mux(stream.encode(frame) + stream.encode(None))
    return file.getvalue()


def recorded(samples: Array, codec: str = "WAV", rate: int = RATE) -> CachedAudio:
    """Samples at RATE, saved beside the cache and decoded at `rate`."""
    path = Path(os.environ["COUGHKIT_CACHE"], f"planted-{next(NUMBERS)}")
    path.write_bytes(encode(samples, codec))
    return cached_audio(path, rate)


def groups(size: int, pairs: Iterable[tuple[int, int]]) -> Array:
    """A group number for each recording."""
    first, second = np.array(list(pairs), int).reshape(-1, 2).T
    return connected_components(coo_array((first + 1, (first, second)), (size, size)))[1]


def found_groups(audios: Sequence[CachedAudio]) -> Array:
    """A group number for each recording, from `find_copies`."""
    return groups(len(audios), ((match.first, match.second) for match in find_copies(audios)))


def all_pairs(audios: Sequence[CachedAudio]) -> Array:
    """The reference, (n, n): the best cosine of either's loudest 0.3 s slid along the other.

    The features are log-mel from 200 to 3,400 Hz, less their local mean. Copies are above 0.8.
    """
    mel = np.log1p(np.fft.rfftfreq(256, 1 / 8000) / 700)
    centres, width = np.linspace(*np.log1p(np.array([200, 3400]) / 700), 34, retstep=True)
    filters = np.maximum(0, 1 - np.abs(mel[:, None] - centres[1:-1]) / width)
    features, loudest = [], []
    for audio in audios:
        samples = soxr.resample(audio.waveform(), audio.sample_rate, 8000)
        samples = np.pad(samples, (0, max(0, 2700 - len(samples))))
        frames = sliding_window_view(samples, 256)[::64] * np.hanning(256)
        power = np.abs(np.fft.rfft(frames)) ** 2 @ filters
        level = np.log(power + 1e-6 * power.max() + 1e-20)
        features.append((level - ndimage.uniform_filter(level, (9, 5))).astype(np.float32))
        loudest.append(np.convolve(power.sum(1), np.ones(38), "valid").argmax())

    def windows(values: Array) -> Array:
        flat = sliding_window_view(values, 38, axis=0).reshape(len(values) - 37, -1)
        return flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-9)

    probes = np.concatenate(
        [windows(f[i : i + 38]) for f, i in zip(features, loudest, strict=True)]
    )
    best = np.stack([(windows(values) @ probes.T).max(0) for values in features])
    np.fill_diagonal(best, 0)
    return np.maximum(best, best.T)


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, a row at a time."""
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def manifest(folder: Path) -> list[dict[str, str]]:
    """The rows of a folder's manifest.csv."""
    with (folder / "manifest.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def sources(data: Path, half: int | None = None) -> list[Source]:
    """coughseg's recordings with coughs, and Coswara's, for all the people or one half."""
    listed = [
        (r.path.stem, r.path, [(int(e.start_s * RATE), int(e.end_s * RATE)) for e in r.events])
        for r in CoughSeg(root=data / "coughseg").recordings()
        if r.events
    ]
    listed += [
        (row["group"], data / "more-coughs" / row["path"], [])
        for row in manifest(data / "more-coughs")
        if row["path"].startswith("coswara")
    ]
    return [
        Source(person, read_audio(path, RATE), coughs)
        for person, path, coughs in listed
        if half in (None, zlib.crc32(person.encode()) % 2)
    ]


def changes(rng: np.random.Generator) -> Iterator[tuple[str, bool, Callable[[Source], Any]]]:
    """A kind of change, whether it needs marked coughs, and how to make such a copy."""

    def late(source: Source) -> Array:
        return source.samples[rng.integers(400) :]

    def quiet(seconds: float) -> Array:
        return np.zeros(int(rng.uniform(0.2, 1) * seconds * RATE), np.float32)

    def cut(source: Source, quietest: bool = False) -> Array:
        energies = [np.square(source.samples[a:b]).mean() for a, b in source.coughs]
        chosen = np.argmin(energies) if quietest else rng.integers(len(energies))
        start = max(0, source.coughs[chosen][0] - rng.integers(500))
        return source.samples[start : start + int(rng.uniform(0.3, 0.5) * RATE)]

    def trimmed(source: Source) -> Array:
        middle = np.abs(source.samples).argmax()
        before, after = (rng.uniform(0.3, 1.5, 2) * RATE).astype(int)
        return source.samples[max(0, middle - before) : middle + after]

    def clipped(samples: Array) -> Array:
        return samples * (4 / np.abs(samples).max())

    def paused(source: Source) -> Array:
        at = source.coughs[0][1]
        return np.concatenate([source.samples[:at], quiet(1), source.samples[at:]])

    for codec in [*CODECS, *TELEPHONES]:
        yield f"Whole, {codec}", False, lambda s, c=codec: recorded(late(s), c)
    yield "Whole, -30 dB in 16 bits", False, lambda s: recorded(late(s) / 31.6)
    yield "Whole, clipped by 12 dB", False, lambda s: recorded(clipped(late(s)))
    for rate in (4000, 8000, 44100):
        yield f"Whole, decoded at {rate} Hz", False, lambda s, r=rate: recorded(late(s), rate=r)
    yield "Trimmed, MP3 64k", False, lambda s: recorded(trimmed(s), "MP3 64k")
    yield (
        "Silence added, Opus 24k",
        False,
        lambda s: recorded(np.concatenate([quiet(3), s.samples, quiet(3)]), "Opus 24k"),
    )
    yield "Silence put in the middle", True, lambda s: recorded(paused(s))
    for codec in ["WAV", *CODECS, *TELEPHONES]:
        yield f"One cough, {codec}", True, lambda s, c=codec: recorded(cut(s), c)
    yield "One cough, -30 dB in 16 bits", True, lambda s: recorded(cut(s) / 31.6)
    yield "One cough, clipped by 12 dB", True, lambda s: recorded(clipped(cut(s)))
    yield "One cough, decoded at 4000 Hz", True, lambda s: recorded(cut(s), rate=4000)
    yield (
        "One cough in silence, AAC 48k",
        True,
        lambda s: recorded(np.concatenate([quiet(2), cut(s), quiet(2)]), "AAC 48k"),
    )
    yield "The quietest cough, MP3 64k", True, lambda s: recorded(cut(s, True), "MP3 64k")


def recall_rows(people: list[Source]) -> Iterator[list[Any]]:
    """Each kind of copy is searched for among all the originals."""
    rng = np.random.default_rng(10)
    originals = [recorded(source.samples) for source in people]
    stored = Signatures.of(originals)
    for kind, marked, change in changes(rng):
        chosen = [i for i, s in enumerate(people) if s.coughs or not marked] * (2 if marked else 1)
        copies = [change(people[i]) for i in chosen]
        group = found_groups(originals + copies)
        joined = group[chosen] == group[len(people) :]
        origin = [*range(len(people)), *chosen]
        wrong = len(set(zip(group, origin, strict=True))) - len(set(group))
        yield [
            kind,
            len(copies),
            f"{joined.mean():.1%}",
            f"{stored.matches(copies).mean():.1%}",
            wrong,
        ]
    pairs = []
    for source in (s for s in people if len(s.coughs) >= 3):
        start, stop = source.coughs[len(source.coughs) // 2]
        pairs += [recorded(source.samples[:stop], "MP3 64k")]
        pairs += [recorded(source.samples[start:], "Opus 24k")]
    group = found_groups(pairs)
    yield [
        "Two cuts with one cough in common, no parent",
        len(pairs) // 2,
        f"{np.mean(group[::2] == group[1::2]):.1%}",
        f"{Signatures.of(pairs[::2]).matches(pairs[1::2]).mean():.1%}",
        len({(g, i // 2) for i, g in enumerate(group)}) - len(set(group)),
    ]


def decoys(data: Path, people: list[Source]) -> Iterator[tuple[str, list[CachedAudio]]]:
    """Sets of recordings in which no two share a cough."""
    rng = np.random.default_rng(14)
    coughs = [s.samples[a:b] for s in people for a, b in s.coughs]
    yield "Every cough of a recording, cut apart", [recorded(cough) for cough in coughs]
    yield "The same, through GSM", [recorded(cough, "GSM") for cough in coughs]
    yield "Coswara, heavy and shallow", [recorded(s.samples) for s in people if not s.coughs]

    def over(background: Array, cough: Array, below_db: float) -> CachedAudio:
        cough = cough[:RATE]
        mixed = background * (cough.std() / background.std() / 10 ** (below_db / 20))
        start = rng.integers(len(mixed) - len(cough))
        mixed[start : start + len(cough)] += cough
        return recorded(0.9 * mixed / np.abs(mixed).max())

    rows = manifest(data / "non-cough")
    for kind in ("white noise", "background", "speech", "music", "everyday"):
        paths = [data / "non-cough" / row["path"] for row in rows if row["kind"] == kind]
        sounds = [read_audio(paths[i], RATE) for i in rng.permutation(len(paths))[:20]]
        sounds = sounds or [rng.normal(size=60 * RATE)]
        for below_db in (10, 20, 30):
            mixes = []
            for number in range(20):
                sound = sounds[number % len(sounds)]
                start = rng.integers(max(1, len(sound) - 5 * RATE))
                shared = sound[start : start + 3 * RATE]
                mixes.append([over(shared, c, below_db) for c in coughs[number::20][:6]])
            yield f"Over the same {kind}, {below_db} dB down", sum(mixes, [])
    clock = np.arange(int(0.3 * RATE)) / RATE
    openings = {
        "beep": np.sin(2 * np.pi * 1000 * clock),
        "square beep": np.sign(np.sin(2 * np.pi * 440 * clock)),
        "chirp": signal.chirp(clock, 400, 0.3, 3000),
        "click": rng.uniform(-1, 1, len(clock)) * np.exp(-clock / 0.01),
    }
    for kind, sound in openings.items():
        opened = [np.concatenate([0.9 * sound, s.samples / 2]) for s in people]
        yield f"After the same loud {kind}", [recorded(samples) for samples in opened]
    tones = [np.sin(np.arange(len(s.samples)) * 0.4) * 0.05 + s.samples / 2 for s in people]
    yield "Over the same steady tone", [recorded(samples) for samples in tones]
    yield "Digital silence", [recorded(np.zeros(RATE + i)) for i in range(50)]
    yield "White noise", [recorded(rng.uniform(-0.3, 0.3, 3200 * (1 + i % 9))) for i in range(500)]
    made_up = Synthetic(subjects=1000, seed=len(people)).recordings()
    yield "The `synthetic` dataset", [cached_audio(r.path, RATE) for r in made_up]


def planted(data: Path, half: int = 1) -> None:
    """Recall on planted copies, and false matches on decoys."""
    people = sources(data, half)
    print(f"\n{len(people)} recordings of {len({source.person for source in people})} people.")
    table(["Change", "Copies", "Found", "By signatures", "False matches"], recall_rows(people))
    rows = ([kind, len(audios), len(find_copies(audios))] for kind, audios in decoys(data, people))
    table(["Decoy", "Recordings", "False matches"], rows)


def real(data: Path) -> None:
    """What is found in real datasets, beside the all-pairs reference."""
    sets = {}
    for name, plugin in (("covid19-cough", Covid19Cough), ("coughseg", CoughSeg)):
        dataset = plugin(root=data / name)
        cohort = load_cohort(Listing(dataset, list(dataset.recordings()), data / name), RATE)
        sets[name] = {item.name: item.audio for item in cohort.items}
    folder = data / "more-coughs"
    sets[folder.name] = {
        r["path"]: cached_audio(folder / r["path"], RATE) for r in manifest(folder)
    }
    rows, disputes = [], []
    for name, named in sets.items():
        files, audios = list(named), list(named.values())
        matches, cosines = find_copies(audios), all_pairs(audios)
        pairs = {
            "index": [(match.first, match.second) for match in matches],
            "all pairs": np.argwhere(np.triu(cosines) > 0.8).tolist(),
        }
        grouped = {method: groups(len(audios), pairs[method]) for method in pairs}
        for method, other in zip(pairs, reversed(grouped.values()), strict=True):
            sizes = np.bincount(grouped[method])
            alone = [(a, b) for a, b in pairs[method] if other[a] != other[b]]
            counts = [(sizes > 1).sum(), sizes[sizes > 1].sum(), (sizes - 1).sum(), len(alone)]
            rows.append([name, len(audios), method, *counts])
            disputes += [[method, files[a], files[b], f"{cosines[a, b]:.2f}"] for a, b in alone]
    table(["Dataset", "Recordings", "Method", "Groups", "In a group", "Copies", "Only here"], rows)
    table(["Found only by", "One", "The other", "Cosine"], disputes[:10])


def distinct_clips(data: Path) -> Iterator[Array]:
    """Clips of 1.5 s with the shape and colour of real coughs, and fine detail of their own."""
    rng = np.random.default_rng(2)
    taper = np.sin(np.pi * np.arange(512) / 512).astype(np.float32)
    shapes = []
    for source in sources(data):
        for start, _ in source.coughs:
            clip = np.pad(source.samples[max(0, start - 1600) :], (0, 2 * RATE))[: 2 * RATE]
            shapes.append(np.abs(fft.rfft(sliding_window_view(clip, 512)[::256] * taper)))
    noise = fft.rfft(rng.standard_normal((20_000, 512), np.float32))
    for shape in cycle(shapes):
        speed = rng.uniform(0.8, 1.25)
        size = shape[(np.arange(96) * speed).astype(int)]
        size = size[:, np.minimum(np.arange(257) / speed, 256).astype(int)]
        size *= np.exp(np.interp(range(257), np.linspace(0, 256, 9), rng.normal(0, 0.4, 9)))
        pieces = fft.irfft(size * noise[rng.integers(len(noise), size=96)]) * taper
        clip = (pieces[1:, :256] + pieces[:-1, 256:]).ravel()[: 42 * 576]
        yield 0.7 * clip / np.abs(clip).max()


def write_distinct(data: Path, folder: Path) -> list[Path]:
    """MP3 files. Starting an encoder is slow, so one stream of independent frames is cut up."""
    clips, paths, size = distinct_clips(data), [], 42 * 144
    while len(paths) < max(SIZES):
        joined = np.concatenate(list(islice(clips, 100)))
        stream = encode(joined, "MP3 32k", reservoir="0", compression_level="9")[-100 * size :]
        for start in range(0, len(stream), size):
            paths.append(folder / f"{len(paths)}.mp3")
            paths[-1].write_bytes(stream[start : start + size])
    return paths


def timed(paths: Sequence[Path], cache: str) -> list[Any]:
    """A row of the scale table. It runs in a new process, so that the memory is its own."""
    os.environ["COUGHKIT_CACHE"] = cache
    clock = [time.process_time()]
    audios = [cached_audio(path, RATE) for path in paths]
    clock.append(time.process_time())
    for _ in range(2):
        matches = find_copies(audios)
        clock.append(time.process_time())
    decoding, first, again = np.diff(clock)
    # Linux only. The peak that `resource` gives is inherited from the parent process.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    ratios = [f"{seconds:.1f} s ({seconds / decoding:.2f})" for seconds in (first, again)]
    return [f"{len(paths):,}", f"{decoding:.1f} s", *ratios, f"{peak:,.0f} MB", len(matches)]


def scale(data: Path) -> None:
    """CPU time, and its ratio to decoding."""

    def rows(paths: list[Path]) -> Iterator[list[Any]]:
        for size in SIZES:
            fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            with tempfile.TemporaryDirectory() as cache, fresh:
                yield fresh.submit(timed, paths[:size], cache).result()

    with tempfile.TemporaryDirectory() as folder:
        columns = ["Recordings", "Decoding", "First search", "From the cache", "Peak memory"]
        table([*columns, "Matches"], rows(write_distinct(data, Path(folder))))


def main() -> None:
    """Run the parts asked for, in a cache of their own."""
    parts = {"planted": planted, "tuning": lambda d: planted(d, 0), "found": real, "scale": scale}
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(parts):
        sys.exit(__doc__)
    for name in sys.argv[2:] or ["planted", "found", "scale"]:
        with tempfile.TemporaryDirectory() as os.environ["COUGHKIT_CACHE"]:
            parts[name](Path(sys.argv[1]))


if __name__ == "__main__":
    main()
