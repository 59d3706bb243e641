"""From the columns that have a role to checked arrays, and then to `Lifetimes`."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from aptjax.data.lifetimes import Lifetimes
from aptjax.data.validation import enters_in_time
from aptjax.errors import DataError, option
from aptjax.io import codes, dates, numbers, totals
from aptjax.io.cells import ABOVE, BELOW, Column, is_open, range_ends
from aptjax.io.codes import Kind, Kinds
from aptjax.io.options import Options, on_lines
from aptjax.io.roles import Roles

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Observations:
    """Each row's lifetime lies from `lower` to `upper`, which is infinite if it is censored."""

    lower: Floats
    upper: Floats
    entry: Floats | None
    weights: Floats | None
    groups: tuple[str, ...] | None
    causes: tuple[NDArray[np.int64], tuple[str, ...]] | None
    """Each row's cause, and the causes' labels."""

    def lifetimes(self, rows: NDArray[np.intp] | slice = slice(None)) -> Lifetimes:
        """The chosen rows, in the simplest form that holds them."""
        lower, upper = self.lower[rows], self.upper[rows]
        entry = None if self.entry is None else self.entry[rows]
        weights = None if self.weights is None else self.weights[rows]
        failed = lower == upper
        if not np.all(failed | np.isinf(upper)):
            return Lifetimes.intervals(lower, upper, entry=entry, weights=weights)
        event = None if failed.all() else failed.astype(np.float64)
        return Lifetimes(lower, event=event, entry=entry, weights=weights)

    def counts(self) -> str:
        """The size of the sample, and how much of it is of each kind."""
        weights = np.ones_like(self.lower) if self.weights is None else self.weights
        exact, right = self.lower == self.upper, np.isinf(self.upper)
        kinds = {"failures": exact, "censored": right}
        if not np.all(exact | right):
            left = self.lower == 0
            kinds = {"failures": exact, "right-censored": right, "left-censored": left}
            kinds["interval-censored"] = ~(exact | right | left)
        totals = {kind: weights[rows].sum() for kind, rows in kinds.items()}
        parts = [
            f"{total:.10g} {'failure' if (kind, total) == ('failures', 1) else kind}"
            for kind, total in totals.items()
        ]
        rows = "" if self.weights is None else f" in {len(weights)} rows"
        return f"n = {weights.sum():.10g}{rows}, {', '.join(parts)}"


_MEASURED = ("time", "lower", "upper", "start", "end", "failed_at", "censored_at", "entry")


@dataclass(frozen=True)
class _Cells:
    """How this file's cells become numbers."""

    mark: str
    options: Options
    notes: list[str]
    labels: list[Column]
    """The columns that have no role, in which a total may be labelled."""

    def lengths(
        self, column: Column, *, missing: float | None = None, marked: bool = False
    ) -> Floats:
        """Lengths of time, written as numbers or as durations."""
        if dates.holds_dates(column):
            filled = [row for row, cell in enumerate(column.cells) if not is_open(cell)]
            raise column.fault(filled[:1], "is a date", numbers.USE_DATES)
        if not column.elapsed:
            return numbers.parse(column, self.mark, missing=missing, marked=marked)
        if (note := f"durations in {self.options.unit}") not in self.notes:
            self.notes.append(note)
        return dates.durations(column, self.options.unit, missing=missing)

    def times(self, column: Column, *, marked: bool = False) -> Floats:
        """Lifetimes: positive, finite, and with no total among them."""
        time = self.lengths(column, marked=marked)
        column.refuse(time < 0, "is negative", "A lifetime is positive: correct or remove it.")
        column.refuse(
            time == 0,
            "is zero",
            "A lifetime is positive. For a failure before the first inspection, write that "
            "inspection's time after a less-than sign, as in <5.",
        )
        column.refuse(
            np.isinf(time),
            "is infinite",
            "For a unit that did not fail, give the last time it was seen and mark it as censored.",
        )
        if len(time) and not column.elapsed:
            totals.check(column, time, self.labels)
        return time


