"""What a leaderboard says of a model beside its score: size, speed and what it has heard."""

import time
from collections.abc import Sequence

from coughkit.benchmark.job import Job
from coughkit.benchmark.tasks import tested
from coughkit.contracts import Segmenter
from coughkit.data.cohort import Item
from coughkit.inference.network import Network
from coughkit.inference.saved import SavedModel, load_model
from coughkit.inference.scoring import clip_spans
from coughkit.recipe.experiment import Experiment

TIMED_SECONDS, TIMED_PASSES = 20, 3


def parameter_count(encoder: Network) -> int | None:
    """Of the front end and the backbone; None for a network outside torch that does not say."""
    counted = encoder.backbone.parameter_count()
    counted += sum(parameter.numel() for parameter in encoder.frontend.parameters())
    return counted if counted or encoder.backbone.trainable else None


def speed(encoder: Network, segmenter: Segmenter, items: Sequence[Item]) -> float:
    """Seconds of audio segmented and encoded in a second, at best; the cache plays no part.

    On a CPU the clock is processor time, so that neither other jobs nor more cores change it.
    """
    rate, waveforms, samples = encoder.frontend.sample_rate, [], 0
    for item in items:
        waveforms.append(item.audio.waveform()[: TIMED_SECONDS * rate])
        if (samples := samples + len(waveforms[-1])) >= TIMED_SECONDS * rate:
            break
    clock = time.process_time if encoder.device.type == "cpu" else time.perf_counter

    def timed() -> float:
        started = clock()
        for waveform in waveforms:
            spans, _ = clip_spans(segmenter, waveform, rate)
            for encoding in encoder.encode_spans(waveform, spans, segmenter.clip_s):
                encoding.pooled.cpu()  # waits for a GPU
        return max(clock() - started, 1e-4)

    return round(samples / rate / min(timed() for _ in range(TIMED_PASSES)), 2)


def heard_before(job: Job, experiment: Experiment, encoder: Network) -> str:
    """How the model is known to have been pretrained on the task's audio; '' if it is not."""
    recipe, found = experiment.recipe, []
    if recipe.dataset.name in (*encoder.backbone.pretrained_on, *job.pretrained_on):
        found.append(f"was pretrained on {recipe.dataset.name}")
    sources = {
        "was pretrained": load_model(recipe.init) if recipe.init else None,
        "has a segmenter that was trained": getattr(experiment.segmenter, "model", None),
    }
    tests = {item.name for item in tested(experiment)}
    for verb, model in sources.items():
        if not isinstance(model, SavedModel):
            continue
        pairs = zip(experiment.cohort.items, job.task.reference.cohort.items, strict=True)
        heard = {
            item.name
            for item, reference in pairs
            if model.has_heard(item.audio.file_digest, item.audio.digest, reference.audio.digest)
        }
        if heard:
            found.append(
                f"{verb} on {len(heard):,} of this task's recordings, among them "
                f"{len(heard & tests):,} of the {len(tests):,} tested"
            )
    return " and ".join(found)
