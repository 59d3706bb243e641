"""Dates and durations to lengths of time.

A general parser is not used for dates, because those settle the order of day and month cell by
cell, and so read 03/04 and 13/04 of one column in different ways.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from aptjax.errors import DataError, option, quote
from aptjax.io import numbers
from aptjax.io.cells import DATE, Column, Floats, is_duration, is_number, is_open, is_running
from aptjax.io.choice import Way, choose
from aptjax.io.options import Options
from aptjax.io.vocabulary import SECONDS, names_dates, seconds_in

_DAY = SECONDS["days"]
_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)  # the day from which spreadsheets count
_SERIAL_OF = {1930: 10_959, 1970: 25_569, 2100: 73_051, 2500: 219_148}
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)")
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: k for k, name in enumerate(_NAMES.split(), 1) for n in (3, 4, len(name))}
_FIELDS = ("first", "second", "third")
_LEAVE_EMPTY = "Correct it, or leave it empty for a unit that is still running."
_ORDERS = {
    "dmy": Way({"day_first": True}, "the day comes first", plain=True),
    "mdy": Way({"day_first": False}, "the month comes first", plain=True),
}


def has_serials(column: Column) -> bool:
    """Whether the numbers could be dates: a spreadsheet's serials, or written like 20240630."""
    named = names_dates(column.name)
    # Round numbers are hours or miles.
    rounded = len(column.sample) > 1 and all(cell[-2:] == "00" for cell in column.sample)
    if not column.numeric or (rounded and not named):
        return False
    first, last = _SERIAL_OF[1930 if named else 1970], _SERIAL_OF[2100]

    def is_serial(cell: str) -> bool:
        return first <= numbers.rough(cell) < last or bool(_COMPACT.fullmatch(cell))

    if named:
        return column.mostly(is_serial)
    return all(map(is_serial, filter(is_number, column.sample)))


def holds_dates(column: Column) -> bool:
    """Whether the cells are dates, or numbers that both their name and their size mark as such."""
    return column.dated or (names_dates(column.name) and has_serials(column))


def spans(column: Column, start: Column, end: Column) -> bool:
    """Whether the column is the time from `start` to `end`, in some unit and to the nearest one."""
    values = np.array([numbers.rough(cell) for cell in column.cells[:50]])
    for order in _ORDERS:
        first, last = ([_seconds(_date(x, order)) for x in c.cells[:50]] for c in (start, end))
        misses = abs(np.subtract(last, first) / np.c_[list(SECONDS.values())] - values)
        if np.any((misses <= 1).any(axis=1) & ~(misses > 1).any(axis=1)):
            return True
    return False


def durations(column: Column, unit: str, *, missing: float | None = None) -> Floats:
    """A column of durations, in `unit`. `missing` stands in for empty cells."""
    import pandas as pd

    # pandas would take a bare number for nanoseconds.
    written = [cell if is_duration(cell) else "NaT" for cell in column.cells]
    seconds = pd.to_timedelta(written, errors="coerce").total_seconds().to_numpy()
    empty = np.array([is_open(cell) or cell == "NaT" for cell in column.cells])
    remedy = "Write all of the column as durations, such as 30:15:00, or all of it as numbers."
    column.refuse(np.isnan(seconds) & ~empty, "is not a duration", remedy)
    if missing is None:
        column.refuse(empty, "is a missing value", "Fill it in, or remove the row.")
    return np.where(empty, missing or np.nan, seconds / seconds_in(unit))


