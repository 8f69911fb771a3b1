"""Scoring one model on one task: a probe on cached embeddings, or fine-tuning."""

import threading
from dataclasses import asdict, replace
from pathlib import Path

import torch

from coughkit.benchmark.job import Job, cause_of, stop_if_disk_full
from coughkit.benchmark.memory import Entry, code_digest, recall, remember, versions
from coughkit.benchmark.profile import heard_before, parameter_count, speed
from coughkit.benchmark.results import Row
from coughkit.benchmark.scores import row_figures
from coughkit.benchmark.suite import MFCC
from coughkit.benchmark.tasks import as_scored, checked_recipe, tested
from coughkit.contracts import EstimatorHead
from coughkit.errors import CoughkitError
from coughkit.files import cache_folder, jsonable, remove
from coughkit.inference.embeddings import Embeddings
from coughkit.inference.fingerprints import HASHED, by_content, digest_of
from coughkit.inference.network import Network, best_device
from coughkit.recipe.experiment import Experiment, model_spec, starting_network
from coughkit.recipe.fitting import assess, fit_members
from coughkit.recipe.schema import Recipe
from coughkit.settings import to_plain
from coughkit.training.estimators import fit_estimator
from coughkit.training.outcomes import Judged

# Seeds and the CPU clock belong to the process, and a Dask worker may have several threads.
_one_at_a_time = threading.Lock()


def run_cell(job: Job) -> Entry | str:
    """The result, or why there is none. Safe to repeat."""
    with _one_at_a_time:
        try:
            return _run(job)
        except (Exception, SystemExit) as error:  # one model must not end the benchmark
            stop_if_disk_full(error)
            return cause_of(error, job.task.name, job.model)


def _run(job: Job) -> Entry:
    recipe, name = checked_recipe(job.layers), job.task.name
    if recipe.train.devices > 1:
        raise CoughkitError("A benchmark gives each model one device. Remove train.devices.")
    choices = (recipe.segmenter, recipe.frontend, recipe.backbone, recipe.heads[name].plugin)
    plugins = [(choice.kind, choice.name) for choice in choices]
    code = code_digest(plugins)
    encoder = _encoder(recipe, recipe.seeds[0])
    row, pinned = _identity(job, recipe, encoder)
    earlier = recall(job.key) or job.earlier
    if earlier and all(earlier.content[k] == vars(row)[k] for k in ("weights_sha256", "recipe")):
        return earlier
    experiment = job.task.experiment(recipe, encoder.frontend.sample_rate)
    row = replace(
        row,
        heard=heard_before(job, experiment, encoder),
        speed=speed(encoder, experiment.segmenter, tested(experiment)),
        versions=versions(plugins),
    )
    del encoder
    checkpoints = cache_folder("bench") / digest_of([job.key, code, row.weights_sha256])[:32]
    if issubclass(recipe.heads[name].plugin.cls, EstimatorHead):
        by_seed = [_probe(experiment, name, seed) for seed in recipe.seeds]
    else:
        by_seed = _fine_tune(experiment, name, checkpoints)
    figures = row_figures(
        experiment.truths[name], by_seed, job.task.strata, recipe.evaluate.bootstrap
    )
    entry = Entry(plugins, code, jsonable(asdict(replace(row, **figures))), pinned)
    remember(job.key, entry)
    remove(checkpoints)
    return entry


def _encoder(recipe: Recipe, seed: int) -> Network:
    return starting_network(recipe, model_spec(recipe, {}), seed).eval().to(best_device())


def _identity(job: Job, recipe: Recipe, encoder: Network) -> tuple[Row, bool]:
    """What the model is, and whether its settings and local files settle its weights."""
    head, backbone = recipe.heads[job.task.name], encoder.backbone
    plain = to_plain(recipe)
    settings = by_content(
        {k: plain[k] for k in ("segmenter", "frontend", "backbone", "init", "train", "augment")}
    )
    settings["head"] = by_content(head.plugin.to_plain())
    settings["head"] |= {"class_weight": head.task.class_weight, "pool": head.task.pool}
    files = [v for v in settings["backbone"].values() if str(v).startswith(HASHED)]
    weights = encoder.encoder_digest()
    untouched = weights == _unloaded_digest(recipe)
    frozen = issubclass(head.plugin.cls, EstimatorHead) or recipe.train.freeze_backbone
    method = "probe" if frozen or not backbone.trainable else "fine-tune"
    row = Row(
        job.task.name,
        job.model,
        method="baseline" if job.model == MFCC else method,
        parameters=parameter_count(encoder),
        device=encoder.device.type,
        random_weights=untouched and not files and any(True for _ in backbone.parameters()),
        licence="" if recipe.init else backbone.licence,  # it is that of the published weights
        weights_sha256=digest_of([weights, files]) if untouched else weights,
        recipe=jsonable(settings),
    )
    in_key = all(hashed in repr(by_content(job.layers)) for hashed in files)
    return row, in_key and (untouched or bool(files or recipe.init))


def _unloaded_digest(recipe: Recipe) -> str:
    torch.manual_seed(recipe.seeds[0])
    return Network(model_spec(recipe, {})).encoder_digest()


def _probe(experiment: Experiment, name: str, seed: int) -> list[Judged]:
    """Every fold and seed reads the same embeddings, for the test part too."""
    recipe, truth = experiment.recipe, experiment.truths[name]
    embeddings = Embeddings(_encoder(recipe, seed), experiment.segmenter)
    judged = []
    for fold in experiment.folds:
        head = experiment.spec.heads[name].build()
        train, val = experiment.items(fold.train), experiment.items(fold.val)
        fit_estimator(head, truth, embeddings, train, recipe.train.max_rows, seed, val)
        for item in experiment.items(fold.test):
            clips = embeddings.clips(item.audio)
            judged.append((item, as_scored(truth, clips.spans, head.scores(clips.scores))))
    return judged


def _fine_tune(experiment: Experiment, name: str, checkpoints: Path) -> list[list[Judged]]:
    """Each seed's test scores. Training resumes from whatever is in `checkpoints`."""
    folds = [
        assess(experiment, fold, fit_members(experiment, fold, number, checkpoints))
        for number, fold in enumerate(experiment.folds, 1)
    ]
    return [
        [pair for fold in folds for pair in fold.test_by_seed[index][name]]
        for index in range(len(experiment.recipe.seeds))
    ]
