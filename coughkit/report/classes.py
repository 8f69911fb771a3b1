"""A run report's headline and sections for tasks with classes, detection among them."""

from collections.abc import Iterable, Iterator

from coughkit.formats.estimate import Estimates
from coughkit.formats.metrics import EventMetrics, Metrics, OperatingPoint
from coughkit.formats.run import TaskMetrics, one_class_folds
from coughkit.report import measures
from coughkit.report.charts import box_chart, curve_charts, decision_chart
from coughkit.report.data import no_audio_table
from coughkit.report.measures import EVENT_MEASURES, TITLES, group_table
from coughkit.report.page import Block, Section, Table, interval, interval_in_words, number

BOXED = ("sensitivity", "specificity", "precision", "f1")
BY_FOLD = ("auroc", "auprc", "sensitivity", "specificity")
BY_LEVEL = ("auroc", "sensitivity", "specificity")
LONG_TABLE = 15


def classification_headline(name: str, task: TaskMetrics) -> str:
    """The AUROC, and how the decisions did."""
    metrics = task["metrics"]
    decisions = (
        f"sensitivity {number(metrics['sensitivity']['value'], 2)} and specificity "
        f"{number(metrics['specificity']['value'], 2)}"
    )
    if kappa := metrics.get("weighted_kappa"):
        decisions = f"weighted kappa {interval_in_words(kappa)}"
    auroc, folds = interval_in_words(metrics["auroc"]), len(task["folds"])
    if left_out := len(one_class_folds(task)):
        auroc += f" in the {folds - left_out} of {folds} folds that have both classes"
    return f"{name}: on {measures.who_was_tested(task)}, AUROC is {auroc}, with {decisions}."


def detection_headline(name: str, task: TaskMetrics) -> str:
    """The AUROC, and the count."""
    events = task["events"]
    # With no ids, near copies still count as one, which a plain count of recordings would hide.
    tested = task["recordings"] if task["unit"] == "recordings" else task["subjects"]
    return (
        f"{name}: on {tested:,} {measures.tested_unit(task)}, {task['level']} AUROC is "
        f"{interval_in_words(task['metrics']['auroc'])}; counting finds {events['hits']:,} of "
        f"{events['hits'] + events['misses']:,} coughs and {events['false_alarms']:,} false ones "
        f"(event F1 {number(events['metrics']['f1']['value'], 2)})."
    )


def class_sections(name: str, task: TaskMetrics) -> list[Section]:
    """The metrics and curves, then what else could explain them."""
    explanations = [no_audio_table(task["no_audio"]), *_breakdowns(task)]
    sections = [
        Section(f"Task: {name}", [*_performance(task)]),
        Section(f"{name}: could it be something else?", explanations),
    ]
    for attribute, levels in task["by"].items():
        if len(levels) > LONG_TABLE:
            tables = [*_level_tables(task, attribute)]
            sections.append(Section(f"{name}: every {attribute}", tables, folded=True))
    for title, matrix in task.get("tables", {}).items():
        rows = [
            [row, *(number(value, matrix.get("digits", 1)) for value in values)]
            for row, values in zip(matrix["rows"], matrix["values"], strict=True)
        ]
        table = Table(["", *matrix["columns"]], rows, matrix.get("caption", ""))
        sections.append(Section(f"{name}: {title}", [table]))
    return sections


def _performance(task: TaskMetrics) -> Iterator[Block]:
    yield measures.metric_table(task, note=_how_decided(task))
    if len(task["folds"]) > 1:
        yield _fold_table(task)
    yield measures.seeds_in_words(task)
    if events := task.get("events"):
        yield _counting_table(events)
    yield from _operating_points(task.get("operating_points", []))
    figures = curve_charts(task["curves"], task.get("roc_band"))
    if "decision_curve" in task:
        yield figures[:2]
        yield [*figures[2:], decision_chart(task["decision_curve"])]
    else:
        yield figures
    if calibration := task.get("calibration"):
        yield _calibration_table(calibration)
    yield _confusion_matrix(task)


def _how_decided(task: TaskMetrics) -> str:
    if len(task["classes"]) != 2:
        return "Each class is judged against the rest, and the metrics averaged."
    thresholds = ", ".join(number(output["threshold"], 2) for output in task["thresholds"])
    return (
        f"Thresholds, fixed before testing: {thresholds}. The ROC curve's least distance from "
        f"its ideal corner (the revised error rate) is {number(task['revised_error_rate'])}."
    )


def _fold_table(task: TaskMetrics) -> Table:
    rows = []
    for index, fold in enumerate(task["folds"]):
        values = [*(_value(fold, metric) for metric in BY_FOLD), task["validation_auroc"][index]]
        rows.append([index + 1, f"{fold.get('n', 0):,}", *map(number, values)])
    titles = [f"Test {task['level']}s", *(TITLES[m] for m in BY_FOLD), "Validation AUROC"]
    caption = (
        "Each fold has its own model, so the AUROC and AUPRC above, and the baseline with no "
        "audio, are means over the folds. The folds share training data, which widens the "
        f"AUROC's interval by {task['variance_inflation'] ** 0.5 - 1:.0%}."
    )
    if len(task["classes"]) > 2:
        caption += (
            " A fold that lacks a class has no metric here; its other classes still count above."
        )
    return Table(["Fold", *titles], rows, caption)


