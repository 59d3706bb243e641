"""The reader's entry points, and the record of what they read."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from aptjax.data.lifetimes import Lifetimes
from aptjax.errors import DataError, option, quote
from aptjax.io import (
    dialect,
    formulas,
    frames,
    locating,
    numbers,
    observations,
    pasted,
    roles,
    source,
    workbook,
)
from aptjax.io.cells import Column
from aptjax.io.options import ROLES, Options, listing

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Reading:
    """A file's lifetimes, with its groups and causes and an account of how it was read."""

    data: Lifetimes
    groups: tuple[str, ...] | None
    """Each row's group."""
    cause: NDArray[np.int64] | None
    """Each row's cause: 0 if it is censored, and k for `cause_labels[k - 1]`."""
    cause_labels: tuple[str, ...]
    columns: dict[str, str]
    """The name of the column in each role, or an empty string if it has none."""
    notes: tuple[str, ...]
    """Everything that was assumed, skipped or left unused."""
    _sources: str = field(repr=False)
    _observations: observations.Observations = field(repr=False)

    def describe(self) -> str:
        """One line on the columns and counts, and a second with the notes if there are any."""
        first = f"Read {self._sources}: {self._observations.counts()}"
        if self.groups is not None:
            count = len(set(self.groups))
            first += f", {count} group{'s' if count > 1 else ''}"
        if self.cause_labels:
            first += f", causes {listing([quote(label) for label in self.cause_labels])}"
        return first + "." + (f"\nNote: {'; '.join(self.notes)}." if self.notes else "")

    def by_group(self) -> dict[str, Lifetimes]:
        """Each group's lifetimes, in order of first appearance. Empty if there are no groups."""
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(self.groups or ()):
            rows.setdefault(label, []).append(row)
        return {label: self._observations.lifetimes(np.array(own)) for label, own in rows.items()}


