"""Near copies are found, different coughs are not, and signatures keep working."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import calls_to, noise
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from coughkit.data.cache import cached_audio
from coughkit.data.copies import Signatures, find_copies, landmarks, search, signatures
from coughkit.data.copies.verification import differ_where_loud
from coughkit.errors import CoughkitError
from coughkit.report.audit import group_figure
from coughkit_plugins.datasets.synthetic import Synthetic

ROOT, RATE = Path(__file__).parents[2], 16000
FIXTURES = ROOT / "tests" / "fixtures"
bench = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "near_copies.py")))
recorded = bench.recorded


def cough(seed, seconds=0.4):
    """All have one shape and colour, so that only their fine detail differs."""
    clock = np.arange(int(seconds * RATE)) / RATE
    sound = signal.lfilter([1], [1, -1.3, 0.6], np.random.default_rng(seed).normal(size=len(clock)))
    return 0.08 * sound * np.minimum(clock / 0.01, 1) * np.exp(-clock / 0.15)


def scene(seed, gains=(1, 0.1, 0.7)):
    """Coughs at 0.5, 1.5, ... s."""
    samples = noise(len(gains) + 0.5, seed) / 500
    for number, gain in enumerate(gains):
        samples[RATE // 2 + number * RATE :][:6400] += gain * cough([seed, number])
    return samples


def pairs(audios):
    return [(match.first, match.second) for match in find_copies(audios)]


@pytest.mark.parametrize("codec", ["MP3 16k", "AAC 16k", "Opus 12k", "mu-law", "GSM"])
def test_re_encoded_copies_and_cuts_are_found(codec):
    audios = [scene(0), scene(1), scene(0)[123:] / 4, scene(1)[39_900:46_000]]
    assert pairs([*map(recorded, audios[:2]), *(recorded(a, codec) for a in audios[2:])]) == [
        (0, 2),
        (1, 3),
    ]


@given(
    which=st.integers(0, 2),
    early=st.integers(0, 500),
    length=st.integers(4800, 8000),
    silence=st.sampled_from([0, 777, 20_001]),
    gain=st.sampled_from([0.03, 1, 6]),
    rate=st.sampled_from([8000, 16000, 22050, 48000]),
)
def test_any_cut_is_found_at_its_moment(which, early, length, silence, gain, rate):
    start = RATE // 2 + which * RATE - early
    cut = recorded(np.pad(gain * scene(2)[start : start + length], silence), rate=rate)
    parent = recorded(scene(2))
    (match,) = find_copies([recorded(scene(3)), parent, cut])
    assert (match.first, match.second) == (1, 2)
    assert match.first_s - match.second_s == pytest.approx((start - silence) / RATE, abs=0.01)
    assert start < match.first_s * RATE < start + length
    assert Signatures.of([parent]).matches([cut]) and Signatures.of([cut]).matches([parent])


def test_overlapping_cuts_a_splice_and_a_low_rate_are_found():
    whole = scene(4, (1, 0.8, 1))
    spliced = np.concatenate([whole[:16_000], np.zeros(5000), whole[16_000:]])
    assert pairs([recorded(whole[:35_000]), recorded(whole[19_001:])]) == [(0, 1)]
    assert pairs([recorded(whole), recorded(spliced)]) == [(0, 1)]
    assert pairs([recorded(whole, rate=4000), recorded(whole, rate=44100)]) == [(0, 1)]


@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(10, 15), st.integers(0, 7000)), min_size=2, max_size=10))
def test_groups_are_those_of_all_pairs_in_any_order(plan):
    audios = [recorded(scene(seed)[start:]) for seed, start in plan]
    reference = bench.groups(len(plan), np.argwhere(np.triu(bench.all_pairs(audios)) > 0.8))
    assert bench.found_groups(audios).tolist() == reference.tolist()
    forward, backward = (
        sorted(sorted([order[a].digest, order[b].digest]) for a, b in pairs(order))
        for order in (audios, audios[::-1])
    )
    assert forward == backward


@pytest.mark.parametrize("below_db", [10, 20, 30])
def test_different_coughs_over_one_background_are_not_merged(below_db):
    clatter = np.concatenate([cough([99, i], 0.25) for i in range(12)])
    audios = []
    for seed in range(8):
        mixed = clatter * cough(seed).std() / clatter.std() / 10 ** (below_db / 20)
        mixed[3000 + seed // 2 * 9000 :][:6400] += cough(seed)
        audios.append(recorded(mixed))
    assert not find_copies(audios)
    assert not Signatures.of(audios[:4]).matches(audios[4:]).any()


def test_a_short_cough_inside_a_loud_shared_sound_keeps_recordings_apart(monkeypatch):
    audios = []
    for seed in range(6):
        mixed = scene(99, gains=(1, 0.8, 0.6))
        mixed[RATE // 2 + 1000 * seed + RATE * (seed % 2) :][:1920] += cough(seed, 0.12)
        audios.append(recorded(mixed / 2))
    assert not pairs(audios)
    monkeypatch.setattr(search, "differ_where_loud", lambda *_: False)
    assert pairs(audios)  # the landmarks alone are fooled


def test_different_coughs_over_overlapping_parts_of_one_background_are_not_merged(monkeypatch):
    waves = np.concatenate([cough([98, i], 0.25) for i in range(20)]) / 2 + noise(5, 3) / 8
    first, second = waves[: 3 * RATE].copy(), waves[2 * RATE :].copy()
    first[RATE // 2 :][:6400] += cough(1)
    second[2 * RATE :][:6400] += cough(2)
    audios = [recorded(first), recorded(second)]
    assert not pairs(audios)
    monkeypatch.setattr(search, "stands_out", lambda *_: True)
    assert pairs(audios)


def test_a_wheezy_cough_differs_though_its_echo_covers_most_of_the_shared_background():
    background = noise(1, 3) / 8
    mixed = background.copy()
    mixed[: RATE * 3 // 4] += noise(0.75, 4) / 32
    mixed[RATE // 4 : RATE // 2] += (
        background.std() * 2.5 * signal.chirp(np.arange(RATE // 4) / RATE, 2000, 0.25, 1500)
    )
    assert differ_where_loud(recorded(background), recorded(mixed), 0.5, 0.5)


def test_a_badly_clipped_copy_is_still_a_copy():
    assert pairs([recorded(scene(1)), recorded(np.clip(scene(1) * 16, -1, 1))]) == [(0, 1)]


@pytest.mark.parametrize("kind", ["beep", "square", "chirp", "click", "rattle"])
def test_the_same_opening_sound_joins_nothing(kind):
    clock = np.arange(4000) / RATE
    opening = {
        "beep": np.sin(6000 * clock),
        "square": np.sign(np.sin(2800 * clock)),
        "chirp": signal.chirp(clock, 400, 0.25, 2500),
        "click": 3 * noise(0.25) * np.exp(-clock / 0.003),
        "rattle": 3 * cough(98, 0.25),
    }[kind]
    sounds = [np.concatenate([np.zeros(800), 0.8 * opening, scene(seed)]) for seed in range(5)]
    sounds += [] if kind == "rattle" else [np.pad(0.8 * opening, (800, RATE))]
    assert pairs([*map(recorded, sounds), recorded(sounds[2], "MP3 16k")]) == [(2, len(sounds))]


def test_silence_noise_and_synthetic_recordings_are_not_copies():
    sounds = [np.zeros(1), np.zeros(RATE), np.zeros(RATE + 1), noise(0.001), np.full(RATE, 0.004)]
    sounds += [noise(seconds, seed) for seconds in (0.2, 0.5, 2) for seed in range(5)]
    audios = [recorded(sound) for sound in sounds]
    audios += [cached_audio(r.path, RATE) for r in Synthetic(subjects=40).recordings()]
    assert find_copies(audios) == find_copies([]) == []


def test_a_big_group_is_connected_by_a_comparison_each(monkeypatch):
    compared = calls_to(monkeypatch, search, "compare")
    audios = [recorded(np.pad(cough(5), (i, 0))) for i in range(150)]
    assert len(set(bench.found_groups(audios))) == 1
    assert len(compared) < 2 * len(audios)
    source = np.concatenate([scene(8, (1, 1, 1, 1)), cough(5) / 5])
    assert Signatures.of([recorded(source)]).matches(audios).all()


def test_a_long_recording_is_analysed_only_where_it_is_loudest(monkeypatch, empty_cache):
    empty_cache.mkdir()
    monkeypatch.setattr(landmarks, "MAX_SECONDS", 2)
    night = noise(130) / 500
    night[100 * RATE - 1000 :][:6400] += cough(6)
    night[20 * RATE :][:6400] += cough(7)
    audios = [recorded(night), recorded(cough(6))]
    analysed = calls_to(monkeypatch, landmarks, "_power")
    (match,) = find_copies(audios)
    assert match.first_s == pytest.approx(100, abs=0.2)
    assert sum(last - first for _, first, last in analysed) <= 7


def test_landmarks_are_cached_and_rebuilt_if_damaged(monkeypatch, empty_cache):
    empty_cache.mkdir()
    audios = [recorded(scene(0)), recorded(scene(0)[99:])]
    expected = find_copies(audios)
    computed = calls_to(monkeypatch, landmarks, "find_landmarks")
    assert find_copies(audios) == expected and not computed
    zeroed, emptied = empty_cache.glob("landmarks/*/*")
    zeroed.write_bytes(zeroed.read_bytes()[:100] + bytes(50) + zeroed.read_bytes()[150:])
    emptied.write_bytes(b"")
    assert find_copies(audios) == expected and len(computed) == 2


def test_signatures_join_and_save_the_same_bytes(tmp_path):
    audios = [recorded(scene(seed)) for seed in range(3)] + [recorded(noise())]
    Signatures.of(audios).save(tmp_path / "a.npz")
    parts = [Signatures.of(audios[1:]), Signatures.of([]), Signatures.of(audios[:2])]
    Signatures.join(parts).save(tmp_path / "b.npz")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()
    assert (tmp_path / "a.npz").stat().st_size < 4000
    loaded = Signatures.load(tmp_path / "a.npz")
    others = [recorded(scene(1)[50:], "Opus 24k", 48000), recorded(scene(9))]
    assert len(loaded) == 4 and loaded.matches(others).tolist() == [True, False]
    assert loaded.matches([]).shape == (0,)
    Signatures.of([]).save(tmp_path / "none.npz")
    assert not Signatures.load(tmp_path / "none.npz").matches(others).any()


def test_damaged_or_newer_signatures_are_refused_by_name(tmp_path, monkeypatch):
    path, stored = tmp_path / "signatures.npz", Signatures.of([recorded(scene(0))])
    stored.save(path)
    good = path.read_bytes()
    for content in (b"", good[:-30], good[:500] + bytes(200) + good[700:]):
        path.write_bytes(content)
        with pytest.raises(CoughkitError, match="signatures.npz is missing or damaged"):
            Signatures.load(path)
    with monkeypatch.context() as later:
        later.setattr(signatures, "FORMAT", signatures.FORMAT + 1)
        stored.save(path)
    with pytest.raises(CoughkitError, match="signatures.npz has signature format 2"):
        Signatures.load(path)


def test_signatures_of_format_1_still_match():
    stored = Signatures.load(FIXTURES / "signatures-format-1.npz")
    names = ["s000-0", "three-coughs", "s001-0"]
    audios = [cached_audio(FIXTURES / "format-1" / "audio" / f"{n}.flac", 22050) for n in names]
    assert len(stored) == 2 and stored.matches(audios).tolist() == [True, True, False]


def test_the_pictures_of_a_cut_and_its_source_are_aligned(tmp_path):
    from PIL import Image

    audios = [recorded(scene(0), rate=44100), recorded(scene(0)[39_000:46_000], rate=8000)]
    (match,) = find_copies(audios)
    members = [("a", audios[0], match.first_s), ("b", audios[1], match.second_s)]
    pictures = []
    for figure in group_figure(members):
        (tmp_path / "picture.png").write_bytes(figure.image)
        pictures.append(np.asarray(Image.open(tmp_path / "picture.png"), float)[:, 65:100].ravel())
    assert np.corrcoef(pictures)[0, 1] > 0.9


def test_real_recordings_saved_in_other_ways_are_one_group_known_to_the_counter(shared):
    ways = sorted((shared / "awkward" / "same-coughs").iterdir())
    others = sorted((shared / "more-coughs").glob("coswara*"))[:6]
    audios = [cached_audio(path, RATE) for path in ways + others]
    group = bench.found_groups(audios)
    assert len(set(group[: len(ways)])) == 1 and len(set(group)) == 7
    stored = Signatures.load(ROOT / "coughkit" / "models" / "counter-1" / "signatures.npz")
    assert stored.matches(audios).tolist() == [True] * len(ways) + [False] * 6
