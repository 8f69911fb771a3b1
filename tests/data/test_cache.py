"""Nothing is cached under a hash that it does not belong to, whenever a file changes."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import write_noise

from coughkit import read_audio
from coughkit.audio.reader import AudioReader
from coughkit.data import cache
from coughkit.data.cache import cached_audio
from coughkit.data.copies.landmarks import cached_landmarks
from coughkit.data.screening import Listing, load_cohort
from coughkit.errors import AudioError, CoughkitError
from coughkit_plugins.datasets.folders import Folders

RATE = 16000


@pytest.fixture
def old(tmp_path, empty_cache):
    empty_cache.mkdir()
    return write_noise(tmp_path / "old.wav", 1)


@pytest.fixture
def new(tmp_path):
    return write_noise(tmp_path / "new.wav", 2)


def around_decoding(monkeypatch, path, before, after=lambda: None):
    """Have another program act on `path` just before it is decoded, and just after."""

    class Disturbed(AudioReader):
        def __iter__(self):
            if self.path == path:
                before()
            yield from super().__iter__()
            if self.path == path:
                after()

    monkeypatch.setattr(cache, "AudioReader", Disturbed)


@pytest.mark.parametrize("how", ["overwritten", "replaced", "put back", "unseen by the clock"])
def test_a_file_that_changes_between_hashing_and_decoding(tmp_path, monkeypatch, old, new, how):
    path = shutil.copy(old, tmp_path / "night.wav")
    os.utime(path, (1e9, 1e9))
    first_stat, real_stat = path.stat(), Path.stat

    def change():
        if how == "replaced":
            shutil.copy(new, tmp_path / "next.wav").replace(path)
        else:
            shutil.copy(new, path)

    with monkeypatch.context() as patch:
        around_decoding(patch, path, change, lambda: how == "put back" and shutil.copy(old, path))
        if how == "unseen by the clock":
            patch.setattr(
                Path, "stat", lambda p, **how: first_stat if p == path else real_stat(p, **how)
            )
        with pytest.raises(AudioError, match="night.wav: changed while it was being read"):
            cached_audio(path, RATE)
    for file in (old, new, path):
        assert np.array_equal(cached_audio(file, RATE).waveform(), read_audio(file))


def test_a_file_that_arrives_late_never_stands_in_for_missing_ones(tmp_path, monkeypatch, old):
    path = tmp_path / "late.wav"
    around_decoding(monkeypatch, path, lambda: shutil.copy(old, path))
    with pytest.raises(AudioError, match="late.wav: changed"):
        cached_audio(path, RATE)
    with pytest.raises(AudioError, match="missing.wav: does not exist"):
        cached_audio(tmp_path / "missing.wav", RATE)


def test_a_cohort_names_the_file_that_changed_and_goes_on(tmp_path, monkeypatch, old, new):
    path = shutil.copy(old, write_noise(tmp_path / "study" / "b.wav", 3).with_name("a.wav"))
    around_decoding(monkeypatch, path, lambda: shutil.copy(new, path))
    dataset = Folders(root=path.parent, subject="file")
    cohort = load_cohort(Listing(dataset, list(dataset.recordings()), path.parent), RATE)
    ((name, cause),) = cohort.left_out["unreadable"]
    assert (name, [item.name for item in cohort.items]) == ("a.wav", ["b.wav"])
    assert "changed while" in cause


def test_landmarks_of_audio_that_was_damaged_in_the_cache_are_not_kept(empty_cache, old, new):
    audio = cached_audio(old, RATE)
    shutil.copy(cached_audio(new, RATE).location, audio.location)
    with pytest.raises(CoughkitError, match=f"{Path(audio.location).name} changed"):
        cached_landmarks([audio])
    assert not list(empty_cache.glob("landmarks/*/*"))
    assert cached_landmarks([cached_audio(old, RATE)])
