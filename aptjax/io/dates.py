"""Dates and durations to lengths of time.

`datetime` checks the calendar. A general parser is not used, because those settle the order of
day and month cell by cell, and so read 03/04 and 13/04 of one column in different ways.
"""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aptjax.errors import DataError, option, quote
from aptjax.io import numbers
from aptjax.io.cells import DATE, DURATION, Column, is_duration, is_number, is_open, is_running
from aptjax.io.choice import Way, choose
from aptjax.io.options import Options
from aptjax.io.vocabulary import SECONDS, names_dates, seconds_in

Floats = NDArray[np.float64]

_DAY = SECONDS["days"]
# Moments are seconds since the day from which spreadsheets count.
_EPOCH = date(1899, 12, 30)
_SERIALS = (25_569, 73_051)  # the years 1970 to 2099
_LAST_YEAR = 2500  # databases write 9999-12-31 for an end that has not come
_COMPACT = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d")
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: k for k, name in enumerate(_NAMES.split(), 1) for n in (3, 4, len(name))}
_ORDERS = {
    "dmy": Way({"day_first": True}, "the day comes first", plain=True),
    "mdy": Way({"day_first": False}, "the month comes first", plain=True),
}


class _Written(NamedTuple):
    """A date as it is written. Its `order` is None if the cell alone does not tell."""

    fields: tuple[int, int, int]
    order: str | None
    seconds: float
    offset: int | None

    def day(self, order: str) -> int | None:
        """The day's number, or None if no such day exists."""
        named = dict(zip(self.order or order, self.fields, strict=True))
        year = named["y"] + (0 if named["y"] > 99 else 2000 if named["y"] < 69 else 1900)
        try:
            return (date(year, named["m"], named["d"]) - _EPOCH).days
        except ValueError:
            return None

    def moment(self, order: str) -> float:
        day = self.day(order)
        return np.nan if day is None else day * _DAY + self.seconds - (self.offset or 0)


def has_serials(column: Column) -> bool:
    """Whether the numbers could be dates: a spreadsheet's serials, or written like 20240630."""
    return column.numeric and all(
        _SERIALS[0] <= numbers.rough(cell) < _SERIALS[1] or _COMPACT.fullmatch(cell)
        for cell in filter(is_number, column.sample)
    )


def holds_dates(column: Column) -> bool:
    """Whether the cells are dates, or numbers that both their name and their size mark as such."""
    return column.dated or (names_dates(column.name) and has_serials(column))


def spans(column: Column, start: Column, end: Column) -> bool:
    """Whether the column is the time from `start` to `end`, in some unit and to the nearest one."""
    rows = zip(
        column.cells[:50], map(_written, start.cells), map(_written, end.cells), strict=False
    )
    dated = [(numbers.rough(cell), first, last) for cell, first, last in rows if first and last]
    return bool(dated) and any(
        all(abs((b.moment(order) - a.moment(order)) / length - x) <= 1 for x, a, b in dated)
        for order in _ORDERS
        for length in SECONDS.values()
    )


def durations(column: Column, unit: str, *, missing: float | None = None) -> Floats:
    """A column of durations, in `unit`. `missing` stands in for empty cells."""
    length = {cell: _duration(cell) for cell in set(column.cells)}
    values = np.array([length[cell] for cell in column.cells]) / seconds_in(unit)
    empty = np.array([is_open(cell) or cell == "NaT" for cell in column.cells])
    remedy = "Write all of the column as durations, such as 30:15:00, or all of it as numbers."
    column.refuse(np.isnan(values) & ~empty, "is not a duration", remedy)
    if missing is None:
        column.refuse(empty, "is a missing value", "Fill it in, or remove the row.")
    return np.where(empty, missing or np.nan, values)


def _duration(cell: str) -> float:
    if match := DURATION.fullmatch(cell):
        return int(match[1] or 0) * _DAY + _clock(match[2])
    return int(cell.split()[0]) * _DAY if is_duration(cell) else np.nan


def _clock(text: str) -> float:
    parts = zip(text.split(":"), (3600, 60, 1), strict=False)
    return sum(float(part) * length for part, length in parts)