def build(
    roles: Roles, labels: list[Column], options: Options, notes: list[str], *, continental: bool
) -> Observations:
    """The sample. `labels` are the columns that have no role."""
    if "time" in roles and any(map(range_ends, roles["time"].sample)):
        roles = _with_ranges_split(roles)
    measured = [roles[role] for role in (*_MEASURED, "weights") if role in roles]
    _check_options_apply(roles, measured, options)
    mark = options.decimal or numbers.decimal_mark(measured, continental=continental)
    if mark == "," and options.decimal is None:
        notes.append("decimal commas")
    cells = _Cells(mark, options, notes, labels)

    kinds: Kinds | None
    if "lower" in roles:
        lower, upper = _intervals(roles, cells)
        failed: NDArray[np.bool_] | None = np.isfinite(upper)
    else:
        if "time" in roles:
            time, kinds = _one_column(roles, cells)
        elif "start" in roles:
            time, kinds = _from_start(roles, cells)
        else:
            time, kinds, roles = _two_columns(roles, cells)
        failed = None if kinds is None else ~_is(kinds, Kind.CENSORED, Kind.RIGHT)
    causes = None
    if column := roles.get("cause") or roles.get("any cause"):
        causes = codes.causes(column, failed)
        failed = causes[0] > 0
    if "lower" not in roles:
        lower = time if kinds is None else np.where(kinds == Kind.LEFT, 0, time)
        upper = time if failed is None else np.where(failed, time, np.inf)

    entry = weights = None
    if column := roles.get("entry"):
        entry = cells.lengths(column)
        column.refuse(entry < 0, "is negative", "A unit seen from new enters at 0.")
        late = ~enters_in_time(entry, lower, upper)
        column.refuse(late, "is after the row's time", "Entry is the age when first seen.")
    if column := roles.get("weights"):
        weights = numbers.parse(column, mark)
        valid = (weights >= 0) & (weights < 2.0**53)
        column.refuse(~valid, "is not a count", "A weight is how many units the row stands for.")
    groups = codes.group_labels(roles["by"]) if "by" in roles else None
    return Observations(lower, upper, entry, weights, groups, causes if "cause" in roles else None)


def _check_options_apply(roles: Roles, measured: list[Column], options: Options) -> None:
    """An option that would change nothing shows that the file is not read as the caller thinks."""
    if options.failure is not None and not roles.keys() & {"event", "left_censored"}:
        raise DataError(
            f"{option('failure')} needs a status column: name it with {option('event')}."
        )
    if "start" in roles:
        return
    for name in ("as_of", "day_first"):
        if getattr(options, name) is not None:
            raise DataError(f"{option(name)} is for dates. {numbers.USE_DATES}")
    if options.unit != "days" and not any(column.elapsed for column in measured):
        raise DataError(
            f"{option('unit')} is for dates and durations, but {measured[0]} holds plain numbers, "
            "which are never converted. Leave it out."
        )


def _is(kinds: Kinds, *wanted: Kind) -> NDArray[np.bool_]:
    return np.isin(kinds, wanted)


def _status(roles: Roles, cells: _Cells) -> tuple[Column, Kinds] | tuple[None, None]:
    """The status column and what it says of each row, with any flags of left-censoring."""
    failure, found = cells.options.failure, None
    role = next((role for role in ("event", "censored") if role in roles), None)
    if role and (roles[role] is not roles.get("cause") or failure is not None):
        kinds = codes.kinds(roles[role], role, failure, cells.notes, intervals="lower" in roles)
        found, failure = (roles[role], kinds), None
    if column := roles.get("left_censored"):
        left = codes.kinds(column, "left_censored", failure, cells.notes)
        found = column, (left if found is None else np.where(left == Kind.LEFT, left, found[1]))
    return found or (None, None)


def _no_intervals(column: Column, kinds: Kinds) -> None:
    column.refuse(
        kinds == Kind.INTERVAL,
        "needs two times, but the row has one",
        "Give the file columns named lower and upper, or write the time like 100-200.",
    )


