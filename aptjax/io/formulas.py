"""Formulas that were never calculated, whose zeros would pass for data."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from aptjax.errors import DataError, quote
from aptjax.io.cells import Column, Uncalculated
from aptjax.io.choice import leaving_out, offer
from aptjax.io.vocabulary import meaning

_DECIDES = re.compile(r"[<>]|[^:]=|\b(?:IFS?|IS[A-Z]+|[VHX]?LOOKUP|COUNT[A-Z]*)\(", re.IGNORECASE)


def uncalculated(columns: list[Column]) -> list[Column]:
    """The columns that have such a formula."""
    return [column for column in columns if Uncalculated in map(type, column.cells)]


@contextmanager
def blamed(doubted: list[Column]) -> Iterator[None]:
    """A question about the columns is pointless while some of them lack their values."""
    try:
        yield
    except DataError:
        if doubted:
            raise _fault(doubted[0]) from None
        raise


def check(doubted: list[Column], roles: dict[str, Column], unused: list[Column]) -> None:
    """Refuse those that are read, and those that might have been had they held their values."""
    for column in doubted:
        if column in roles.values():
            raise _fault(column)
        if column in unused and _may_matter(column, roles):
            raise _fault(column, f" Or {offer([leaving_out(column)], 'give')}")


def _may_matter(column: Column, roles: dict[str, Column]) -> bool:
    """Whether it may be the times or the status, unlike a cost, or the times in another unit."""
    role, formula = meaning(column.name), _first(column)[1].formula
    if role == "time":
        return "-" in formula
    if role not in (None, "id", "covariate", "maybe time"):
        return True
    if "time" in roles and meaning(roles["time"].name) != "time":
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
