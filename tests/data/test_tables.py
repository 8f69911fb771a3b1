import csv
import io
import json

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coughkit import CoughkitError
from coughkit.data.clock import order_shown_by, parse_start
from coughkit.data.tables import read_table
from coughkit.data.text import class_names, parse_number, parse_seconds
from coughkit.system.files import write_csv

CELLS = (
    st.text('abcé,;"0 1', min_size=1, max_size=8)
    .map(str.strip)
    .filter(lambda cell: cell.strip(",;"))
)


@given(
    st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([[], [["Cough study, by file"], []], [["file"]]]),
)
def test_however_it_is_saved_a_table_reads_the_same(
    tmp_path, rows, separator, encoding, ending, title
):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows(
        [*title, [" FILE", "Patient ID"], *rows, ["", ""]]
    )
    (tmp_path / "t.csv").write_bytes(text.getvalue().encode(encoding))
    assert read_table(tmp_path / "t.csv", ["file"]).rows == [
        {"file": a, "patient_id": b} for a, b in rows
    ]


def test_a_workbook_keeps_leading_zeros_and_fills_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["Study"], [], ["File", "Subject", "Ill"], ["a.wav", 7, True], ["b.wav", None, 0]):
        sheet.append(row)
    sheet["B4"].number_format = "000"
    sheet.merge_cells("B4:B5")
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx", ["file"]).rows == [
        {"file": "a.wav", "subject": "007", "ill": "True"},
        {"file": "b.wav", "subject": "007", "ill": "0"},
    ]


def test_json_lines_may_leave_keys_out(tmp_path):
    (tmp_path / "t.jsonl").write_text(
        f"{json.dumps({'File': 'a', 'age': 1.5})}\n\n{json.dumps({'file': 'b'})}"
    )
    assert read_table(tmp_path / "t.jsonl", ["file"]).rows == [
        {"file": "a", "age": "1.5"},
        {"file": "b", "age": ""},
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"name,age\na,1", "column named 'file'"),
        (b"file,age\na,1,5", "line 2: it has 3 cells"),
        (b"file,Age,age\na,1,2", "two columns"),
        (b'file,x\n"a,1\nb,2\nc,3\n', "never closed"),
        ("file\nкашель".encode("cp1251"), "code page"),
        (b"\xd0\xcf\x11\xe0", "old or locked"),
        (b'{"file": "a"}\n{"file"', "line 2"),
        (b'file,x\na,"wheezy\nb,2\nc,"\nd,4', "never closed"),
        (b"", "empty"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(CoughkitError, match=f"t.csv.*{message}"):
        read_table(tmp_path / "t.csv", ["file"])


def test_a_number_that_could_be_thousands_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text("file;x\na;1.5\nb;1,234")
    with pytest.raises(CoughkitError, match="line 3.*thousands"):
        read_table(tmp_path / "t.csv", ["file"]).numbers("x")


@given(st.floats(-1e6, 1e6).map(lambda x: round(x, 2)))
def test_numbers_in_any_locale(value):
    english = f"{value:,.2f}"
    german = english.translate(str.maketrans(",.", ".,"))
    assert {parse_number(text) for text in (english, german, german.replace(".", " "))} == {value}


def test_times_and_labels():
    assert [parse_seconds(text) for text in ("1:02:03,5", "2.5 s", "soon")] == [3723.5, 2.5, None]
    assert set(class_names(["Yes", "1", "1.0", "POSITIVE", "true"])) == {"positive"}
    assert class_names(["0", "1", "2", "n/a"]) == ["0", "1", "2", None]
    assert class_names(["M", "F"]) == ["m", "f"]


def test_text_that_a_spreadsheet_would_run_is_guarded_and_reads_back(tmp_path):
    write_csv(tmp_path / "t.csv", ["file", "x"], [["=cmd()", -1.5]])
    assert (tmp_path / "t.csv").read_text() == "file,x\n'=cmd(),-1.5\n"
    assert read_table(tmp_path / "t.csv", ["file"]).rows[0]["file"] == "=cmd()"


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-21 22:30",
        "2026/3/21T22:30:00",
        "21.03.2026 22:30",
        "3/21/2026 10:30 PM",
        "21 Mar 2026 22:30",
        "21-MAR-2026 22:30",
        "March 21, 2026 10:30 pm",
    ],
)
def test_start_times(text):
    assert parse_start(text).isoformat() == "2026-03-21T22:30:00"


@pytest.mark.parametrize(("other", "day"), [("13/03/2026", "03-04"), ("3/13/2026", "04-03")])
def test_a_columns_other_dates_settle_the_order_of_day_and_month(other, day):
    column = ["04/03/2026 01:30", f"{other} 23:00"]
    assert f"{parse_start(column[0], order=order_shown_by(column)):%m-%d}" == day
    assert order_shown_by([column[0], "13/03/2026 23:00", "3/13/2026 23:00"]) is None


@pytest.mark.parametrize(
    "text",
    [
        "01/02/2026 22:30",
        "2026-03-21",
        "22:30",
        "2026-03-21 22.30",
        "2026-03-21 22-15",
        "2026-10-25 02:30",
    ],
)
def test_start_times_that_could_mean_two_things(text):
    with pytest.raises(CoughkitError):
        parse_start(text, "Europe/Zurich")
