"""What the tests of the file reader share: one small sample, and ways to save it."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import xlwt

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


def old_book(rows, serial=None):
    made = xlwt.Workbook()
    sheet = made.add_sheet("Run")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            style = "yyyy-mm-dd" if isinstance(value, datetime.date) else "General"
            sheet.write(i, j, value, xlwt.easyxf(num_format_str=style))
    if serial:
        sheet.write(0, len(rows[0]), "serial")
        sheet.write(1, len(rows[0]), serial, xlwt.easyxf(num_format_str="yyyy-mm-dd"))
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
