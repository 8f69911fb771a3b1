"""Report sections on the data, and the audit's page."""

from collections.abc import Mapping
from typing import Any

from coughkit.data.cohort import REASONS
from coughkit.report.page import Page, Section, Table, number

MAX_LISTED = 300


def data_sections(data: Mapping[str, Any]) -> list[Section]:
    """What was used, whose it is, and what was left out; from `Cohort.summary`."""
    used = (
        f"{data['usable']:,} of {data['listed']:,} recordings are usable: {data['subjects']:,} "
        f"subjects, {number(data['hours'] * 60, 0)} minutes."
    )
    sections = [Section("Data", [used, data["credit"] and f"Credit: {data['credit']}"])]
    for reason, files in data["left_out"].items():
        rest = (
            f"The first {MAX_LISTED}; the JSON file beside this page lists all."
            if len(files) > MAX_LISTED
            else ""
        )
        table = Table(
            ["File", "Detail"],
            [[row["file"], row["detail"]] for row in files[:MAX_LISTED]],
            rest,
            2,
        )
        sections.append(Section(f"Left out: {len(files)} {REASONS[reason]}", [table], folded=True))
    return sections


def no_audio_table(aurocs: Mapping[str, float]) -> Table | str:
    """How well each attribute predicts a label."""
    rows = [[name, number(value)] for name, value in aurocs.items()]
    caption = (
        "On held-out subjects; 0.5 is chance. A model can hear most of these, so it has to do "
        "better than they do."
    )
    return (
        Table(["With no audio", "AUROC"], rows, caption)
        if rows
        else "No attribute varies, so there is no baseline without audio."
    )


def audit_page(audit: Mapping[str, Any]) -> Page:
    """The page for an audit.json."""
    page = Page(f"Audit of {audit['dataset']}", [audit["summary"]], audit["warnings"])
    duplicates = audit["duplicates"]
    checks = [
        ["Files that cannot be read", len(audit["unreadable"])],
        ["Silent files", len(audit["silent"])],
        ["Files with the same audio as another", duplicates["files"]],
        ["Groups of identical audio", len(duplicates["groups"])],
        ["Groups whose labels conflict", len(audit["conflicts"])],
        ["Subjects in more than one official part", len(audit["subjects_across_splits"])],
    ]
    page.sections.append(Section("Checks", [Table(["Check", "Found"], checks)]))
    for name, label in audit["labels"].items():
        total = sum(label["classes"].values())
        balance = [
            [value, f"{count:,}", f"{count / total:.0%}", f"{label['subjects'][value]:,}"]
            for value, count in label["classes"].items()
        ]
        blocks = [
            Table(
                ["Class", "Recordings", "Share", "Subjects"],
                balance,
                f"{label['missing']} usable recordings lack this label.",
            ),
            no_audio_table(label["no_audio"]),
        ]
        for attribute, levels in label["by"].items():
            rows = [
                [level, *(counts.get(value, 0) for value in label["classes"])]
                for level, counts in levels.items()
            ]
            blocks.append(
                Table(
                    [attribute, *label["classes"]],
                    rows,
                    f"Recordings of each class, by {attribute}.",
                )
            )
        page.sections.append(Section(f"Label: {name}", blocks))
    if audit["timed"]["recordings"]:
        text = (
            f"{audit['timed']['recordings']:,} recordings have been marked, and hold "
            f"{audit['timed']['coughs']:,} coughs."
        )
        page.sections.append(Section("Timed coughs", [text]))
    page.sections += data_sections(audit["data"])
    for title, names in (
        ("Silent files", audit["silent"]),
        ("Subjects across parts", audit["subjects_across_splits"]),
    ):
        if names:
            page.sections.append(
                Section(
                    title, [Table(["Name"], [[name] for name in names[:MAX_LISTED]])], folded=True
                )
            )
    return page
