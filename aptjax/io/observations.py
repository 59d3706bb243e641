"""From the columns that have a role to checked arrays, and then to `Lifetimes`.

Every layout gives each row a lower and an upper end, which any status then adjusts.
"""

from dataclasses import dataclass, replace

import jax
import numpy as np
from numpy.typing import NDArray

from aptjax.data.covariates import Covariates
from aptjax.data.lifetimes import Lifetimes
from aptjax.data.validation import enters_in_time, fails_in_time
from aptjax.errors import DataError, option
from aptjax.io import codes, covariates, dates, numbers, totals
from aptjax.io.causes import causes_in
from aptjax.io.cells import ABOVE, BELOW, Column, Floats, range_ends
from aptjax.io.codes import Kind, Kinds
from aptjax.io.options import Options, listing, on_lines
from aptjax.io.roles import Roles, covariates_in
from aptjax.io.vocabulary import distinct_units, units_in


@dataclass(frozen=True)
class Observations:
    """Each row's lifetime lies from `lower` to `upper`, which is infinite if it is censored."""

    lower: Floats
    upper: Floats
    entry: Floats | None
    cutoff: Floats | None
    weights: Floats | None
    groups: tuple[str, ...] | None
    causes: tuple[NDArray[np.int64], tuple[str, ...]] | None
    """Each row's cause, and the causes' labels."""
    covariates: Covariates | None

    def lifetimes(self, rows: NDArray[np.intp] | slice = slice(None)) -> Lifetimes:
        """The chosen rows, in the simplest form that holds them."""
        lower, upper = self.lower[rows], self.upper[rows]
        given = {name: getattr(self, name) for name in ("entry", "cutoff", "weights", "covariates")}
        others = jax.tree.map(lambda column: column[rows], given)
        failed = lower == upper
        if not np.all(failed | np.isinf(upper)):
            return Lifetimes.intervals(lower, upper, **others)
        event = None if failed.all() else failed.astype(np.float64)
        return Lifetimes(lower, event=event, **others)

    def counts(self) -> str:
        """The size of the sample, and how much of it is of each kind."""
        weights = np.ones_like(self.lower) if self.weights is None else self.weights
        exact, right = self.lower == self.upper, np.isinf(self.upper)
        failed, running = weights[~right].sum(), weights[right].sum()
        failures = f"{failed:.10g} {'failure' if failed == 1 else 'failures'}"
        parts = [failures, f"{running:.10g} censored"]
        if not np.all(exact | right):
            left = (self.lower == 0) & ~right
            kinds = {"exact": exact, "left-censored": left}
            kinds["interval-censored"] = ~(exact | right | left)
            seen = (f"{weights[x].sum():.10g} {kind}" for kind, x in kinds.items() if x.any())
            parts = [f"{failures} ({', '.join(seen)})", f"{running:.10g} right-censored"]
        if self.cutoff is not None:
            parts.append(f"{weights[np.isfinite(self.cutoff)].sum():.10g} right-truncated")
        rows = "" if self.weights is None else f" in {len(weights)} rows"
        return f"n = {weights.sum():.10g}{rows}, {', '.join(parts)}"


_MEASURED = ("time", "lower", "upper", "start", "end", "failed_at", "censored_at")


