"""Files that the reader takes unaided. Every expected value can be read off its case."""

import codecs
import dataclasses
import gzip
import inspect
import io
import logging
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading_support import (
    CLEAN,
    EVENT,
    INF,
    PAPER,
    ROWS,
    TIME,
    book,
    edited,
    file,
    old_book,
    open_document,
    values,
)

from aptjax.errors import DataError
from aptjax.io import options, read, read_table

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
    "statistics below": CLEAN + "Total hours,1359.75,\nMTBF,679.9,\nStd. dev.,768,\n",
    "a last unit named like a statistic": CLEAN.replace("C", "SD"),
    "a last unit named like a footnote": CLEAN.replace("C", "*C"),
    "a group called average": "grade,time,status\naverage,12.5,1\nlow,1340.25,0\nlow,7,1",
    "ids like numbers and no header": "P0;12.5;1\n*1A;1340.25;0\n*2A;7;1",
    "spaces and thousands commas": "time status\n12.5 1\n1,340.25 0\n7 1",
    "commas and thousands spaces": "status,time\n1,12.5\n0,1 340.25\n1,7",
    "in service": "hours,condition\n12.5,Failed\n1340.25,In service\n7,Failed",
    "a legend": CLEAN.replace("status", "status (1 = failed; 0 = censored)"),
    "padding of NULs": CLEAN + "\0" * 50,
    "xlsx with a carriage return": book([ROWS[0], (12.5, "yes_x000D_"), *ROWS[2:]]),
    "xls with a number too large for its date": old_book(ROWS, serial=1e12),
    "xlsx": book(ROWS),
    "xlsx with offset and notes": book([["Read me"]], [["Pumps"], [], *[(None, *r) for r in ROWS]]),
    "xlsx with a hidden sheet": book(ROWS, ROWS[:2], hidden=[2]),
    "xlsx with text numbers": book([ROWS[0], ("12,5", 1), (1340.25, 0), (" 7", 1)]),
    "xlsx with a wrong size": edited(book(ROWS), b'ref="A1:B4"', b'ref="A1:A2"'),
    "xlsx with a formula": edited(book(ROWS), b"<v>7</v>", b"<f>3+4</f><v>7</v>"),
    "xls": old_book(ROWS),
    "ods": open_document(ROWS),
    "ods with offset and notes": open_document(
        [["Read me"]], [[None], *[(None, *r) for r in ROWS]]
    ),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "gzip around a workbook": gzip.compress(book(ROWS), mtime=0),
    "greater-than signs": "time\n12.5\n>1340.25\n7",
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
    ("time\n0,5\n1,25", [0.5, 1.25]),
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
    ("time\n581 707,7\n89 151,6", [581707.7, 89151.6]),
    ("time,unit\n12,hrs\n3,hours", [12, 3]),
    ("10\n20\n30\n40\n25", [10, 20, 30, 40, 25]),
    ("time,note\n50,max load\n50,\n12,", [50, 50, 12]),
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


def test_entry_and_counts_are_found_by_name():
    data = read(file("Entry age,Exit age,Dead,Freq\n0,3,1,2\n1.5,5,0,10"))
    found = [values(array) for array in (data.entry, data.time, data.event, data.weights)]
    assert found == [[0, 1.5], [3, 5], [1, 0], [2, 10]]


def test_intervals_take_an_empty_end_as_open():
    reading = read_table(file("left,right,count\n,3,2\n1,5,4\n4,,8\n6,Inf,1\n2,2,1"))
    assert values(reading.data.time) == [0, 1, 4, 6, 2]
    assert values(reading.data.upper) == [3, 5, INF, INF, 2]
    assert (
        "n = 16 in 5 rows, 7 failures (1 exact, 2 left-censored, 4 interval-censored), "
        "9 right-censored" in reading.describe()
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


def test_a_stream_that_arrives_in_pieces_is_read_to_its_end():
    class Trickle(io.BytesIO):
        def read(self, size):
            return super().read(min(size, 26))

    assert values(read(Trickle(CLEAN.encode())).time) == TIME


def test_options_may_come_from_numpy():
    data = read(file(CLEAN), header=np.int64(1), failure=np.array([1]), ignore=range(1, 2))
    assert (values(data.time), values(data.event)) == (TIME, EVENT)


def test_read_offers_every_option_but_groups_and_causes():
    fields = {field.name for field in dataclasses.fields(options.Options)}
    assert set(inspect.signature(read).parameters) - {"path"} == fields - {"by", "cause"}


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
