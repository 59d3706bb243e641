"""The shape of a hazard, and the order between two distributions, judged on a grid in float64."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.broadcasting import batch_kernel
from aptjax.families.distribution import Distribution, Family, theta_of
from aptjax.families.family import Functions, Theta, Time, formula_error
from aptjax.families.support import log_quantile_grid, of_all_units
from aptjax.properties.checks import distribution
from aptjax.properties.residual import mean_residual_life
from aptjax.runtime.devices import host
from aptjax.runtime.tracing import require_concrete
from aptjax.special.tails import Tails

# The grid's quantiles: 1% of the probability apart at most, and out past the knee of any alpha.
_LOGITS = 1.5 * np.sinh(np.linspace(-7.6, 7.6, 601))
# Differences between logarithms below this, relative to their size, count as rounding.
_TOLERANCE = 1e-10
# The mean residual life comes from quadrature, and costs more: it gets a few batches of the grid's
# times, and a looser tolerance.
_RESIDUAL_BATCHES, _RESIDUAL_TOLERANCE = 3, 1e-8
_BATCH_SIZE = 64
_SHAPES = {
    "": "constant",
    "decreasing-increasing": "bathtub",
    "increasing-decreasing": "unimodal",
}


class StochasticOrder(NamedTuple):
    """How the first lifetime compares: "smaller", "larger", "equal" or "neither", in each order.

    Smaller in likelihood ratio implies smaller in hazard rate, which implies the other two. The
    fields are strings, or arrays of strings for a batch.

    >>> import aptjax as apt
    >>> apt.properties.stochastic_order(apt.APE(alpha=0.5, rate=1), apt.APE(alpha=3, rate=1)).usual
    'smaller'
    """

    likelihood_ratio: Any
    """Smaller if f₂ / f₁ rises."""
    hazard_rate: Any
    """Smaller if h₁ ≥ h₂."""
    mean_residual_life: Any
    """Smaller if m₁ ≤ m₂; "undefined" if both means are infinite."""
    usual: Any
    """Smaller if S₁ ≤ S₂."""


def hazard_shape(dist: Distribution) -> Any:
    """The hazard's shape as a string, or as an array of strings for a batch.

    One of "constant", "increasing", "decreasing", "bathtub" and "unimodal", or else its phases in
    turn, such as "increasing-decreasing-increasing". It is read off a grid, and is no proof.

    >>> import aptjax as apt
    >>> apt.properties.hazard_shape(apt.APE(alpha=3.0, rate=0.5))
    'increasing'
    """
    return _for_each(_hazard_shape, 1, dist)[0]


def stochastic_order(first: Distribution, second: Distribution) -> StochasticOrder:
    """Whether `first` is the smaller lifetime, in each of four senses.

    The answers are read off a grid, and are no proof.

    >>> import aptjax as apt
    >>> low, high = apt.APE(alpha=0.5, rate=1.0), apt.APE(alpha=3.0, rate=1.0)
    >>> apt.properties.stochastic_order(low, high).likelihood_ratio
    'smaller'
    """
    return StochasticOrder(*_for_each(_compare, len(StochasticOrder._fields), first, second))


def _for_each(
    classify: Callable[..., tuple[str, ...]], count: int, *dists: Distribution
) -> list[Any]:
    """Each of the `count` answers of `classify`, which takes single distributions, on a batch."""
    require_concrete([distribution(dist) for dist in dists])
    shape = np.broadcast_shapes(*(dist.batch_shape for dist in dists))
    spread = jax.tree.map(lambda leaf: np.broadcast_to(np.asarray(leaf, float), shape), dists)
    answers = np.full((count, *shape), "undefined", object)
    with host(), np.errstate(all="ignore"):
        for index in np.ndindex(shape):
            singles = jax.tree.map(lambda leaf, index=index: leaf[index], spread)
            if not np.isnan(jax.tree.leaves(singles)).any():
                answers[:, *index] = classify(*singles)
    return [answer.astype(str) if shape else answer for answer in answers]


@batch_kernel(static=1)
def _grid(family: Family, theta: Theta) -> tuple[Array, Array]:
    """Log times, and the logit that the cdf should have at each."""
    logits = jnp.asarray(_LOGITS)
    log_time = log_quantile_grid(family, theta, logits)
    if family.components:  # these are the components' quantiles, so there is nothing to check
        return log_time, family.functions(theta, Time.from_log(log_time)).tails.logit
    return log_time, of_all_units(family, theta, Tails.from_logit(logits)).logit


@batch_kernel(static=1)
def _evaluate(family: Family, theta: Theta, log_time: Array) -> Functions:
    return family.functions(theta, Time.from_log(log_time))


def _on_grid(dist: Distribution) -> tuple[np.ndarray, Functions]:
    """The grid's log times from the start of the support, NaN where the formulas break down."""
    log_time, logits = _grid(dist.family, theta_of(dist))
    functions = jax.device_get(_evaluate(dist.family, theta_of(dist), log_time))
    sound = np.abs(functions.tails.logit - logits) < 1e-6 * (1 + np.abs(logits))
    return np.where(sound & np.isfinite(functions.logpdf), log_time, np.nan), functions