@dataclass(frozen=True)
class _Cells:
    """How this file's cells become numbers."""

    mark: str
    options: Options
    notes: list[str]
    labels: list[Column]
    """The columns that have no role, in which a total may be labelled."""
    named: list[Column]
    """Those that the caller named."""

    def lengths(
        self, column: Column, *, missing: float | None = None, marked: bool = False
    ) -> Floats:
        """Lengths of time, written as numbers or as durations."""
        if column.dated or (dates.holds_dates(column) and not self._vouched_for(column)):
            raise column.fault(column.filled[:1], "is a date", numbers.USE_DATES)
        if not column.elapsed:
            return numbers.parse(column, self.mark, missing=missing, marked=marked)
        if (note := f"durations in {self.options.unit}") not in self.notes:
            self.notes.append(note)
        return dates.durations(column, self.options.unit, missing=missing)

    def _vouched_for(self, column: Column) -> bool:
        """Whether numbers that look like dates are the caller's choice, and no half of a pair."""
        return column in self.named and not any(map(dates.holds_dates, self.labels))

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
    measured = [roles[role] for role in (*_MEASURED, "entry", "cutoff", "weights") if role in roles]
    _check_options_apply(roles, measured, options)
    measured += [c for c in covariates_in(roles).values() if c.typed is None and c.numeric]
    # A total may be labelled in a factor's column too.
    labels = labels + [c for c in covariates_in(roles).values() if not (c.numeric or c.dated)]
    mark = options.decimal or numbers.decimal_mark(measured, continental=continental)
    if mark == "," and options.decimal is None:
        notes.append("decimal commas")
    cells = _Cells(
        mark, options, notes, labels, [roles[role] for role in options.columns if role in roles]
    )

    if "time" in roles:
        lower, upper = _one_column(roles["time"], cells)
    elif "start" in roles:
        lower, upper = _from_start(roles, cells)
    elif "lower" in roles:
        lower, upper = (cells.lengths(roles[end], missing=np.nan) for end in ("lower", "upper"))
    else:
        lower, upper, roles = _two_lists(roles, cells)
    if status := _status(roles, np.isinf(upper), cells):
        lower, upper = _under_status(lower, upper, *status, roles)
    if "lower" in roles:
        lower, upper = _closed(lower, upper, roles, notes)
    weights = None
    if column := roles.get("weights"):
        weights = numbers.parse(column, mark)
        valid = (weights >= 0) & (weights < 2.0**53)
        column.refuse(~valid, "is not a count", "A weight is how many units the row stands for.")
    causes = None
    if column := roles.get("cause") or roles.get("any cause"):
        failed = np.isfinite(upper) if status or np.any(lower != upper) else None
        causes = causes_in(column, failed, lower, weights, notes)
        upper = np.where(causes[0] > 0, upper, np.inf)

    entry = cutoff = None
    if column := roles.get("entry"):
        entry = cells.lengths(column)
        column.refuse(entry < 0, "is negative", "A unit seen from new enters at 0.")
        late = ~enters_in_time(entry, lower, upper)
        remedy = "Entry is the age when first seen."
        if late.mean() > 0.5:
            remedy += f" For right truncation, give {option('cutoff', column.handle)}."
        column.refuse(late, "is after the row's time", remedy)
    if column := roles.get("cutoff"):
        cutoff = cells.lengths(column, missing=np.inf)
        column.refuse(
            ~fails_in_time(cutoff, lower, lower == upper, entry),
            "leaves the unit no time to fail as the row says",
            "A cutoff is the age by which a unit had to fail to be in the file. Correct it, or "
            f"give {option('ignore', column.handle)}{' in its place' * (column in cells.named)} "
            "if it is something else.",
        )
    groups = codes.group_labels(roles["by"]) if "by" in roles else None
    causes = causes if "cause" in roles else None
    table = covariates.table_of(wanted, mark) if (wanted := covariates_in(roles)) else None
    return Observations(lower, upper, entry, cutoff, weights, groups, causes, table)


def _check_options_apply(roles: Roles, measured: list[Column], options: Options) -> None:
    """An option that would change nothing shows that the file is not read as the caller thinks."""
    if options.failure is not None and not roles.keys() & {"event", "left_censored"}:
        raise DataError(
            f"{option('failure')} needs a status column: name it with {option('event')}."
        )
    for name in ("as_of", "day_first"):
        if getattr(options, name) is not None and "start" not in roles:
            raise DataError(f"{option(name)} is for dates. {numbers.USE_DATES}")
    for column in measured if options.unit != "days" else []:
        if column.numeric and distinct_units(units_in(column.name) | {options.unit.casefold()}) > 1:
            raise DataError(
                f"{option('unit')} is for dates and durations, but {column} holds plain numbers, "
                "which are never converted. Leave it out."
            )


