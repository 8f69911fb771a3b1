"""The page of `coughkit audit`."""

from collections.abc import Mapping, Sequence
from typing import Any

from coughkit.report.data import MAX_LISTED, data_sections, no_audio_table
from coughkit.report.page import Figure, Page, Section, Table


def audit_page(audit: Mapping[str, Any], pictures: Sequence[Sequence[Figure]]) -> Page:
    """The page for an audit.json. `pictures` are of its first groups of near copies."""
    page = Page(f"Audit of {audit['dataset']}", [audit["summary"]], audit["warnings"], ranked=True)
    duplicates, near, unit = audit["duplicates"], audit["near_copies"], audit["data"]["unit"]
    has_ids = unit != "recordings"
    checks = [
        ["Files that cannot be read", len(audit["unreadable"])],
        ["Silent files", len(audit["silent"])],
        ["Files with the same audio as another", duplicates["files"]],
        ["Groups of identical audio", len(duplicates["groups"])],
        ["Of those groups, with conflicting labels", len(audit["conflicts"])],
        [
            "Files that are near copies of another",
            near["files"] if near["searched"] else "not checked",
        ],
        ["Groups of near copies", len(near["groups"])],
        ["Of those groups, with conflicting labels", len(near["conflicts"])],
        [
            f"{unit.capitalize()} on both sides of the official split",
            len(audit["subjects_across_splits"]),
        ],
    ]
    page.sections.append(Section("Checks", [Table(["Check", "Found"], checks)]))
    for name, label in audit["labels"].items():
        total = sum(label["classes"].values())
        balance = [
            [
                value,
                f"{count:,}",
                f"{count / total:.0%}",
                *[f"{label['subjects'][value]:,}"] * has_ids,
            ]
            for value, count in label["classes"].items()
        ]
        blocks = [
            Table(
                ["Class", "Recordings", "Share", *[unit.capitalize()] * has_ids],
                balance,
                f"{label['missing']} usable recordings lack this label." * bool(label["missing"]),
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
    page.sections += _copy_sections(near, pictures)
    page.sections += data_sections(audit["data"])
    for title, names in (
        ("Silent files", audit["silent"]),
        ("On both sides of the official split", audit["subjects_across_splits"]),
    ):
        if names:
            page.sections.append(
                Section(
                    title, [Table(["Name"], [[name] for name in names[:MAX_LISTED]])], folded=True
                )
            )
    return page


def _copy_sections(near: Mapping[str, Any], pictures: Sequence[Sequence[Figure]]) -> list[Section]:
    if not near["groups"]:
        return []
    text = (
        "The recordings of each group share a sound: one was cut from another, or saved again in "
        "another form. A run keeps each group on one side of every split. The spectrograms show "
        "the shared moment."
    )
    if len(pictures) < len(near["groups"]):
        text += f" These are the first {len(pictures)} groups; audit.json lists all."
    sections = [Section("Near copies", [text])]
    for has_conflict in (True, False):
        blocks: list[Any] = []
        for place, (files, figures) in enumerate(zip(near["groups"], pictures, strict=False), 1):
            if (files in near["conflicts"]) == has_conflict:
                shown = f", of which the first {len(figures)} are shown" * (
                    len(figures) < len(files)
                )
                blocks += [f"Group {place}: {len(files)} recordings{shown}.", figures]
        if blocks:
            labels = "conflict" if has_conflict else "do not conflict"
            title = f"{len(blocks) // 2} group(s) whose labels {labels}"
            sections.append(Section(title, blocks, folded=not has_conflict and len(blocks) > 20))
    return sections
