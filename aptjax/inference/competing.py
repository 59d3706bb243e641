"""Competing risks with independent causes, as in Nassar et al.

Each unit fails at the first of its causes' lifetimes. The likelihood then splits into a factor for
each cause, in which failures from the other causes count as right-censored.
"""

import numbers
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from aptjax.data.batch import Batch, as_batch
from aptjax.data.lifetimes import Lifetimes, check_same_labels, failed_in, units_of
from aptjax.errors import DataError, FitWarning
from aptjax.families.distribution import Family
from aptjax.families.expressions import as_family
from aptjax.fitting.constraints import Bounds, Values
from aptjax.fitting.explanation import warning_text
from aptjax.fitting.solve import fit_record
from aptjax.inference import evaluation
from aptjax.inference.fit import Fit, record_of
from aptjax.inference.incidence import cumulative_incidence
from aptjax.inference.life_table import LifeTable
from aptjax.inference.results import Result
from aptjax.inference.well_observed import Seen, conditions, well_observed
from aptjax.io.causes import number_causes
from aptjax.io.cells import is_missing
from aptjax.runtime.devices import in_threads
from aptjax.runtime.tracing import require_concrete
from aptjax.special.arrays import as_real

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class CompetingRisks(Result):
    """The result of `fit_competing_risks`. Each figure has the batch's shape.

    >>> import aptjax as apt
    >>> mice = apt.datasets.load("hoel")
    >>> risks = apt.fit_competing_risks(apt.Weibull, mice.time, mice.cause)
    >>> print(risks.causes, f"{risks.cumulative_incidence(600)[1]:.3f}")
    [1, 2] 0.194
    """

    fits: dict[Any, Fit]
    """By cause: the lifetime that the unit would have if that cause acted alone."""

    @property
    def causes(self) -> list[Any]:
        """The causes' labels, in order."""
        return list(self.fits)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape: () for one sample."""
        return self._first.shape

    @property
    def n(self) -> Any:
        """The number of units."""
        return self._first.n

    @property
    def k(self) -> Any:
        """The number of free parameters, over all causes."""
        return sum(fit.k for fit in self.fits.values())

    @property
    def loglik(self) -> Any:
        """The log-likelihood of the whole model."""
        return sum(fit.loglik for fit in self.fits.values())

    @property
    def converged(self) -> Any:
        """Whether every cause's fit did."""
        return np.all([fit.converged for fit in self.fits.values()], axis=0)

    def __getitem__(self, index: Any) -> "CompetingRisks":
        """Samples of a batch. For one cause, use `fits[cause]`."""
        if not self.shape:
            raise TypeError("This is one sample's result. For one cause's fit, use .fits[cause].")
        return CompetingRisks({cause: fit[index] for cause, fit in self.fits.items()})

    def sf(self, time: Any) -> Any:
        """The chance of surviving every cause: the batch's shape, then the shape of `time`."""
        time = _checked_times(time)
        logsf = sum(
            evaluation.log_tails(fit.family, record_of(fit).best.theta[:, None], time.ravel())[1]
            for fit in self.fits.values()
        )
        return np.exp(logsf).reshape(self.shape + time.shape)[()]

    def cumulative_incidence(self, time: Any) -> dict[Any, Any]:
        """By cause: the chance of having failed from it by `time`, which may be infinite.

        That is ∫ pdf·Π(the other causes' sf) up to the time. Together with `sf` they sum to 1.
        """
        time, fits = _checked_times(time), self.fits.values()
        theta = [record_of(fit).best.theta for fit in fits]
        found = cumulative_incidence([fit.family for fit in fits], theta, time.ravel())
        return dict(zip(self.fits, found.reshape(len(fits), *self.shape, *time.shape), strict=True))

    def observed_incidence(self) -> "pd.DataFrame":
        """Aalen and Johansen's estimate for one sample: a row per time, a column per cause.

        With late entry it is conditional on reaching the same age as `kaplan_meier`'s estimate.
        """
        import pandas as pd

        from aptjax.inference.tables import noted

        sample, seen = self._first.data, seen_of(self)
        counts = LifeTable.of(seen.sample)
        share = np.append(1, counts.survival[:-1]) / counts.at_risk
        times = np.unique(sample.time[units_of(sample) > 0])
        step, columns = np.searchsorted(counts.time, times, "right"), {}
        for cause, fit in self.fits.items():
            failures = LifeTable.of(fit.data[seen.rows]).failures
            columns[cause] = np.append(0, np.cumsum(share * failures))[step]
        return noted(columns, (), pd.Index(times, name="time"), conditions([seen])[1])

    def to_frame(self) -> "pd.DataFrame":
        """A row per cause: family, failures, status, loglik, and a column per parameter."""
        import pandas as pd

        from aptjax.inference.tables import noted

        frames = [
            pd.DataFrame({"family": fit.family.name, "failures": np.ravel(fit.failures)}).join(
                fit.to_frame().drop(columns=["n", "objective"]).reset_index(drop=True)
            )
            for fit in self.fits.values()
        ]
        whole = pd.concat(frames).sort_index(kind="stable")
        columns = {name: whole[name].to_numpy() for name in whole.columns}
        return noted(columns, self.shape, pd.Index(self.causes, name="cause"))

    @property
    def _first(self) -> Fit:
        return next(iter(self.fits.values()))

    @property
    def _evidence(self) -> tuple[Any, Any, Any]:
        records = list(map(record_of, self.fits.values()))
        return (
            records[0].shaped(np.sum([each.ranked_loglik for each in records], 0)),
            self.k,
            self.n,
        )

    def __repr__(self) -> str:
        causes = ", ".join(f"{cause!r}: {fit!r}" for cause, fit in self.fits.items())
        return f"<CompetingRisks {causes}>"