def ages(
    start: Column, ends: Sequence[Column], mark: str, options: Options, notes: list[str]
) -> list[Floats]:
    """Each unit's age at each of `ends`, NaN where that is empty; and last, at the as-of date.

    The last is NaN for a unit that has an end.
    """
    columns = [start, *ends]
    written = {cell: _written(cell) for column in columns for cell in set(column.cells)}
    order = _order(columns, written, options, notes)
    calendar = any(written.values()) or all(has_serials(c) for c in columns if c.numeric)
    born, *ended = (_moments(column, written, order, mark, calendar) for column in columns)
    start.refuse(np.isnan(born), "is no start", "Fill it in, or remove the row.")
    running = np.logical_and.reduce(np.isnan(ended))
    now = np.nan
    if options.as_of is not None:
        offsets = [(x.moment(order), x.offset) for x in written.values() if x and x.offset]
        now = _as_of(options, calendar, max(offsets)[1] if offsets else 0)
        # A date without a time of day covers all of that day.
        limit = now + (_DAY - 1e-3 if calendar and ":" not in str(options.as_of) else 0)
        for column, moments in zip(columns, [born, *ended], strict=True):
            remedy = f"Correct it, or give a later {option('as_of')}."
            column.refuse(moments > limit, f"is after {quote(str(options.as_of))}", remedy)
        remedy = "Remove the row, since the unit has not run yet."
        start.refuse(running & (born >= now), "is not before the as-of date", remedy)
    else:
        ends[0].refuse(
            running,
            "marks a unit that is still running",
            f"Give {option('as_of')} the {'date' if calendar else 'time'} at which the records "
            f"end{', written like 2024-06-30' if calendar else ''}.",
        )
    for column, moments in zip(ends, ended, strict=True):
        column.refuse(moments < born, f"is before its start in {start}", "Correct one of them.")
        remedy = "A lifetime is positive: add the times of day, or remove the row."
        column.refuse(moments == born, f"equals its start in {start}", remedy)
    if not calendar and options.unit != "days":
        raise DataError(f"{start} holds plain numbers, not dates. Leave out {option('unit')}.")
    if calendar and any(has_serials(c) and not written[c.sample[0]] for c in columns):
        notes.append("numbers taken as a spreadsheet's dates")
    notes.append(f"ages in {options.unit}" if calendar else "ages are ends less starts")
    if running.any():
        notes.append(f"units with no end are censored at {quote(str(options.as_of))}")
    length = seconds_in(options.unit) if calendar else 1
    return [(moments - born) / length for moments in (*ended, np.where(running, now, np.nan))]


def _written(cell: str) -> _Written | None:
    if _COMPACT.fullmatch(cell):
        return _Written((int(cell[:4]), int(cell[4:6]), int(cell[6:])), "ymd", 0, None)
    if not (match := DATE.fullmatch(cell)):
        return None
    order: str | None = "ymd"
    if match["first"]:
        fields = int(match["first"]), int(match["second"]), int(match["third"])
        order = order if len(match["first"]) > 2 else None
    else:
        year, month, day = (match[x] or match[f"{x}_"] for x in ("year", "month", "day"))
        fields = int(year), _MONTHS.get(month.casefold(), 0), int(day)
    seconds, offset = _clock(match["clock"] or "0"), None
    if half := match["half"]:
        seconds = seconds % (_DAY / 2) + (_DAY / 2 if half.casefold() == "pm" else 0)
    if zone := match["zone"]:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        offset = (-60 if zone[0] == "-" else 60) * (60 * int(digits[:2]) + int(digits[2:]))
    return _Written(fields, order, seconds, offset) if seconds <= _DAY else None


def _order(
    columns: list[Column], written: dict[str, _Written | None], options: Options, notes: list[str]
) -> str:
    """The one order of day and month under which the file's dates exist."""
    loose = {cell: x for cell, x in written.items() if x and x.order is None}
    if not loose:
        return "ymd"
    _check_not_half_converted(columns, written)
    if options.day_first is not None:
        return "dmy" if options.day_first else "mdy"
    ruled_out = {
        order: {cell for cell, x in loose.items() if x.day(order) is None} for order in _ORDERS
    }
    # A date that exists in neither order tells nothing, and is reported later.
    neither = ruled_out["dmy"] & ruled_out["mdy"]
    orders = [order for order, cells in ruled_out.items() if cells == neither]
    if not orders:
        column, rows = _rows_of(columns, ruled_out["dmy"] - neither)
        other, (row, *_) = _rows_of(columns, ruled_out["mdy"] - neither)
        raise column.fault(
            rows,
            f"has its month first, but {quote(other.cells[row])} on {other.counted_in} "
            f"{other.lines[row]} has its day first",
            "Write all the dates in one way.",
        )
    if len(orders) > 1 and all(x.day("dmy") == x.day("mdy") for x in loose.values()):
        orders.pop()
    ways = [_ORDERS[order] for order in orders]
    doubt = "could have its day or its month first."
    if _year_may_lead(columns, loose):
        ways = [way._replace(plain=False) for way in ways]
        doubt = "may begin with its year. If it does, write the years in full."
    column, (row, *_) = _rows_of(
        columns, {cell for cell, x in loose.items() if x.fields[0] != x.fields[1]} or set(loose)
    )
    place = f"{column.counted_in.capitalize()} {column.lines[row]}: {quote(column.cells[row])}"
    notes.append(f"in dates {choose(f'{place} {doubt}', ways).condition}")
    return orders[0]


