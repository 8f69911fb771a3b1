"""One model on one task: an ordinary experiment, and what a leaderboard says beside its score."""

import threading
import time
from dataclasses import asdict, replace

import numpy as np

from coughkit.data.segments import find_segments
from coughkit.errors import CoughkitError
from coughkit.experiment.fitting import cross_validate
from coughkit.experiment.preparation import Experiment, prepare_like
from coughkit.experiment.results import chosen_layers, held_out_results, inflation_of
from coughkit.experiment.starting import FrozenEncoders, Start, starting_encoder
from coughkit.formats.bench import Row
from coughkit.inference.fingerprints import HASHED, by_content, digest_of
from coughkit.inference.network import Network, best_device
from coughkit.inference.saved import SHIPPED_LICENCE, SHIPPED_NAMES, load_model
from coughkit.leaderboard.cache import Entry, code_digest, read_entry, versions, write_entry
from coughkit.leaderboard.job import Job, cause_of, stop_if_disk_full
from coughkit.leaderboard.recipes import in_suite_keys
from coughkit.leaderboard.suite import MFCC
from coughkit.recipe.candidates import BASE
from coughkit.recipe.documents import merge
from coughkit.recipe.loading import check_layers, head_for
from coughkit.recipe.schema import Recipe
from coughkit.recipe.unused import unused_key_warnings
from coughkit.settings import to_plain
from coughkit.system.files import cache_folder, jsonable, remove
from coughkit.system.lock import waiting_turn

TIMED_SECONDS, TIMED_PASSES = 20, 3
# Seeds and the CPU clock belong to the process, and a Dask worker may have several threads.
_one_at_a_time = threading.Lock()


def run_cell(job: Job) -> Entry | str:
    """The result, or why there is none. Safe to repeat."""
    with _one_at_a_time:
        try:
            # Another command on this cache may have the same row in hand. Its result then serves.
            with waiting_turn(cache_folder("bench") / f"{job.key[:32]}.lock"):
                return _run(job)
        except (Exception, SystemExit) as error:  # one model must not end the benchmark
            stop_if_disk_full(error)
            return cause_of(error, job.task.name, job.model)


def _run(job: Job) -> Entry:
    recipe, name = check_layers(job.layers, job.model_layers), job.task.name
    head, asked = recipe.heads[name].plugin, job.task.reference.recipe.heads[name].plugin
    if head.cls.gives_numbers != asked.cls.gives_numbers:  # one model serves classes and numbers
        like = {"heads": {name: head_for(head.name, asked.cls.gives_numbers)}}
        recipe = check_layers([*job.layers, like], job.model_layers)
    if recipe.train.devices > 1:
        raise CoughkitError("A benchmark gives each model one device. Remove train.devices.")
    choices = (recipe.segmenter, recipe.frontend, recipe.backbone, recipe.heads[name].plugin)
    plugins = [(choice.kind, choice.name) for choice in choices]
    code = code_digest(plugins)
    encoder, start = starting_encoder(recipe, frozen := FrozenEncoders())
    encoder.eval().to(best_device(recipe.train.accelerator))
    row, pinned = _identity(job, recipe, encoder, start)
    earlier = read_entry(job.key) or job.earlier
    if earlier and all(earlier.content[k] == vars(row)[k] for k in ("weights_sha256", "recipe")):
        return earlier
    experiment = prepare_like(job.task.reference, recipe, encoder, start, frozen)
    advice = [] if recipe.init else encoder.backbone.advice(is_probe=not recipe.fine_tunes)
    warnings = [*unused_key_warnings(recipe), *advice]
    repeating = merge(to_plain(recipe), {"backbone": encoder.backbone.pinned_settings()})
    row = replace(
        row,
        heard=_pretraining_overlap(job, experiment, encoder),
        speed=speed(encoder, experiment),
        versions=versions(plugins),
        warnings=[in_suite_keys(text, name, job.model) for text in warnings],
    )
    del encoder
    checkpoints = cache_folder("bench") / digest_of([job.key, code, row.weights_sha256])[:32]
    folds = cross_validate(experiment, checkpoints)
    by_seed = [
        held_out_results(experiment.tasks[name], folds, seed) for seed in range(len(recipe.seeds))
    ]
    unseen = [fold.scores.val[name] + fold.scores.test[name] for fold in folds]
    if not all(np.isfinite(p.scored.scores).all() for predictions in unseen for p in predictions):
        raise CoughkitError("The model gave scores that are not numbers. Try a lower train.lr.")
    inflation = inflation_of(experiment, experiment.tasks[name], folds)
    metrics = job.task.row_metrics(by_seed, inflation)
    if layers := chosen_layers(name, folds).get(BASE):
        metrics["layer_scores"] = np.mean([choice["scores"] for choice in layers], axis=0).round(4)
    content, predictions = asdict(replace(row, **metrics)), job.task.predictions(by_seed)
    entry = Entry(plugins, code, jsonable(content), pinned, repeating, predictions)
    if by_content(job.inputs.named) != job.inputs.hashed:
        raise CoughkitError("Its weights changed while they were in use. Run the command again.")
    write_entry(job.key, entry)
    remove(checkpoints)
    return entry


