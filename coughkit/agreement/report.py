"""The report of `coughkit score`, drawn from its metrics.json alone."""

import math
from collections.abc import Sequence

from coughkit.agreement.charts import agreement_charts, lag_chart
from coughkit.agreement.pairing import listing
from coughkit.annotations.summary import KINDS, sentence, source
from coughkit.counting.report import first_rows
from coughkit.formats.score import CountAgreement, Score
from coughkit.report.measures import EVENT_MEASURES
from coughkit.report.page import UNDEFINED, Page, Section, Table, interval, number

MAX_ROWS, MAX_TIMES = 1000, 6
Rows = Sequence[Sequence[object]]


def score_sentences(metrics: Score) -> list[str]:
    """The result, for the terminal and the top of the page."""
    onsets, counts = metrics["onsets"], metrics["counts"]
    rates = {name: rate["value"] for name, rate in onsets["metrics"].items()}
    difference = counts["difference"]
    lower, upper = difference["lower"]["value"], difference["upper"]["value"]
    span = UNDEFINED if math.isnan(lower) else f"{number(lower, 1)} to {number(upper, 1)}"
    bias = number(difference["bias"]["value"], 2)
    sentences = [
        f"In {len(metrics['recordings']):,} recording(s), {onsets['hits']:,} of "
        f"{onsets['hits'] + onsets['misses']:,} reference coughs were found, with "
        f"{onsets['false_alarms']:,} false: sensitivity {number(rates['sensitivity'])}, precision "
        f"{number(rates['precision'])}, F1 {number(rates['f1'])}.",
        f"False coughs an hour: {number(rates['false_per_hour'], 1)}. Missed coughs an hour: "
        f"{number(rates['misses_per_hour'], 1)}.",
        f"Counts by the {counts['unit']}, found minus reference: {bias} on average, limits of "
        f"agreement {span}, concordance {number(counts['concordance']['value'])}.",
    ]
    if unscored := len(metrics["left_out"]) + len(metrics["failed"]):
        sentences.append(f"Not scored: {unscored:,} other recording(s) or file(s).")
    read = metrics["labels"].items()
    return sentences + [sentence(how, f"{role.capitalize()} labels") for role, how in read if how]


def score_page(metrics: Score) -> Page:
    """The whole report."""
    warnings = [*(failure["error"] for failure in metrics["failed"][:10]), *metrics["warnings"]]
    sections = [_events(metrics), _counts(metrics["counts"], metrics["unit"]), *_listings(metrics)]
    return Page("Agreement with the reference", metrics["summary"], warnings, sections)


def _events(metrics: Score) -> Section:
    settings, onsets = metrics["settings"], metrics["onsets"]
    rules = (onsets, metrics["overlap"])
    rows = [
        ["Matched", *(number(rule["hits"], 0) if rule else UNDEFINED for rule in rules)],
        ["False", *(number(rule["false_alarms"], 0) if rule else UNDEFINED for rule in rules)],
        ["Missed", *(number(rule["misses"], 0) if rule else UNDEFINED for rule in rules)],
    ]
    rows += [
        [title, *(interval(r and r["metrics"][name], 1 if "hour" in name else 3) for r in rules)]
        for name, title in EVENT_MEASURES.items()
    ]
    caption = (
        f"In brackets: 95% CI, from resampling {metrics['unit']}. The overlap rule is for "
        "comparison with EPFL's papers. It counts a label over 0.6 s as several, lets one found "
        "cough satisfy two, and is undefined where found coughs have no ends."
    )
    text = (
        f"Reference: {settings['reference']}. Found: {settings['found']}. Hours judged: "
        f"{number(onsets['hours'], 2)}. {metrics['unit'].capitalize()}: {metrics['subjects']:,}. "
        "Coughs left out at spans marked unsure, on the two sides together: "
        f"{onsets['set_aside']:,}."
    )
    columns = ["", f"One to one, onsets within {settings['tolerance_s']:g} s", "Overlap rule"]
    charts = [lag_chart(onsets, settings["tolerance_s"])] if onsets["hits"] else []
    return Section("Cough by cough", [text, Table(columns, rows, caption), charts])


