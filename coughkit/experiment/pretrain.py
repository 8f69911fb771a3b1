"""A recipe with a `pretrain` section: unlabelled audio in, a backbone out."""

import time
from collections.abc import Sequence
from dataclasses import replace

from coughkit.contracts.masking import MaskableBackbone
from coughkit.data.cohort import Cohort, CohortRecording, fingerprint
from coughkit.data.segments import SegmentCache
from coughkit.errors import CoughkitError
from coughkit.experiment.folder import RunFolder
from coughkit.experiment.preparation import read_cohort, sampling_plan
from coughkit.experiment.saving import provenance_of
from coughkit.experiment.starting import starting_encoder
from coughkit.formats.run import RUN_FORMAT, Pretraining, RunMetrics
from coughkit.inference.fingerprints import digest_of
from coughkit.inference.members import save_network
from coughkit.inference.network import Network
from coughkit.inference.saving import Member, save_model
from coughkit.recipe.schema import Recipe
from coughkit.recipe.unused import unused_key_warnings
from coughkit.report.pretraining import pretraining_page, pretraining_summary
from coughkit.sampling.samplers import SegmentSampler
from coughkit.settings import to_plain
from coughkit.system.files import jsonable
from coughkit.system.progress import log
from coughkit.training.pretraining.teacher_student import COLLAPSED_SPREAD, TeacherStudent
from coughkit.training.processes import is_first_process, wait_for_all
from coughkit.training.trainer import train

NOTABLE_LOSS = 0.05


def run_pretraining(recipe: Recipe, folder: RunFolder, name: str) -> RunMetrics:
    """Pretrain, and write the model and the report. Returns the metrics; {} in other processes."""
    _check(recipe)
    started = time.monotonic()
    network, start = starting_encoder(recipe)
    cohort = read_cohort(recipe, network.frontend.sample_rate)
    items, warnings = _choose_items(recipe, cohort)
    learner = _learner(recipe, network, items)
    warnings += _unused_audio(learner) + _continue_decoder(learner) + unused_key_warnings(recipe)
    folder.begin(fingerprint(cohort.items), digest_of(start))
    log.info("Pretraining on %d of %d recordings.", len(items), cohort.listed)
    for warning in warnings:
        log.warning("%s", warning)
    train(learner, folder.work / "pretraining.ckpt", "Pretraining")
    wait_for_all()
    if not is_first_process():
        return {}
    faults = [_collapse_warning(learner)] if learner.collapsed else []
    for fault in faults:
        log.warning("%s", fault)
    results: Pretraining = {
        "recordings": len(items),
        "minutes": sum(item.audio.seconds for item in items) / 60,
        "updates": learner.global_step,
        "collapsed": learner.collapsed,
        "collapsed_below": COLLAPSED_SPREAD,
        "history": learner.history,
    }
    metrics: RunMetrics = {
        "format": RUN_FORMAT,
        "name": name,
        "summary": pretraining_summary(results, folder.path / "model"),
        "warnings": faults + warnings,
        "pretraining": results,
        "data": cohort.summary(),
        "recipe": to_plain(recipe),
    }
    metrics = jsonable(metrics)
    _save(recipe, network, items, cohort.credit, faults, folder)
    pretraining_page(metrics).write(folder.staging / "report.html")
    metrics["seconds"] = round(time.monotonic() - started, 1)
    return metrics


def _check(recipe: Recipe) -> None:
    if not issubclass(recipe.backbone.cls, MaskableBackbone):
        raise CoughkitError(
            f"The backbone '{recipe.backbone.name}' cannot encode part of a clip, which "
            "pretraining needs. Use backbone.name=eat."
        )
    if recipe.heads:
        raise CoughkitError(
            "A recipe either pretrains or learns labels. Remove 'heads', and then give the "
            "pretrained model to a second recipe as init=RUN/model."
        )
    if len(recipe.seeds) > 1:
        raise CoughkitError("Pretraining makes one backbone. Give one seed, as seeds=[0].")
    for key in ("freeze_backbone", "average_weights", "top_blocks", "lora"):
        if getattr(recipe.train, key):
            raise CoughkitError(f"train.{key} does not apply to pretraining. Remove it.")


