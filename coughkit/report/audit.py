"""The page of `coughkit audit`."""

from collections.abc import Iterator, Sequence

import soxr

from coughkit.audio.clips import cut
from coughkit.data.cache import CachedAudio
from coughkit.formats.audit import AuditReport, LabelAudit, NearCopyAudit
from coughkit.report.data import data_sections, name_list, no_audio_table
from coughkit.report.page import Block, Figure, Page, Section, Table
from coughkit.report.spectrogram import spectrogram

RATE, SECONDS = 8000, 1  # of the pictures of near copies
Pictures = Sequence[Sequence[Figure]]


def audit_page(audit: AuditReport, pictures: Pictures) -> Page:
    """The page for an audit.json. `pictures` are of its first groups of near copies."""
    duplicates, near, unit = audit["duplicates"], audit["near_copies"], audit["data"]["unit"]
    near_copies = near["files"] if near["searched"] else "not checked"
    on_both_sides = audit["subjects_across_splits"]
    checks: list[list[object]] = [
        ["Files that cannot be read", len(audit["unreadable"])],
        ["Silent files", len(audit["silent"])],
        ["Files with the same audio as another", duplicates["files"]],
        ["Groups of identical audio", len(duplicates["groups"])],
        ["Of those groups, with conflicting labels", len(audit["conflicts"])],
        ["Files that are near copies of another", near_copies],
        ["Groups of near copies", len(near["groups"])],
        ["Of those groups, with conflicting labels", len(near["conflicts"])],
        [f"{unit.capitalize()} on both sides of the official split", len(on_both_sides)],
    ]
    sections = [Section("Checks", [Table(["Check", "Found"], checks)])]
    sections += [_label_section(name, label, unit) for name, label in audit["labels"].items()]
    if marked := audit["timed"]["recordings"]:
        coughs = audit["timed"]["coughs"]
        text = f"{marked:,} recordings have been marked, and hold {coughs:,} coughs."
        sections.append(Section("Timed coughs", [text]))
    if near["groups"]:
        sections += _copy_sections(near, pictures)
    sections += data_sections(audit["data"])
    sections += name_list("Silent files", "Name", audit["silent"])
    sections += name_list("On both sides of the official split", "Name", on_both_sides)
    title = f"Audit of {audit['dataset']}"
    return Page(title, [audit["summary"]], audit["warnings"], sections, ranked=True)


def group_figure(members: Sequence[tuple[str, CachedAudio, float]]) -> list[Figure]:
    """For each (caption, audio, shared moment in seconds), 0 to 4 kHz of the second around it.

    The moment is in the middle of every picture; time outside a recording is drawn as silence.
    """
    figures = []
    for caption, audio, moment_s in members:
        length = SECONDS * audio.sample_rate
        clip = cut(audio.waveform(), round(moment_s * audio.sample_rate) - length // 2, length)
        image = spectrogram(soxr.resample(clip, audio.sample_rate, RATE), RATE)
        figures.append(Figure(image, caption, "small"))
    return figures


def _label_section(name: str, label: LabelAudit, unit: str) -> Section:
    classes, total = label["classes"], sum(label["classes"].values())
    columns = ["Class", "Recordings", "Share"]
    balance = [[value, f"{count:,}", f"{count / total:.0%}"] for value, count in classes.items()]
    if unit != "recordings":
        columns.append(unit.capitalize())
        balance = [[*row, f"{label['subjects'][row[0]]:,}"] for row in balance]
    caption = f"{label['missing']} usable recordings lack this label." if label["missing"] else ""
    blocks = [Table(columns, balance, caption), no_audio_table(label["no_audio"])]
    for attribute, levels in label["by"].items():
        rows = [[level, *(levels[level].get(value, 0) for value in classes)] for level in levels]
        caption = f"Recordings of each class, by {attribute}."
        blocks.append(Table([attribute, *classes], rows, caption))
    return Section(f"Label: {name}", blocks)


def _copy_sections(near: NearCopyAudit, pictures: Pictures) -> Iterator[Section]:
    text = (
        "The recordings of each group share a sound: one was cut from another, or saved again in "
        "another form. A run keeps each group on one side of every split. The spectrograms show "
        "the shared moment."
    )
    if len(pictures) < len(near["groups"]):
        text += f" These are the first {len(pictures)} groups; audit.json lists all."
    yield Section("Near copies", [text])
    for has_conflict in (True, False):
        blocks: list[Block] = []
        for place, (files, figures) in enumerate(zip(near["groups"], pictures, strict=False), 1):
            if (files in near["conflicts"]) == has_conflict:
                heading = f"Group {place}: {len(files)} recordings"
                if len(figures) < len(files):
                    heading += f", of which the first {len(figures)} are shown"
                blocks += [f"{heading}.", figures]
        if blocks:
            labels = "conflict" if has_conflict else "do not conflict"
            title = f"{len(blocks) // 2} group(s) whose labels {labels}"
            yield Section(title, blocks, folded=not has_conflict and len(blocks) > 20)
