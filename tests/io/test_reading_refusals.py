"""Files that are ambiguous or bad, and what the reader says of them."""

import datetime
import gzip
import struct

import pytest
from reading_support import CLEAN, EVENT, ROWS, TIME, book, edited, file, old_book, values

from aptjax.errors import DataError
from aptjax.io import read, read_table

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
    ("1,120\n0,45\n1,7", {"delimiter": ","}, [120, 45, 7], [1, 0, 1]),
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
    ("time,failure free\n12,1\n13,0", {"censored": 2}, [12, 13], [0, 1]),
    ("time,Status (0=failed)\n12,1\n13,0", {"censored": 2}, [12, 13], [0, 1]),
    ("time,status (1: running)\n12,1\n13,0", {"censored": 2}, [12, 13], [0, 1]),
    ("time,Still running?\n12,\n13,Y", {"censored": 2}, [12, 13], [1, 0]),
    ("time,mark\n12,\n13,*", {"censored": 2}, [12, 13], [1, 0]),
    ("time,failed\n12,x\n13,", {"failure": "x"}, [12, 13], [1, 0]),
    ("time,why\n12,failure\n13,upgrade\n14,sold", {"failure": "failure"}, [12, 13, 14], [1, 0, 0]),
    ("time,state\n12,F\n13,S\n14,?!", {"failure": "F"}, [12, 13, 14], [1, 0, 0]),
    ("time,note\n12,leak\n13,in service", {"ignore": "note"}, [12, 13], None),
    ("time,failure date\n12,2024-01-31\n13,", {"ignore": 2}, [12, 13], None),
    ("from,to,load\n1/2/20,3/2/20,55\n1/2/20,5/2/20,61", {"day_first": True}, [2, 4], None),
    ("time,unit\n12,min\n3,months", {"ignore": "unit"}, [12, 3], None),
    ("time\ttemp\n1.200\t3,5\n2.500\t4,5", {"decimal": ","}, [1200, 2500], None),
    ("lot,time\nA,12\nB,14\nAverage,13", {"ignore": "lot"}, [12, 14, 13], None),
    ("cycles to failure\n2 032 876\n793 878", {"decimal": "."}, [2032876, 793878], None),
    (book(ROWS[:2], ROWS), {"sheet": "run 2"}, TIME, EVENT),
    (book(ROWS[:2], ROWS), {"sheet": 2}, TIME, EVENT),
    ("unit,time\nKöln,12\n".encode() + b"K\xf6ln,13", {"encoding": "cp1252"}, [12, 13], None),
]


@pytest.mark.parametrize(
    ("content", "settled", "time", "event"), AMBIGUOUS, ids=range(len(AMBIGUOUS))
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, settled, time, event):
    (name,) = settled
    with pytest.raises(DataError, match=f"{name}=.*--{name.replace('_', '-')}"):
        read(file(content))
    data = read(file(content), **settled)
    assert (values(data.time), values(data.event)) == (time, event)


