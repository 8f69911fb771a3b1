"""Small label files, as annotation tools write them."""

import json
from xml.sax.saxutils import escape, quoteattr

from coughkit.annotations import LabelRules, read_batch
from coughkit.contracts import COUGH

RAVEN = "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\tHigh Freq (Hz)"


def saved(folder, texts):
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return [folder / name for name in texts]


def events_of(path, **rules):
    return read_batch([path], LabelRules(**rules)).of(path).events


def cough_spans(events):
    return [(round(e.start_s, 6), round(e.end_s, 6)) for e in events if e.label == COUGH]


def textgrid(tiers, long=True):
    def field(name, value):
        written = '"' + value.replace('"', '""') + '"' if isinstance(value, str) else value
        return f"    {name} = {written} " if long else str(written)

    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    lines += [field("xmin", 0), field("xmax", 1e6), "tiers? <exists>" if long else "<exists>"]
    lines += [field("size", len(tiers)), "item []:" * long]
    for number, (name, events) in enumerate(tiers.items(), 1):
        lines += [f"item [{number}]:" * long, field("class", "IntervalTier"), field("name", name)]
        lines += [field("xmin", 0), field("xmax", 1e6), field("intervals: size", len(events))]
        for index, event in enumerate(events, 1):
            lines += [f"intervals [{index}]:" * long, field("xmin", event.start_s)]
            lines += [field("xmax", event.end_s), field("text", event.label)]
    return "\n".join(lines) + "\n"


def raven(events, heading="Annotation", views=("Spectrogram 1",)):
    rows = [
        f"{number}\t{view}\t1\t{event.start_s}\t{event.end_s}\t0.0\t8000.0\t{event.label}\n"
        for number, event in enumerate(events, 1)
        for view in views
    ]
    return f"{RAVEN}\t{heading}\n" + "".join(rows)


def eaf(slots, tiers, media='MEDIA_URL="file:///night.wav"'):
    """`slots` are milliseconds or None. A tier is 'name' or 'name<parent', and its annotations
    (first slot, last slot, text) or (parent annotation, text); they are numbered from 0."""
    values = ("" if time is None else f' TIME_VALUE="{time}"' for time in slots)
    order = "".join(f'<TIME_SLOT TIME_SLOT_ID="ts{n}"{value}/>' for n, value in enumerate(values))
    body, count = "", 0
    for title, annotations in tiers.items():
        name, _, parent = title.partition("<")
        body += f"<TIER TIER_ID={quoteattr(name)}" + f' PARENT_REF="{parent}"' * bool(parent) + ">"
        for *links, text in annotations:
            tag, where = "REF_ANNOTATION", f'ANNOTATION_REF="a{links[0]}"'
            if len(links) == 2:
                tag = "ALIGNABLE_ANNOTATION"
                where = f'TIME_SLOT_REF1="ts{links[0]}" TIME_SLOT_REF2="ts{links[1]}"'
            value = f"<ANNOTATION_VALUE>{escape(text)}</ANNOTATION_VALUE>"
            body += f'<ANNOTATION><{tag} ANNOTATION_ID="a{count}" {where}>{value}</{tag}>'
            body += "</ANNOTATION>\n"
            count += 1
        body += "</TIER>"
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<ANNOTATION_DOCUMENT><HEADER>'
        f'<MEDIA_DESCRIPTOR MIME_TYPE="audio/x-wav" {media}/></HEADER>'
        f"<TIME_ORDER>{order}</TIME_ORDER>{body}</ANNOTATION_DOCUMENT>"
    )


def regions(events):
    return [{"start": e.start_s, "end": e.end_s, "labels": [e.label]} for e in events]


def annotation(events, by=1, **more):
    result = [{"from_name": "label", "type": "labels", "value": own} for own in regions(events)]
    return {"completed_by": by, "result": result, **more}


def label_studio(tasks):
    """`tasks` maps an uploaded file's name to its annotations."""
    return json.dumps(
        [
            {"id": n, "data": {"audio": f"/data/upload/7/0a1b2c3d-{name}"}, "annotations": own}
            for n, (name, own) in enumerate(tasks.items(), 1)
        ]
    )
