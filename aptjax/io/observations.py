"""From the columns that have a role to checked arrays, and then to `Lifetimes`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aptjax.data.lifetimes import Lifetimes
from aptjax.io import codes, numbers
from aptjax.io.cells import Column
from aptjax.io.options import Options
from aptjax.io.roles import Roles

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Observations:
    """Each row's lifetime lies from `lower` to `upper`, which is infinite if it is censored."""

    lower: Floats
    upper: Floats
    entry: Floats | None
    weights: Floats | None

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


def build(
    roles: Roles, options: Options, notes: list[str], *, continental: bool
) -> tuple[Observations, tuple[NDArray[np.int64], tuple[str, ...]] | None]:
    """The sample and, if they were asked for, each row's cause with the causes' labels."""
    measured = [roles[r] for r in ("time", "lower", "upper", "entry", "weights") if r in roles]
    mark = options.decimal or numbers.decimal_mark(measured, continental=continental)
    if mark == "," and options.decimal is None:
        notes.append("decimal commas")

    failed: NDArray[np.bool_] | None
    if "time" in roles:
        lower = _times(roles["time"], mark)
        failed = _failed(roles, options, notes)
    else:
        lower, upper = _intervals(roles["lower"], roles["upper"], mark, notes)
        failed = np.isfinite(upper)
    causes = None
    if column := roles.get("cause") or roles.get("any cause"):
        causes = codes.causes(column, failed)
        failed = causes[0] > 0
    if "time" in roles:
        upper = lower if failed is None else np.where(failed, lower, np.inf)

    entry = weights = None
    if column := roles.get("entry"):
        entry = numbers.parse(column, mark)
        _refuse(column, entry < 0, "is negative", "A unit seen from new enters at 0.")
        late = (entry > lower) | ((entry == lower) & ((lower == upper) | np.isinf(upper)))
        _refuse(column, late, "is not before the row's time", "Entry is the age when first seen.")
    if column := roles.get("weights"):
        weights = numbers.parse(column, mark)
        valid = (weights >= 0) & (weights < 2.0**53)
        _refuse(column, ~valid, "is not a count", "A weight is how many units the row stands for.")
    return Observations(lower, upper, entry, weights), causes if "cause" in roles else None


def _refuse(column: Column, bad: NDArray[np.bool_], problem: str, remedy: str) -> None:
    if bad.any():
        raise column.fault(np.flatnonzero(bad).tolist(), problem, remedy)


def _times(column: Column, mark: str) -> Floats:
    time = numbers.parse(column, mark, plus=True)
    _refuse(column, time < 0, "is negative", "A lifetime is positive: correct or remove it.")
    _refuse(
        column,
        time == 0,
        "is zero",
        "A lifetime is positive. For a failure before the first inspection, use columns named "
        "lower and upper, with 0 as lower.",
    )
    _refuse(
        column,
        np.isinf(time),
        "is infinite",
        "For a unit that did not fail, give the last time it was seen and mark it as censored.",
    )
    return time


def _failed(roles: Roles, options: Options, notes: list[str]) -> NDArray[np.bool_] | None:
    """Which rows are failures, by the status column and any plus signs, or None if neither."""
    time = roles["time"]
    plus = np.array([cell.endswith("+") for cell in time.cells])
    column = roles.get("event") or roles.get("censored")
    if column is None or (column is roles.get("cause") and options.failure is None):
        if plus.any():
            notes.append("a plus marks a censored time")
        return ~plus if plus.any() else None
    failed = codes.failures(column, options.failure, notes, inverted="censored" in roles)
    _refuse(time, plus & failed, f"is marked as censored, but not in {column}", "Correct one.")
    return failed


def _intervals(low: Column, high: Column, mark: str, notes: list[str]) -> tuple[Floats, Floats]:
    lower = numbers.parse(low, mark, missing=np.nan)
    upper = numbers.parse(high, mark, missing=np.nan)
    if np.isnan(lower).any():
        notes.append("a missing lower end is 0")
    if np.isnan(upper).any():
        notes.append("a missing upper end is infinite")
    lower, upper = np.where(np.isnan(lower), 0, lower), np.where(np.isnan(upper), np.inf, upper)
    _refuse(low, (lower < 0) | np.isinf(lower), "is negative or infinite", "Correct it.")
    _refuse(high, upper <= 0, "is not positive", "Leave it empty for a unit that did not fail.")
    _refuse(high, upper < lower, "is below the lower end", "Correct it, or swap the two.")
    _refuse(
        low,
        (lower == 0) & np.isinf(upper),
        "has no upper end beside it, so the row says nothing",
        "Fill in one end, or remove the row.",
    )
    return lower, upper
