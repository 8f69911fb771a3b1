"""The recipe keys under `heads.TASK`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Literal

from coughkit.contracts import Level
from coughkit.data.targets import WindowRule
from coughkit.evaluation.curves import ThresholdRule
from coughkit.outputs.decoding import KEYS_OF_METHOD, Decoding
from coughkit.outputs.recording import Pool
from coughkit.settings import Fraction, Positive, Share


@dataclass(frozen=True)
class Costs:
    """What each kind of error costs."""

    miss: Annotated[Positive, "cost of a false negative"] = 1.0
    false_alarm: Annotated[Positive, "cost of a false positive"] = 1.0


@dataclass(frozen=True)
class Required:
    """Operating points. The threshold for each is fixed on validation data."""

    sensitivity: Annotated[Fraction | None, "report the specificity at this sensitivity"] = None
    specificity: Annotated[Fraction | None, "report the sensitivity at this specificity"] = None


@dataclass(frozen=True)
class TaskSettings:
    """The keys of `heads.TASK` that are not the head plugin's own."""

    label: Annotated[str | None, "the recordings' label to learn; the task's name if null"] = None
    level: Annotated[
        Level | None, "window and frame learn from timed coughs; null takes the head's own"
    ] = None
    positive: Annotated[
        tuple[str, ...], "the classes that count as positive, all others being negative"
    ] = ()
    weight: Annotated[Positive, "how much this task counts, against the others, in training"] = 1.0
    class_weight: Annotated[
        Literal["balanced", "ratio", "none"],
        "makes rare classes count more in the loss: N / (classes x N_class), or largest / N_class",
    ] = "balanced"
    pool: Annotated[Pool, "how clips' scores become a recording's, and recordings' a person's"] = (
        "mean"
    )
    threshold: Annotated[
        ThresholdRule | Share, "a rule to apply to validation data, or a number"
    ] = "youden"
    costs: Annotated[Costs | None, "sets the threshold from costs instead"] = None
    require: Required = field(default_factory=Required)
    prevalence: Annotated[
        tuple[Fraction, ...], "shares of people who are ill, at which to give precision and NPV"
    ] = ()
    class_order: Annotated[
        tuple[str, ...], "ordered classes, lowest first, for weighted kappa; grades are recognised"
    ] = ()
    windows: WindowRule = field(default_factory=WindowRule)
    decode: Decoding = field(default_factory=Decoding)

    def overruled(self) -> Iterator[tuple[str, str]]:
        """The keys that others switch off, each with the reason."""
        if self.costs:
            yield "threshold", "'costs' sets the threshold"
        decoding_keys = {key for keys in KEYS_OF_METHOD.values() for key in keys}
        for key in sorted(decoding_keys - set(KEYS_OF_METHOD[self.decode.method])):
            yield f"decode.{key}", f"decode.method is '{self.decode.method}'"