def _identity(job: Job, recipe: Recipe, encoder: Network, start: Start) -> tuple[Row, bool]:
    """What the model is, and whether its settings and local files settle its weights."""
    head, backbone = recipe.heads[job.task.name], encoder.backbone
    plain = to_plain(recipe)
    settings = by_content(
        {k: plain[k] for k in ("segmenter", "frontend", "backbone", "init", "train", "augment")}
    )
    settings["head"] = by_content(head.plugin.to_plain())
    settings["head"] |= {"class_weight": head.task.class_weight, "pool": head.task.pool}
    files = [v for v in settings["backbone"].values() if str(v).startswith(HASHED)]
    weights, untouched = start.weights or encoder.encoder_digest(), not start.weights
    method = "fine-tune" if recipe.fine_tunes else "probe"
    licence, pretrained_on = backbone.licence, tuple(backbone.pretrained_on)
    if recipe.init:  # the backbone's own licence is that of the published weights
        licence = SHIPPED_LICENCE if recipe.init in SHIPPED_NAMES else ""
        pretrained_on += (load_model(recipe.init).info["recipe"]["dataset"]["name"],)
    row = Row(
        job.task.name,
        job.model,
        method="baseline" if job.model == MFCC else method,
        parameters=_parameter_count(encoder),
        device=encoder.device.type,
        random_weights=untouched and not files and any(True for _ in backbone.parameters()),
        licence=licence,
        pretrained_on=list(dict.fromkeys([*pretrained_on, *job.pretrained_on])),
        revision=backbone.revision,
        weights_sha256=digest_of([weights, files]) if untouched else weights,
        recipe=jsonable(settings),
    )
    in_key = all(hashed in repr(job.inputs.hashed) for hashed in files)
    return row, in_key and (untouched or bool(files or recipe.init))


def _parameter_count(encoder: Network) -> int | None:
    """Of the front end and the backbone; None for a network outside torch that does not say."""
    counted = encoder.backbone.parameter_count()
    counted += sum(parameter.numel() for parameter in encoder.frontend.parameters())
    return counted if counted or encoder.backbone.trainable else None


def speed(encoder: Network, experiment: Experiment) -> float:
    """Seconds of audio segmented and encoded in a second, at best; the cache plays no part.

    On a CPU the clock is processor time, so that neither other jobs nor more cores change it.
    """
    rate, waveforms, samples = encoder.frontend.sample_rate, [], 0
    segmenter = experiment.segments.segmenter
    for item in experiment.tested:
        waveforms.append(item.audio.waveform()[: TIMED_SECONDS * rate])
        if (samples := samples + len(waveforms[-1])) >= TIMED_SECONDS * rate:
            break
    clock = time.process_time if encoder.device.type == "cpu" else time.perf_counter

    def timed() -> float:
        started = clock()
        for waveform in waveforms:
            spans = find_segments(segmenter, waveform, rate).spans
            for encoding in encoder.encode_spans(waveform, spans, segmenter.clip_s):
                encoding.pooled.cpu()  # waits for a GPU
        return max(clock() - started, 1e-4)

    return round(samples / rate / min(timed() for _ in range(TIMED_PASSES)), 2)


def _pretraining_overlap(job: Job, experiment: Experiment, encoder: Network) -> str:
    """How the model is known to have been pretrained on the task's audio; '' if it is not."""
    recipe, near_copies, causes = experiment.recipe, experiment.recipe.split.near_copies, []
    if recipe.dataset.name in map(str.lower, (*encoder.backbone.pretrained_on, *job.pretrained_on)):
        causes.append(f"was pretrained on {recipe.dataset.name}")
    verbs = {"init": "was pretrained", "segmenter": "has a segmenter that was trained"}
    tests = {item.name for item in experiment.tested}
    # The reference's rate too: a model knows by their hash only sounds decoded at its own rate.
    decodings = (experiment.cohort.items, job.task.reference.cohort.items)
    for part, model in experiment.trained_parts().items():
        audios, reference = ([item.audio for item in items] for items in decodings)
        known = zip(
            model.overlap(audios, False), model.overlap(reference, near_copies), strict=True
        )
        shared = {item.name for item, ways in zip(decodings[0], known, strict=True) if any(ways)}
        if shared:
            causes.append(
                f"{verbs[part]} on {len(shared):,} of this task's recordings, among them "
                f"{len(shared & tests):,} of the {len(tests):,} tested"
            )
    return " and ".join(causes)
