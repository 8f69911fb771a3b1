"""Each program's exports give the same coughs, and what could be misread is refused."""

import contextlib
import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from label_files import (
    RAVEN,
    annotation,
    cough_spans,
    eaf,
    events_of,
    label_studio,
    raven,
    regions,
    saved,
    textgrid,
)

from coughkit.annotations import LabelRules, markup, read_batch
from coughkit.contracts import COUGH, Event
from coughkit.errors import CoughkitError

SPANS, ONSETS = [(0.5, 1.25), (62.0, 62.5)], [(0.5, 0.5), (62.0, 62.0)]
THREE = [Event(0.5, 1.25), Event(30, 31, "speech"), Event(62.0, 62.5)]
AUDITION = "Name\tStart\tDuration\tTime Format\tType\tDescription\n"
SVL = (
    '<?xml version="1.0"?><!DOCTYPE sonic-visualiser><sv><data><model type="sparse" '
    'sampleRate="8000"/><dataset><point frame="4000" duration="6000" label="cough"/>'
    '<point frame="496000" duration="4000" label="cough"/></dataset></data></sv>'
)
WITH_SPANS = {
    "raven views": raven(THREE, "Species", ("Waveform 1", "Spectrogram 1")),
    "raven, one view labelled": f"{RAVEN}\tCall\n1\tWaveform 1\t1\t0.5\t1.25\t0\t9\t\n"
    "1\tSpectrogram 1\t1\t0.5\t1.25\t0\t9\tcough\n2\tWaveform 1\t1\t3\t4\t0\t9\t\n"
    "2\tSpectrogram 1\t1\t3\t4\t0\t9\tdoor\n3\tWaveform 1\t1\t62\t62.5\t0\t9\tcough\n",
    "praat table": "tmin\ttier\ttext\ttmax\n0\ttotal\t2\t70\n0.5\ts\tcough\t1.25\n62\ts\tc\t62.5\n",
    "praat by time": '"Praat chronological TextGrid text file"\n0 70 ! Time domain.\n2\n'
    '"IntervalTier" "sounds" 0 70\n"TextTier" "bell" 0 70\n'
    '1 0.5 1.25\n"cough"\n2 9 "ding"\n1 62 62.5\n"cough"\n',
    "elan text": "s\t\t0.5\t1.25\t0.75\tcough\n"
    "s\t\t62.0\t62.5\t0.5\tcough\nw\tP\t1.0\t2.0\t1.0\thi\n",
    "elan two formats": '"#file:///night.wav -- offset: 0, duration: 00:01:10.000"\n\n'
    "default\t\t00:00:00.500\t0.5\t00:00:01.250\t1.25\t00:00:00.750\t0.75\tcough\n"
    "default\t\t00:01:02.000\t62.0\t00:01:02.500\t62.5\t00:00:00.500\t0.5\tcough\n",
    "elan milliseconds": "cough\tP1\t500\t1250\t750\t\ncough\tP1\t62000\t62500\t500\t\n",
    "elan bare milliseconds": "default\t500\t1250\tcough\ndefault\t62000\t62500\tcough\n",
    "elan frames too": "s\t\t0.5\t00:00:00:12\t1.25\t00:00:01:06\tc\n"
    "s\t\t62.0\t00:01:02:00\t62.5\t00:01:02:12\tc\n",
    "elan no tier": "00:00:00.500\t0.5\t00:00:01.250\t1.25\tc\n"
    "00:01:02.000\t62\t00:01:02.5\t62.5\tc",
    "elan tier columns": "Begin Time - msec\tEnd Time - msec\twords\tcough\n"
    "500\t1250\t\tx\n3000\t4000\thello\t\n62000\t62500\t\twet\n",
    "elan in french": "Temps de départ - ss.msec\tTemps de fin - ss.msec\tDurée - ss.msec\ts\n"
    "0.5\t1.25\t0.75\tcough\n62.0\t62.5\t0.5\tcough\n",
    "eaf empty values": eaf([500, 1250, 62000, 62500], {"Coughs": [(0, 1, ""), (2, 3, "")]}),
    "eaf reference tier": eaf(
        [500, 1250, 3000, 4000, 62000, 62500],
        {
            "default": [(0, 1, ""), (2, 3, ""), (4, 5, "")],
            "sound<default": [(0, "cough"), (1, "speech"), (2, "cough")],
            "cough type<sound": [(3, "wet cough")],
        },
    ),
    "eaf offset": eaf(
        [0, 750, 61500, 62000], {"s": [(0, 1, "cough"), (2, 3, "cough")]}, 'TIME_ORIGIN="500"'
    ),
    "dcase without file": "onset\toffset\tevent_label\n"
    "0.5\t1.25\tCough\n3\t4\tDog\n62\t62.5\tCough",
    "spaces": "onset offset event_label\n0.5 1.25 cough\n62 62.5 cough\n",
    "label first": "cough,0.5,1.25\nspeech,3,4\ncough,62,62.5\n",
    "numbered rows": "1,0.5,1.25,cough\n2,62,62.5,cough\n",
    "audition": AUDITION + "Marker 01\t0:00.500\t0:00.750\tdecimal\tCue\t\n"
    "Marker 02\t0:03.000\t0:01.000\tdecimal\tCue\tdoor\n"
    "cough\t1:02.000\t0:00.500\tdecimal\tCue\t\n",
    "audition samples": AUDITION
    + "Marker 01\t4000\t6000\t8000 Hz\tCue\t\nMarker 02\t496000\t4000\t8000 Hz\tCue\t\n",
    "audition frames": AUDITION + "cough\t00:00:00:12\t00:00:00:18\t24 fps\tCue\t\n"
    "cough\t00:01:02:00\t00:00:00:12\t24 fps\tCue\t\n",
    "reaper": "#,Name,Start,End,Length\nR1,cough,0:00.500,0:01.250,0:00.750\nM1,door,0:03.000,,\n"
    "R2,cough,1:02.000,1:02.500,0:00.500\n",
    "sonic visualiser": "0.500000000,1,0.750000000,cough\n62.000000000,99,0.500000000,New Region\n",
    "sonic visualiser header": "TIME,VALUE,DURATION,LABEL\n0.5,1,0.75,cough\n62,2,0.5,cough\n",
    "sonic visualiser boxes": "0.500000000,1.250000000,90,4000,c\n62.000000000,62.500000000,9,99,c",
    "svl": SVL,
    "subrip": "1\n00:00:00,500 --> 00:00:01,250\ncough\n\n"
    "2\n00:00:03,000 --> 00:00:04,000\ndoor\n\n"
    "3\n00:01:02,000 --> 00:01:02,500\n\n",
    "webvtt": "WEBVTT\n\n00:00.500 --> 00:01.250\ncough\n\n01:02.000 --> 01:02.500\ncough\n",
    "a label like a header": "0.5\t1.25\tcough\n3\t4\tin, out\n62\t62.5\tcough\n",
    "json pairs": "[[0.5, 1.25], [62, 62.5]]",
}
WITH_ONSETS = [
    "0.5\n62\n",
    "0,5\n62\n",
    "0,50\n62,00\n",
    "0.5 s\n62 s\n",
    "Night 1, bed 4\n2026-03-01\n\n0:00.5\n1:02\n",
    "onsets\n0.5\n62\n",
    "id,time (ms)\n1,500\n2,62000\n",
    "0.500000000,New Point\n62.000000000,New Point\n",
    "0.500000000,440,cough\n62.000000000,440,cough\n",
    "0.5,1\n62,2\n",
    "0.5 cough\n30 door\n62 cough\n",
    "0.5\t0.5\t1\n62\t62\t2\n",
    "#,Name,Start,End,Length\nM1,,0.5,,\nM2,,62,,\n",
    "[0.5, 62]",
    '"ooTextFile" "TextGrid" 0 70 <exists> 1 "TextTier" "cough" 0 70 2 .5 "" 62 ""',
]
LABELS = st.sampled_from([COUGH, "speech", "señal, <fuerte>", "2 doors & a 'bang'"])
EVENTS = st.lists(
    st.tuples(st.integers(0, 10**7), st.integers(10, 1900), LABELS), min_size=1, max_size=5
).map(
    lambda drawn: [
        Event(start / 1000, (start + length) / 1000, label if index else COUGH)
        for index, (start, length, label) in enumerate(
            sorted({o[0] // 20: o for o in drawn}.values())
        )
    ]
)


@pytest.fixture
def read(tmp_path):
    return lambda text, **rules: events_of(*saved(tmp_path, {"labels.txt": text}), **rules)


def flat_csv(rows, separator=","):
    text = io.StringIO()
    writer = csv.DictWriter(text, sorted({n for row in rows for n in row}), delimiter=separator)
    writer.writeheader()
    writer.writerows(
        {n: json.dumps(v) if isinstance(v, list) else v for n, v in row.items()} for row in rows
    )
    return text.getvalue()


@pytest.mark.parametrize("name", WITH_SPANS)
def test_each_programs_spans(read, name):
    assert cough_spans(read(WITH_SPANS[name])[""]) == SPANS


@pytest.mark.parametrize("text", WITH_ONSETS)
def test_lists_of_onsets(read, text):
    assert cough_spans(read(text)[""]) == ONSETS


@pytest.mark.parametrize("text", ["0.7, 1.98, 3.16", "0,70\n1,98\n3,16\n"])
def test_onsets_that_could_pass_for_spans(read, text):
    assert [event.start_s for event in read(text)[""]] == [0.7, 1.98, 3.16]


@pytest.mark.parametrize(
    "text",
    [
        "q.wav\n1 a.wav\t0.5\t1.25\tcough\n1 a.wav\t62\t62.5\tcough\nb.wav\t1\t2\tcough\n",
        "q.wav\n1 a.wav,home,0.5,1.25,cough,m\n1 a.wav,home,62,62.5,cough,m\nb.wav,bus,1,2,cough,m",
        "filename\tonset\toffset\tevent_label\nq.wav\t\t\t\n1 a.wav\t0.5\t1.25\tCough\n"
        "1 a.wav\t62\t62.5\tCough\nb.wav\t1\t2\tCough\n",
        "clip,start,end\nq.wav,,\n1 a.wav,0.5,1.25\n1 a.wav,62,62.5\nb.wav,1,2\n",
        f"{RAVEN}\tBegin File\tFile Offset (s)\tSpecies\n1\tS\t1\t1\t2\t0\t9\tq.wav\t1\tdoor\n"
        "2\tS\t1\t10.5\t11.25\t0\t9\t1 a.wav\t0.5\tcough\n3\tS\t1\t72\t72.5\t0\t9\t1 a.wav\t62\tc\n"
        "4\tS\t1\t81\t82\t0\t9\tb.wav\t1\tcough\n",
    ],
)
def test_lists_of_several_recordings(read, text):
    spans = {name: cough_spans(events) for name, events in read(text).items()}
    assert spans == {"q.wav": [], "1 a.wav": SPANS, "b.wav": [(1, 2)]}


def test_recordings_named_without_their_suffix(read):
    assert read("n1\t1\t2\tcough\nn2\t3\t4\tcough\n") == {"n1": [Event(1, 2)], "n2": [Event(3, 4)]}


@pytest.mark.parametrize(
    ("text", "is_doubted"),
    [
        ("700\n1980\n", True),
        ("onset,label\n700,cough\n1980,cough\n", True),
        ("a.wav\t22050\t30000\tcough\n", True),
        ("700\n998\n", False),
        ("700\n1980.5\n", False),
        ("11:40\n33:00\n", False),
        ("onset_s,label\n700,cough\n1980,cough\n", False),
        ("#,Name,start_s,End,Length\nM1,cough,1980,,\n", False),
        (AUDITION + "cough\t22050\t4410\t44100 Hz\tCue\t\n", False),
    ],
)
def test_large_whole_times_with_no_unit_get_a_warning(tmp_path, text, is_doubted):
    saved(tmp_path, {"night.csv": text})
    batch = read_batch([tmp_path / "night.csv"], LabelRules())
    assert batch.summary["coughs"]
    assert (
        any("night.csv, the times are large" in warning for warning in batch.warnings) == is_doubted
    )


@pytest.mark.parametrize(
    ("text", "is_doubted"),
    [
        ("#,Name,Start,End,Length\nM1,cough,,,\nM2,cough,3.500,,\n", True),
        ("start_s,label\nn/a,wet cough\n3.5,cough\n", True),
        ("file,start_s,label\na.wav,,Cough\nb.wav,3.5,cough\n", True),
        ("file,start_s,label\na.wav,,no cough\nb.wav,3.5,cough\n", False),
        ("start_s,label\n,\n3.5,cough\n", False),
    ],
)
def test_a_cough_with_no_time_gets_a_warning(tmp_path, text, is_doubted):
    saved(tmp_path, {"night.csv": text})
    batch = read_batch([tmp_path / "night.csv"], LabelRules())
    assert batch.summary["coughs"] == {"cough": 1}
    assert any("rows with no time" in warning for warning in batch.warnings) == is_doubted


def test_a_night_of_regions_in_one_cell(read):
    events = [Event(second, second + 0.5) for second in range(2500)]
    assert read(flat_csv([{"audio": "a.wav", "label": regions(events)}])) == {"a.wav": events}


def test_elans_export_of_several_files(read):
    text = (
        "s\t\t0.5\t1.0\t0.5\tcough\ta.eaf\tC:\\x\\a.eaf\ns\t\t2.0\t3.0\t1.0\tcough\tb.eaf\t/x/b.eaf"
    )
    assert read(text) == {"a": [Event(0.5, 1)], "b": [Event(2, 3)]}


def test_elan_annotations_without_times_share_their_parents_span(tmp_path):
    tiers = {
        "bout": [(0, 3, "bout")],
        "slots<bout": [(0, 1, "cough"), (1, 2, "breath"), (2, 3, "cough")],
        "halves<slots": [(1, 4, "cough"), (4, 2, "gap")],
        "symbols<bout": [(0, "breath"), (0, "cough")],
    }
    (path,) = saved(tmp_path, {"a.eaf": eaf([1000, None, None, 4000, None], tiers)})
    expected = {"slots": [(1, 2), (3, 4)], "halves": [(2, 2.5)], "symbols": [(2.5, 4)]}
    for tier, spans in expected.items():
        batch = read_batch([path], LabelRules(tier=tier))
        assert cough_spans(batch.of(path).events[""]) == spans
        assert "no times of their own" in batch.warnings[0]


@pytest.mark.parametrize("form", ["json", "min", "csv", "tsv"])
def test_label_studio_tells_no_coughs_from_not_annotated(tmp_path, form):
    upload = "/data/upload/7/0a1b2c3d-"
    rows = [
        {
            "audio": f"{upload}a%20b.wav",
            "label": regions(THREE),
            "annotator": 1,
            "annotation_id": 1,
        },
        {"audio": f"{upload}quiet.wav", "annotator": 1, "annotation_id": 2},
        {"audio": f"{upload}skipped.wav", "annotator": "", "annotation_id": ""},
    ]
    tasks = {
        "a%20b.wav": [annotation(THREE[:1], by=2, was_cancelled=True), annotation(THREE)],
        "quiet.wav": [annotation([])],
        "skipped.wav": [annotation([], was_cancelled=True)],
    }
    texts = {"json": label_studio(tasks), "min": json.dumps(rows), "csv": flat_csv(rows)}
    (path,) = saved(tmp_path, {"export": texts.get(form) or flat_csv(rows, "\t")})
    labels = read_batch([path], LabelRules()).of(path)
    assert labels.events == {"a b.wav": THREE, "quiet.wav": []}
    assert labels.unexamined == ["skipped.wav"]


@pytest.mark.parametrize(
    ("address", "name"),
    [
        ("/data/local-files/?d=p1/night%201.wav", "p1/night 1.wav"),
        ("https://example.org/20260301-night.wav?key=1", "/20260301-night.wav"),
        ("/data/upload/2/0a1b2c3d-20260301-night.wav", "20260301-night.wav"),
    ],
)
def test_label_studio_names(read, address, name):
    stored = {**annotation(THREE[:1]), "task": {"data": {"url": address}}}
    assert read(json.dumps(stored)) == {name: THREE[:1]}


def test_a_label_studio_region_with_two_labels_and_a_choice_is_one_cough(read):
    marked = annotation(THREE[:1])
    marked["result"][0]["value"]["labels"] = ["Speech", "Cough"]
    marked["result"] += [
        {"from_name": "quality", "value": {"start": 0.5, "end": 1.25, "choices": ["Wet"]}},
        {"from_name": "overall", "value": {"choices": ["Noisy"]}},
    ]
    assert read(label_studio({"a.wav": [marked]})) == {"a.wav": THREE[:1]}


@given(EVENTS, st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_every_format_reads_back(tmp_path, events, encoding):
    slots = [round(time * 1000) for e in events for time in (e.start_s, e.end_s)]
    rows = [(*slots[2 * n : 2 * n + 2], e.label) for n, e in enumerate(events)]
    for text in (
        raven(events, "Call type", ("Waveform 1", "Spectrogram 1")),
        eaf(slots, {"s": [(2 * n, 2 * n + 1, e.label) for n, e in enumerate(events)]}),
        label_studio({"a.wav": [annotation(events)]}),
        flat_csv([{"audio": "a.wav", "label": regions(events)}]),
        "".join(f"a.wav\t{e.start_s}\t{e.end_s}\t{e.label}\n" for e in events),
        "".join(f"s\t\t{a / 1000}\t{a}\t{b / 1000}\t{b}\t{label}\n" for a, b, label in rows),
    ):
        (tmp_path / "labels.txt").write_bytes(text.encode(encoding))
        assert [*events_of(tmp_path / "labels.txt").values()] == [events]


DAMAGEABLE = [*WITH_SPANS.values(), label_studio({"a.wav": [annotation(THREE)]})]


@given(st.randoms(use_true_random=True))
def test_a_damaged_file_gives_sound_events_or_a_clear_error(read, random):
    for text in random.sample(DAMAGEABLE, 8):
        first = random.randrange(len(text))
        damage = "".join(random.choices('019.,:;-e"\t\n <>[]{}\\#', k=random.randrange(3)))
        with contextlib.suppress(CoughkitError):
            by_name = read(text[:first] + damage + text[first + random.randrange(12) :])
            assert all(0 <= e.start_s <= e.end_s for events in by_name.values() for e in events)


@given(st.sampled_from([WITH_SPANS["eaf offset"], SVL, DAMAGEABLE[-1]]), st.floats(0.1, 0.99))
def test_xml_and_json_cut_anywhere_are_refused(read, text, share):
    with pytest.raises(CoughkitError, match="cut short"):
        read(text[: int(len(text) * share)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY c "cough">]><ANNOTATION_DOCUMENT/>', "never expanded"),
        ('<!DOCTYPE a SYSTEM "labels.dtd"><ANNOTATION_DOCUMENT/>', "never expanded"),
        ("<sv>" * 51 + "</sv>" * 51, "nested over 50"),
        ('[{"start":' + "[" * 49 + "]" * 49 + "}]", "nested over 50"),
        ('<?xml version="1.0"?><project/>', "not ELAN's"),
        ('{"segments": 3}', "not a Label Studio export"),
        ('[{"data": {"text": "hi"}, "annotations": []}]', "names no audio"),
        (eaf([1000, None], {"s": [(0, 1, "cough")]}), "Align its annotations"),
        (eaf([1000, None], {"s": [(0, 1, "c"), (1, 1, "c")]}), "circle"),
        (eaf([], {"s<t": [(1, "c")], "t<s": [(0, "c")]}), "reference is missing"),
        (f"{RAVEN}\tBegin File\n1\tS\t1\t1\t2\t0\t9\ta.wav\n2\tS\t1\t8\t9\t0\t9\tb.wav", "Offset"),
        (f"{RAVEN}\tFile Offset (s)\n1\tS\t1\t11\t12\t0\t9\t1\n", "Begin File"),
        ("#,Name,Start,End,Length\nR1,cough,1.2.40,1.3.20,0.0.80\n", "beats or video frames"),
        ("#,Name,Start,End,Length\nM1,cough,22050,,\nM2,cough,96000,,\n", "samples or frames"),
        ("#,Name,Start,End,Length\nR1,cough,15,37,22\n", "samples or frames"),
        (AUDITION + "c\t00:00:01:12\t00:00:00:18\t29.97 fps drop\tCue\t\n", "decimal time"),
        ("time_s,score\n" + "".join(f"{n / 50},0.1\n" for n in range(20)), "measurements"),
        ("time,coughs\n22:00,3\n23:00,0\n", "measurements"),
        ("samples\n4000\n9000\n", "Name the columns"),
        ("filename\tonset\toffset\tevent_label\na.wav\t\t\tCough\n", "without its times"),
        ("a.wav\t1\t2\tcough\nb.wav\tcough\n", "line 2"),
        ("n/a\t1.1\tcough\n2\t2.5\tcough\n3\t3.5\tcough\n", "line 1"),
        ("a.wav\t\t1.1\tcough\na.wav\t2\t2.5\tcough\na.wav\t3\t3.5\tcough\n", "line 1"),
        ("1\t\t0.5\t1.25\t0.75\tcough\n", "line 1"),
        (flat_csv([{"audio": "a.wav", "label": cell} for cell in (regions(THREE), "c")]), "line 3"),
        ("#DIV/0!\n1.98\n", "line 1"),
        ("0.7x\n1.98\n", "line 1"),
        ("Begin Time - msec\tEnd Time - msec\ta\tb\n1\t20\t\t\n", "tier cannot be told"),
        ('File type = "ooTextFile"\nObject class = "Pitch"\n', "Praat's Pitch"),
        ("ooBinaryFile\bTextGrid", "Save as text file"),
        (textgrid({"cough total": [Event(0, 9, "3")]}), "could be totals"),
    ],
)
def test_what_is_refused(read, text, cause):
    with pytest.raises(CoughkitError, match=cause) as error:
        read(text)
    assert "labels.txt" in str(error.value)


@pytest.mark.parametrize("text", [SVL, DAMAGEABLE[-1]])
def test_xml_and_json_have_a_limit_of_size(read, monkeypatch, text):
    monkeypatch.setattr(markup, "MAX_CHARACTERS", len(text) - 1)
    with pytest.raises(CoughkitError, match="over the limit"):
        read(text)


@pytest.mark.parametrize("form", ["text file", "short text file", "chronological text file"])
def test_what_praat_itself_saves(tmp_path, form):
    from parselmouth.praat import call

    grid = call("Create TextGrid", 0, 70, "Geräusche total bell", "bell")
    for number, event in enumerate(THREE):
        for edge in (event.start_s, event.end_s):
            call(grid, "Insert boundary", 1, edge)
        call(grid, "Set interval text", 1, 2 * number + 2, event.label.replace("speech", 'say "ə"'))
    call(grid, "Set interval text", 2, 1, "2")
    call(grid, "Insert point", 3, 9, "ding")
    call(grid, f"Save as {form}", str(tmp_path / "a.TextGrid"))
    assert cough_spans(events_of(tmp_path / "a.TextGrid")[""]) == SPANS


def test_an_elan_file_that_pympi_wrote(tmp_path):
    from pympi import Eaf

    document = Eaf()
    document.add_linguistic_type("aside", "Symbolic_Association", timealignable=False)
    document.add_tier("sounds")
    document.add_tier("notes", "aside", "sounds")
    for event in THREE:
        start, end = round(1000 * event.start_s), round(1000 * event.end_s)
        document.add_annotation("sounds", start, end, event.label)
        document.add_ref_annotation("notes", "sounds", start + 1, "loud")
    document.to_file(str(tmp_path / "a.eaf"))
    assert cough_spans(events_of(tmp_path / "a.eaf")[""]) == SPANS
