"""The report of `coughkit score`, drawn from its metrics.json alone."""

from collections.abc import Sequence
from typing import Any

from coughkit.agreement.charts import agreement_charts, lag_chart
from coughkit.annotations.summary import KINDS, sentence, source
from coughkit.report.measures import EVENT_MEASURES, Results
from coughkit.report.page import UNDEFINED, Page, Section, Table, interval, number

MAX_ROWS, MAX_TIMES = 1000, 6
TOTALS = {"hits": "Matched", "false_alarms": "False", "misses": "Missed"}


def score_sentences(metrics: Results) -> list[str]:
    """The result, for the terminal and the top of the page."""
    onsets, counts = metrics["onsets"], metrics["counts"]
    rates = {name: rate["value"] for name, rate in onsets["metrics"].items()}
    limits = [counts["difference"][name]["value"] for name in ("bias", "lower", "upper")]
    span = UNDEFINED if limits[1] is None else " to ".join(number(v, 1) for v in limits[1:])
    sentences = [
        f"In {len(metrics['recordings']):,} recording(s), {onsets['hits']:,} of "
        f"{onsets['hits'] + onsets['misses']:,} reference coughs were found, with "
        f"{onsets['false_alarms']:,} false: sensitivity {number(rates['sensitivity'])}, precision "
        f"{number(rates['precision'])}, F1 {number(rates['f1'])}.",
        f"False coughs an hour: {number(rates['false_per_hour'], 1)}. Missed coughs an hour: "
        f"{number(rates['misses_per_hour'], 1)}.",
        f"Counts by the {counts['unit']}, found minus reference: {number(limits[0], 2)} on "
        f"average, limits of agreement {span}, concordance "
        f"{number(counts['concordance']['value'])}.",
    ]
    if unscored := len(metrics["left_out"]) + len(metrics["failed"]):
        sentences.append(f"Not scored: {unscored:,} other recording(s) or file(s).")
    read = [(role, own) for role, own in metrics["labels"].items() if own]
    return sentences + [sentence(own, f"{role.capitalize()} labels") for role, own in read]


def score_page(metrics: Results) -> Page:
    """The whole report."""
    warnings = [*(one["error"] for one in metrics["failed"][:10]), *metrics["warnings"]]
    sections = [_events(metrics), _counts(metrics["counts"], metrics["unit"]), *_listings(metrics)]
    return Page("Agreement with the reference", metrics["summary"], warnings, sections)


def _events(metrics: Results) -> Section:
    settings, onsets = metrics["settings"], metrics["onsets"]
    rules = (onsets, metrics["overlap"])
    rows = [
        [title, *(number(rule and rule[name], 0) for rule in rules)]
        for name, title in TOTALS.items()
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
    return Section(
        "Cough by cough",
        [
            f"Reference: {settings['reference']}. Found: {settings['found']}. Hours judged: "
            f"{number(onsets['hours'], 2)}. {metrics['unit'].capitalize()}: "
            f"{metrics['subjects']:,}. Coughs left out at "
            f"spans marked unsure, on the two sides together: {onsets['set_aside']:,}.",
            Table(
                ["", f"One to one, onsets within {settings['tolerance_s']:g} s", "Overlap rule"],
                rows,
                caption,
            ),
            [lag_chart(onsets, settings["tolerance_s"])] if onsets["hits"] else [],
        ],
    )


def _counts(counts: Results, groups: str) -> Section:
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


def _count_rows(counts: Results) -> list[list[str]]:
    difference, within = counts["difference"], counts["rm_correlation"]
    errors = counts["absolute_errors"]
    p = "< 0.001" if within["p"] is not None and within["p"] < 0.001 else number(within["p"])
    test = "" if within["value"] is None else f"; df {within['df']:,}, p {p}"
    rows = [
        ["Bias", "Found minus reference; subjects weigh alike", interval(difference["bias"], 2)],
        ["Lower limit", "95% of differences lie between the two", interval(difference["lower"], 1)],
        ["Upper limit", "", interval(difference["upper"], 1)],
        ["Repeated-measures correlation", f"Within subjects{test}", interval(within)],
        ["Lin's concordance", "Nearness to the line of equality", interval(counts["concordance"])],
        ["ICC(A,1)", "Absolute agreement between the two sides", interval(counts["icc"])],
        [
            "Absolute error",
            "Mean, median, largest",
            ", ".join(number(errors[name], 1) for name in ("mean", "median", "max")),
        ],
    ]
    return rows + [
        [
            f"{TOTALS[name]} coughs",
            f"In each {counts['unit']}: mean over subjects, deviation, upper limit",
            ", ".join(
                number(value, 2)
                for value in (own["bias"]["value"], own["sd"], own["upper"]["value"])
            ),
        ]
        for name, own in counts.items()
        if name in TOTALS
    ]


def _listings(metrics: Results) -> list[Section]:
    worst_first = sorted(
        metrics["recordings"], key=lambda r: 2 * r["hits"] - r["reference"] - r["found"]
    )
    recordings = [
        [
            one["file"],
            "" if one["subject"] == one["file"] else one["subject"],
            _times(one["missed_at_s"]),
            _times(one["false_at_s"]),
            number(one["seconds"], 1),
            *(number(one[name], 0) for name in ("reference", "found", "hits")),
        ]
        for one in worst_first
    ]
    columns = ["Recording", "Subject", "Missed at (s)", "False at (s)"]
    columns += ["Seconds", "Reference", "Found", "Matched"]
    unscored = [[one["file"], one["error"], UNDEFINED] for one in metrics["failed"]]
    unscored += [[one["file"], one["reason"], one["coughs"]] for one in metrics["left_out"]]
    assumed = [[one["file"], one["side"]] for one in metrics["assumed_empty"]]
    read = {role: own for role, own in metrics["labels"].items() if own}
    ways = [[role, source(way), way["files"]] for role, own in read.items() for way in own["read"]]
    labels = [
        [role, label, kind, count]
        for role, own in read.items()
        for kind in KINDS
        for label, count in own[kind].items()
    ]
    return [
        *_folded("How the label files were read", ["Side", "Read as", "Files"], ways, 2),
        *_folded("Every label", ["Side", "Label", "Among the", "Marks"], labels, 3),
        *_folded("Every recording, most errors first", columns, recordings, 4),
        *_folded("Taken to have no coughs", ["Recording", "Side without labels"], assumed, 2),
        *_folded("Not scored", ["Recording", "Why", "Coughs on the other side"], unscored, 2),
    ]


def _folded(title: str, columns: list[str], rows: list[list[Any]], text: int) -> list[Section]:
    caption = f"The first {MAX_ROWS:,}; metrics.json has all." if len(rows) > MAX_ROWS else ""
    table = Table(columns, rows[:MAX_ROWS], caption, text)
    return [Section(f"{title} ({len(rows):,})", [table], folded=True)] if rows else []


def _times(seconds: Sequence[float]) -> str:
    shown = ", ".join(f"{time:.2f}" for time in seconds[:MAX_TIMES])
    return shown + (", ..." if len(seconds) > MAX_TIMES else "")
