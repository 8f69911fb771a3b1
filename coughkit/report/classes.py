"""A run report's headline and sections for tasks with classes, detection among them."""

from typing import Any

from coughkit.formats.run import one_class_folds
from coughkit.report.charts import box_chart, curve_charts, decision_chart
from coughkit.report.data import no_audio_table
from coughkit.report.measures import (
    EVENT_MEASURES,
    GROUP_NAMES,
    MEASURES,
    Results,
    tested_unit,
    who_was_tested,
)
from coughkit.report.page import Figure, Section, Table, interval, interval_in_words, number

BOXED = ("sensitivity", "specificity", "precision", "f1")
LONG_TABLE = 15


def classification_headline(name: str, results: Results) -> str:
    """The AUROC, and how the decisions did."""
    metrics = results["metrics"]
    decisions = (
        f"sensitivity {number(metrics['sensitivity']['value'], 2)} and specificity "
        f"{number(metrics['specificity']['value'], 2)}"
    )
    if kappa := metrics.get("weighted_kappa"):
        decisions = f"weighted kappa {interval_in_words(kappa)}"
    auroc, folds = interval_in_words(metrics["auroc"]), len(results["folds"])
    if left_out := len(one_class_folds(results)):
        auroc += f" in the {folds - left_out} of {folds} folds that have both classes"
    return f"{name}: on {who_was_tested(results)}, AUROC is {auroc}, with {decisions}."


def detection_headline(name: str, results: Results) -> str:
    """The AUROC, and the count."""
    events = results["events"]
    return (
        f"{name}: on {_held_out(results)}, {results['level']} AUROC is "
        f"{interval_in_words(results['metrics']['auroc'])}; counting finds {events['hits']:,} of "
        f"{events['hits'] + events['misses']:,} coughs and {events['false_alarms']:,} false ones "
        f"(event F1 {number(events['metrics']['f1']['value'], 2)})."
    )


def _held_out(results: Results) -> str:
    """With no ids, near copies still count as one, which a plain count of recordings would hide."""
    count = results["recordings"] if results["unit"] == "recordings" else results["subjects"]
    return f"{count:,} {tested_unit(results)}"


def _fold_table(results: Results) -> Table | None:
    if len(results["folds"]) < 2:
        return None
    measures = ("auroc", "auprc", "sensitivity", "specificity")
    rows = [
        [
            place,
            f"{fold.get('n', 0):,}",
            *(number(fold.get("metrics", {}).get(m, {}).get("value")) for m in measures),
            number(results["validation_auroc"][place - 1]),
        ]
        for place, fold in enumerate(results["folds"], 1)
    ]
    titles = [f"Test {results['level']}s", *(MEASURES[m][0] for m in measures), "Validation AUROC"]
    caption = (
        "Each fold has its own model, so the AUROC and AUPRC above, and the baseline with no "
        "audio, are means over the folds. The folds share training data, which widens the "
        f"AUROC's interval by {results['variance_inflation'] ** 0.5 - 1:.0%}."
    )
    if len(results["classes"]) > 2:
        caption += (
            " A fold that lacks a class has no figure here; its other classes still count above."
        )
    return Table(["Fold", *titles], rows, caption)


def class_sections(name: str, results: Results) -> list[Section]:
    """The figures and curves, then what else could explain them."""
    classes, unit = results["classes"], results["level"]
    pooled = results.get("by_subject")
    rows = [
        [
            title,
            meaning,
            interval(results["metrics"][measure]),
            *([interval(pooled["metrics"][measure])] if pooled else []),
        ]
        for measure, (title, meaning) in MEASURES.items()
        if measure in results["metrics"]
    ]
    decision = "Each class is judged against the rest, and the figures averaged."
    if len(classes) == 2:
        thresholds = ", ".join(number(task["threshold"], 2) for task in results["thresholds"])
        decision = (
            f"Thresholds, fixed before testing: {thresholds}. The ROC curve's least distance from "
            f"its ideal corner (the revised error rate) is {number(results['revised_error_rate'])}."
        )
    blocks: list[Any] = [
        Table(
            [
                "Measure",
                "Meaning",
                f"By {unit}",
                *([f"By {GROUP_NAMES[results['unit']]}"] if pooled else []),
            ],
            rows,
            f"In brackets: 95% CI, from resampling {results['unit']}. {decision}",
            2,
        ),
        _fold_table(results),
    ]
    if seeds := results.get("seeds"):
        blocks.append(
            f"The model is an ensemble of {len(seeds['auroc'])} networks, each from its own random "
            f"seed. Singly, their mean AUROC is {number(seeds['mean'])}, with a standard "
            "deviation of "
            f"{number(seeds['sd'])}."
        )
    if events := results.get("events"):
        rows = [
            [title, interval(events["metrics"][measure], 1 if "hour" in measure else 3)]
            for measure, title in EVENT_MEASURES.items()
        ]
        blocks.append(
            Table(
                ["Counting coughs", "Result"],
                rows,
                "A found cough is right if it starts within 0.25 s of a marked one, and each "
                f"mark is matched once. From {number(events['hours'] * 60, 0)} minutes of audio.",
            )
        )
    curves = curve_charts(results["curves"], results.get("roc_band"))
    curves += [decision_chart(results["decision_curve"])] if "decision_curve" in results else []
    order = sorted(
        range(len(classes)), key=(results.get("ranks") or range(len(classes))).__getitem__
    )
    confusion = [
        [f"Actually {classes[i]}", *(f"{results['confusion'][i][j]:,}" for j in order)]
        for i in order
    ]
    blocks += [
        *_operating_points(results.get("operating_points", [])),
        *((curves[:2], curves[2:]) if len(curves) > 3 else [curves]),
        _calibration(results.get("calibration")),
        Table(
            ["Confusion matrix", *(f"Predicted {classes[i]}" for i in order)],
            confusion,
            f"Counts of {unit}s.",
        ),
    ]
    sections = [
        Section(f"Task: {name}", blocks),
        Section(
            f"{name}: could it be something else?",
            [no_audio_table(results["no_audio"]), *_breakdowns(results)],
        ),
    ]
    for attribute, levels in results["by"].items():
        if len(levels) > LONG_TABLE:
            sections.append(
                Section(
                    f"{name}: every {attribute}",
                    _level_tables(attribute, levels, results),
                    folded=True,
                )
            )
    for title, table in results.get("tables", {}).items():
        rows = [
            [row, *(number(value, table.get("digits", 1)) for value in values)]
            for row, values in zip(table["rows"], table["values"], strict=True)
        ]
        sections.append(
            Section(
                f"{name}: {title}", [Table(["", *table["columns"]], rows, table.get("caption", ""))]
            )
        )
    return sections