def ages(
    start: Column, ends: Sequence[Column], mark: str, options: Options, notes: list[str]
) -> list[Floats]:
    """Each unit's age at each of `ends`, NaN where that is empty; and last, at the as-of date."""
    columns = [start, *ends]
    calendar = any(map(holds_dates, columns)) or all(has_serials(c) for c in columns if c.sample)
    if calendar:
        born, *ended, now = _on_calendar(columns, mark, options, notes)
    else:
        born, *ended, now = _on_counter(columns, mark, options)
    start.refuse(np.isnan(born), "is no start", "Fill it in, or remove the row.")
    running = np.logical_and.reduce(np.isnan(ended))
    if options.as_of is None:
        what = "date, written like 2024-06-30," if calendar else "time"
        remedy = f"Give {option('as_of')} the {what} at which the records end."
        ends[0].refuse(running, "marks a unit that is still running", remedy)
    # A date without a time of day covers all of that day.
    limit = now + (_DAY - 1e-3 if calendar and ":" not in str(options.as_of) else 0)
    for column, moments in zip(columns, [born, *ended], strict=True):
        remedy = f"Correct it, or give a later {option('as_of')}."
        column.refuse(moments > limit, f"is after {quote(str(options.as_of))}", remedy)
    remedy = "Remove the row, since the unit has not run yet."
    start.refuse(running & (born >= now), "is not before the as-of date", remedy)
    for column, moments in zip(ends, ended, strict=True):
        column.refuse(moments < born, f"is before its start in {start}", "Correct one of them.")
        remedy = "A lifetime is positive: add the times of day, or remove the row."
        column.refuse(moments == born, f"equals its start in {start}", remedy)
    timed = calendar or start.elapsed
    notes.append(f"ages in {options.unit}" if timed else "ages are ends less starts")
    if running.any():
        notes.append(f"units with no end are censored at {quote(str(options.as_of))}")
    length = seconds_in(options.unit) if calendar else 1
    return [(moments - born) / length for moments in (*ended, now)]


def _on_counter(columns: list[Column], mark: str, options: Options) -> list[Floats]:
    """Starts and ends that are readings of a meter or a clock, and last the as-of reading."""
    now = numbers.rough(str(options.as_of))
    if options.as_of is not None and np.isnan(now):
        given = option("as_of", str(options.as_of))
        raise DataError(f"{given} must be a number, since the starts are not dates.")
    if columns[0].elapsed:
        return [*(durations(c, options.unit, missing=np.nan) for c in columns), np.array(now)]
    readings = []
    for column in columns:
        ended = replace(column, cells=["" if is_running(x) else x for x in column.cells])
        readings.append(numbers.parse(ended, mark, missing=np.nan))
        column.refuse(np.isinf(readings[-1]), "is infinite", _LEAVE_EMPTY)
    return [*readings, np.array(now)]


def _on_calendar(
    columns: list[Column], mark: str, options: Options, notes: list[str]
) -> list[Floats]:
    """The columns' dates in seconds, NaN where there is none, and last the as-of date."""
    cells = {cell for column in columns for cell in column.cells}
    empty = {cell for cell in cells if is_open(cell) or is_running(cell)}
    order = _order(columns, cells, options, notes)
    dates = {cell: date for cell in cells if (date := _date(cell, order))}
    zoned = [date for date in dates.values() if date.tzinfo]
    seconds = {cell: _seconds(date) for cell, date in dates.items()}
    remedy = _LEAVE_EMPTY
    if order in _ORDERS:
        remedy += f" In these dates {_ORDERS[order].condition}."
    moments = []
    for column in columns:
        own = np.array([seconds.get(cell, np.nan) for cell in column.cells])
        filled = np.array([cell not in empty for cell in column.cells])
        if column.numeric and np.isnan(own).all():
            serials = numbers.parse(column.take(np.flatnonzero(filled).tolist()), mark)
            own[filled] = np.round(serials * _DAY, 3)
            notes.append(f"{column} taken as a spreadsheet's dates")
        column.refuse(filled & np.isnan(own), "is not a date", remedy)
        # Databases write 9999-12-31 for an end that has not come.
        column.refuse(own > _SERIAL_OF[2500] * _DAY, "is too far in the future", remedy)
        if zoned:
            bare = filled & [not (x in dates and dates[x].tzinfo) for x in column.cells]
            column.refuse(bare, "has no time zone, though other dates do", "Give all a zone.")
        moments.append(own)
    return [*moments, np.array(_as_of(options, max(zoned, default=_EPOCH)))]


def _date(cell: str, order: str) -> datetime | None:
    """The cell's date, if it is one that exists. `order` applies where the cell does not tell."""
    if compact := _COMPACT.fullmatch(cell):
        cell = "-".join(compact.groups())
    if not (match := DATE.fullmatch(cell)):
        return None
    if match["first"]:
        order = order if len(match["first"]) <= 2 else "ymd"
        year, month, day = (int(match[_FIELDS[order.index(letter)]]) for letter in "ymd")
    else:
        year, day = int(match["year"] or match["year_"]), int(match["day"] or match["day_"])
        month = _MONTHS.get((match["month"] or match["month_"]).casefold(), 0)
    year += 0 if year > 99 else 2000 if year < 69 else 1900
    hours, _, minutes = (match["clock"] or "0:00").partition(":")
    hour = int(hours) % 12 + 12 * (match["half"][0] in "Pp") if match["half"] else int(hours)
    zone = "Z" if match["zone"] in ("UTC", "GMT") else match["zone"] or ""
    try:
        date = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T00:{minutes}{zone}")
        return date + timedelta(hours=hour) if hour <= 24 else None  # loggers write 24:00
    except (ValueError, OverflowError):
        return None


