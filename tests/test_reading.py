"""The file reader. Every expected value can be read off the text of its case."""

import codecs
import dataclasses
import datetime
import gzip
import inspect
import io
import logging
import random
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from aptjax.data.reading import options, read, read_table, source, workbook
from aptjax.errors import DataError

INF = float("inf")
TIME, EVENT = [12.5, 1340.25, 7.0], [1, 0, 1]
CLEAN = "unit,time,status\nA,12.5,1\nB,1340.25,0\nC,7,1\n"


def file(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def values(array):
    return None if array is None else np.asarray(array).tolist()


def book(*sheets, hidden=()):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for number, rows in enumerate(sheets, 1):
        sheet = made.create_sheet(f"Run {number}")
        sheet.sheet_state = "hidden" if number in hidden else "visible"
        for row in rows:
            sheet.append(row)
    made.save(content := io.BytesIO())
    return content.getvalue()


def old_book(rows):
    made = xlwt.Workbook()
    sheet = made.add_sheet("Run")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            style = "yyyy-mm-dd" if isinstance(value, datetime.date) else "General"
            sheet.write(i, j, value, xlwt.easyxf(num_format_str=style))
    made.save(content := io.BytesIO())
    return content.getvalue()


def edited(content, old, new):
    """A workbook with its first sheet's XML changed, as another program might write it."""
    result = io.BytesIO()
    with zipfile.ZipFile(file(content)) as before, zipfile.ZipFile(result, "w") as after:
        for name in before.namelist():
            part = before.read(name)
            if name.endswith("sheet1.xml"):
                assert old in part
                part = part.replace(old, new)
            after.writestr(name, part)
    return result.getvalue()


ROWS = [("Time", "Failed"), (12.5, True), (1340.25, False), (7, True)]
PAPER = [[23, 261, 87, 7, 120], [14, 62, 47, 225, 71], [246, 21, 42, 20, 5]]

SAME_AS_CLEAN = {
    "clean": CLEAN,
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.replace("A", "Zürich").encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "upper case": CLEAN.upper(),
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing delimiter": CLEAN.replace("\n", ",\n") + ",,,\n",
    "empty rows": CLEAN.replace("\n", "\n  \n,,\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'time,status\n"12,5",1\n"1340,25",0\n7,1',
    "spaced decimal commas": "time status\n12,5 1\n1340,25 0\n7 1",
    "thousands commas": CLEAN.replace("1340.25", '"1,340.25"'),
    "thousands points": "time;status\n12,5;1\n1.340,25;0\n7;1",
    "thousands spaces": "time;status\n12,5;1\n1\xa0340,25;0\n7;1",
    "full-width digits": CLEAN.replace("12.5", "\uff11\uff12\uff0e\uff15"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "number in the title": "Test 7 results\ntime status\n12.5 1\n1340.25 0\n7 1",
    "title": "Pump test, 2024\n\n" + CLEAN,
    "padded title": "Pump test,,\n,,\n" + CLEAN,
    "details": "Load,85\nOperator,Bo\n\ntime,status\n12.5,1\n1340.25,0\n7,1",
    "two-row header": "Values,\nhours,failed\n12.5,true\n1340.25,false\n7,true",
    "units": CLEAN.replace("\n", "\n,(h),\n", 1),
    "dashes for units": CLEAN.replace("\n", "\n,-,-\n", 1),
    "total and footnote": CLEAN + "Total,1359.75,2\nSource: rig 4\n",
    "comment": CLEAN.replace("B,", "# second shift\nB,"),
    "no header": "12.5,1\n1340.25,0\n7,1",
    "title and no header": "My test\n12.5,1\n1340.25,0\n7,1",
    "ids and no header": "1\t12.5\t1\n2\t1340.25\t0\n3\t7\t1",
    "pandas": ",time,event\n0,12.5,True\n1,1340.25,False\n2,7.0,True",
    "r write.csv": '"","time","status"\n"1",12.5,1\n"2",1340.25,0\n"3",7,1',
    "r write.table": '"time" "status"\n"1" 12.5 1\n"2" 1340.25 0\n"3" 7 1',
    "r vectors": "time <- c(12.5, 1340.25,\n+ 7)  # hours\nstatus = c(TRUE, FALSE, TRUE);",
    "numpy savetxt": "# time status\n1.25e+01 1.0e+00\n1.34025e+03 0.0e+00\n7.0e+00 1.0e+00",
    "markdown": "| time | status |\n|---|---|\n| 12.5 | F |\n| 1340.25 | S |\n| 7 | F |",
    "aligned": "Time (h)  Status\n  12.5  yes\n1340.25  no\n  7  yes",
    "words under any name": "life,fate\n12.5,Failed\n1340.25,CENSORED\n7,dead",
    "words under censored": "time,censored\n12.5,failed\n1340.25,censored\n7,failed",
    "covariates": "age,sex,futime,fustat\n61,1,12.5,1\n48,0,1340.25,0\n70,0,7,1",
    "semicolons in text": "time,status,note\n12.5,1,a; b\n1340.25,0,c; d\n7,1,e; f",
    "line break in text": CLEAN.replace("A", '"A,\nfirst"'),
    "zero among causes": "time,cause\n12.5,2\n1340.25,0\n7,1",
    "plus signs": "12.5, 1340.25+, 7",
    "xlsx": book(ROWS),
    "xlsx with offset and notes": book([["Read me"]], [["Pumps"], [], *[(None, *r) for r in ROWS]]),
    "xlsx with a hidden sheet": book(ROWS, ROWS[:2], hidden=[2]),
    "xlsx with text numbers": book([ROWS[0], ("12,5", 1), (1340.25, 0), (" 7", 1)]),
    "xlsx with a wrong size": edited(book(ROWS), b'ref="A1:B4"', b'ref="A1:A2"'),
    "xlsx with a formula": edited(book(ROWS), b"<v>7</v>", b"<f>3+4</f><v>7</v>"),
    "xls": old_book(ROWS),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_a_file_as_people_save_it_reads_like_a_clean_one(name):
    data = read(file(SAME_AS_CLEAN[name]))
    assert (values(data.time), values(data.event)) == (TIME, EVENT)
    assert data.entry is None
    assert data.weights is None


ONE_SAMPLE = [
    ("12\n13\n\n14", [12, 13, 14]),
    ("Sample 1\n12\n13", [12, 13]),
    ("Test 2024\ntime\n12\n13", [12, 13]),
    ("count\n8\n16", [8, 16]),
    ("time\n12,5\n3,25", [12.5, 3.25]),
    ("Time, h\n12,5\n3,25", [12.5, 3.25]),
    ("12,5\n3,25\n7", [12.5, 3.25, 7]),
    ("0,05\n3,25", [0.05, 3.25]),
    ("time\n850\n1 200\n2 500", [850, 1200, 2500]),
    ("time\n1,234.5\n2,100", [1234.5, 2100]),
    ("time\n1.234\n12.125\n7", [1.234, 12.125, 7]),
    ('"time"\n"1",12\n"2",15\n"3",9', [12, 15, 9]),
    ('"","x"\n"1",12\n"2",15\n"3",9', [12, 15, 9]),
    ("1,23\n2,261\n3,87\n4,7\n5,120", [23, 261, 87, 7, 120]),
    ("Unit 1,12\nUnit 2,15\nUnit 3,9", [12, 15, 9]),
    ("unit time\nA 12,5\nB 3,25", [12.5, 3.25]),
    ("time,status\n12,1\n15,1", [12, 15]),
    ("status,Hours\n1,1732\n1,2059", [1732, 2059]),
    ("Failure times\n6 3 5 3 5\n9 4 4", [6, 3, 5, 3, 5, 9, 4, 4]),
    ("100,200,300", [100, 200, 300]),
    ("Failure times\n23, 261, 87, 7,\n14, 62, 47.", [23, 261, 87, 7, 14, 62, 47]),
    ("Table 1: Failure times\n23 261 87 7\n14 62 47 225\n9", [23, 261, 87, 7, 14, 62, 47, 225, 9]),
    (
        "Failure times of air conditioners\n" + "\n".join(" ".join(map(str, r)) for r in PAPER),
        np.ravel(PAPER).tolist(),
    ),
    (book([["Failure times"], *PAPER]), np.ravel(PAPER).tolist()),
    ("The data are: 1.2, 3.4, 5, 7 and 9.", [1.2, 3.4, 5, 7, 9]),
    ("0,5 1,2 3,4\n5,1 7", [0.5, 1.2, 3.4, 5.1, 7]),
    ("0,5; 1,2; 3,4", [0.5, 1.2, 3.4]),
    ("1.2 & 3.4 & 5 \\\\\n6 & 7 & 8 \\\\", [1.2, 3.4, 5, 6, 7, 8]),
    ("x <- c(1.2,3,\n  4L, 100,200)", [1.2, 3, 4, 100, 200]),
    ("[1] 1.2 3 4\n[4] 5 6", [1.2, 3, 4, 5, 6]),
    ("np.array([1.5, 2, 3])", [1.5, 2, 3]),
    (book([["time"], [1.234], [850]]), [1.234, 850]),
]


@pytest.mark.parametrize(("content", "time"), ONE_SAMPLE, ids=range(len(ONE_SAMPLE)))
def test_a_complete_sample(content, time):
    data = read(file(content))
    assert values(data.time) == time
    assert data.event is None


# The file, the options that its message must name, and the times and events that they give.
AMBIGUOUS = [
    ("a,b\n12,14\n13,20", {"time": "B"}, [14, 20], None),
    ("time,time\n5,2\n3,4", {"time": 2}, [2, 4], None),
    ("time,days\n48.5,2\n72,3", {"time": "days"}, [2, 3], None),
    ("time,days\n48,2\n72,3", {"decimal": ","}, [48.2, 72.3], None),
    ("time\n1,234\n567", {"decimal": "."}, [1234, 567], None),
    ("time\n1,234\n567", {"decimal": ","}, [1.234, 567], None),
    ("time\n850\n1.200\n2.500", {"decimal": ","}, [850, 1200, 2500], None),
    ("unit;time\nA;1.200\nB;2.500", {"decimal": "."}, [1.2, 2.5], None),
    ("12,5\n3,25\n7,5", {"decimal": ","}, [12.5, 3.25, 7.5], None),
    ("1 200\n2 500\n3 100", {"decimal": "."}, [1200, 2500, 3100], None),
    ("1 200\n2 500\n3 100", {"delimiter": "space"}, [200, 500, 100], None),
    ("A 2,6\nB 3,4\nA 3,8", {"delimiter": "space"}, [2.6, 3.4, 3.8], None),
    ("12,15, 18, 20", {"delimiter": ","}, [12, 15, 18, 20], None),
    ("3.7 2.7\n2.5 3.6", {"layout": "list"}, [3.7, 2.7, 2.5, 3.6], None),
    ("3.7 2.7\n2.5 3.6", {"time": "2"}, [2.7, 3.6], None),
    ("Service times log\n3 2 9\n7 4 6\n5", {"layout": "list"}, [3, 2, 9, 7, 4, 6, 5], None),
    ("time,status\n12,1\n13,2", {"failure": 2}, [12, 13], [0, 1]),
    ("time,status\n12,1\n13,2\n14,0", {"failure": "1,2"}, [12, 13, 14], [1, 1, 0]),
    ("time,status\n12,worn\n13,fine", {"failure": "Worn"}, [12, 13], [1, 0]),
    ("time,status\n12,F\n13,F", {"failure": "F"}, [12, 13], None),
    ("time,censored\n12,1\n13,0", {"censored": "censored"}, [12, 13], [0, 1]),
    ("time,cens\n12,1\n13,0", {"event": "cens"}, [12, 13], [1, 0]),
    ("time,status (1=censored)\n12,1\n13,0", {"censored": 2}, [12, 13], [0, 1]),
    ("time,not failed\n12,yes\n13,no", {"censored": 2}, [12, 13], [0, 1]),
    ("time,flag\n12,censored\n13,no", {"failure": "no"}, [12, 13], [0, 1]),
    ("time,kaputt\n12,1\n13,0", {"event": "kaputt"}, [12, 13], [1, 0]),
    ("time,failed,suspended\n12,1,3\n13,1,0", {"ignore": "suspended"}, [12, 13], None),
    ("time,R\n12.5,3\n13,0", {"ignore": "R"}, [12.5, 13], None),
    ("time,type\n12,1\n13,0", {"event": "type"}, [12, 13], [1, 0]),
    ("time,code\n12,U\n13,C", {"ignore": "code"}, [12, 13], None),
    ("time,remark\n12,\n13,Still running", {"ignore": "remark"}, [12, 13], None),
    ("time,smoker\n12,1\n13,0", {"ignore": "smoker"}, [12, 13], None),
    ("time,status\n12,\n13,", {"ignore": ["status"]}, [12, 13], None),
    ("12,*\n13,\n15,", {"ignore": 2}, [12, 13, 15], None),
    ("time,unit\n12,h\n2,days", {"ignore": "unit"}, [12, 2], None),
    ("time,weight\n12,70\n13,82", {"ignore": "weight"}, [12, 13], None),
    ("time,n\n12,3\n13,5", {"weights": "n"}, [12, 13], None),
    ("start,stop,event\n0,3,1\n1,5,0", {"entry": "start"}, [3, 5], [1, 0]),
    ("time,lower,upper\n2,1,3\n5,4,6", {"time": "time"}, [2, 5], None),
    ("time\nas logged\n12\n13", {"header": 2}, [12, 13], None),
    (book(ROWS[:2], ROWS), {"sheet": "run 2"}, TIME, EVENT),
    (book(ROWS[:2], ROWS), {"sheet": 2}, TIME, EVENT),
    ("unit,time\nKöln,12\n".encode() + b"K\xf6ln,13", {"encoding": "cp1252"}, [12, 13], None),
]


@pytest.mark.parametrize(
    ("content", "settled", "time", "event"), AMBIGUOUS, ids=range(len(AMBIGUOUS))
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, settled, time, event):
    (name,) = settled
    with pytest.raises(DataError, match=f"{name}=.*--{name}"):
        read(file(content))
    data = read(file(content), **settled)
    assert (values(data.time), values(data.event)) == (time, event)


REFUSED = [
    *[
        (template.format(cell), {}, f"Line {line}.*{problem}")
        for cell, problem in [
            ("abc", "not a number"),
            ("about 12", "not a number"),
            ("1_000", "not a number"),
            ("#DIV/0!", "not a number"),
            ("2024-01-31", "durations"),
            ("12*", "plus"),
            ("NA", "missing"),
            ('""', "missing"),
            ("-3", "negative"),
            ("0", "zero"),
            ("inf", "infinite"),
            ("1e999", "infinite"),
        ]
        for template, line in [
            ("time\n{}\n12\n13", 2),
            ("hours,failed\n{},true\n12,false\n13,true", 2),
            ('Title\n\nunit,time\n"A\nB",12\n\nC,{}\nD,13', 7),
        ]
    ],
    ("n/a\n12\n13", {}, "Line 1.*missing"),
    ("1.2, 3, 4, 5,\n6, x, 7", {}, "Line 2.*'x'"),
    ("x <- c(1.2, 3,\n  4.5, NA)", {}, "Line 2.*missing"),
    ("time\n1\nx\n2\ny\n3", {}, "Line 3.*line 5"),
    ("time\n12\n13\n\ntime\n14", {}, "Line 5"),
    ("time\n12\n13\n\n15 hours and counting", {}, "Line 5"),
    ("time,temp\n12 h,50\n13 h,60", {}, "Line 2, column 'time'"),
    ("time\n12\n130\n14\n15\n171", {}, "Line 6.*sum"),
    ("time;status\n12,5;1\n3.25;0", {}, "Line 2.*decimal comma.*line 3"),
    ("time,status\n12,1\n3,25,0\n4,1", {}, "Line 3 has 3 cells"),
    ("time,status,note\n12,1,\n3,1,0,\n4,1,", {}, "Line 3 has 4 cells"),
    ("id time status\n1 12 1\n2 1\n3 14 0", {}, "Line 3 has 2 of 3"),
    ('time,note\n12,"a\n13,b\n14,c', {}, "Line 2 opens a quotation"),
    ("time,status\n12,1\n13,\n14,0", {}, "Line 3.*missing status"),
    ("time,status\n12,1\n13,0\n14,failde", {}, "Line 4.*'failde'"),
    ("time,status\n12+,1\n13,0", {}, "Line 2.*marked as censored"),
    ("time,count\n12,3\n13,-1", {}, "Line 3.*not a count"),
    ("entry,time\n0,3\n5,5", {}, "Line 3.*not before"),
    ("lower,upper\n1,3\n5,4", {}, "Line 3.*below the lower"),
    ("lower,upper\n1,3\n0,", {}, "Line 3.*says nothing"),
    ("lower,upper,status\n1,3,1\n4,5,0", {}, "Intervals show their own"),
    ("time,lot\n12,A\n13,", {"by": "lot"}, "Line 3.*no group"),
    ("time,cause\n12,wear\n13,", {"cause": "cause"}, "Line 3.*missing cause"),
    ("time,status,cause\n12,1,wear\n13,0,rust", {"cause": "cause"}, "Line 3.*is censored"),
    ("time <- c(1, 2, 3)\nstatus <- c(1, 0)", {}, "differ in length"),
    (book([["time"], [12], ["=A2*2"], [13]]), {}, "Line 3.*=A2"),
    (book([["time"], [12], ["#N/A"], [13]]), {}, "Line 3.*missing"),
    (book([["time"], [12], [datetime.date(2024, 1, 31)], [13]]), {}, "Line 3.*durations"),
    (old_book([["time"], [12], [datetime.date(2024, 1, 31)], [13]]), {}, "Line 3.*durations"),
    (book(ROWS)[:900], {}, "damaged"),
    (book(ROWS), {"sheet": "Run 7"}, "Unknown sheet"),
    (gzip.compress(CLEAN.encode()), {}, "gzip"),
    (bytes(range(256)), {}, "encoding="),
    ("", {}, "empty"),
    ("time,status\n", {}, "no rows of numbers"),
    (CLEAN, {"time": "tme"}, "Did you mean 'time'"),
    (CLEAN, {"time": "time", "weights": 2}, "both name"),
    (CLEAN, {"event": "status", "censored": "status"}, "not both"),
    (CLEAN, {"lower": "time"}, "needs both"),
    (CLEAN, {"failure": 2}, "is not in 'status'"),
    ("time\n12\n13", {"failure": 2}, "needs a status column"),
    (CLEAN, {"decimal": ";"}, "must be"),
    (CLEAN, {"delimiter": "::"}, "one separating character"),
    (CLEAN, {"encoding": "klingon"}, "Unknown encoding"),
    (CLEAN, {"header": 9}, "empty"),
    (CLEAN, {"sheet": 1}, "not one"),
]


@pytest.mark.parametrize(("content", "settled", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_bad_file_is_refused_with_its_place_and_cause(content, settled, message):
    with pytest.raises(DataError, match=message):
        read_table(file(content), **settled)


def test_entry_and_counts_are_found_by_name():
    data = read(file("Entry age,Exit age,Dead,Freq\n0,3,1,2\n1.5,5,0,10"))
    found = [values(array) for array in (data.entry, data.time, data.event, data.weights)]
    assert found == [[0, 1.5], [3, 5], [1, 0], [2, 10]]


def test_intervals_take_an_empty_end_as_open():
    reading = read_table(file("left,right,count\n,3,2\n1,5,4\n4,,8\n6,Inf,1\n2,2,1"))
    assert values(reading.data.time) == [0, 1, 4, 6, 2]
    assert values(reading.data.upper) == [3, 5, INF, INF, 2]
    assert (
        "n = 16 in 5 rows, 1 failure, 9 right-censored, 2 left-censored, 4 interval-censored"
        in reading.describe()
    )


def test_groups_keep_their_order_and_their_censoring():
    text = "lot,time,status\nKöln,5,1\nNA,6,1\nKo\u0308ln ,7,0\nNA,8,1"
    reading = read_table(file(text), by="LOT")
    assert reading.groups == ("Köln", "NA", "Köln", "NA")
    groups = [(k, values(d.time), values(d.event)) for k, d in reading.by_group().items()]
    assert groups == [("Köln", [5, 7], [1, 0]), ("NA", [6, 8], None)]


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        ("Zürich", "cp1252"),
        ("Первая партия", "cp1251"),
        ("ポンプの試験", "cp932"),
        ("第一批水泵试验", "gb18030"),
    ],
)
def test_a_code_page_is_detected_and_declared(label, encoding):
    reading = read_table(file(f"lot,time\n{label},5\nB,6".encode(encoding)), by="lot")
    assert reading.groups == (label, "B")
    assert encoding in reading.describe()


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("time,why\n5,10\n6,0\n7,2.0\n8,10", ("2", "10")),
        ("time,why\n5,Wear\n6,censored\n7,Rust\n8,wear", ("Rust", "Wear")),
        ("time,status,why\n5,1,Wear\n6,0,\n7,1,Rust\n8,1,Wear", ("Rust", "Wear")),
    ],
)
def test_causes_are_numbered_with_zero_for_censored(text, labels):
    reading = read_table(file(text), cause="why")
    assert (values(reading.cause), reading.cause_labels) == ([2, 0, 1, 2], labels)
    assert values(reading.data.event) == [1, 0, 1, 1]


def test_the_account_says_what_was_read_and_skipped(caplog):
    text = "Pump\x1b[2J test\n" + CLEAN
    account = (
        "Read times from 'time', status from 'status': n = 3, 2 failures, 1 censored.\n"
        "Note: skipped line 1 ('Pump\\x1b[2J test') above the data; not used: 'unit'."
    )
    assert read_table(file(text)).describe() == account
    with caplog.at_level(logging.INFO, "aptjax"):
        read(file(text))
    assert caplog.messages == [account]
    assert "no value on line 3" in read_table(file("time\n5\n\n6")).describe()


def test_paths_standard_input_and_open_files_agree(tmp_path, monkeypatch):
    path = tmp_path / "données (2).XLS"  # the content decides the format, not the name
    path.write_text(CLEAN)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(file(CLEAN.encode("utf-16"))))
    for given_as in (path, str(path), "-", io.StringIO(CLEAN)):
        assert values(read(given_as).time) == TIME
    for bad, message in ((tmp_path / "x", "No such"), (tmp_path, "Cannot read"), ([1], "a path")):
        with pytest.raises(DataError, match=message):
            read(bad)


def test_read_offers_every_option_but_groups_and_causes():
    fields = {field.name for field in dataclasses.fields(options.Options)}
    assert set(inspect.signature(read).parameters) - {"path"} == fields - {"by", "cause"}


def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "large.csv"
    with path.open("wb") as sparse:
        sparse.truncate(options.MAX_BYTES + 1)
    with pytest.raises(DataError, match="50,000,000 bytes"):
        read(path)
    with pytest.raises(DataError, match="2,000,000 lines"):
        read(file("1\n" * (options.MAX_LINES + 1)))
    with pytest.raises(DataError, match="10,000,000 cells"):
        read(file("," * (options.MAX_CELLS + 1)))
    far_row = edited(book(ROWS), b'<row r="4"', b'<row r="999999999"')
    monkeypatch.setattr(workbook, "MAX_LINES", 100)
    with pytest.raises(DataError, match="100 lines"):
        read(file(far_row))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="once unpacked"):
        read(file(far_row))
    monkeypatch.setattr(source, "MAX_BYTES", 10)
    stream = file(CLEAN)
    with pytest.raises(DataError, match="10 bytes"):
        read(stream)
    assert stream.tell() == 11