def _one_column(roles: Roles, cells: _Cells) -> tuple[Floats, Kinds | None]:
    """The times, and their kinds by the status and any marks, or None if there is neither."""
    column = roles["time"]
    time = cells.times(column, marked=True)
    status, kinds = _status(roles, cells)
    if status is not None and kinds is not None:
        _no_intervals(status, kinds)
    text = "".join(column.cells)
    if not any(sign in text for sign in f"+{BELOW}{ABOVE}"):
        return time, kinds
    right = np.array([cell[-1] == "+" or cell[0] in ABOVE for cell in column.cells])
    left = np.array([cell[0] in BELOW for cell in column.cells])
    column.refuse(left & right, "has two marks", "Keep one.")
    if kinds is not None:
        working = _is(kinds, Kind.CENSORED, Kind.RIGHT)
        clash = (right & ~working) | (left & _is(kinds, Kind.RIGHT, Kind.EXACT))
        column.refuse(clash, f"is marked as censored, but not so in {status}", "Correct one.")
        # Where the censored rows are marked as below a limit, an unmarked one could be too.
        unmarked = (kinds == Kind.CENSORED) & ~left & ~right & (left & working).any()
        column.refuse(unmarked, "is censored, but on which side is unclear", "Mark it with < or >.")
    elif right.any() or left.any():
        kinds = np.where(right, Kind.RIGHT, Kind.FAILED).astype(np.int8)
        signs = ["a plus or > marks a censored time"] * bool(right.any())
        cells.notes.extend(signs + ["< marks a left-censored time"] * bool(left.any()))
    return time, kinds if kinds is None else np.where(left, np.int8(Kind.LEFT), kinds)


def _from_start(roles: Roles, cells: _Cells) -> tuple[Floats, Kinds | None]:
    """Ages from dates. A unit with no end is still running."""
    ends = {role: roles[role] for role in ("end", "failed_at", "censored_at") if role in roles}
    columns = list(ends.values())
    *ended, running = dates.ages(roles["start"], columns, cells.mark, cells.options, cells.notes)
    time = running
    for ages in reversed(ended):  # a failure counts before any later removal
        time = np.where(np.isnan(ages), time, ages)
    if len(ended) == 2:
        remedy = "Correct one, or leave the earlier empty if the unit went on running."
        columns[0].refuse(ended[0] > ended[1], f"is after the date in {columns[1]}", remedy)
    failed = ~np.isnan(ended[0]) & ("censored_at" not in ends or len(ends) == 2)
    status, kinds = _status(roles, cells)
    if status is None or kinds is None:
        if failed.all() and roles.keys() & {"cause", "any cause"}:
            return time, None
        return time, np.where(failed, Kind.FAILED, Kind.RIGHT).astype(np.int8)
    _no_intervals(status, kinds)
    if roles.keys().isdisjoint({"event", "censored"}):
        kinds = np.where(failed | (kinds == Kind.LEFT), kinds, np.int8(Kind.RIGHT))
    undated = ~failed & ~_is(kinds, Kind.CENSORED, Kind.RIGHT)
    status.refuse(undated, f"is a failure with no date in {columns[0]}", "Correct one of them.")
    return time, kinds


def _two_columns(roles: Roles, cells: _Cells) -> tuple[Floats, Kinds, Roles]:
    """The failures and then the censored times, and the other roles' cells in that order."""
    lists: Roles = {role: roles[role] for role in ("failed_at", "censored_at") if role in roles}
    times, kinds, rows = [], [], []
    for role, column in lists.items():
        filled = [row for row, cell in enumerate(column.cells) if not is_open(cell)]
        labels = [c.take(filled) for c in cells.labels if len(c.cells) == len(column.cells)]
        times.append(replace(cells, labels=labels).times(column.take(filled)))
        kinds += [Kind.FAILED if role == "failed_at" else Kind.RIGHT] * len(filled)
        rows += filled
    if not rows:
        raise DataError(f"There are no times in {next(iter(lists.values()))}.")
    if len(set(rows)) < len(rows):  # lists side by side, in which a gap may be a missing value
        for column in lists.values():
            filled = [row for row, cell in enumerate(column.cells) if not is_open(cell)]
            if gaps := sorted({*range(filled[-1])} - {*filled}):
                lines = on_lines([column.lines[row] for row in gaps], column.counted_in)
                cells.notes.append(f"no value in {column} on {lines}")
    others = {role: column for role, column in roles.items() if role not in lists}
    for role, column in others.items():
        if role in ("event", "censored", "left_censored"):
            raise DataError(f"The two columns of times give the status. Leave out {option(role)}.")
        if max(rows) >= len(column.cells) or (role != "by" and len(set(rows)) < len(rows)):
            raise DataError(
                f"It is unclear which times {column} belongs to, since some rows have two. Give "
                "each time a row of its own."
            )
    taken = {role: column.take(rows) for role, column in others.items()}
    return np.concatenate(times), np.array(kinds, np.int8), taken


