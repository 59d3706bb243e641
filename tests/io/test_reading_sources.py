"""Workbooks' formulas, packed and columnar files, DataFrames and groupbys."""

import gzip
import sys

import numpy as np
import pandas as pd
import pytest
from reading_support import CLEAN, ROWS, book, edited, open_document, rows_read

import aptjax as apt
from aptjax.errors import DataError
from aptjax.io import frames, source

FLAG = b'fullCalcOnLoad="1"'


def with_results(rows, *results, flagged=True):
    """A workbook with these saved results. XlsxWriter saves zeros, and asks for a calculation."""
    content = book(rows)
    formulas = [cell[1:] for row in rows for cell in row if str(cell).startswith("=")]
    for formula, result in zip(formulas, results, strict=True):
        written = f"<f>{formula}</f>"
        content = edited(content, f"{written}<v />".encode(), f"{written}<v>{result}</v>".encode())
    return edited(content, FLAG, FLAG if flagged else b"", "workbook.xml")


def beside_times(name, formula="=IF(A{}=9,1,0)"):
    return [["time", name], [5, formula.format(2)], [9, formula.format(3)]]


def ods_cell(attributes):
    return f"<table:table-cell {attributes}/>"


@pytest.mark.parametrize(
    ("content", "settled"),
    [
        (with_results(beside_times("censored"), 0, 0), {"censored": "censored"}),
        (with_results(beside_times("censored"), 0, 0), {}),
        (with_results(beside_times("status"), 0, 0), {}),
        (with_results(beside_times("kaputt"), 0, 0), {}),
        (with_results(beside_times("count", "=A{}*2"), 0, 0), {}),
        (with_results([["load", "z"], [5, "=A2*2"], [9, "=A3*2"]], 0, 0), {}),
        (book(beside_times("kaputt")), {}),
        (book([["time"], ["=1+2"], ["=2+3"]]), {}),
        (open_document([["time", "status"], [5, ods_cell('table:formula="of:=1"')], [9, 1]]), {}),
    ],
    ids=range(9),
)
def test_formulas_that_were_never_calculated_are_refused(content, settled):
    with pytest.raises(DataError, match=r"Line 2.*never calculated.*Open the workbook.*save it"):
        rows_read(content, **settled)


@pytest.mark.parametrize(
    ("content", "settled", "rows"),
    [
        (with_results(beside_times("status"), 0, 1), {}, "5+ 9"),
        (with_results(beside_times("status"), 0, 0, flagged=False), {}, "5+ 9+"),
        (with_results(beside_times("cost", "=A{}*3"), 0, 0), {}, "5 9"),
        (book(beside_times("days", "=A{}/24")), {}, "5 9"),
        (book(beside_times("kaputt")), {"ignore": "kaputt"}, "5 9"),
        (book([["Row", "load"], ["=ROW()", 5], ["=ROW()", 9]]), {}, "5 9"),
        (book([[5, "=A1*2"], [9, "=A2*2"]]), {"time": 1}, "5 9"),
        (book([["time"], [5], [9]], [["Mean", "=AVERAGE(5,9)"]]), {}, "5 9"),
    ],
    ids=range(8),
)
def test_formulas_that_have_results_or_do_not_matter_are_no_obstacle(content, settled, rows):
    assert rows_read(content, **settled) == rows


def repeated(count, cell):
    return f'<table:table-row table:number-rows-repeated="{count}">{cell}</table:table-row>'


SEVEN = 'office:value-type="float" office:value="7"'
WIDE = 'table:number-columns-repeated="16000"'


def test_an_open_document_repeats_its_rows_and_may_be_padded_with_empty_ones():
    rows = [["time"], repeated(2, ods_cell(SEVEN)), [9], repeated(1_048_000, ods_cell(WIDE))]
    assert rows_read(open_document(rows)) == "7 7 9"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (repeated(6_000_000, ods_cell(SEVEN)), "5,000,000 lines"),
        (repeated(1300, ods_cell(WIDE) + ods_cell(SEVEN)), "20,000,000 cells"),
        (repeated(10**6, ods_cell(f'office:string-value="{"x" * 600}"')), "once unpacked"),
        (repeated("many", ods_cell(SEVEN)), "damaged"),
        ([ods_cell('office:value-type="string" calcext:value-type="error"')], "Line 5.*#VALUE!"),
    ],
    ids=range(5),
)
def test_a_bad_open_document_is_refused(row, message):
    with pytest.raises(DataError, match=message):
        rows_read(open_document([*ROWS, row]))


