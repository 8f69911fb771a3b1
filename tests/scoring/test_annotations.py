import contextlib

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from label_files import events_of, textgrid

from coughkit.contracts import COUGH, UNSURE, Event
from coughkit.data.tracks import audacity_text
from coughkit.errors import CoughkitError

TWO = [Event(0.5, 1.25), Event(62.0, 62.5)]
EVENTS = st.lists(
    st.builds(
        lambda start, length, label: Event(start / 1000, (start + length) / 1000, label),
        st.integers(0, 10**8),
        st.integers(0, 5000),
        st.sampled_from([COUGH, UNSURE, "throat clear", "señal, fuerte", 'a "word" [1] 2.5!']),
    ),
    max_size=8,
    unique_by=lambda event: event.start_s,
).map(lambda events: sorted(events, key=lambda event: event.start_s))


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8", **options):
        (tmp_path / "labels.txt").write_bytes(text.encode(encoding))
        return events_of(tmp_path / "labels.txt", **options)

    return write_and_read


@given(EVENTS, st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.sampled_from(["\n", "\r\n"]))
def test_audacity_text_reads_back(read, events, encoding, newline):
    assert read(audacity_text(events).replace("\n", newline), encoding) == {"": events}


@given(EVENTS, st.booleans())
def test_both_forms_of_textgrid_read_back(read, events, long):
    assert read(textgrid({"marks": events}, long), "utf-16") == {"": events}


@given(st.data())
def test_a_textgrid_cut_anywhere_is_refused(read, data):
    text = textgrid({"cough": TWO})
    with pytest.raises(CoughkitError, match="cut short"):
        read(text[: data.draw(st.integers(30, len(text) - 4))])


@given(
    st.sampled_from(["", "start,end,label\n", 'File type = "ooTextFile"\n', "1\t2\n"]),
    st.text('0123456789.,:;-e"\t\n |\\#c?', max_size=60),
)
def test_any_text_gives_sound_events_or_a_clear_error(read, opening, text):
    with contextlib.suppress(CoughkitError):
        assert all(0 <= event.start_s <= event.end_s for event in read(opening + text)[""])


@pytest.mark.parametrize(
    "text",
    [
        "0.5\t1.25\t\n62\t62.5\t\n",
        "62\t62.5\tcough\n\\\t100.0\t4000.0\n0.5\t1.25\tCough 2",
        "0,5\t1,25\t1\n62\t62,5\t2\n",
        "0,5;1,25;c\n62;62,5;c\n",
        '"0,5","1,25"\n"62","62,5"\n',
        "Night 1, bed 4\n\n0.5  1.25 dry cough\n1:02 1:02.5\n",
        "0.5, 1.25, cough; wet\n62, 62.5, cough\n",
        "from,to\n0.5,1.25\n62,62.5\n",
        "Start (ms);End (ms)\n500;1250\n62000;62500\n",
        "onset,duration\n0.5,0.75\n62,0.5\n",
        "Selection\tBegin Time (s)\tEnd Time (s)\n1\t0.5\t1.25\n1\t0.5\t1.25\n2\t62\t62.5\n",
        '[{"start": 0.5, "end": 1.25}, {"start": 62, "end": 62.5}]',
    ],
)
def test_the_ways_in_which_labels_are_written(read, text):
    assert read(text) == {"": TWO}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\t2\n4\t3\n", "line 2"),
        ("1\t2\n3\n", "line 2"),
        ("-1\t2\n", "line 1"),
        ("#DIV/0!\t2\n3\t4\n", "line 1"),
        ("file,start,end\na,1,2\nTotal,1,2\n", "row of totals"),
        ("start,end\n1,soon\n", "not a number"),
        ("file,start,end\n,1,2\n", "'file' is empty"),
        ("id,when\n1,2.5\n2,7.5\n", "Name the columns"),
        ("start\n1772400000.5\n", "over a year"),
        ("Dear colleague,\nhere are the labels.\n", "needs a header"),
        (textgrid({"a": TWO}).replace("intervals: size = 2", "intervals: size = 1"), "damaged"),
        (textgrid({"rater 1": TWO, "rater 2": TWO[:1]}), "several tiers"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, cause):
    with pytest.raises(CoughkitError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("labels", "kinds"),
    [
        (["wet_cough", "Coughing", "c12", "7"], [COUGH] * 4),
        (["cough?", "maybe cough", "Not sure"], [UNSURE] * 3),
        (["non-cough", "not a cough", "hiccough"], ["non-cough", "not a cough", "hiccough"]),
        (["1", "0", "1"], [COUGH, "no cough", COUGH]),
        (["yes", "no", "?"], [COUGH, "no cough", UNSURE]),
        (["0", "1", "2"], [COUGH] * 3),
        (["t"], ["t"]),
    ],
)
def test_what_labels_mean(read, labels, kinds):
    text = "".join(f"{start}\t{start}\t{label}\n" for start, label in enumerate(labels))
    assert [event.label for event in read(text)[""]] == kinds


def test_a_space_between_thousands_is_not_a_separator(read):
    assert read("# night 1\n1\u00a0234,5\t1 235,25\n") == {"": [Event(1234.5, 1235.25)]}


def test_an_empty_track_has_no_coughs_but_an_empty_textgrid_is_damaged(read, tmp_path):
    assert read("") == {"": []}
    (tmp_path / "night.TextGrid").touch()
    with pytest.raises(CoughkitError, match="damaged"):
        events_of(tmp_path / "night.TextGrid")


def test_a_yes_or_no_column_named_cough(read):
    events = read("start,end,cough\n1,2,TRUE\n3,4,FALSE\n")[""]
    assert [event.label for event in events] == [COUGH, "no cough"]


def test_another_word_for_cough_finds_its_tier(read):
    text = textgrid({"words": [Event(0, 1, "ja")], "sounds": [Event(1, 2, "Husten")]})
    assert read(text, cough_labels=["husten"]) == {"": [Event(1, 2)]}


def test_the_tier_of_coughs_is_chosen_and_a_tier_of_doubts_added(read):
    tiers = {"non-cough": [Event(0, 1, "1")], "coughs": [Event(2, 3, "c"), Event(3, 4, "")]}
    tiers["unsure"] = [Event(5, 6, "x")]
    assert read(textgrid(tiers)) == {"": [Event(2, 3), Event(5, 6, UNSURE)]}


def test_a_tier_of_points(read):
    text = '"ooTextFile" "TextGrid" 0 9 <exists> 1 "TextTier" "cough" 0 9 2 .5 "c" ! 7\n2 "c"'
    assert read(text) == {"": [Event(0.5, 0.5), Event(2, 2)]}


def test_a_workbook_of_several_recordings_one_without_coughs(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["File", "Start", "End", "Score"], ["a.wav", 1, 1.5, 0.9], ["b.wav"]):
        workbook.active.append(row)
    workbook.save(tmp_path / "labels.xlsx")
    assert events_of(tmp_path / "labels.xlsx") == {
        "a.wav": [Event(1, 1.5, score=0.9)],
        "b.wav": [],
    }
