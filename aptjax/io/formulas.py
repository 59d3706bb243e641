"""Formulas that were never calculated, whose zeros would pass for data."""

import re

from aptjax.errors import DataError, quote
from aptjax.io.cells import Column, Uncalculated
from aptjax.io.choice import leaving_out, offer
from aptjax.io.options import Options
from aptjax.io.roles import Roles, assign, unused

_DECIDES = re.compile(r"[<>]|[^:]=|\b(?:IFS?|IS[A-Z]+|[VHX]?LOOKUP|COUNT[A-Z]*)\(", re.IGNORECASE)


def assign_calculated(columns: list[Column], options: Options, notes: list[str]) -> Roles:
    """A workbook's roles, unless such a formula is in a column that has one, or might have had."""
    doubted = [column for column in columns if Uncalculated in map(type, column.cells)]
    try:
        roles = assign(columns, options, notes)
    except DataError:
        if doubted:  # a question about the columns is pointless while some lack their values
            raise _fault(doubted[0]) from None
        raise
    spare = set(unused(columns, roles, options))
    for column in doubted:
        if column in roles.values():
            raise _fault(column)
        if column in spare and _may_matter(column, roles, options):
            raise _fault(column, f" Or {offer([leaving_out(column)], 'give')}")
    return roles


def _may_matter(column: Column, roles: Roles, options: Options) -> bool:
    """Whether it may be the times or the status, unlike a cost, or the times in another unit."""
    formula = _first(column)[1].formula
    if column.meaning == "time":
        return "-" in formula and options.time is None
    if column.meaning not in (None, "maybe time"):
        return column.meaning not in ("id", "covariate")
    if "time" in roles and roles["time"].meaning != "time" and options.time is None:
        return True
    return roles.keys().isdisjoint({"event", "censored"}) and bool(_DECIDES.search(formula))


def _first(column: Column) -> tuple[int, Uncalculated]:
    cells = zip(column.lines, column.cells, strict=True)
    return next((line, cell) for line, cell in cells if isinstance(cell, Uncalculated))


def _fault(column: Column, more: str = "") -> DataError:
    line, cell = _first(column)
    return DataError(
        f"Line {line}: the formulas in {column}, such as {quote(cell.formula)}, were never "
        "calculated, so the file does not hold their results. Open the workbook in a spreadsheet "
        f"program, recalculate it, and save it.{more}"
    )