def _with_ranges_split(roles: Roles) -> Roles:
    """Times like `100-200`, `<100` and `200+` as two columns of ends."""

    def ends(cell: str) -> tuple[str, str]:
        bare = cell.lstrip(f"{BELOW}{ABOVE}= ").rstrip("+ ")
        if not bare or bare == cell:
            return range_ends(cell) or (cell, cell)
        return ("0", bare) if cell[0] in BELOW else (bare, "inf")

    time = roles["time"]
    stated = "event" in roles and codes.names_kinds(roles["event"])
    if not stated and not (
        time.mostly(range_ends) and len(set(filter(range_ends, time.cells))) > 1
    ):
        return roles  # among plain times, `12-15` is more likely a slip
    lower, upper = (replace(time, cells=x) for x in zip(*map(ends, time.cells), strict=True))
    return {role: c for role, c in roles.items() if role != "time"} | {
        "lower": lower,
        "upper": upper,
    }


def _intervals(roles: Roles, cells: _Cells) -> tuple[Floats, Floats]:
    low, high = roles["lower"], roles["upper"]
    lower, upper = cells.lengths(low, missing=np.nan), cells.lengths(high, missing=np.nan)
    low.refuse((lower < 0) | np.isinf(lower), "is negative or infinite", "Correct it.")
    status, kinds = _status(roles, cells)
    if status is not None and kinds is not None:
        stated = bool(roles.keys() & {"event", "censored"})
        lower, upper = _under_status(lower, upper, status, kinds, stated=stated)
    if np.isnan(lower).any():
        cells.notes.append("a missing lower end is 0")
    if np.isnan(upper).any():
        cells.notes.append("a missing upper end is infinite")
    lower, upper = np.where(np.isnan(lower), 0, lower), np.where(np.isnan(upper), np.inf, upper)
    high.refuse(upper <= 0, "is not positive", "Leave it empty for a unit that did not fail.")
    high.refuse(upper < lower, "is below the lower end", "Correct it, or swap the two.")
    low.refuse(
        (lower == 0) & np.isinf(upper),
        "has no upper end beside it, so the row says nothing",
        "Fill in one end, or remove the row.",
    )
    return lower, upper


def _under_status(
    lower: Floats, upper: Floats, status: Column, kinds: Kinds, *, stated: bool
) -> tuple[Floats, Floats]:
    """The ends as the status means them. A row with one time may have it in either or both."""
    exact, censored = lower == upper, kinds == Kind.CENSORED
    # lifelines calls every row censored that is not exact, and its ends say how.
    if censored.any() and np.array_equal(censored, ~exact):
        return lower, upper
    right, left = censored | (kinds == Kind.RIGHT), kinds == Kind.LEFT
    no_lower, no_upper = ~(lower > 0), np.isnan(upper) | (right & (np.isinf(upper) | (upper == 0)))
    time = np.where(no_upper | exact, lower, np.where(no_lower, upper, np.nan))
    # Unless other rows are called left-censored, a failure with no lower end is one of those.
    failed = (kinds == Kind.FAILED) & stated
    known = (kinds == Kind.EXACT) | (failed & (no_upper | (np.isnan(lower) & left.any())))
    bad = (right | left | known) & ~(np.isfinite(time) & (time > 0))
    bad |= (censored & no_lower & ~np.isnan(lower)) | (failed & np.isinf(upper))
    bad |= (kinds == Kind.INTERVAL) & (exact | ~np.isfinite(upper))
    status.refuse(
        bad,
        "does not agree with the row's two ends",
        "An interval needs two different times, and any other row one time, in either end or in "
        "both. Correct the ends or the status.",
    )
    lower = np.select([left, right | known], [0, time], lower)
    return lower, np.select([right, left | known], [np.inf, time], upper)
