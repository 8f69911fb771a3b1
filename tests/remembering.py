"""Pure functions that the tests call again and again with the same input are worked out once."""

import functools
import hashlib
import pickle


def remembered(function):
    """`function`, which gives the same object again for equal arguments, so do not change it."""
    results = {}

    @functools.wraps(function)
    def recall(*arguments, **options):
        key = hashlib.sha256(pickle.dumps((arguments, options))).digest()
        if key not in results:
            results[key] = function(*arguments, **options)
        return results[key]

    return recall


def remember_synthetic_sounds(monkeypatch):
    """Each listing of the synthetic dataset would make all of its sounds again."""
    from coughkit_plugins.datasets.synthetic import Synthetic

    make, scenes = Synthetic._scene, {}

    def scene(dataset, resonance, rng):
        if dataset.seconds > 4:  # these are seldom repeated, and would fill the memory
            return make(dataset, resonance, rng)
        key = (dataset.seconds, resonance, repr(rng.bit_generator.state))
        if key not in scenes:
            scenes[key] = make(dataset, resonance, rng)
        return scenes[key]

    monkeypatch.setattr(Synthetic, "_scene", scene)


def remember_yaml(monkeypatch):
    """Each run writes its whole recipe out twice, which is a tenth of a tiny run's time."""
    from omegaconf import OmegaConf

    monkeypatch.setattr(OmegaConf, "to_yaml", remembered(OmegaConf.to_yaml))


def remember_overlap_with_shipped_models(monkeypatch):
    """Searching a shipped counter's hours of training audio takes longer than a tiny run."""
    from coughkit.data.copies.signatures import Signatures

    search, answers = Signatures.matches, {}

    def matches(signatures, audios):
        if len(signatures) < 500:  # a test's own
            return search(signatures, audios)
        key = (tuple(signatures._recordings), tuple(audio.digest for audio in audios))
        if key not in answers:
            answers[key] = search(signatures, audios)
        return answers[key].copy()

    monkeypatch.setattr(Signatures, "matches", matches)
