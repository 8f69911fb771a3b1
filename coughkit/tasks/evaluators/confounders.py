"""Warnings that an attribute predicts the label with no audio."""

from collections.abc import Mapping

from coughkit.data.roles import MEASURED, Role, role_by_heading
from coughkit.evaluation.baselines import Baseline
from coughkit.system.severity import RankedWarning, Severity


def confounder_warnings(
    label: str,
    baseline: Baseline | type[Baseline],
    no_audio: Mapping[str, float],
    roles: Mapping[str, Role],
    within: Mapping[str, str] | None = None,
) -> list[str]:
    """One for each confounder in the baseline's metrics. `within` may add a sentence to it."""
    names, warnings = baseline.confounders(no_audio), list[str]()
    # Confounders come in families, which must not push other warnings out of sight.
    worst = names[:1] + [n for n in names if roles[n] == "context" and n not in MEASURED][:1]
    for name in names:
        advice = (
            f"Compare people at the same {name}, and match them on it."
            if roles[name] == "covariate" or name == "duration"
            else f"Judge a model at each level of '{name}', and collect the same mix of people "
            "at each."
        )
        if role_by_heading(name) in (None, "label"):
            advice += f" If '{name}' follows from the label, set columns.{name}=outcome."
        sentences = [
            f"'{name}' alone, with no audio, gives {baseline.in_words(name, no_audio)} for "
            f"'{label}', so a model may be recognising {name}.",
            (within or {}).get(name),
            advice,
        ]
        severity = Severity.CONFOUNDER if name in worst else Severity.OTHER_CONFOUNDER
        warnings.append(RankedWarning(" ".join(filter(None, sentences)), severity))
    return warnings