def _one_column(column: Column, cells: _Cells) -> tuple[Floats, Floats]:
    """The ends of times like `7`, `12+` and `<5`."""
    time, text = cells.times(column, marked=True), "".join(column.cells)
    if not any(sign in text for sign in f"+{BELOW}{ABOVE}"):
        return time, time
    right = np.array([cell[-1] == "+" or cell[0] in ABOVE for cell in column.cells])
    left = np.array([cell[0] in BELOW for cell in column.cells])
    column.refuse(left & right, "has two marks", "Keep one.")
    if right.any():
        cells.notes.append("a plus or > marks a censored time")
    if left.any():
        cells.notes.append("< marks a left-censored time")
    return np.where(left, 0, time), np.where(right, np.inf, time)


def _from_start(roles: Roles, cells: _Cells) -> tuple[Floats, Floats]:
    """The ends of ages from dates. A unit with no end is still running."""
    ends = {role: roles[role] for role in ("end", "failed_at", "censored_at") if role in roles}
    first, *others = ends.values()
    *ended, age = dates.ages(
        roles["start"], [first, *others], cells.mark, cells.options, cells.notes
    )
    for ages in reversed(ended):  # a failure counts before any later removal
        age = np.where(np.isnan(ages), age, ages)
    # A unit can fail after its last inspection, but not after its removal.
    if others and "last" not in others[0].words:
        remedy = "Correct one, or leave the earlier empty if the unit went on running."
        first.refuse(ended[0] > ended[1], f"is after the date in {others[0]}", remedy)
    failed = ~np.isnan(ended[0]) & (ends.keys() != {"censored_at"})
    return age, np.where(failed, age, np.inf)


def _two_lists(roles: Roles, cells: _Cells) -> tuple[Floats, Floats, Roles]:
    """The failures and then the censored times, and the other roles' cells in that order."""
    lists: Roles = {role: roles[role] for role in ("failed_at", "censored_at") if role in roles}
    rows = [row for column in lists.values() for row in column.filled]
    if not rows:
        raise DataError(f"There are no times in {listing([*lists.values()])}.")
    side_by_side = len(set(rows)) < len(rows)
    lower, upper = [], []
    for role, column in lists.items():
        labels = [c.take(column.filled) for c in cells.labels if len(c.cells) == len(column.cells)]
        lower.append(replace(cells, labels=labels).times(column.take(column.filled)))
        upper.append(lower[-1] + (0 if role == "failed_at" else np.inf))
        if side_by_side and not column.ends_early:  # a gap may be a missing value
            gaps = sorted({*range(column.filled[-1])} - {*column.filled})
            lines = on_lines([column.lines[row] for row in gaps], column.counted_in)
            cells.notes.append(f"no value in {column} on {lines}")
    others = {role: column for role, column in roles.items() if role not in lists}
    for role, column in others.items():
        if role in ("event", "censored", "left_censored"):
            raise DataError(f"The two columns of times give the status. Leave out {option(role)}.")
        if max(rows) >= len(column.cells) or (role != "by" and side_by_side):
            raise DataError(
                f"It is unclear which times {column} belongs to, since some rows have two. Give "
                "each time a row of its own."
            )
    taken = {role: column.take(rows) for role, column in others.items()}
    return np.concatenate(lower), np.concatenate(upper), taken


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


