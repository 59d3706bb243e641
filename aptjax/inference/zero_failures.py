"""`zero_failure_bound`: what data with no failures say about a family's scale."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aptjax.data.batch import Batch, as_batch
from aptjax.data.lifetimes import Lifetimes, units_of
from aptjax.data.validation import diagnosis, rows_are_sound
from aptjax.errors import DataError, checked_level, listing
from aptjax.families.distribution import Distribution, Family
from aptjax.families.expressions import as_family
from aptjax.fitting.constraints import Values, constraints_for
from aptjax.inference.evaluation import log_tails
from aptjax.io.groups import by_group, grouped
from aptjax.runtime.tracing import require_concrete

# Where the scale is tried: as unconstrained coordinates, measured from the size of the data.
_OFFSETS = np.sinh(np.linspace(-7, 7, 57))


def zero_failure_bound(
    family: Family | str, data: Any, *, fixed: Values | None = None, level: float = 0.95
) -> Distribution:
    """The distribution under which the chance of seeing no failure in these data is 1 − level.

    Its quantiles, mean and reliabilities are lower confidence bounds. For a Weibull of known shape,
    this is the Weibayes method.

    Args:
        family: such as `apt.Weibull`, or its name.
        data: `Lifetimes` that are all right-censored, with any weights and late entry. A batch of
            samples gives a batch of distributions.
        fixed: a value for every parameter but the scale.
        level: the bounds' one-sided level.

    Raises:
        DataError: if a unit has failed, or the data put no bound on the scale.

    >>> import aptjax as apt
    >>> data = apt.Lifetimes([500, 800, 1000], event=0, weights=[4, 3, 5])
    >>> bound = apt.zero_failure_bound(apt.Weibull, data, fixed={"shape": 2})
    >>> print(f"{bound.ppf(0.1):.1f} {bound.sf(400):.3f}")
    527.8 0.941
    """
    require_concrete(fixed, level)
    data, groups = grouped(data)
    family, batch = as_family(family).current(), as_batch(data)
    fixed = by_group("fixed", fixed, groups)
    expected = -np.log1p(-checked_level(level))
    constraints = constraints_for(family, batch.shape, fixed)
    _check_data(batch)
    position = _scale_position(family, fixed or {})
    theta = np.array(constraints.lower, np.float64).reshape(len(batch), -1)
    for index, own in enumerate(theta):
        own[position] = _bound(family, own, position, batch.sample(index), expected)
    columns = [column.reshape(batch.shape)[()] for column in theta.T]
    values = [
        np.broadcast_to((fixed or {}).get(name, parameter.value(column, np)), batch.shape)
        for (name, parameter), column in zip(family.parameters.items(), columns, strict=True)
    ]
    given = [np.array(value, np.float64) for value in values]
    return Distribution(family, columns, given, is_host=True)


def _check_data(batch: Batch) -> None:
    if batch.rows.cutoff is not None:
        raise DataError(
            "A unit with a cutoff is known to have failed by then, and this bound is for data with "
            "no failures. Use apt.fit, or leave out the cutoff if it is only the end of the test."
        )
    for index in range(len(batch)):
        sample, where = batch.sample(index), f"Sample {index}: " if batch.shape else ""
        if not len(sample) or not rows_are_sound(sample):
            raise DataError(f"{where}{diagnosis(sample, 0)}")
        if failures := batch.failures[index]:
            raise DataError(
                f"{where}{failures:g} of the {batch.units[index]:g} units failed, and this bound "
                "is for data with no failures. Use apt.fit, and its intervals with side='lower'. "
                "If the times are ages of units that still run, give apt.Lifetimes(times, event=0)."
            )


def _scale_position(family: Family, fixed: Values) -> int:
    if (position := family.level) is None:
        raise ValueError(
            f"{family.name} has no scale parameter to bound. Choose another family, or declare its "
            "scale with apt.Positive(unit=1), or its rate with unit=-1."
        )
    scale = list(family.parameters)[position]
    if scale in fixed:
        raise ValueError(f"With no failures, {scale} is what the data bound, so do not fix it.")
    if free := [name for name in family.parameters if name != scale and name not in fixed]:
        entries = ", ".join(f"{name!r}: ..." for name in free)
        flags = ",".join(f"{name}=..." for name in free)
        raise ValueError(
            f"Data with no failures cannot be fitted, but they bound {family.name}'s {scale} once "
            f"{listing(free)} {'are' if len(free) > 1 else 'is'} known. Give "
            f"fixed={{{entries}}} (--fix {flags}), from earlier tests or a handbook, for the "
            "lower bounds of apt.zero_failure_bound. If some units did fail, check the event "
            "coding (1 = failure seen)."
        )
    return position


def _expected_failures(family: Family, theta: np.ndarray, sample: Lifetimes) -> float:
    """The cumulative hazard that the units were seen to survive: −log P(no failure)."""
    entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
    weights = np.broadcast_to(units_of(sample), sample.shape)
    seen = (weights > 0) & (sample.time > entry)
    logsf = log_tails(family, theta, np.array([entry[seen], sample.time[seen]]))[1]
    # As in a likelihood, only a unit that entered late is known to have lived until its entry.
    at_entry = np.where(entry[seen] > 0, logsf[0], 0)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.sum(weights[seen] * np.where(logsf[1] == -np.inf, np.inf, at_entry - logsf[1]))


def _bound(
    family: Family, theta: np.ndarray, position: int, sample: Lifetimes, expected: float
) -> float:
    """The scale's theta for the shortest lives at which no more failures are `expected`."""
    name, parameter = list(family.parameters.items())[position]

    def at(coordinate: Any) -> np.ndarray:
        own = parameter.from_unconstrained(np.asarray(coordinate)[..., None], np)
        return np.where(np.arange(len(theta)) == position, own, theta)

    def excess(coordinate: float) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(_expected_failures(family, at(coordinate), sample) / expected)

    longest = sample.time.max() or 1.0
    grid = np.clip(parameter.unit * np.log(longest) + _OFFSETS, *parameter.search_range(np.float64))
    logcdf, logsf = log_tails(family, at(grid), longest)
    logit = (logcdf - logsf)[~np.isnan(logcdf - logsf)]
    # From long lives to short. With late entry the hazard survived may rise and fall again.
    grid = grid[::-1] if len(logit) and logit[0] > logit[-1] else grid
    if (root := _first_rise(excess, grid)) is None:
        raise DataError(
            f"These data put no bound on {name}: whatever its value, seeing no failure is not "
            "unlikely enough. That takes more units, more time under observation, or a lower level."
        )
    return at(root)[position]


def _first_rise(function: Callable[[float], float], grid: np.ndarray) -> float | None:
    """Where a function first passes from below zero to above."""
    from scipy import optimize

    below = None
    for point in grid:
        if (value := function(point)) <= 0:
            below = point
        elif value > 0 and below is not None:
            return optimize.brentq(lambda x: np.tanh(function(x)), below, point, xtol=1e-14)
    return None