@given(
    rows=st.lists(st.tuples(st.floats(1e-9, 1e9), st.booleans()), min_size=2, max_size=4),
    dialect=st.sampled_from([",.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_sample_survives_any_dialect_to_the_last_bit(rows, dialect, encoding):
    delimiter, mark = dialect
    lines = [f"{time:.17e}".replace(".", mark) + f"{delimiter}{failed:d}" for time, failed in rows]
    data = read(file("\r\n".join([f"durée{delimiter}status", *lines]).encode(encoding)))
    event = values(data.event) or [1] * len(rows)
    assert list(zip(values(data.time), event, strict=True)) == rows


PIECES = [*',;\t|"\n\r .+-#()[]{}&:=0\x00\xa0\xb2', "e9", "NA", "inf", "c(", "<-", "time", "\n\n"]
SETTLED = [{}] * 8 + [
    {name: value}
    for name, choices in {
        "time": [1, 2, "time"],
        "event": [2],
        "censored": [2],
        "by": [1],
        "cause": [2, 3],
        "ignore": [1, "1,2"],
        "failure": [1, ""],
        "header": [0, 1, 2],
        "layout": ["list", "table"],
        "decimal": [",", "."],
        "delimiter": [",", "space", "."],
        "encoding": ["utf-16", "hex"],
    }.items()
    for value in choices
]


def mutants(count, seed):
    rng = random.Random(seed)
    cases = [*SAME_AS_CLEAN.values(), *(case[0] for case in ONE_SAMPLE + AMBIGUOUS + REFUSED)]
    seeds = [file(case).getvalue() for case in cases]
    texts = [content for content in seeds if not workbook.is_workbook(content)]
    for number in range(count):
        content = bytearray(rng.choice(texts if number % 5 else seeds))
        for _ in range(rng.randint(1, 4)):
            start = rng.randint(0, len(content))
            piece = rng.choice([rng.choice(PIECES).encode()] * 6 + [b"", rng.randbytes(1)])
            content[start : start + rng.choice([0, 1, 1, 5])] = piece * rng.choice([1, 1, 1, 3])
        yield bytes(content), rng.choice(SETTLED)


def test_a_mangled_file_gives_valid_lifetimes_or_a_data_error():
    accepted = 0
    for content, settled in mutants(2000, seed=0):
        try:
            reading = read_table(file(content), **settled)
        except DataError:
            continue
        accepted += 1
        time = np.asarray(reading.data.time)
        assert np.all(np.isfinite(time) & (time >= 0)), content
        assert all(line.isprintable() for line in reading.describe().split("\n")), content
    assert 100 < accepted < 1900


@pytest.mark.parametrize(
    "piece", ["1", "1,", "1 ", " ", '"', "c(", "[", "a=", "-", "a", "1.", "; "]
)
def test_a_long_repetition_does_not_hang(piece):
    # A pattern that backtracks would take minutes over this.
    with pytest.raises(DataError):
        read(file(f"{piece * 30_000}\nx\n-1\n"))