def _choose_items(recipe: Recipe, cohort: Cohort) -> tuple[list[CohortRecording], list[str]]:
    """The recordings to learn from, and what a reader must know of them."""
    tested = {item.group for item in cohort.items if item.recording.split == "test"}
    items, warnings = cohort.items, cohort.warnings(tested=False)
    if recipe.split.method == "official":
        if not tested:
            raise CoughkitError(
                "split.method=official keeps the test part out of pretraining, but this dataset "
                "has none. Remove the key."
            )
        items = [item for item in items if item.group not in tested]
    elif tested:
        warnings.append(
            "The official test part is among the pretraining data. split.method=official keeps "
            "it out."
        )
    if len(items) < 2:
        raise CoughkitError("Pretraining needs at least two different recordings. Add more.")
    return items, warnings


def _learner(recipe: Recipe, network: Network, items: Sequence[CohortRecording]) -> TeacherStudent:
    assert isinstance(network.backbone, MaskableBackbone) and recipe.pretrain
    segments = SegmentCache(recipe.segmenter.build())
    plan = sampling_plan(recipe, segments, network, recipe.seeds[0])
    return TeacherStudent(
        network.frontend,
        network.backbone,
        SegmentSampler(items, {}, plan),
        recipe.train,
        recipe.pretrain,
        recipe.augment.spectrogram,
    )


def _unused_audio(learner: TeacherStudent) -> list[str]:
    """Say so if keeping only the start of long clips loses much of the data."""
    sampler = learner.sampler
    assert isinstance(sampler, SegmentSampler)
    window_s = learner.student.window_frames * learner.frontend.shape.hop_s
    if learner.objective.fit != "pad" or learner.settings.crop_s or not window_s:
        return []
    seconds = sampler.spans[:, 1] - sampler.spans[:, 0]
    lost = (seconds - window_s).clip(min=0).sum() / seconds.sum()
    if lost < NOTABLE_LOSS:
        return []
    return [
        f"Only the first {window_s:g} s of each clip is used, as in EAT, which leaves out "
        f"{lost:.0%} of the audio. To use it all, set segmenter.name=whole "
        f"segmenter.max_s={window_s:g}."
    ]


def _continue_decoder(learner: TeacherStudent) -> list[str]:
    """Take up the decoder that came with the weights, or say why not."""
    stored, fresh = learner.student.decoder_weights, learner.decoder.state_dict()
    shapes = [{name: t.shape for name, t in tensors.items()} for tensors in (stored, fresh)]
    if shapes[0] == shapes[1]:
        learner.decoder.load_state_dict(stored)
    elif stored:
        return [
            "The weight file's decoder does not match pretrain.decoder_layers and "
            "pretrain.decoder_kernel, so a new one is trained."
        ]
    return []


def _collapse_warning(learner: TeacherStudent) -> str:
    last = learner.history[-1]
    return (
        f"Pretraining collapsed and was stopped after epoch {last['epoch']}: the teacher gives "
        f"all clips nearly the same targets (spread {last['target_spread']:.3f}). Do not use this "
        "backbone. Lower train.lr or raise pretrain.teacher_decay, and check that the clips are "
        "not mostly silence."
    )


def _save(
    recipe: Recipe,
    network: Network,
    items: Sequence[CohortRecording],
    credit: str,
    faults: Sequence[str],
    folder: RunFolder,
) -> None:
    member = Member(folder.work / "student.safetensors", recipe.seeds[0])
    save_network(network, member.weights)
    provenance = replace(provenance_of(recipe, credit, items), warnings=faults)
    save_model(folder.staging / "model", network.spec, [member], provenance)