def _rows_of(columns: list[Column], cells: set[str]) -> tuple[Column, list[int]]:
    """The first column that has any of these cells, and its rows that do."""
    column = next(column for column in columns if not cells.isdisjoint(column.cells))
    return column, [row for row, cell in enumerate(column.cells) if cell in cells]


def _year_may_lead(columns: list[Column], loose: dict[str, _Written]) -> bool:
    """Whether dates like 21/06/17 also make sense as year, month and day."""
    days = {cell: x.day("ymd") or 0 for cell, x in loose.items()}
    start, *ends = columns
    return all(days.values()) and all(
        days[first] <= days[last]
        for end in ends
        for first, last in zip(start.cells, end.cells, strict=True)
        if first in days and last in days
    )


def _check_not_half_converted(columns: list[Column], written: dict[str, _Written | None]) -> None:
    """A spreadsheet of another country turns 03/04 into the wrong date, and leaves 13/04 text."""
    dates = {cell: x for cell, x in written.items() if x}
    made = {cell for cell, x in dates.items() if x.order and cell[4:5] == "-"}
    left = [x for x in dates.values() if x.order is None]
    small = all(dates[cell].fields[2] <= 12 for cell in made)
    if len(made) > 1 and small and all(max(x.fields[:2]) > 12 for x in left):
        column, rows = _rows_of(columns, made)
        raise column.fault(
            rows,
            "may have had its day and month swapped, since every date past the 12th is left as "
            "text",
            "Import the dates again, and write them all in one way.",
        )


def _moments(
    column: Column, written: dict[str, _Written | None], order: str, mark: str, calendar: bool
) -> Floats:
    """The column's dates, with NaN where it has none."""
    known = {cell: x.moment(order) for cell in set(column.cells) if (x := written[cell])}
    moments = np.array([known.get(cell, np.nan) for cell in column.cells])
    empty = {cell for cell in set(column.cells) - set(known) if is_open(cell) or is_running(cell)}
    filled = np.array([cell not in empty for cell in column.cells])
    if not calendar or (has_serials(column) and not known):
        rows = np.flatnonzero(filled)
        values = numbers.parse(column.take(rows.tolist()), mark)
        moments[rows] = np.round(values * _DAY, 3) if calendar else values
    remedy = "Correct it, or leave it empty for a unit that is still running."
    if order != "ymd":
        remedy += f" In these dates {_ORDERS[order].condition}."
    column.refuse(filled & ~np.isfinite(moments), "is not a date", remedy)
    if calendar:
        latest = (date(_LAST_YEAR, 1, 1) - _EPOCH) / timedelta(seconds=1)
        column.refuse(moments > latest, "is too far in the future", remedy)
    zoned = {cell for cell, x in written.items() if x and x.offset is not None}
    if zoned:
        bare = filled & np.array([cell not in zoned for cell in column.cells])
        column.refuse(bare, "has no time zone, though other dates do", "Give all or none a zone.")
    return moments


def _as_of(options: Options, calendar: bool, offset: int | None) -> float:
    """The as-of date. Without a time zone of its own, it is in that of the latest date."""
    text = re.sub(r"(\.\d{9})\d+", r"\1", str(options.as_of).strip())
    given = option("as_of", text)
    if not calendar:
        if not is_number(text):
            raise DataError(f"{given} must be a number, since the starts are plain numbers.")
        return numbers.rough(text)
    if is_number(text) and _SERIALS[0] <= numbers.rough(text) < _SERIALS[1]:
        return numbers.rough(text) * _DAY
    if written := _written(text):
        if written.offset is None:
            written = written._replace(offset=offset)
        # The file's order says nothing of how its reader writes dates.
        orders = {None: ("dmy", "mdy"), True: ("dmy",), False: ("mdy",)}[options.day_first]
        moments = {written.moment(order) for order in orders if written.day(order) is not None}
        if len(moments) == 1:
            return moments.pop()
    raise DataError(f"{given} is not plainly one date. Write it like 2024-06-30.")
