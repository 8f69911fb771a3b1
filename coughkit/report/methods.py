"""A draft of a paper's methods, and the TRIPOD+AI items that a run answers."""

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from coughkit.contracts import EstimatorHead
from coughkit.formats.run import RunMetrics, TaskMetrics, settings_of
from coughkit.registry import load_plugin
from coughkit.report.data import from_whom
from coughkit.report.page import Section, Table

# The items of TRIPOD+AI (Collins et al., BMJ 2024;385:e078378), in our own words:
# the topic, where this report answers it, and what only the author knows.
ITEMS = (
    ("Title", "", "Say that it develops or tests a prediction model, for whom, and of what"),
    ("Abstract", "The headline", "The abstract itself"),
    ("Background", "", "The need, the intended users, and known inequalities"),
    ("Objectives", "", "What the study set out to do"),
    ("Data", "Data", "Where it came from, why, and its dates"),
    ("Participants", "", "The setting, who was eligible, and their treatment"),
    ("Data preparation", "Method; the flow", "Anything done before coughkit read the files"),
    ("Outcome", "", "How the label was established, by whom, and whether blind"),
    ("Predictors", "Method; the columns' roles", "How the audio and covariates were recorded"),
    ("Sample size", "The flow", "Why that many were enough"),
    ("Missing data", "Method; who was studied", "Why it is missing"),
    ("Analytical methods", "Method; recipe.yaml", "Any other recipes that you tried"),
    ("Class imbalance", "Method", ""),
    ("Fairness", "Subgroups", "What you did about any difference"),
    ("Model output", "Method; the thresholds", "Why that threshold suits its use"),
    ("Training against evaluation data", "", "How the setting, people and labels differ"),
    ("Ethical approval", "", "Approval and consent"),
    (
        "Open science",
        "The versions in metrics.json",
        "Funding, interests, protocol, registration, sharing",
    ),
    ("Patient and public involvement", "", "Any, or that there was none"),
    ("Participants (results)", "Who was studied", "Key dates and follow-up"),
    ("Model development", "Who was studied; splits.csv", ""),
    ("Model specification", "The model's folder", "Where others can get it"),
    ("Model performance", "Each task's metrics, with 95% CI", ""),
    ("Model updating", "None was done", ""),
    ("Interpretation", "", "What the results mean beside other studies"),
    ("Limitations", "The warnings", "The others, such as who is not represented"),
    ("Usability in care", "", "Poor input, the skill needed, and next steps"),
)
THRESHOLD_RULES = {"youden": "Youden's index", "f1": "F1", "mcc": "MCC"}


def model_description(recipe: Mapping[str, Any]) -> str:
    """A recipe's model in a few words."""
    encoder, backbone = f"{_plugin_name(recipe['frontend'])} features", recipe["backbone"]
    if _plugin_name(backbone) != "identity":
        encoder += f", the {_plugin_name(backbone)} network"
        if source := recipe["init"] or backbone.get("weights"):
            encoder += f" from the weights '{PurePath(source).name}'"
        encoder += _adaptation(recipe)
    heads = " and ".join(dict.fromkeys(head["name"] for head in recipe["heads"].values()))
    return f"{encoder}, and a {heads} head (segmenter: {recipe['segmenter']['name']})"


def _adaptation(recipe: Mapping[str, Any]) -> str:
    """Which layers are read, and what part learns; nothing for the usual."""
    train, layer, said = recipe["train"], recipe["backbone"].get("layer"), []
    heads = (load_plugin("head", head["name"]) for head in recipe["heads"].values())
    by_gradient = not all(issubclass(head, EstimatorHead) for head in heads)
    fine_tunes = by_gradient and not train["freeze_backbone"]
    if layer == "auto":
        said.append("read at layers chosen by cross-validation within the training data")
    elif layer is not None:
        said.append(f"read at layer {layer}")
    if fine_tunes and train.get("top_blocks"):
        said.append(f"trained in its last {train['top_blocks']} block(s) only")
    if fine_tunes and train.get("lora"):
        said.append(f"adapted by LoRA of rank {train['lora']['rank']}")
    return f" ({'; '.join(said)})" if said else ""


def _plugin_name(section: Mapping[str, Any]) -> str:
    return " ".join(str(section[key]) for key in ("name", "model", "size") if section.get(key))


def method_sections(run: RunMetrics) -> list[Section]:
    """Of a run or an evaluation."""
    told = _evaluation(run) if "evaluation" in run else _development(run)
    paragraph = " ".join([*_data(run), *told, *_statistics(run)])
    note = (
        "A draft for a paper, to check and complete. recipe.yaml, beside this page, has every "
        "setting."
    )
    has_subgroups = any(task["subgroups"] for task in run["tasks"].values())
    rows = [
        [place, topic, "" if answer == "Subgroups" and not has_subgroups else answer, rest]
        for place, (topic, answer, rest) in enumerate(ITEMS, 1)
    ]
    caption = (
        "The reporting guideline for prediction models (Collins et al., BMJ 2024;385:e078378). "
        "Use its own checklist when you submit."
    )
    checklist = Table(["Item", "Topic", "Answered by", "Left to you"], rows, caption, 4)
    return [
        Section("Method", [note, paragraph]),
        Section("TRIPOD+AI checklist", [checklist], folded=True),
    ]


