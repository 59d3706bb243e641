"""JSON and CSV: for programs, so with every digit and the columns' own names."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from aptjax.report.content import Report, Table
from aptjax.report.notation import Cell, cell, plain

_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def render_json(report: Report) -> str:
    """One object: the fields, each table as a list of rows under its key, and all the notes."""
    content: dict[str, Any] = dict(report.fields)
    notes: list[str] = []
    for part in report.parts:
        if isinstance(part, Table):
            content.setdefault(part.key, records(part))
        notes += part.notes if isinstance(part, Table) else [part]
    titles = [report.title, *(part.title for part in report.parts if isinstance(part, Table))]
    content = {"title": next(filter(None, titles), ""), **content, "notes": notes}
    return json.dumps(_valid(content), indent=2, allow_nan=False) + "\n"


def records(table: Table) -> list[dict[str, Cell]]:
    columns: dict[str, list[Cell]] = {}
    for name, values in table.columns():
        while name in columns:
            name += "_"
        columns[name] = values
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _valid(value: Any) -> Any:
    """JSON has no NaN or infinity. Python's `float` and JavaScript's `Number` read these words."""
    if isinstance(value, Mapping):
        return {str(name): _valid(item) for name, item in value.items()}
    if isinstance(value, list | tuple) or np.ndim(value):
        return [_valid(item) for item in value]
    value = cell(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def csv_table(report: Report) -> Table | None:
    return report.flat or next((x for x in report.parts if isinstance(x, Table)), None)


def render_csv(report: Report) -> str:
    """One rectangle with a header and nothing else, so that any program can read it."""
    if (table := csv_table(report)) is None:
        return ""
    columns = [[_inert(name), *map(_csv_cell, values)] for name, values in table.columns()]
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(zip(*columns, strict=True))
    return out.getvalue()


def _csv_cell(value: Cell) -> str:
    if isinstance(value, str):
        return _inert(value)
    return "" if value is None or value != value else repr(value)


def _inert(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula.

    In many countries a spreadsheet starts a new cell at a semicolon, whatever the quoting.
    """

    def guarded(piece: str) -> str:
        is_formula = piece.lstrip(' "').startswith(("=", "+", "-", "@"))
        return "'" + piece if is_formula and not _SIGNED_NUMBER.fullmatch(piece) else piece

    return ";".join(map(guarded, plain(text).split(";")))