def _hazard_shape(dist: Distribution) -> tuple[str]:
    log_time, functions = _on_grid(dist)
    sound = np.isfinite(log_time + functions.loghazard)
    if not sound.any():
        return ("undefined",)
    loghazard = np.asarray(functions.loghazard)[sound]
    phases = "-".join(_phases(loghazard, _tolerance(_TOLERANCE, dist) * (1 + np.abs(loghazard))))
    return (_SHAPES.get(phases, phases),)


def _tolerance(usual: float, *dists: Distribution) -> float:
    return formula_error(np.float64) if any(dist.family.has_formula for dist in dists) else usual


def _phases(values: np.ndarray, noise: np.ndarray) -> list[str]:
    """The successive directions in which `values` move by more than their noise."""
    phases: list[str] = []
    # The lowest ceiling and the highest floor since the last turn.
    ceiling, floor = np.inf, -np.inf
    for low, high in zip(values - noise, values + noise, strict=True):
        direction = "increasing" if low > ceiling else "decreasing" if high < floor else None
        if direction is not None:
            phases += [direction] * (phases[-1:] != [direction])
            ceiling, floor = high, low
        ceiling, floor = min(ceiling, high), max(floor, low)
    return phases


def _compare(first: Distribution, second: Distribution) -> tuple[str, ...]:
    starts = [float(dist.family.location(theta_of(dist)) or 0) for dist in (first, second)]
    # Times are measured from the earlier start, in logarithms, which hold any quantile.
    log_leads = np.log(np.subtract(starts, min(starts)))
    log_times = (_on_grid(dist)[0] for dist in (first, second))
    log_x = np.sort(np.concatenate(list(map(np.logaddexp, log_times, log_leads))))
    one, two = (
        _from_earlier_start(dist, log_x, log_lead)
        for dist, log_lead in zip((first, second), log_leads, strict=True)
    )

    tolerance, of_lives = (_tolerance(x, first, second) for x in (_TOLERANCE, _RESIDUAL_TOLERANCE))
    log_ratio = np.subtract(two.logpdf, one.logpdf)
    known = ~np.isnan(log_ratio)
    phases = _phases(log_ratio[known], _noise(one.logpdf, two.logpdf, tolerance)[known])
    lives = _log_residual_lives((first, second), min(starts), np.exp(log_x))
    meanless = all(life[0] == np.inf for life in lives)
    return (
        _order("increasing" in phases, "decreasing" in phases),
        _pointwise(two.loghazard, one.loghazard, tolerance),
        "undefined" if meanless else _pointwise(lives[0], lives[1], of_lives),
        _pointwise(two.tails.logit, one.tails.logit, tolerance),
    )


def _log_residual_lives(
    dists: tuple[Distribution, ...], start: float, ages: np.ndarray
) -> list[np.ndarray]:
    """Each one's log mean residual life at `start`, and at some of these ages after it."""
    ages = np.append(0, ages[ages < np.inf])
    chosen = np.linspace(0, ages.size - 1, _RESIDUAL_BATCHES * _BATCH_SIZE).round().astype(int)
    batches = start + ages[chosen].reshape(_RESIDUAL_BATCHES, -1)
    return [np.log([mean_residual_life(dist, x) for x in batches]).ravel() for dist in dists]


def _from_earlier_start(dist: Distribution, log_x: np.ndarray, log_lead: float) -> Functions:
    """The distribution at times measured from exp(log_lead) before its support starts."""
    log_time = log_x + np.log(-np.expm1(log_lead - log_x))
    functions = jax.device_get(_evaluate(dist.family, theta_of(dist), log_time))
    # Too near the start, subtracting the lead has cancelled the time's digits.
    functions = jax.tree.map(
        lambda part: np.where(log_time > log_lead - 10, part, np.nan), functions
    )
    never = jnp.asarray(-np.inf)
    before_start = Functions(never, never, Tails(jnp.zeros(()), jnp.ones(()), never, jnp.zeros(())))
    return jax.tree.map(functools.partial(np.where, log_x < log_lead), before_start, functions)


def _noise(one: Any, two: Any, tolerance: float) -> np.ndarray:
    return tolerance * (1 + np.nan_to_num(np.maximum(np.abs(one), np.abs(two)), posinf=0))


def _pointwise(one: Any, two: Any, tolerance: float) -> str:
    noise = _noise(one, two, tolerance)
    return _order(bool((one < two - noise).any()), bool((one > two + noise).any()))


def _order(ever_smaller: bool, ever_larger: bool) -> str:
    if ever_smaller == ever_larger:
        return "neither" if ever_smaller else "equal"
    return "smaller" if ever_smaller else "larger"