def _data(run: RunMetrics) -> Iterator[str]:
    data = run["data"]
    yield f"We used coughkit {run['versions']['coughkit']}."
    yield f"Of {data['listed']:,} recordings, {data['usable']:,} were used{from_whom(data)}."
    counted = "Identical recordings were counted once"
    if settings_of(run)["split"]["near_copies"]:
        yield f"{counted}, and near copies were treated as one person's."
    else:
        yield f"{counted}."
    if data["unit"] != "subjects":
        yield "Who made each recording was not always known, so one person may count as several."


def _development(run: RunMetrics) -> Iterator[str]:
    recipe, split, tasks = run["recipe"], run["recipe"]["split"], run["tasks"].values()
    how = {
        "kfold": f"{split['folds']}-fold cross-validation",
        "holdout": f"a hold-out split, with {split['test']:.0%} for testing",
        "leave-site-out": f"leaving out each {split['site']} in turn",
        "official": "the official split",
    }[split["method"]]
    yield f"Performance was estimated by {how}."
    yield "Recordings known to be of one person stayed in one part."
    if candidates := run.get("candidates"):
        yield f"The {len(candidates)} candidate models were: {'; '.join(candidates.values())}."
        yield _combining(recipe["combine"], all(task["level"] == "recording" for task in tasks))
    else:
        yield f"The model had {model_description(recipe)}."
    if len(recipe["seeds"]) > 1:
        yield f"The scores of {len(recipe['seeds'])} random seeds were averaged."
    yield from dict.fromkeys(
        _decisions(recipe["heads"][name], task, bool(candidates))
        for name, task in run["tasks"].items()
        if "classes" in task
    )
    yield "Apart from any pretraining, no test recording was used to fit or choose anything."
    if clinical := next((task["clinical"] for task in tasks if "clinical" in task), None):
        covariates = clinical["covariates"]
        yield (
            f"A ridge-penalised regression on {', '.join(covariates)} was fitted in the same "
            "splits, alone and then combined with the audio score. Missing numbers were filled "
            "with the training median, and missing categories with the training proportions."
        )
        is_combined = recipe["clinical"] == "save"
        yield f"The main result is of the {'combined model' if is_combined else 'audio alone'}."


def _combining(combine: Mapping[str, Any], blends: bool) -> str:
    done, data = "the best was chosen", "the validation data"
    if blends and combine["method"] == "weigh":
        done = "they were weighted and the result calibrated"
    elif blends:
        done += " and calibrated"
    if blends and combine["folds"] > 1:
        data = f"inner {combine['folds']}-fold cross-validation of the training data"
    return f"Within each split, {done} by {data}."


def _decisions(head: Mapping[str, Any], task: TaskMetrics, is_combined: bool) -> str:
    weighting = "Classes were weighted inversely to their size in training"
    if head["class_weight"] == "none":
        weighting = "Classes were not weighted"
    weighting += ", before calibration." if is_combined and task["level"] == "recording" else "."
    if len(task["classes"]) > 2:
        return f"{weighting} The class with the highest score was predicted."
    if required := [f"a {name} of {least:g}" for name, least in head["require"].items() if least]:
        return f"{weighting} The threshold was fixed on validation data to give {required[0]}."
    if rule := not head["costs"] and THRESHOLD_RULES.get(head["threshold"]):
        return f"{weighting} The threshold was fixed on validation data, by {rule}."
    return f"{weighting} The threshold was set beforehand."


def _evaluation(run: RunMetrics) -> Iterator[str]:
    yield f"The saved model '{run['name']}' was applied unchanged, at its saved thresholds."
    overlap = run["overlap"]
    compared = "exact and near copies" if overlap["near_copies"] else "exact copies"
    matches = overlap["recordings"]
    yield f"A search for {compared} of its training audio found {matches:,} recording(s)."
    if matches:
        yield "Those people were left out." if overlap["left_out"] else "They were tested too."


def _statistics(run: RunMetrics) -> Iterator[str]:
    resamples = settings_of(run)["evaluate"]["bootstrap"]
    yield (
        f"The variance behind each 95% confidence interval is from {resamples:,} bootstrap "
        f"resamples of {run['data']['unit']}."
    )
    tasks = run["tasks"].values()
    if crossed := [task for task in tasks if len(task["folds"]) > 1]:
        if any("auroc" in task["metrics"] for task in crossed):
            yield "AUROC is the mean over the folds in which it is defined."
        yield "Intervals were widened for the training data that folds share."
    if matched := next((task["matched"] for task in tasks if "matched" in task), None):
        yield (
            f"The test was repeated on pairs of a positive and a negative person, matched within "
            f"each fold on {', '.join(matched['on'])}: categories exactly, and numbers within 0.25 "
            "standard deviations."
        )
