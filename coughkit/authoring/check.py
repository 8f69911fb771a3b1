"""Holding a plugin of any kind to its contract."""

import inspect
import traceback
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from coughkit.authoring.dataset_trial import DatasetTrial
from coughkit.authoring.segmenter_trial import SegmenterTrial
from coughkit.authoring.trial import Breach, Candidate, NotApplicable, Trial
from coughkit.contracts import EstimatorHead
from coughkit.errors import CoughkitError
from coughkit.recipe.documents import Overrides, override_layer
from coughkit.registry import (
    KINDS,
    base_classes,
    kinds_of,
    load_plugin,
    require_contract,
    require_kind,
)
from coughkit.settings import bare_types, check_settings, settings_of


@dataclass(frozen=True)
class Outcome:
    """One check. `detail` says why it failed or was skipped."""

    check: str
    status: Literal["passed", "failed", "skipped"]
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.status:8}{self.check}" + (f": {self.detail}" if self.detail else "")


@dataclass(frozen=True)
class CheckResult:
    """Every check of one plugin, and the settings that it was built with."""

    kind: str
    name: str
    settings: dict[str, Any]
    outcomes: tuple[Outcome, ...]

    @property
    def failures(self) -> list[Outcome]:
        """Empty if the plugin keeps its contract."""
        return [outcome for outcome in self.outcomes if outcome.status == "failed"]

    def __str__(self) -> str:
        given = "".join(f" {key}={value}" for key, value in self.settings.items())
        verdict = "breaks" if self.failures else "keeps"
        lines = [*self.outcomes, f"The {self.kind} {self.name}{given} {verdict} its contract."]
        return "\n".join(map(str, lines))


def check_plugin(
    plugin: str | type, settings: Overrides = (), *, kind: str | None = None
) -> CheckResult:
    """Run every check on an installed plugin, given by name, or on a class.

    `settings` are the plugin's own: 'key=value' strings or a mapping. `kind` is needed only where
    plugins of two kinds share the name. A plugin that cannot be loaded, or that refuses its
    settings, raises `CoughkitError`.
    """
    kind, name, cls = _find(plugin, kind)
    given = override_layer(settings)
    given = _smallest(cls, given) | given
    candidate = Candidate(kind, name, check_settings(cls, given, ""), cls)
    try:
        trial = _trial_class(candidate)(candidate)
    except CoughkitError:
        raise
    except Exception as error:  # a plugin can fail in any way
        return CheckResult(kind, name, given, (Outcome("build", "failed", _explain(error, cls)),))
    outcomes = tuple(_run(trial, title) for title in trial.checks)
    return CheckResult(kind, name, given, outcomes)


def _find(plugin: str | type, kind: str | None) -> tuple[str, str, type]:
    if kind is not None:
        require_kind(kind)
    if not isinstance(plugin, str):
        kind = kind or next((k for k in KINDS if issubclass(plugin, base_classes(k))), None)
        if kind is None:
            raise CoughkitError(f"{plugin.__name__} must subclass one of coughkit's contracts.")
        require_contract(kind, plugin, f"The {kind} {plugin.__name__}")
        return kind, plugin.__name__, plugin
    name = plugin.strip().lower()
    kind, *others = [kind] if kind else kinds_of(name)
    if others:
        raise CoughkitError(f"'{name}' is both a {kind} and a {others[0]}. Add --kind {kind}.")
    return kind, name, load_plugin(kind, name)


def _smallest(cls: type, given: dict[str, Any]) -> dict[str, Any]:
    """`size=tiny` where a plugin offers it, unless weights are named, which fit one size only."""
    size = settings_of(cls).get("size")
    if size is None or given.get("weights") or "size" in given:
        return {}
    offered = any("tiny" in typing.get_args(option) for option in bare_types(size.annotation))
    return {"size": "tiny"} if offered else {}


def _trial_class(candidate: Candidate) -> type[Trial]:
    if candidate.kind in ("dataset", "segmenter"):
        return DatasetTrial if candidate.kind == "dataset" else SegmenterTrial
    from coughkit.authoring.encoder_trials import BackboneTrial, FrontendTrial
    from coughkit.authoring.head_trials import EstimatorTrial, TorchHeadTrial

    if candidate.kind == "head":
        return EstimatorTrial if issubclass(candidate.cls, EstimatorHead) else TorchHeadTrial
    return FrontendTrial if candidate.kind == "frontend" else BackboneTrial


def _run(trial: Trial, title: str) -> Outcome:
    try:
        getattr(trial, title.replace(" ", "_"))()
    except NotApplicable as reason:
        return Outcome(title, "skipped", str(reason))
    except Exception as error:  # a plugin can fail in any way
        return Outcome(title, "failed", _explain(error, trial.candidate.cls))
    return Outcome(title, "passed")


def _explain(error: Exception, cls: type) -> str:
    """One line; for a crash, with the last line of the plugin's own file that it went through."""
    if isinstance(error, Breach):
        return str(error)
    source = getattr(inspect.getmodule(cls), "__file__", "")
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == source]
    where = f" ({Path(source).name}, line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}{where}"
