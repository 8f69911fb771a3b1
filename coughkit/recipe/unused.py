"""Keys that are valid, and yet change nothing in the recipe that they are in."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from coughkit.recipe.candidates import BASE, candidate_recipes
from coughkit.recipe.documents import dotted
from coughkit.recipe.schema import Recipe
from coughkit.sampling.samplers import TIME_WARP
from coughkit.settings import settings_of, to_plain
from coughkit.tasks import KINDS, sampler_for
from coughkit.tasks.settings import TaskSettings
from coughkit.training.settings import TrainSettings

Reasons = Iterator[tuple[str, str]]
FOR_ESTIMATORS_TOO = ("max_rows", "accelerator", "freeze_backbone")
FOR_EVERY_TASK = ("level", "weight")
FOR_RECORDINGS = ("match", "errors", "explain", "embed_audio")
SPLIT_METHODS = {"split.folds": "kfold", "split.test": "holdout", "split.site": "leave-site-out"}


def unused_key_warnings(recipe: Recipe, keys: Iterable[str] | None = None) -> list[str]:
    """A sentence for each reason why some of `keys` have no effect; by default, the user's own."""
    models = {BASE: recipe, **candidate_recipes(recipe)}
    reasons = {name: [*_in_any_recipe(model)] for name, model in models.items()}
    by_reason = defaultdict(list)
    for key in recipe.user_keys if keys is None else keys:
        name, _, inner = key.removeprefix("candidates.").partition(".")
        if key.startswith("candidates.") and name in models:
            by_model = [_reason_for(inner, reasons[name])]
        else:  # every candidate inherits it, so it is idle only if it is so in them all
            by_model = [_reason_for(key, model_reasons) for model_reasons in reasons.values()]
        if reason := _reason_for(key, _in_combining(recipe)) or (all(by_model) and by_model[0]):
            by_reason[reason].append(key)
    return [
        f"{', '.join(unused)} {'has' if len(unused) == 1 else 'have'} no effect: {reason}."
        for reason, unused in by_reason.items()
    ]


def _reason_for(key: str, reasons: Iterable[tuple[str, str]]) -> str:
    return next((reason for unused, reason in reasons if f"{key}.".startswith(f"{unused}.")), "")


def _in_any_recipe(recipe: Recipe) -> Reasons:
    yield from _replaced_by_init(recipe)
    yield from _in_pretraining(recipe) if recipe.pretrain else _in_tasks(recipe)
    yield from _in_training(recipe)


def _in_combining(recipe: Recipe) -> Reasons:
    if not recipe.candidates:
        yield "combine", "the recipe has no candidates"
    elif not recipe.blends:
        yield "combine", "of detectors, the best on the validation part is always chosen"


def _replaced_by_init(recipe: Recipe) -> Reasons:
    if not recipe.init:
        yield "evaluate.start", "the recipe has no 'init'"
    else:
        used = dotted(to_plain({"frontend": recipe.frontend, "backbone": recipe.backbone}))
        for key, value in recipe.user_keys.items():
            if key.startswith(("frontend.", "backbone.")) and used.get(key) != to_plain(value):
                yield key, "the model in 'init' brings its own front end and backbone"


def _in_pretraining(recipe: Recipe) -> Reasons:
    splitting = ("split.folds", "split.test", "split.validation", "split.stratify", "split.seed")
    training = ("train.monitor", "train.patience", "train.max_rows")
    for key in (*splitting, *training, "clinical", "evaluate", "save"):
        yield key, "pretraining has no labels, validation or test"


def _in_tasks(recipe: Recipe) -> Reasons:
    for name, head in recipe.heads.items():
        for key in settings_of(TaskSettings).keys() - {*head.kind.keys, *FOR_EVERY_TASK}:
            yield (
                f"heads.{name}.{key}",
                f"'{name}' is a {head.kind.output_type.kind} task, at level '{head.task.level}'",
            )
        for key, reason in head.kind.unused_keys(head.task).items():
            yield f"heads.{name}.{key}", reason
        if head.is_estimator:
            yield f"heads.{name}.weight", f"'{head.plugin.name}' is fitted apart from other heads"
    if all(head.task.level == "frame" for head in recipe.heads.values()):
        yield "segmenter", "every task scores frames, which need no segmenter"
    if all(head.kind.output_type.detects for head in recipe.heads.values()):
        for key in ("clinical", *(f"evaluate.{name}" for name in FOR_RECORDINGS)):
            yield key, "no task answers for a whole recording"
    if not any(head.is_estimator for head in recipe.heads.values()):
        yield "train.max_rows", "it is for scikit-learn heads, and there is none"
    for key, method in SPLIT_METHODS.items():
        if recipe.split.method != method:
            yield key, f"split.method is '{recipe.split.method}', not '{method}'"


def _in_training(recipe: Recipe) -> Reasons:
    train = recipe.train
    if not recipe.pretrain and not recipe.gradient_kinds:
        reason = (
            "scikit-learn heads are fitted in one go on frozen features. To train the network, "
            "use a head such as 'linear'"
        )
        yield "augment", reason
        for key in settings_of(TrainSettings).keys() - FOR_ESTIMATORS_TOO:
            yield f"train.{key}", reason
    used = sampler_for(recipe.gradient_kinds).keys
    for key in {key for kind in KINDS for key in kind.objective_type.sampler.keys} - set(used):
        if key == TIME_WARP:
            yield key, "it would move the labels of frames"
        else:
            yield key, "no torch head scores frames, as 'events' does"
    if not train.self_labelled:
        yield "train.sure_score", "train.self_labelled is 0"
        yield "train.also_slowed", "train.self_labelled is 0"
        if not train.hard_negatives:
            yield "train.mining_starts", "train.hard_negatives and train.self_labelled are 0"
    if not train.logger:
        yield "train.log_dir", "train.logger is null"
    if not train.sam:
        yield "train.sam_rho", "train.sam is false"
    if train.monitor == "none":
        yield "train.patience", "train.monitor is 'none'"
    if train.freeze_backbone or not recipe.backbone.cls.trainable:
        for key in ("layer_decay", "top_blocks", "lora"):
            yield f"train.{key}", "the backbone is frozen"