def _counts(counts: CountAgreement, groups: str) -> Section:
    unit = counts["unit"]
    text = f"{len(counts['periods']):,} {unit}(s) of {counts['subjects']:,} {groups[:-1]}(s). " + (
        f"Hours less than half recorded are left out here ({counts['short_hours']:,}); other part "
        "hours are scaled to a whole one."
        if unit == "hour"
        else "Whole recordings are compared, as they are too short to give hours or their lengths "
        "are not known."
    )
    limits = "Zou's, for repeated measures" if counts["subjects"] > 1 else "for this subject alone"
    caption = (
        f"In brackets: 95% intervals. The limits of agreement are {limits}. A correlation within "
        f"subjects needs several {unit}s from each."
    )
    table = Table(["Measure", "Meaning", "Result"], _count_rows(counts), caption, 2)
    charts = agreement_charts(counts)
    return Section(f"Counts by the {unit}", [text, table, charts[:2], charts[2:]])


def _count_rows(counts: CountAgreement) -> list[list[str]]:
    difference, within = counts["difference"], counts["rm_correlation"]
    errors = counts["absolute_errors"]
    sizes = ", ".join(number(size, 1) for size in (errors["mean"], errors["median"], errors["max"]))
    p = "< 0.001" if within["p"] < 0.001 else number(within["p"])
    test = "" if math.isnan(within["value"]) else f"; df {within['df']:,}, p {p}"
    rows = [
        ["Bias", "Found minus reference; subjects weigh alike", interval(difference["bias"], 2)],
        ["Lower limit", "95% of differences lie between the two", interval(difference["lower"], 1)],
        ["Upper limit", "", interval(difference["upper"], 1)],
        ["Repeated-measures correlation", f"Within subjects{test}", interval(within)],
        ["Lin's concordance", "Nearness to the line of equality", interval(counts["concordance"])],
        ["ICC(A,1)", "Absolute agreement between the two sides", interval(counts["icc"])],
        ["Absolute error", "Mean, median, largest", sizes],
    ]
    meaning = f"In each {counts['unit']}: mean over subjects, deviation, upper limit"
    for title, limits in (("False", counts["false_alarms"]), ("Missed", counts["misses"])):
        values = limits["bias"]["value"], limits["sd"], limits["upper"]["value"]
        rows.append([f"{title} coughs", meaning, ", ".join(number(value, 2) for value in values)])
    return rows


def _listings(metrics: Score) -> list[Section]:
    worst_first = sorted(
        metrics["recordings"], key=lambda r: 2 * r["hits"] - r["reference"] - r["found"]
    )
    recordings = [
        [
            row["file"],
            "" if row["subject"] == row["file"] else row["subject"],
            listing([f"{at_s:.2f}" for at_s in row["missed_at_s"]], MAX_TIMES),
            listing([f"{at_s:.2f}" for at_s in row["false_at_s"]], MAX_TIMES),
            number(row["seconds"], 1),
            *(number(count, 0) for count in (row["reference"], row["found"], row["hits"])),
        ]
        for row in worst_first
    ]
    columns = ["Recording", "Subject", "Missed at (s)", "False at (s)"]
    columns += ["Seconds", "Reference", "Found", "Matched"]
    unscored: list[list[object]] = [
        [row["file"], row["error"], UNDEFINED] for row in metrics["failed"]
    ]
    unscored += [[row["file"], row["reason"], row["coughs"]] for row in metrics["left_out"]]
    assumed = [[row["file"], row["side"]] for row in metrics["assumed_empty"]]
    read = {role: how for role, how in metrics["labels"].items() if how}
    ways = [[role, source(way), way["files"]] for role, how in read.items() for way in how["read"]]
    labels = [
        [role, label, kind, count]
        for role, how in read.items()
        for kind in KINDS
        for label, count in how[kind].items()
    ]
    return [
        *_folded("How the label files were read", ["Side", "Read as", "Files"], ways, 2),
        *_folded("Every label", ["Side", "Label", "Among the", "Marks"], labels, 3),
        *_folded("Every recording, most errors first", columns, recordings, 4),
        *_folded("Taken to have no coughs", ["Recording", "Side without labels"], assumed, 2),
        *_folded("Not scored", ["Recording", "Why", "Coughs on the other side"], unscored, 2),
    ]


def _folded(title: str, columns: list[str], rows: Rows, text: int) -> list[Section]:
    table = first_rows(columns, rows, MAX_ROWS, "metrics.json", text)
    return [Section(f"{title} ({len(rows):,})", [table], folded=True)] if rows else []
