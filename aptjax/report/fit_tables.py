"""The tables of a summary. Each serves one fit or a batch, whose rows gain a level `sample`."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aptjax.errors import checked_count, checked_level, option, unknown
from aptjax.inference import goodness
from aptjax.inference.bootstrap import RESAMPLES
from aptjax.inference.fit import Fit, record_of
from aptjax.inference.information import missing_errors
from aptjax.inference.intervals import KINDS, quantity_table, wald_misleads
from aptjax.inference.quantities import QUANTILE, RELIABILITY, Quantity
from aptjax.inference.results import CRITERIA
from aptjax.inference.tables import noted
from aptjax.report import wording
from aptjax.report.content import Table
from aptjax.report.notation import heading

# The customary name of the share 1 − 1/e, at which the cumulative hazard is 1.
_CHARACTERISTIC = 63.2


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a summary should hold. `Fit.summary` describes the fields."""

    interval: str | None = None
    level: float = 0.95
    boot: int = 0
    seed: int = 0
    b_lives: Sequence[float] = (10, 50, _CHARACTERISTIC)
    times: Sequence[float] = ()

    def __post_init__(self) -> None:
        if self.interval not in (None, *KINDS, "none"):
            raise ValueError(unknown("kind of interval", self.interval, [*KINDS, "none"]))
        checked_level(self.level)
        checked_count("boot", self.boot)
        checked_count("seed", self.seed)
        for name in ("b_lives", "times"):
            values = np.ravel(np.asarray(getattr(self, name), float)).tolist()
            object.__setattr__(self, name, tuple(dict.fromkeys(values)))
        if not all(0 < percent < 100 for percent in self.b_lives):
            raise ValueError("A B-life is a percentage between 0 and 100, such as 10 for B10.")
        if not all(0 < time < np.inf for time in self.times):
            raise ValueError("The times for reliability must be positive and finite.")

    def kind(self, fit: Fit) -> str:
        """The kind of interval. The default is the quickest that does not mislead."""
        has_likelihood = record_of(fit).has_likelihood
        if self.interval == "profile" and not has_likelihood:
            raise ValueError(
                f"The method {fit.method} has no likelihood to profile. "
                f"Give {option('interval', 'bootstrap')}, or fit by mle or mps."
            )
        if self.interval or not has_likelihood:
            return self.interval or "none"
        return "profile" if wald_misleads(record_of(fit), self.level).any() else "wald"

    def options(self, fit: Fit) -> dict[str, Any]:
        boot = self.boot or RESAMPLES
        return {"kind": self.kind(fit), "level": self.level, "boot": boot, "seed": self.seed}

    @property
    def headings(self) -> dict[str, str]:
        return {end: f"{end} {100 * self.level:g}%" for end in ("lower", "upper")}


def estimates(fit: Fit, with_errors: bool, ends: Any = None) -> pd.DataFrame:
    record = record_of(fit)
    columns = {"estimate": record.values}
    if with_errors:
        columns["se"] = np.stack(list(fit.se.values()), axis=-1)
    if ends is not None:
        columns |= {end: ends[end].to_numpy() for end in ("lower", "upper")}
    frame = pd.DataFrame(noted(columns, fit.shape, pd.Index(list(fit.params), name="parameter")))
    if fit.fixed:
        frame["fixed"] = record.constraints.fixed.ravel()
    return frame


def parameters(fit: Fit, request: Request) -> Table:
    record, ends, notes = record_of(fit), None, []
    if request.kind(fit) != "none":
        ends = fit.interval(**request.options(fit))
        notes = [missing_errors(record), *_notes_of(ends)]
        if not np.isnan(ends["lower"].to_numpy()[~record.constraints.fixed.ravel()]).all():
            notes.insert(0, _account_of_intervals(fit, request))
    elif request.interval is None:
        notes = [f"For standard errors and intervals, give {option('interval', 'bootstrap')}."]
    frame = estimates(fit, ends is not None, ends)
    return Table(frame, "Parameters", _distinct(notes), "parameters", request.headings)


