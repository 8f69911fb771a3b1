"""A recipe joined to its data: everything that is settled before training starts."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from coughkit.contracts import Array
from coughkit.data.attributes import check_attributes, covariate_names
from coughkit.data.cache import cached_audio
from coughkit.data.cohort import Cohort, CohortRecording, Items
from coughkit.data.screening import list_dataset, load_cohort
from coughkit.data.segments import SegmentCache
from coughkit.data.splits import Fold, make_folds
from coughkit.data.text import key
from coughkit.errors import CoughkitError
from coughkit.evaluation.baselines import Splits
from coughkit.experiment.inner_folds import inner_folds
from coughkit.experiment.starting import FrozenEncoders, Start, model_spec, starting_encoder
from coughkit.inference.fingerprints import digest_of
from coughkit.inference.network import Network
from coughkit.inference.saved import SavedModel, load_model
from coughkit.inference.spec import ModelSpec
from coughkit.recipe.candidates import BASE, candidate_recipes, refusal
from coughkit.recipe.schema import Recipe
from coughkit.recipe.unused import unused_key_warnings
from coughkit.sampling.samplers import SamplingPlan
from coughkit.system.severity import RankedWarning, Severity, worst_first
from coughkit.tasks import Task, sampler_for
from coughkit.training.adapting import trained_weights
from coughkit.training.augmentation import WaveformAugmenter

FEW_SUBJECTS = 20


@dataclass
class Experiment:
    """A recipe, its recordings and its tasks. `folds` index `cohort.items`.

    `candidates` are its other models, on the same recordings and folds. Where they are blended,
    each fold has `inner_folds`. `covariates` are the columns to model beside the audio.
    """

    recipe: Recipe
    cohort: Cohort
    segments: SegmentCache
    tasks: dict[str, Task]
    folds: list[Fold]
    start: Start
    frozen: FrozenEncoders
    inner_folds: list[list[Fold]] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    candidates: dict[str, "Experiment"] = field(default_factory=dict)

    @property
    def spec(self) -> ModelSpec:
        """The model to be fitted."""
        return model_spec(self.recipe, {name: task.output for name, task in self.tasks.items()})

    @property
    def models(self) -> dict[str, "Experiment"]:
        """The recipe's own model, then its candidates."""
        return {BASE: self, **self.candidates}

    @property
    def start_digest(self) -> str:
        """A hash of everything trained that this model builds on, its segmenter's model too."""
        segmenter = getattr(self.segments.segmenter, "model", None)
        return digest_of([self.start, isinstance(segmenter, SavedModel) and segmenter.digest])

    @property
    def baseline_splits(self) -> Splits:
        """The folds for a model with no audio, which needs no validation part."""
        return [(np.concatenate([fold.train, fold.val]), fold.test) for fold in self.folds]

    def items(self, rows: Array) -> list[CohortRecording]:
        """The recordings at these indices."""
        return [self.cohort.items[row] for row in rows]

    @property
    def tested(self) -> list[CohortRecording]:
        """The labelled test recordings, fold after fold."""
        objectives = [task.objective for task in self.tasks.values()]
        held_out = (item for fold in self.folds for item in self.items(fold.test))
        return [item for item in held_out if any(o.is_labelled(item) for o in objectives)]

    def split_rows(self) -> Iterator[tuple[str, str, int, str]]:
        """(file, subject, fold, part), for splits.csv."""
        for number, fold in enumerate(self.folds, 1):
            for part in ("train", "val", "test"):
                yield from ((i.name, i.group, number, part) for i in self.items(vars(fold)[part]))

    def trained_parts(self) -> dict[str, SavedModel]:
        """The saved models that it builds on, under the recipe keys `init` and `segmenter`."""
        parts = {
            "init": load_model(self.recipe.init) if self.recipe.init else None,
            "segmenter": getattr(self.segments.segmenter, "model", None),
        }
        return {part: model for part, model in parts.items() if isinstance(model, SavedModel)}