def circular(content):
    """An .xls file whose workbook lies in short sectors, of which the first follows itself."""
    data = bytearray(content + bytes(1024))  # a table of short sectors, all zeros, and its stream
    table, stream = len(content) // 512 - 1, len(content) // 512
    (directory,), (sectors,) = (struct.unpack_from("<i", data, place) for place in (48, 76))
    root, end = 512 * (directory + 1), -2
    struct.pack_into("<ii", data, 60, table, 1)
    struct.pack_into("<ii", data, 512 * (sectors + 1) + 4 * table, end, end)
    struct.pack_into("<ii", data, root + 116, stream, 512)
    struct.pack_into("<ii", data, root + 128 + 116, 0, 100)
    return bytes(data)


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
    ("time\n12\n7\n13\n9\n8\n11\n14\n10.57142857", {}, "Line 9.*mean"),
    ("lot,time\nA,12\nA,14\nB,3\n\n,29", {}, "Line 6.*sum"),
    ("lot,time\nTotal,29\nA,12\nA,14\nB,3", {}, "Line 2.*sum"),
    ("lot,time\nA,12\nA,13\nA Total,25\nB,14\nB,3\nB Total,17", {}, "Line 4.*sum.*line 7"),
    ("lot,time\nA,12\nA,13\nB,4\nAverage,10\nMin,4\nMax,13", {}, "Line 5.*mean"),
    ("time,temp\n12,50\n13,60\n4,55\n4.93,SD", {}, "Line 5.*standard deviation"),
    ("12 hours\n13\n14", {}, "Line 1.*Leave out the unit"),
    ("State Notes TTF Unit\nS leak 39.5 P0\nF  29.5 P1\nS  15.5 P2\nS  20.5 P3", {}, "unclear"),
    ("about 12\n13\n14", {}, "Line 1.*not a number"),
    ("A,,1\nB,13,0\nC,14,1\nD,15,1", {}, "Line 1.*missing"),
    ("Load,85\n\nA,12\nB,13\nC,14", {}, "line 1.*stands apart"),
    (
        "Running Date Hours\n 2024-03-01 4,179.32\nY 2024-03-02 2.5\n 2024-03-03 3.5\nTotal 10.5",
        {},
        "unclear",
    ),
    ('time,note,lot\n12,",a\n13,",a\n15,d,a', {}, "Line 2 opens a quotation"),
    ("time,status\n12,1\n```13,0\n14,1", {}, "Line 3"),
    ("time,status\n12,1\n\0\0\0\0\0005,0", {}, "Line 3 has NUL"),
    ("time,status\n12,1\n13,", {"event": "status"}, "Line 3.*missing status"),
    ("time,status\n12,1\n13,NA", {"failure": 1}, "Line 3.*missing status"),
    ("failed\n2020-01-01\n2021-01-01", {}, "durations"),
    ('{"time":[1,2,3],"event":[1,0,1]}', {}, "JSON"),
    ("<html><table><tr><td>12</td></tr></table>", {}, "web page"),
    ("x <- c(1,2,3)*10", {}, "never run"),
    ("c(1,2,rep(3,4))", {}, "never run"),
    (edited(book(ROWS), b'<row r="3"', b'<row r="2"'), {}, "row 2 comes after row 2"),
    (edited(book(ROWS), b"<v>7</v>", b'<f t="array" ref="A4">B1</f>'), {}, "Line 4.*'=B1'"),
    (book([["time"], [12], [datetime.timedelta(hours=30)], [13]]), {}, "Line 3.*durations"),
    (circular(old_book(ROWS)), {}, "run in a circle"),
    (CLEAN, {"encoding": 8}, "must be text"),
    (CLEAN, {"failure": []}, "is empty"),
    ("time;status\n12,5;1\n3.25;0", {}, "Line 2.*decimal comma.*line 3"),
    ("time,status\n12,1\n3,25,0\n4,1", {}, "Line 3 has 3 cells"),
    ("time,status,note\n12,1,\n3,1,0,\n4,1,", {}, "Line 3 has 4 cells"),
    ("id time status\n1 12 1\n2 1\n3 14 0", {}, "Line 3 has 2 of 3"),
    ('time,note\n12,"a\n13,b\n14,c', {}, "Line 2 opens a quotation"),
    ("time,status\n12,1\n13,\n14,0", {}, "Line 3.*missing status"),
    ("time,status\n12,1\n13,0\n14,failde", {}, "Line 4.*'failde'"),
    ("time,status\n12+,1\n13,0", {}, "Line 2.*marked as censored"),
    ("time,count\n12,3\n13,-1", {}, "Line 3.*not a count"),
    ("entry,time\n0,3\n6,5", {}, "Line 3.*after the row's time"),
    ("lower,upper\n1,3\n5,4", {}, "Line 3.*below the lower"),
    ("lower,upper\n1,3\n0,", {}, "Line 3.*says nothing"),
    ("lower,upper,status\n1,3,1\n4,5,0", {}, "Line 3.*does not agree"),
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
    (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "gzip archive is damaged"),
    (gzip.compress(gzip.compress(CLEAN.encode(), mtime=0), mtime=0), {}, "inside another"),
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


def test_a_status_of_many_words_may_have_several_failures():
    text = "hours,status\n5,seal leak\n7,bearing\n9,line closed"
    with pytest.raises(DataError, match="If several values mean failure, list them all"):
        read(file(text))
    assert read(file(text), failure=["seal leak", "bearing"]).event.tolist() == [1, 1, 0]