def _status(roles: Roles, running: NDArray[np.bool_], cells: _Cells) -> tuple[Column, Kinds] | None:
    """The status column and what it says of each row, with any flags of left-censoring."""
    failure, found = cells.options.failure, None
    role = "event" if "event" in roles else "censored"
    column = roles.get(role)
    if column and (column is not roles.get("cause") or failure is not None):
        # A unit that has no end needs no word on how it ended.
        stated = ~running | (running.any() and [bool(cell) for cell in column.cells])
        kinds = np.full(len(stated), Kind.RIGHT, np.int8)
        if stated.any():
            own = column if stated.all() else column.take(np.flatnonzero(stated).tolist())
            kinds[stated] = codes.kinds(own, role, failure, cells.notes, intervals="lower" in roles)
        found, failure = (column, kinds), None
    if column := roles.get("left_censored"):
        left = codes.kinds(column, "left_censored", failure, cells.notes)
        found = column, (left if found is None else np.where(left == Kind.LEFT, left, found[1]))
    return found


def _under_status(
    lower: Floats, upper: Floats, status: Column, kinds: Kinds, roles: Roles
) -> tuple[Floats, Floats]:
    """The ends as the status means them. A row with one time may have it in either or both."""
    exact, censored = lower == upper, kinds == Kind.CENSORED
    # lifelines calls every row censored that is not exact, and its ends say how.
    if np.array_equal(censored, ~exact):
        censored = np.zeros_like(censored)
    right, left = censored | (kinds == Kind.RIGHT), kinds == Kind.LEFT
    no_lower, no_upper = (
        np.isnan(lower) | (lower == 0),
        np.isnan(upper) | (right & (np.isinf(upper) | (upper == 0))),
    )
    time = np.where(no_upper | exact, lower, np.where(no_lower, upper, np.nan))
    # Unless other rows are called left-censored, a failure with no lower end is one of those.
    failed = (kinds == Kind.FAILED) & ("event" in roles or "censored" in roles)
    known = (kinds == Kind.EXACT) | (failed & (no_upper | (np.isnan(lower) & left.any())))
    bad = (right | left | known) & ~(np.isfinite(time) & (time > 0))
    bad |= (censored & no_lower & ~np.isnan(lower)) | (failed & np.isinf(upper))
    bad |= (kinds == Kind.INTERVAL) & (exact | ~np.isfinite(upper))
    if "lower" in roles:
        problem = "does not agree with the row's two ends"
        remedy = (
            "An interval needs two different times, and any other row one time, in either end or "
            "in both. Correct the ends or the status."
        )
    else:
        remedy = "Give the file columns named lower and upper, or write the time like 100-200."
        status.refuse(kinds == Kind.INTERVAL, "needs two times, but the row has one", remedy)
        bad |= no_lower & ~left & (right | known)  # `<5` is no time at which a unit was seen
        problem = "does not agree with a time that is marked as censored"
        if "start" in roles:
            problem = "is a failure with no date"
        remedy = "Correct one of them."
    status.refuse(bad, problem, remedy)
    lower = np.select([left, right | known], [0, time], lower)
    return lower, np.select([right, left | known], [np.inf, time], upper)


def _closed(lower: Floats, upper: Floats, roles: Roles, notes: list[str]) -> tuple[Floats, Floats]:
    """Intervals with their missing ends filled in, and checked."""
    low, high = roles["lower"], roles["upper"]
    low.refuse((lower < 0) | np.isinf(lower), "is negative or infinite", "Correct it.")
    if np.isnan(lower).any():
        notes.append("a missing lower end is 0")
    if np.isnan(upper).any():
        notes.append("a missing upper end is infinite")
    lower, upper = np.where(np.isnan(lower), 0, lower), np.where(np.isnan(upper), np.inf, upper)
    high.refuse(upper <= 0, "is not positive", "Leave it empty for a unit that did not fail.")
    high.refuse(upper < lower, "is below the lower end", "Correct it, or swap the two.")
    low.refuse(
        (lower == 0) & np.isinf(upper),
        "has no upper end beside it, so the row says nothing",
        "Fill in one end, or remove the row.",
    )
    return lower, upper