def prepare(recipe: Recipe) -> Experiment:
    """Read, check and split the data. Whatever can go wrong before training does so here."""
    candidates = candidate_recipes(recipe)
    encoder, start = starting_encoder(recipe, frozen := FrozenEncoders())
    segments = SegmentCache(recipe.segmenter.build())
    cohort = read_cohort(recipe, encoder.frontend.sample_rate)
    check_attributes(cohort.items, recipe.evaluate.by, "evaluate.by")
    check_attributes(cohort.items, recipe.evaluate.match, "evaluate.match")
    if recipe.clinical == "save" and not covariate_names(cohort):
        raise CoughkitError(
            "clinical=save needs covariates, and no column that varies is one. Name them with "
            "columns.NAME=covariate."
        )
    tasks = _make_tasks(recipe, cohort.items, segments, encoder)
    cohort.keep("unlabelled", [item for item in cohort.items if _is_of_use(item, tasks, recipe)])
    folds = make_folds(
        cohort,
        recipe.split,
        lambda items: [col for task in tasks.values() for col in task.objective.strata(items)],
    )
    has_inner_folds = recipe.blends and recipe.combine.folds > 1
    if has_inner_folds:  # which do the validating
        folds = [replace(f, train=np.union1d(f.train, f.val), val=f.val[:0]) for f in folds]
    experiment = Experiment(recipe, cohort, segments, tasks, folds, start, frozen)
    experiment.covariates = [] if recipe.clinical == "off" else covariate_names(cohort)
    _check_parts(experiment)
    warnings = [
        *cohort.warnings(),
        *_split_warnings(experiment),
        *(RankedWarning(text, Severity.IGNORED_SETTING) for text in unused_key_warnings(recipe)),
        *_model_warnings(experiment, encoder),
    ]
    for name, candidate in candidates.items():
        try:
            encoder, start = starting_encoder(candidate, frozen := FrozenEncoders())
            model = prepare_like(experiment, candidate, encoder, start, frozen)
            experiment.candidates[name] = model
            warnings += _model_warnings(model, encoder)
        except CoughkitError as error:
            raise refusal(name, error) from None
    for model in experiment.models.values() if has_inner_folds else ():
        model.inner_folds = [inner_folds(fold, cohort, tasks, model.recipe) for fold in folds]
    experiment.warnings = worst_first(warnings)
    return experiment


def prepare_like(
    reference: Experiment, recipe: Recipe, encoder: Network, start: Start, frozen: FrozenEncoders
) -> Experiment:
    """Another model on the very same recordings, subjects and folds, decoded at its own rate."""

    def decoded(item: CohortRecording) -> CohortRecording:
        path, channel = item.recording.path, item.recording.channel or recipe.channel
        audio = cached_audio(path, encoder.frontend.sample_rate, channel)
        if audio.file_digest != item.audio.file_digest:
            raise CoughkitError(f"{path} changed while it was in use. Run the command again.")
        return replace(item, audio=audio)

    cohort = replace(reference.cohort, items=list(map(decoded, reference.cohort.items)))
    segments = SegmentCache(recipe.segmenter.build())
    tasks = _make_tasks(recipe, cohort.items, segments, encoder)
    return Experiment(recipe, cohort, segments, tasks, reference.folds, start, frozen)


def read_cohort(recipe: Recipe, sample_rate: int) -> Cohort:
    """The recipe's recordings, decoded and checked."""
    labels = [key(head.task.label or name) for name, head in recipe.heads.items()]
    listing = list_dataset(recipe.dataset, labels, recipe.columns)
    is_split = not recipe.pretrain or recipe.split.method == "official"
    near_copies = is_split and recipe.split.near_copies
    return load_cohort(listing, sample_rate, recipe.channel, labels, near_copies)


def sampling_plan(
    recipe: Recipe, segments: SegmentCache, network: Network, seed: int
) -> SamplingPlan:
    """How the clips of one training are drawn and augmented."""
    augmenter = WaveformAugmenter(recipe.augment.transforms, network.frontend.sample_rate)
    step_s = network.backbone.step_s or 0.0
    return SamplingPlan(recipe.train, segments, step_s, recipe.augment.scene, augmenter, seed)