def seen_of(risks: CompetingRisks) -> Seen:
    """The well observed part of one sample, with the failures from every cause."""
    first, *_ = samples = [fit.data for fit in risks.fits.values()]
    failed = np.any(list(map(failed_in, samples)), axis=0)
    return well_observed(Lifetimes(first.time, failed, first.entry, first.weights))


def fit_competing_risks(
    family: Family | str | Mapping[Any, Family | str],
    time: Any,
    cause: Any,
    method: str = "mle",
    *,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
) -> CompetingRisks:
    """Fit a lifetime to each of any number of independent causes of failure.

    Args:
        family: one for every cause, or a dict of them by cause.
        time: as the data of `fit`. `Lifetimes` bring late entry and weights.
        cause: for each unit, a whole number or a label, in any case. 0, "censored" and words such
            as "suspended" or "OK" mark a right-censored unit. A word that could mean either, such
            as "removed", is refused unless `time` is `Lifetimes` with an `event`.
        method: "mle" or "mps".
        fixed, bounds: as for `fit`, for every cause; or a dict of those by cause.

    Warns:
        FitWarning: once, if any cause's status is not `CONVERGED`.

    >>> import aptjax as apt
    >>> mice = apt.datasets.load("hoel")
    >>> print(f"{apt.fit_competing_risks(apt.Weibull, mice.time, mice.cause).aic:.3f}")
    1091.249
    """
    risks = fit_causes_quietly(family, time, cause, method, fixed=fixed, bounds=bounds)
    if troubled := {name: fit for name, fit in risks.fits.items() if not np.all(fit.converged)}:
        text = "\n".join(
            f"Cause {name!r}: {warning_text(record_of(fit))}" for name, fit in troubled.items()
        )
        warnings.warn(text, FitWarning, stacklevel=2)
    return risks


def fit_causes_quietly(
    family: Family | str | Mapping[Any, Family | str],
    time: Any,
    cause: Any,
    method: str,
    *,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
) -> CompetingRisks:
    """`fit_competing_risks` without the warning, for callers that report statuses themselves."""
    check_same_labels(time=time, cause=cause)
    batch = as_batch(time)
    causes, codes = _coded_causes(
        cause, batch, stated=batch.rows.event is not None or _has_status(time)
    )
    if isinstance(family, Mapping) and set(family) != set(causes):
        raise ValueError(
            f"family names the causes {list(family)}, but the data have {causes}. "
            "Give a family for each, or one for all."
        )
    families = {c: as_family(family[c] if isinstance(family, Mapping) else family) for c in causes}
    options = {
        "fixed": _by_cause("fixed", fixed, causes),
        "bounds": _by_cause("bounds", bounds, causes),
    }

    def fit_of(code: int) -> Fit:
        name, rows = causes[code - 1], batch.rows
        rows = Lifetimes(rows.time, codes == code, rows.entry, rows.weights)
        own = {option: by_cause[name] for option, by_cause in options.items()}
        return Fit(fit_record(families[name], batch.with_rows(rows), method, **own))

    fits = in_threads(fit_of, list(range(1, len(causes) + 1)))
    return CompetingRisks(dict(zip(causes, fits, strict=True)))


def _by_cause(option: str, given: Any, causes: list[Hashable]) -> dict[Hashable, Any]:
    require_concrete(given)
    if not (isinstance(given, Mapping) and any(isinstance(v, Mapping) for v in given.values())):
        return dict.fromkeys(causes, given)
    if strangers := [key for key in given if key not in causes]:
        raise ValueError(f"{option} names the cause {strangers[0]!r}, but the data have {causes}.")
    return {cause: given.get(cause) for cause in causes}