def _account_of_intervals(fit: Fit, request: Request) -> str:
    kind, has_likelihood = request.kind(fit), record_of(fit).has_likelihood
    text = f"{kind.capitalize()} intervals"
    if kind == "bootstrap":
        text += f": percentiles of {request.boot or RESAMPLES:,} refits (seed {request.seed})"
    if kind == "wald" and has_likelihood:
        return f"{text} are approximate. For better, give {option('interval', 'profile')}."
    if kind == "profile" and request.interval is None:
        return (
            f"{text}, since a second mode or a limit fits nearly as well, and Wald's would miss it."
        )
    if has_likelihood:
        return f"{text}."
    return f"{text}. Standard errors are from a bootstrap of {RESAMPLES}."


def lives(fit: Fit, request: Request) -> Table:
    rows = pd.Index([f"B{percent:g}" for percent in request.b_lives], name="life")
    percents = np.array(request.b_lives)
    shares = np.where(percents == _CHARACTERISTIC, -np.expm1(-1), percents / 100)
    frame, notes = _quantity(QUANTILE, shares, rows, fit, request)
    if _CHARACTERISTIC in request.b_lives:
        notes = [f"B{_CHARACTERISTIC} is the characteristic life.", *notes]
    title = "B-lives: the age by which that percentage has failed"
    return Table(frame, title, notes, "b_lives", request.headings)


def reliability(fit: Fit, request: Request) -> Table:
    rows = pd.Index(request.times, name="time")
    frame, notes = _quantity(RELIABILITY, np.array(request.times), rows, fit, request)
    title = "Reliability: the chance of surviving past each time"
    return Table(frame, title, notes, "reliability", request.headings)


def _quantity(
    quantity: Quantity, at: np.ndarray, rows: pd.Index, fit: Fit, request: Request
) -> tuple[pd.DataFrame, list[str]]:
    record = record_of(fit)
    columns: Any
    if request.kind(fit) == "none":
        place, _ = quantity.evaluate(fit.family, record.best.theta[:, None], at)
        with np.errstate(over="ignore"):
            columns = {"estimate": quantity.value(fit.family, place)}
    else:
        columns = quantity_table(record, quantity, at, **request.options(fit))
    return pd.DataFrame(noted(columns, fit.shape, rows)), _notes_of(columns)


def tests(fit: Fit, request: Request) -> Table | str:
    """The tests of fit, or why there are none."""
    record = record_of(fit)
    if reason := goodness.why_no_test(record):
        return reason
    found = goodness.run_tests(record, request.boot, request.seed)
    columns = {"statistic": found.statistic}
    if request.boot:
        columns["p_value"] = found.p_value
    notes = [
        wording.bootstrap_p(request.boot, request.seed),
        found.losses,
        goodness.untested_note(record),
    ]
    if np.isfinite(found.p_naive).any():
        columns["p_naive"] = found.p_naive
        notes.insert(0, wording.NAIVE_P)
    if np.any(fit.failures < fit.n):
        notes.append(wording.CENSORED_KS)
    frame = pd.DataFrame(noted(columns, fit.shape, pd.Index(found.names, name="test")))
    frame = frame[frame["statistic"].notna()]
    names = {name: heading(name) for name in found.names}
    return Table(frame, "Goodness of fit", _distinct(notes), "gof", names)


def criteria(result: Any) -> Table:
    """Of a fit, a batch or competing risks."""
    columns = {name: getattr(result, name) for name in ("k", *CRITERIA)}
    if getattr(result, "method", "mle") != "mle":
        columns["objective"] = result.objective
    return Table(pd.DataFrame(noted(columns, result.shape)), "Criteria", key="criteria")


def stacked(tables: Mapping[Any, Table], level: str) -> Table:
    """Tables of one kind as one, under a new outer level. A note that not all have is labelled."""
    frame = pd.concat({name: table.frame for name, table in tables.items()}, names=[level])
    notes = [
        note if all(note in other.notes for other in tables.values()) else f"{level} {name}: {note}"
        for name, table in tables.items()
        for note in table.notes
    ]
    return dataclasses.replace(next(iter(tables.values())), frame=frame, notes=_distinct(notes))


def _notes_of(table: Any) -> list[str]:
    """A table's notes, less the advice to give `kind=`, which a summary does not take."""
    return [
        note.replace('Use kind="profile".', "A profile can.")
        for note in getattr(table, "notes", ())
        if note
    ]


def _distinct(notes: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, notes)))