def _make_tasks(
    recipe: Recipe, items: Items, segments: SegmentCache, encoder: Network
) -> dict[str, Task]:
    if recipe.fine_tunes and recipe.train.is_partial:
        trained_weights(encoder, recipe.train)  # it may refuse
    tasks = {}
    for name, head in recipe.heads.items():
        by_frame = head.task.level == "frame"
        step_s = encoder.backbone.step_s if by_frame else segments.segmenter.stride_s
        tasks[name] = head.kind.for_training(name, head.task, items, step_s or 0.0)
    return tasks


def _is_of_use(item: CohortRecording, tasks: dict[str, Task], recipe: Recipe) -> bool:
    objectives = (task.objective for task in tasks.values())
    return any(
        objective.is_labelled(item)
        or objective.sampler.can_label(item, objective.label, recipe.train)
        for objective in objectives
    )


def _check_parts(experiment: Experiment) -> None:
    """Each task checks every training and validation part, and the test parts together."""
    parts = [
        *(("training", fold.train) for fold in experiment.folds),
        *(("validation", fold.val) for fold in experiment.folds if len(fold.val)),
        ("test", np.concatenate([fold.test for fold in experiment.folds])),
    ]
    for task in experiment.tasks.values():
        for part, rows in parts:
            task.objective.check_part(part, experiment.items(rows), experiment.cohort)


def _split_warnings(experiment: Experiment) -> Iterator[str]:
    method = experiment.recipe.split.method
    if method != "official" and any(i.recording.split == "test" for i in experiment.cohort.items):
        text = (
            "The data names its own test part, which this run ignores and trains on. Set "
            "split.method=official to keep it."
        )
        yield RankedWarning(text, Severity.DOUBTFUL_DATA)
    if (count := len({item.group for item in experiment.tested})) < FEW_SUBJECTS:
        advice = "split.method=kfold tests on everyone."
        if experiment.recipe.split.tests_everyone:
            advice = "Collect more."
        tested = f"Only {count} {experiment.cohort.unit} were tested"
        text = f"{tested}, so the metrics are very uncertain. {advice}"
        yield RankedWarning(text, Severity.UNCERTAIN)


def _model_warnings(experiment: Experiment, encoder: Network) -> Iterator[str]:
    for text in _pretraining_warnings(experiment, encoder):
        yield RankedWarning(text, Severity.LEAK)
    for text in _training_warnings(experiment, encoder):
        yield RankedWarning(text, Severity.IGNORED_SETTING)


def _pretraining_warnings(experiment: Experiment, encoder: Network) -> Iterator[str]:
    recipe, tested = experiment.recipe, [item.audio for item in experiment.tested]
    if recipe.dataset.name in encoder.backbone.pretrained_on:
        yield (
            f"The weights of '{recipe.backbone.name}' were pretrained on {recipe.dataset.name}, "
            "which may include the test recordings. Confirm the result on other data."
        )
    for model in experiment.trained_parts().values():
        if shared := sum(model.overlap(tested, recipe.split.near_copies)):
            yield (
                f"{shared} of the {len(tested)} test recordings were in the pretraining data of "
                f"'{model.name}', or are near copies of what was, so the result may be better than "
                "on new recordings. Confirm it on recordings that the model did not train on."
            )


def _training_warnings(experiment: Experiment, encoder: Network) -> Iterator[str]:
    recipe = experiment.recipe
    for task in experiment.tasks.values():
        yield from task.objective.warnings(experiment.cohort.items)
    if not recipe.init:  # whose backbone has learned with the settings that it has
        yield from encoder.backbone.advice(is_probe=not recipe.fine_tunes)
    plan = sampling_plan(recipe, experiment.segments, encoder, 0)
    sampler = sampler_for(recipe.gradient_kinds)
    objectives = {name: task.objective for name, task in experiment.tasks.items()}
    yield from dict.fromkeys(
        warning
        for fold in experiment.folds
        for warning in sampler.warnings(experiment.items(fold.train), objectives, plan)
    )