def _seconds(date: datetime | None) -> float:
    return (date.replace(tzinfo=date.tzinfo or UTC) - _EPOCH).total_seconds() if date else np.nan


def _order(columns: list[Column], cells: set[str], options: Options, notes: list[str]) -> str:
    """The one order of day and month under which the file's dates exist."""
    loose = {cell for cell in cells if (x := DATE.fullmatch(cell)) and len(x["first"] or "ymd") < 3}
    dmy, mdy = ({x: date for x in loose if (date := _date(x, order))} for order in _ORDERS)
    if not loose:
        return "ymd"
    swappable = dmy.keys() & mdy.keys()
    # A spreadsheet of another country turns 03/04 into the wrong date, and leaves 13/04 text.
    made = {x: date for x in cells - loose if x[4:5] == "-" and (date := _date(x, "ymd"))}
    if (
        (dmy or mdy)
        and not swappable
        and len(made) > 1
        and all(date.day <= 12 for date in made.values())
    ):
        column, rows = _rows_of(columns, made)
        problem = "may have its day and month swapped, since every date past the 12th is text"
        raise column.fault(rows, problem, "Import the dates again, and write them all in one way.")
    if options.day_first is not None:
        return "dmy" if options.day_first else "mdy"
    day_first, month_first = dmy.keys() - swappable, mdy.keys() - swappable
    if day_first and month_first:
        column, rows = _rows_of(columns, month_first)
        problem = f"has its month first, but {_first_of(columns, day_first)} has its day first"
        raise column.fault(rows, problem, "Write all the dates in one way.")
    doubtful = {cell for cell in swappable if dmy[cell] != mdy[cell]}
    orders = ["mdy"] if month_first else ["dmy"] if day_first or not doubtful else list(_ORDERS)
    ways, doubt = [_ORDERS[order] for order in orders], "could have its day or its month first."
    if _year_may_lead(columns, loose):
        ways = [way._replace(plain=False) for way in ways]
        doubt = "may begin with its year. If it does, write the years in full."
    way = choose(f"The date {_first_of(columns, doubtful or loose)} {doubt}", ways)
    notes.append(f"in dates {way.condition}")
    return orders[0]


def _rows_of(columns: list[Column], cells: Collection[str]) -> tuple[Column, list[int]]:
    """The first column that has any of these cells, and its rows that do."""
    found = ((c, [row for row, cell in enumerate(c.cells) if cell in cells]) for c in columns)
    return next((column, rows) for column, rows in found if rows)


def _first_of(columns: list[Column], cells: Collection[str]) -> str:
    column, (row, *_) = _rows_of(columns, cells)
    return f"{quote(column.cells[row])} on {column.counted_in} {column.lines[row]}"


def _year_may_lead(columns: list[Column], loose: set[str]) -> bool:
    """Whether dates like 21/06/17 also make sense as year, month and day."""
    if not all(_date(cell, "ymd") for cell in loose):
        return False
    seconds = {cell: _seconds(_date(cell, "ymd")) for cell in loose}
    start, *ends = ([seconds.get(cell, np.nan) for cell in c.cells] for c in columns)
    return not np.less(ends, start).any()


def _as_of(options: Options, latest: datetime) -> float:
    """The as-of date. Without a time zone of its own, it is in that of the file's `latest` date."""
    if options.as_of is None:
        return np.nan
    text = re.sub(r"(\.\d{9})\d+", r"\1", str(options.as_of).strip())
    if _SERIAL_OF[1930] <= numbers.rough(text) < _SERIAL_OF[2100]:
        return numbers.rough(text) * _DAY
    # The file's order says nothing of how its reader writes dates.
    orders = {None: ("dmy", "mdy"), True: ("dmy",), False: ("mdy",)}[options.day_first]
    dates = {date for order in orders if (date := _date(text, order))}
    if len(dates) != 1:
        raise DataError(
            f"{option('as_of', text)} is not plainly one date. Write it like 2024-06-30."
        )
    (date,) = dates
    return _seconds(date.replace(tzinfo=date.tzinfo or latest.tzinfo))