def _checked_times(time: Any) -> np.ndarray:
    require_concrete(time)
    time = np.asarray(as_real(time, "time"), np.float64)
    if np.isnan(time).any():
        raise DataError("A time is NaN. Give numbers; inf stands for the end of time.")
    return time


def _has_status(time: Any) -> bool:
    """Asked of the data as given, since a batch drops a status in which every unit failed."""
    samples = time if isinstance(time, list | tuple) else [time]
    return any(isinstance(each, Lifetimes) and each.event is not None for each in samples)


def _coded_causes(cause: Any, batch: Batch, *, stated: bool) -> tuple[list[Any], np.ndarray]:
    """The causes in order, and for each row its cause's number from 1, or 0 if it is censored."""
    require_concrete(cause)
    if batch.rows.upper is not None:
        raise DataError(
            "Competing risks need exact or right-censored times, but these data have intervals."
        )
    if batch.rows.cutoff is not None:
        raise DataError(
            "Competing risks cannot use right truncation, under which the likelihood does not "
            "split by cause. Fit the time to failure from any cause, without the causes."
        )
    given, rows = _flat(cause, batch), batch.rows
    labels: dict[Any, int | str] = {}
    for position, value in enumerate(given):
        if not isinstance(value, str | numbers.Real) or value not in labels:
            labels[value] = _label(position, value, stated=stated)
    _check_events(rows)

    def fault(bad: Sequence[int], problem: str, remedy: str) -> DataError:
        return DataError(f"cause[{bad[0]}]: {given[bad[0]]!r:.60} {problem}. {remedy}")

    owner, longest = np.repeat(np.arange(len(batch)), batch.sizes), np.zeros(len(batch))
    np.fmax.at(longest, owner, np.where(units_of(rows) > 0, rows.time, 0))
    codes, firsts = number_causes(
        [str(labels[value]) for value in given],
        failed_in(rows) if stated else None,
        rows.time >= longest[owner],
        units_of(rows),
        fault,
        lambda *_: "give the times as apt.Lifetimes(time, event), with event 1 for each failure.",
    )
    found = [labels[given[row]] for row in firsts]
    causes = sorted(found, key=lambda label: (isinstance(label, str), label))
    codes = np.array([0, *(causes.index(label) + 1 for label in found)])[codes]
    # A cause that only rows of weight zero have is not in the data.
    seen = np.unique(codes[(units_of(batch.rows) != 0) & (codes > 0)])
    if not seen.size:
        raise DataError("Every cause marks a censored unit, as 0 does. A fit needs a failure.")
    renumbered = np.where(np.isin(codes, seen), np.searchsorted(seen, codes) + 1, 0)
    return [causes[code - 1] for code in seen], renumbered


def _flat(cause: Any, batch: Batch) -> list[Any]:
    nested = isinstance(cause, list | tuple) and all(np.ndim(part) for part in cause)
    parts = [np.asarray(part, object) for part in (cause if nested and cause else [cause])]
    sizes = [part.shape[-1] for part in parts if part.ndim for _ in np.ndindex(part.shape[:-1])]
    if sizes != batch.sizes.tolist():
        raise DataError(
            f"cause needs one value for each time, but the samples have {_few(batch.sizes)} times "
            f"and {_few(sizes) or 'no list of'} causes."
        )
    return [value for part in parts for value in part.ravel().tolist()]


def _few(sizes: Any) -> str:
    return ", ".join(map(str, sizes[:4])) + (", ..." if len(sizes) > 4 else "")


def _label(position: int, value: Any, *, stated: bool) -> int | str:
    """A missing value is "", which only a status can explain."""
    if isinstance(value, str) and value.strip():
        return str(value).strip()
    if isinstance(value, numbers.Real) and float(value).is_integer():
        if stated or float(value) >= 0:
            return int(float(value))
    elif stated and (value is None or is_missing(str(value).strip())):
        return ""
    raise DataError(
        f"cause[{position}] is {value!r:.40}. Give each failure a label or a whole number above "
        "zero, and each censored unit 0."
    )


def _check_events(rows: Lifetimes) -> None:
    if rows.event is not None and (odd := np.flatnonzero(~np.isin(rows.event, (0, 1)))).size:
        raise DataError(
            f"event[{odd[0]}] is {rows.event[odd[0]]:g}. Use 1 for a failure from any cause, and 0 "
            "where the unit is censored."
        )
