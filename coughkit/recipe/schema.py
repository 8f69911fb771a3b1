"""What a recipe may say, and the checks that its parts fit together."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le

from coughkit.contracts import EstimatorHead
from coughkit.data.roles import Role
from coughkit.data.splits import SplitSettings
from coughkit.errors import CoughkitError
from coughkit.inference.saved import load_model, pinned, with_counter
from coughkit.recipe.documents import names_another_plugin
from coughkit.recipe.sweep_settings import SweepSettings
from coughkit.registry import PluginChoice, choose, load_plugin
from coughkit.settings import NOT_A_KEY, Count, build_section, check_settings, settings_of, to_plain
from coughkit.tasks import Task, kind_for, sampler_for
from coughkit.tasks.settings import TaskSettings
from coughkit.training.augmentation import AugmentSettings, WaveformAugmenter
from coughkit.training.pretraining.settings import PretrainSettings
from coughkit.training.settings import TrainSettings

RECIPE_FORMAT = 1


@dataclass(frozen=True)
class EvaluateSettings:
    """The `evaluate` section of a recipe."""

    by: Annotated[tuple[str, ...], "attributes to give results within; 'subject' too"] = ()
    bootstrap: Annotated[int, Ge(0), Le(100_000), "resamples of the subjects, for the 95% CIs"] = (
        1000
    )
    match: Annotated[
        tuple[str, ...],
        "columns on which to pair each positive with a negative, for a second result",
    ] = ()
    errors: Annotated[int, Ge(0), Le(100), "how many of the worst errors the report shows"] = 4
    explain: Annotated[
        bool | None,
        "find the times and frequencies behind each such error; null: unless the model is a probe",
    ] = None
    start: Annotated[bool, "test the model in 'init' too, on the same held-out recordings"] = False
    embed_audio: Annotated[bool, "put those recordings' sound in the report"] = False


@dataclass(frozen=True)
class CombineSettings:
    """The `combine` section: how `candidates` become one model."""

    method: Annotated[Literal["weigh", "choose"], "blend them all, or keep the best"] = "weigh"
    folds: Annotated[
        int, Ge(1), Le(20), "inner folds that give held-out scores; 1 uses the validation part"
    ] = 4


@dataclass(frozen=True)
class HeadChoice:
    """One entry under `heads`: the plugin, and the keys that all heads share."""

    plugin: PluginChoice
    task: TaskSettings

    @property
    def kind(self) -> type[Task]:
        """The kind of task that it asks for."""
        return kind_for(self.plugin.cls, self.task)

    @property
    def is_estimator(self) -> bool:
        """Whether it is fitted in one go, and not by gradient."""
        return issubclass(self.plugin.cls, EstimatorHead)

    def to_plain(self) -> dict[str, Any]:
        """The recipe section."""
        return self.plugin.to_plain() | to_plain(self.task)


@dataclass(frozen=True)
class Recipe:
    """A checked recipe. The plugin sections are `PluginChoice`s; `heads` maps to `HeadChoice`s."""

    format: Annotated[int, Ge(1), Le(RECIPE_FORMAT), "version of the recipe language"] = (
        RECIPE_FORMAT
    )
    description: Annotated[str, "a line about the recipe, for lists and reports"] = ""
    dataset: Annotated[Any, "the dataset plugin's name and settings"] = None
    channel: Annotated[Count | None, "microphone to use, from 1; null mixes them"] = None
    columns: Annotated[
        dict[str, Role],
        "roles of the table's columns, where the guess is wrong: label, person, covariate, "
        "context, outcome or ignored",
    ] = field(default_factory=dict)
    split: SplitSettings = field(default_factory=SplitSettings)
    segmenter: Annotated[Any, "the plugin that cuts recordings into clips, and its settings"] = (
        "whole"
    )
    frontend: Annotated[Any, "null takes the backbone's own, or else logmel"] = None
    backbone: Annotated[Any, "the network's plugin, and its settings"] = None
    init: Annotated[
        str | None, "a saved model to start from; it supplies the front end and backbone"
    ] = None
    heads: Annotated[Any, "a section for each task"] = None
    candidates: Annotated[
        dict[str, Any], "other models to combine with this one, as candidates.NAME.backbone=PLUGIN"
    ] = field(default_factory=dict)
    combine: CombineSettings = field(default_factory=CombineSettings)
    clinical: Annotated[
        Literal["report", "save", "off"],
        "models with the covariates: report them, or also make the combined one the run's model",
    ] = "report"
    augment: AugmentSettings = field(default_factory=AugmentSettings)
    train: TrainSettings = field(default_factory=TrainSettings)
    pretrain: Annotated[
        PretrainSettings | None, "learn from audio with no labels, in place of tasks"
    ] = None
    seeds: Annotated[
        tuple[Annotated[int, Ge(0)], ...], "a network for each; their scores are averaged"
    ] = (0,)
    save: Annotated[
        Literal["ensemble", "refit"], "the tested networks, or new ones trained on all the data"
    ] = "ensemble"
    evaluate: EvaluateSettings = field(default_factory=EvaluateSettings)
    sweep: Annotated[
        SweepSettings | None, "try several settings on validation data, and run the best"
    ] = None
    user_keys: Mapping[str, Any] = field(default_factory=dict, compare=False, metadata=NOT_A_KEY)
    """The dotted keys that the user set, as against those inherited from a shipped recipe."""

    @property
    def blends(self) -> bool:
        """Whether it has candidates whose scores can be blended. Of detectors, one is chosen."""
        return bool(self.candidates) and not self.detects

    @property
    def detects(self) -> bool:
        """Whether any task finds coughs in time."""
        return any(head.kind.output_type.detects for head in self.heads.values())

    @property
    def gradient_kinds(self) -> list[type[Task]]:
        """The kinds of the tasks that train together, by gradient."""
        return [head.kind for head in self.heads.values() if not head.is_estimator]

    @property
    def fine_tunes(self) -> bool:
        """Whether training changes the backbone. If not, its heads are probes."""
        can_learn = self.backbone.cls.trainable and not self.train.freeze_backbone
        return can_learn and bool(self.gradient_kinds)


def build_recipe(document: Mapping[str, Any], replaced_backbone: Any = None) -> Recipe:
    """Check every key, type and plugin name of a merged document.

    `replaced_backbone` is the section that `init` took the place of.
    """
    document = {**document, "candidates": document.get("candidates") or {}}
    if document.get("clinical") is False:  # as YAML reads 'off'
        document["clinical"] = "off"
    values = check_settings(Recipe, document, "", also=("extends",))
    values["candidates"] = {
        name: section for name, section in values["candidates"].items() if section is not None
    }
    for kind in ("frontend", "backbone"):
        if not isinstance(values[kind], Mapping | None):
            raise CoughkitError(
                f"'{kind}' must be a plugin's name or a section, not {values[kind]!r}."
            )
    values["dataset"] = choose("dataset", values["dataset"])
    values["segmenter"] = choose("segmenter", with_counter(values["segmenter"], pinned))
    values["init"] = pinned(values["init"])
    if values["init"]:
        start = load_model(values["init"]).plugins
        start["backbone"] |= _adjustments(start["backbone"], replaced_backbone)
        for kind in ("frontend", "backbone"):
            values[kind] = _from_start(kind, start[kind], values[kind])
    values["backbone"] = choose("backbone", values["backbone"])
    values["frontend"] = frontend_for(values["frontend"], values["backbone"])
    heads = values["heads"] or {}
    if not isinstance(heads, Mapping):
        raise CoughkitError(
            "'heads' needs a section for each task, as heads: {copd: {name: linear}}."
        )
    values["heads"] = {
        str(name): _head(str(name), section)
        for name, section in heads.items()
        if section is not None
    }
    recipe = Recipe(**values)
    _check_fit(recipe)
    return recipe


def _adjustments(saved: Mapping[str, Any], replaced: Any) -> dict[str, Any]:
    """The settings that a recipe chose for the same backbone, and that suit any weights."""
    if not isinstance(replaced, Mapping) or names_another_plugin(saved, replaced):
        return {}
    adjustable = load_plugin("backbone", saved["name"]).adjustable
    return {key: value for key, value in replaced.items() if key in adjustable}


def _from_start(kind: str, saved: dict[str, Any], given: Any) -> dict[str, Any]:
    section = saved | (given or {})
    if section["name"] != saved["name"]:
        raise CoughkitError(
            f"The model in 'init' has the {kind} '{saved['name']}', not '{section['name']}'. "
            "Remove one of the two keys."
        )
    if section.get("weights") != saved.get("weights"):
        raise CoughkitError(
            f"Both 'init' and '{kind}.weights' name weights to start from. Remove one."
        )
    return section


def frontend_for(given: Mapping[str, Any] | None, backbone: PluginChoice) -> PluginChoice:
    """The front end that a backbone needs, or else logmel, with the `given` keys."""
    needed = backbone.cls.frontend_for(backbone.settings)
    section = {**(needed or {"name": "logmel"}), **(given or {})}
    if needed and section["name"] != needed["name"]:
        raise CoughkitError(
            f"The backbone '{backbone.name}' needs the front end '{needed['name']}', not "
            f"'{section['name']}'. Set frontend=null."
        )
    return choose("frontend", section)


def _head(name: str, section: Any) -> HeadChoice:
    where = f"heads.{name}"
    if not re.fullmatch(r"[\w-]+", name) or not isinstance(section, Mapping):
        raise CoughkitError(
            f"'{where}' must be a task named with letters, digits, - or _, as heads: "
            f"{{copd: {{name: linear}}}}."
        )
    shared = tuple(settings_of(TaskSettings))
    plugin = choose("head", {k: v for k, v in section.items() if k not in shared}, where, shared)
    given = {k: v for k, v in section.items() if k in shared}
    is_torch = not issubclass(plugin.cls, EstimatorHead)
    head_level = plugin.cls.level if is_torch else "recording"
    if is_torch and isinstance(given.setdefault("decode", {}), Mapping):
        given["decode"] = {**plugin.cls.decoding, **given["decode"]}
    task = build_section(TaskSettings, given, where)
    task = replace(task, level=task.level or head_level)  # type: ignore[arg-type]
    if is_torch and (task.level == "frame") != (head_level == "frame"):
        raise CoughkitError(
            f"The head '{plugin.name}' cannot work at {where}.level={task.level}. Frames need "
            "'events' or a scikit-learn head."
        )
    if plugin.cls.gives_numbers and task.level != "recording":
        raise CoughkitError(
            f"The head '{plugin.name}' gives a number for a whole recording. Remove {where}.level."
        )
    if task.decode.method == "onsets" and head_level != "frame":
        raise CoughkitError(
            f"{where}.decode.method=onsets needs a head that scores onsets, such as 'events'."
        )
    return HeadChoice(plugin, task)


def _check_fit(recipe: Recipe) -> None:
    if not recipe.heads and not recipe.pretrain:
        raise CoughkitError("The recipe has no task. Add one, as heads: {copd: {name: linear}}.")
    if not recipe.seeds or len(set(recipe.seeds)) < len(recipe.seeds):
        raise CoughkitError("'seeds' needs one or more different numbers, as seeds=[0,1,2].")
    if recipe.candidates and (recipe.sweep or recipe.pretrain):
        other = "sweep" if recipe.sweep else "pretrain"
        raise CoughkitError(
            f"A recipe cannot have both 'candidates' and '{other}'. Set one of them to null."
        )
    if recipe.clinical == "save" and recipe.detects:
        raise CoughkitError(
            "clinical=save is for tasks that answer for a whole recording, and one here finds "
            "coughs in time. Use clinical=report, or give that task a recipe of its own."
        )
    chooses = recipe.sweep or recipe.candidates or recipe.clinical == "save"
    if chooses and not recipe.split.validation:
        raise CoughkitError(
            "Sweeps, candidates and clinical=save choose on validation data. Set split.validation "
            "above 0."
        )
    kinds = recipe.gradient_kinds
    sampler = sampler_for(kinds)
    if uncroppable := next((kind for kind in kinds if not kind.objective_type.allows_crops), None):
        if sampler is not uncroppable.objective_type.sampler:
            raise CoughkitError(
                f"A frame task and a {uncroppable.output_type.level} task cannot train together. "
                "Keep one of them."
            )
        if recipe.train.crop_s:
            raise CoughkitError(
                "train.crop_s would cut coughs out of labelled windows. Set it to null."
            )
    if recipe.augment.scene and "augment.scene" not in sampler.keys:
        raise CoughkitError(
            "augment.scene is for frame tasks (the 'events' head). Use augment.waveform."
        )
    recipe.segmenter.build()  # it may refuse its settings
    for head in recipe.heads.values():
        head.kind.check_segmenter(recipe.segmenter)
    if recipe.augment.transforms:
        WaveformAugmenter(
            recipe.augment.transforms, 16000, any(kind.output_type.detects for kind in kinds)
        )