def _operating_points(points: list[Results]) -> list[Table]:
    def title(point: Results) -> str:
        required = (
            f"{name.capitalize()} of {least:g} required"
            for name, least in point["required"].items()
        )
        return next(required, "The model's own")

    rates = [
        [title(own), interval(own["sensitivity"]), interval(own["specificity"])]
        for own in points
        if own["required"]
    ]
    values = [
        [title(own), f"{100 * at['prevalence']:g}%", interval(at["precision"]), interval(at["npv"])]
        for own in points
        for at in own["at_prevalence"]
    ]
    tables = [
        Table(
            ["Threshold", "Sensitivity", "Specificity"],
            rates,
            "Each threshold met its requirement on validation data. These are its test figures, "
            "which may fall short of it.",
        ),
        Table(
            ["Threshold", "Prevalence", "Precision (PPV)", "NPV"],
            values,
            "What to expect where this share of people is positive, if sensitivity and "
            "specificity stay the same there.",
        ),
    ]
    return [table for table in tables if table.rows]


def _calibration(found: Results | None) -> Table | None:
    if not found:
        return None
    return Table(
        ["Calibration", "Meaning", "Ideal", "Result"],
        [
            ["Slope", "Under 1, the scores are too confident", 1, interval(found["slope"], 2)],
            [
                "Intercept",
                "Under 0, the scores overstate the risk",
                0,
                interval(found["intercept"], 2),
            ],
        ],
        "From a logistic regression of the label on the scores' log odds, with 95% CI.",
        2,
    )


def _breakdowns(results: Results) -> list[Table | Figure | list[Figure]]:
    blocks: list[Table | Figure | list[Figure]] = []
    for attribute, levels in results["by"].items():
        if len(levels) <= LONG_TABLE:
            blocks += _level_tables(attribute, levels, results)
        if attribute == "subject":
            spread = {MEASURES[m][0]: _values(levels.values(), m) for m in BOXED}
            blocks.append(
                box_chart(
                    spread,
                    "A point for each subject for whom the measure is defined.",
                    "By subject",
                )
            )
        elif "subject" in results["by"] and len(levels) <= LONG_TABLE:
            people = results["by"]["subject"]
            members = {
                level: [people[name] for name in row["members"]] for level, row in levels.items()
            }
            blocks.append(
                [
                    box_chart(
                        {level: _values(rows, m) for level, rows in members.items()},
                        f"{MEASURES[m][0]} of each subject, by {attribute}.",
                        MEASURES[m][0],
                    )
                    for m in BOXED
                ]
            )
    return blocks


def _values(rows: Any, measure: str) -> list[float]:
    return [
        value
        for row in rows
        if row["metrics"] and (value := row["metrics"][measure]["value"]) is not None
    ]


def _level_tables(attribute: str, levels: Results, results: Results) -> list[Table]:
    measures = ("auroc", "sensitivity", "specificity")
    rows = [
        [level, f"{row['n']:,}", *(interval(row["metrics"].get(m)) for m in measures)]
        for level, row in levels.items()
    ]
    caption = f"The model's results for each value of '{attribute}', with 95% CI."
    if alone := results["no_audio"].get(attribute):
        caption += f" With no audio, '{attribute}' alone gives AUROC {number(alone)}."
    tables = [
        Table(
            [attribute, f"{results['level'].capitalize()}s", *(MEASURES[m][0] for m in measures)],
            rows,
            caption,
        )
    ]
    if "events" in results:
        counted = {level: row["events"] for level, row in levels.items()}
        rows = [
            [
                level,
                number(e["hours"] * 60, 1),
                e["hits"] + e["misses"],
                interval(e["metrics"]["f1"]),
                interval(e["metrics"]["false_per_hour"], 1),
            ]
            for level, e in counted.items()
        ]
        tables.append(
            Table([attribute, "Minutes", "Coughs", "Event F1", "False coughs an hour"], rows)
        )
    return tables