def read(
    path: "source.Source | pd.DataFrame",
    *,
    time: str | int | None = None,
    event: str | int | None = None,
    censored: str | int | None = None,
    lower: str | int | None = None,
    upper: str | int | None = None,
    left_censored: str | int | None = None,
    failed_at: str | int | None = None,
    censored_at: str | int | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    as_of: str | date | np.datetime64 | float | None = None,
    unit: str = "days",
    day_first: bool | None = None,
    entry: str | int | None = None,
    cutoff: str | int | None = None,
    weights: str | int | None = None,
    covariates: str | int | Sequence[str | int] | None = None,
    ignore: str | int | Sequence[str | int] | None = None,
    failure: str | int | Sequence[str | int] | None = None,
    header: int | None = None,
    layout: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Lifetimes:
    r"""Read lifetimes from a text, spreadsheet or Parquet file, or from a DataFrame.

    Most files need no option. Where a file is ambiguous or has a bad cell, `DataError` gives
    the line and the option that settles it. What was read, and anything assumed, is logged at
    level INFO to the logger `aptjax`. A column is given by its name, in any letter case, or by
    its position from 1.

    Args:
        path: A path, `"-"` for standard input, or an open file, of at most 200 MB; or a DataFrame.
        time: The column of times. `12+` is a censored time, and `<5` a left-censored one.
        event: The column in which 1, true or `failed` marks a failure. It may also hold Left,
            Right and Interval.
        censored: The column in which 1 or true marks a censored time, in place of `event`.
        lower: The column of the intervals' lower ends, in place of `time`. Empty means 0.
        upper: The column of their upper ends. Empty means that the unit did not fail.
        left_censored: The column in which 1 or true marks a unit that had failed by its time.
        failed_at: A column of failure times, in place of `time` and a status.
        censored_at: A column of censored times beside it, of any length.
        start: The column of the dates from which ages are counted, in place of `time`.
        end: The column of the dates at which units failed, empty for those still running. In
            its place, `failed_at` and `censored_at` may hold dates.
        as_of: The date at which the units without an end were still running.
        unit: The unit for ages from dates, and for durations: from `"seconds"` to `"years"`.
        day_first: Whether 03/04/2024 is the 3rd of April, where no date in the file tells.
        entry: The column of the ages at which units came under observation.
        cutoff: The column of the ages by which units had to fail to be in the file at all.
            Empty means none.
        weights: The column of how many units each row stands for.
        covariates: Columns to keep for a regression: numbers, or text for a factor.
        ignore: Columns to leave out, whatever their names suggest.
        failure: The value or values of `event` that mean failure. All others mean censored.
        header: The header's line number, or 0 if there is none.
        layout: `"list"` if all the numbers are one sample, or `"table"` if they are columns.
        delimiter: The character between cells, or `"tab"` or `"space"`.
        decimal: The decimal mark, `"."` or `","`.
        encoding: The encoding of a text file, such as `"cp1251"`.
        sheet: The name or position of a workbook's sheet.

    Example:
        >>> import io
        >>> import aptjax as apt
        >>> data = apt.read(io.StringIO("Hours;Status\n12,5;failed\n40;censored\n"))
        >>> data.time.tolist(), data.event.astype(int).tolist()
        ([12.5, 40.0], [1, 0])
    """
    reading = read_table(**locals())
    logging.getLogger("aptjax").info("%s", reading.describe())
    return reading.data


def read_table(path: Any, **settled: Any) -> Reading:
    """Read a file as `read` does, with two more options, and keep the account of it.

    `by` names a column of groups. `cause` names a column of causes of failure, in which 0 or
    a word such as `censored` marks a censored time.
    """
    options = Options(**settled)
    notes: list[str] = []
    content = None if frames.is_frame(path) else source.load(path)
    if content is None or frames.is_parquet(content):
        frame = path if content is None else frames.parquet(content)
        options = frames.with_labels(frame, options)
        columns, delimiter = frames.columns_of(frame, options, from_parquet=bool(content)), None
    else:
        columns, delimiter = _columns(content, options, notes)
    assign = formulas.assign_calculated if workbook.is_workbook(content) else roles.assign
    found = assign(columns, options, notes)
    unused = roles.unused(columns, found, options)
    continental = delimiter == ";" or any(map(numbers.has_decimal_commas, columns))
    values = observations.build(found, unused, options, notes, continental=continental)
    shown = {"event" if role == "any cause" else role: column for role, column in found.items()}
    sources = [f"{what} from {shown[role]}" for role, what in ROLES.items() if role in shown]
    if covariates := roles.covariates_in(found):
        sources.append(f"covariates from {listing([*covariates.values()])}")
    return Reading(
        data=values.lifetimes(),
        groups=values.groups,
        cause=values.causes[0] if values.causes else None,
        cause_labels=values.causes[1] if values.causes else (),
        columns={role: column.name for role, column in found.items() if role != "any cause"},
        notes=tuple(notes),
        _sources=", ".join(sources),
        _observations=values,
    )


def _columns(
    content: bytes | str, options: Options, notes: list[str]
) -> tuple[list[Column], str | None]:
    """The file's columns, and its delimiter if it has one."""
    lines = delimiter = None
    if isinstance(content, bytes) and workbook.is_workbook(content):
        rows = workbook.sheet_rows(content, options.sheet, notes)
    elif options.sheet is not None:
        raise DataError(f"{option('sheet')} is for workbooks, and this file is not one.")
    else:
        lines = source.text_lines(content, options.encoding, notes)
        if vectors := pasted.vectors(lines, options):
            return vectors, None
        lines = pasted.without_lead_in(lines, notes)
        rows, delimiter = dialect.split(lines, options)
    found = locating.find_table(rows, options, notes, spaced=delimiter == dialect.SPACES)
    if found.header is None or options.layout == "list":
        text = None if delimiter == dialect.ONE_COLUMN and options.layout != "list" else lines
        if run := pasted.run_of_numbers(found.body, text, options):
            if found.header is not None:
                notes.append(f"skipped the heading on line {found.header.line}")
            return [run], None
    return locating.columns_of(found, notes, delimiter), delimiter