def test_no_more_of_an_archive_is_unpacked_than_the_limit(monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(DataError, match="1,000 bytes once unpacked"):
        rows_read(gzip.compress(CLEAN.encode() * 100))


DAYS = pd.to_datetime(["2020-01-13", "2020-02-01", None])
FRAMES = [
    ({"Hours": [12.5, 7], "failed": [True, False]}, {}, "12.5 7+"),
    ({"time": pd.array([5, 7], "Int64"), "status": pd.Categorical(["S", "F"])}, {}, "5+ 7"),
    ({"left": [np.nan, 2, 3], "right": [1, np.inf, None]}, {}, "0-1 2+ 3+"),
    ({"time": [1.234, 850]}, {}, "1.234 850"),
    ({"life": pd.to_timedelta(["30h", "90min"])}, {"unit": "hours"}, "30 1.5"),
    ({"start": DAYS[[0, 0]], "end": DAYS[1:]}, {"as_of": pd.Timestamp("2020-04-01")}, "19 79+"),
    (
        # Berlin's clocks went forward in this night.
        {
            "start": pd.to_datetime(["2020-03-29 00:00"]).tz_localize("Europe/Berlin"),
            "end": pd.to_datetime(["2020-03-29 06:00"]).tz_localize("Europe/Berlin"),
        },
        {"unit": "hours"},
        "5",
    ),
]


@pytest.mark.parametrize(("columns", "settled", "rows"), FRAMES, ids=range(len(FRAMES)))
def test_a_frame_and_its_parquet_file_give_their_rows(columns, settled, rows):
    frame = pd.DataFrame(columns)
    assert rows_read(frame, **settled) == rows
    assert rows_read(frame.to_parquet(), **settled) == rows


def test_a_frame_is_read_by_its_own_labels_and_rows():
    assert rows_read(pd.DataFrame([[5, 7], [6, 9]]), time=1) == "7 9"
    assert rows_read(pd.DataFrame({"time": [5, 7], "event": [1, 0]}).set_index("time")) == "5 7+"
    assert rows_read(pd.Series([5, 7], index=[10, 20])) == "5 7"
    with pytest.raises(DataError, match=r"Row 1, column 'time'.*missing.*row 3"):
        apt.read(pd.DataFrame({"time": [5, None, 7, None]}))
    with pytest.raises(DataError, match=r"header=.*Leave it out"):
        apt.read(pd.DataFrame({"time": [5, 7]}), header=1)


def test_a_parquet_file_is_refused_if_damaged_too_large_or_without_its_library(monkeypatch):
    content = pd.DataFrame({"time": [5, 7, 9]}).to_parquet()
    with pytest.raises(DataError, match="Parquet file is damaged"):
        rows_read(content[:-20])
    monkeypatch.setattr(frames, "MAX_UNPACKED_BYTES", 10)
    with pytest.raises(DataError, match="10 bytes once unpacked"):
        rows_read(content)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(DataError, match="pip install pyarrow"):
        rows_read(content)


PLANTS = pd.DataFrame(
    {
        "plant": ["Oslo", "Bern"] * 3,
        "line": [1, 0, 1, 0, 1, 0],
        "hours": [1.0, 2.0, 3.0, 6.0, 4.0, 12.0],
        "failed": [1, 1, 0, 1, 1, 0],
    }
)


def test_a_groupby_keeps_its_names():
    # An exponential's rate is the failures over the total time.
    fit = apt.fit(apt.Exponential, PLANTS.groupby("plant"))
    assert fit.to_frame()["rate"].to_dict() == pytest.approx({"Bern": 2 / 20, "Oslo": 2 / 8})
    assert fit["Oslo"].params == fit[1].params
    assert fit[::-1].to_frame().index.tolist() == ["Oslo", "Bern"]
    table = fit.interval("wald")
    assert (table.index.names[0], table.index[1]) == ("plant", ("Oslo", "rate"))
    with pytest.raises(KeyError, match="Did you mean 'Oslo'"):
        fit["Osloo"]


def test_a_groupby_of_one_column_or_by_several_keys():
    fit = apt.fit(apt.Exponential, PLANTS.groupby(["plant", "line"], sort=False)["hours"])
    rates = fit.to_frame()["rate"]
    assert rates.to_dict() == pytest.approx({("Oslo", 1): 3 / 8, ("Bern", 0): 3 / 20})
    assert fit["Bern", 0].n == 3
    assert "Bern, 0" in str(fit.summary(interval="none", b_lives=[]))


def test_an_ambiguous_groupby_says_what_to_select():
    with pytest.raises(DataError, match=r"(?s)'line' may mark censoring.*select plainly named"):
        apt.fit(apt.Exponential, PLANTS.drop(columns="failed").groupby("plant"))