def _counting_table(events: EventMetrics) -> Table:
    rows = [
        [title, interval(events["metrics"][metric], 1 if "hour" in metric else 3)]
        for metric, title in EVENT_MEASURES.items()
    ]
    caption = (
        "A found cough is right if it starts within 0.25 s of a marked one, and each "
        f"mark is matched once. From {number(events['hours'] * 60, 0)} minutes of audio."
    )
    return Table(["Counting coughs", "Result"], rows, caption)


def _operating_points(points: list[OperatingPoint]) -> Iterator[Table]:
    rates, predictive = [], []
    for point in points:
        title = "The model's own"
        if point["required"]:
            rate, least = next(iter(point["required"].items()))
            title = f"{rate.capitalize()} of {least:g} required"
            rates.append([title, interval(point["sensitivity"]), interval(point["specificity"])])
        predictive += [
            [title, f"{100 * at['prevalence']:g}%", interval(at["precision"]), interval(at["npv"])]
            for at in point["at_prevalence"]
        ]
    if rates:
        caption = (
            "Each threshold met its requirement on validation data. These are its test metrics, "
            "which may fall short of it."
        )
        yield Table(["Threshold", "Sensitivity", "Specificity"], rates, caption)
    if predictive:
        caption = (
            "What to expect where this share of people is positive, if sensitivity and "
            "specificity stay the same there."
        )
        yield Table(["Threshold", "Prevalence", "Precision (PPV)", "NPV"], predictive, caption)


def _calibration_table(fit: Estimates) -> Table:
    rows = [
        ["Slope", "Under 1, the scores are too confident", 1, interval(fit["slope"], 2)],
        ["Intercept", "Under 0, the scores overstate the risk", 0, interval(fit["intercept"], 2)],
    ]
    caption = "From a logistic regression of the label on the scores' log odds, with 95% CI."
    return Table(["Calibration", "Meaning", "Ideal", "Result"], rows, caption, 2)


def _confusion_matrix(task: TaskMetrics) -> Table:
    classes, counts = task["classes"], task["confusion"]
    order = list(range(len(classes)))
    if ranks := task.get("ranks"):
        order.sort(key=lambda index: ranks[index])
    rows = [[f"Actually {classes[i]}", *(f"{counts[i][j]:,}" for j in order)] for i in order]
    columns = ["Confusion matrix", *(f"Predicted {classes[i]}" for i in order)]
    return Table(columns, rows, f"Counts of {task['level']}s.")


def _breakdowns(task: TaskMetrics) -> Iterator[Block]:
    people = task["by"].get("subject")
    for attribute, levels in task["by"].items():
        if len(levels) <= LONG_TABLE:
            yield from _level_tables(task, attribute)
        if attribute == "subject":
            spread = {TITLES[metric]: _defined(levels.values(), metric) for metric in BOXED}
            caption = "A point for each subject for whom the metric is defined."
            yield box_chart(spread, caption, "By subject")
        elif people and len(levels) <= LONG_TABLE:
            members = {level: [people[n] for n in levels[level]["members"]] for level in levels}
            figures = []
            for metric in BOXED:
                spread = {level: _defined(members[level], metric) for level in levels}
                caption = f"{TITLES[metric]} of each subject, by {attribute}."
                figures.append(box_chart(spread, caption, TITLES[metric]))
            yield figures


def _value(tested: Metrics, metric: str) -> float | None:
    estimate = tested.get("metrics", {}).get(metric)
    return estimate["value"] if estimate else None


def _defined(people: Iterable[Metrics], metric: str) -> list[float]:
    values = (_value(person, metric) for person in people)
    return [value for value in values if value is not None]


def _level_tables(task: TaskMetrics, attribute: str) -> Iterator[Table]:
    levels = task["by"][attribute]
    caption = f"The model's results for each value of '{attribute}', with 95% CI."
    if alone := task["no_audio"].get(attribute):
        caption += f" With no audio, '{attribute}' alone gives AUROC {number(alone)}."
    yield group_table([attribute, f"{task['level'].capitalize()}s"], levels, BY_LEVEL, 3, caption)
    if "events" in task:
        counts = [[name, *_counting_cells(level["events"])] for name, level in levels.items()]
        yield Table([attribute, "Minutes", "Coughs", "Event F1", "False coughs an hour"], counts)


def _counting_cells(events: EventMetrics) -> list[str | int]:
    return [
        number(events["hours"] * 60, 1),
        events["hits"] + events["misses"],
        interval(events["metrics"]["f1"]),
        interval(events["metrics"]["false_per_hour"], 1),
    ]
