"""Where a function's searches ended, and the choice among them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.objective import CENTRAL
from aptjax.optimise.status import Status
from aptjax.optimise.termination import Ending
from aptjax.optimise.tolerances import tolerances

# Optima closer than this in every parameter, relative to its size, are one optimum.
_SAME_OPTIMUM = 0.02
# An objective is still falling if its slope is this many times what counts as stationary.
_STILL_FALLING = 100


class Optimum(NamedTuple):
    """Where one search ended."""

    theta: Any
    """The problem's own parameters, along a last axis."""
    point: Any
    """The same place in the coordinates of the search."""
    value: Any
    status: Any
    side: Any
    """For each parameter: −1 or 1 if it is on, or running to, its lower or upper limit."""
    unbounded: Any
    """Whether the objective is still falling steadily at such a limit."""
    merit: Any
    """What ranks optima, lowest first. It is the value, unless the problem knows better."""

    @classmethod
    def none(cls, shape: tuple[int, ...], dtype: Any) -> "Optimum":
        """Of searches that found nothing. `shape` is theta's."""
        zeros, value = jnp.zeros(shape, dtype), jnp.full(shape[:-1], jnp.inf, dtype)
        status = jnp.full(shape[:-1], Status.NOT_CONVERGED.value, jnp.int32)
        return cls(zeros, zeros, value, status, zeros.astype(jnp.int8), value < 0, value)

    @classmethod
    def of(cls, ending: Ending, theta: Array, could_go_further: Array, scale: Array) -> "Optimum":
        """`could_go_further` marks the coordinates whose face is only where the search ends."""
        slope = -ending.side * ending.gradient
        falling = slope > _STILL_FALLING * tolerances(scale.dtype).slack * scale
        status = jnp.where((ending.side != 0).any(), Status.BOUNDARY.value, ending.status)
        return cls(
            theta=theta,
            point=ending.point,
            value=ending.value,
            status=status.astype(jnp.int32),
            side=ending.side.astype(jnp.int8),
            unbounded=(falling & could_go_further).any(),
            merit=ending.value,
        )


class Solution(NamedTuple):
    """The answer for one function."""

    best: Optimum
    rival: Optimum
    """The best interior optimum other than `best`. Its value is inf if there is none."""


@jax.jit
def choose(optima: Optimum, scale: Array) -> Solution:
    """The best of one function's optima, which lie along a first axis, and its rival."""
    limits = tolerances(optima.value.dtype)
    # Among equal values, a handicap prefers FLAT near the centre (such a ridge reaches the boundary
    # too, but gains nothing there), then BOUNDARY, FLAT elsewhere, CONVERGED, and NOT_CONVERGED.
    central = jnp.abs(optima.point).max(-1) < CENTRAL
    flat = jnp.where(central, -limits.slack, limits.gain / 4)
    handicap = jnp.where(optima.status == Status.FLAT.value, flat, 0)
    handicap = jnp.where(optima.status == Status.CONVERGED.value, limits.gain / 2, handicap)
    handicap = jnp.where(optima.status == Status.NOT_CONVERGED.value, limits.slack, handicap)
    merit = optima.merit + handicap.astype(scale.dtype) * scale
    answers = jnp.isfinite(merit) & (optima.status != Status.NO_SOLUTION.value)
    best = _lowest(optima, jnp.where(answers | ~answers.any(), merit, jnp.inf))
    apart = jnp.abs(optima.theta - best.theta[None]) > _SAME_OPTIMUM * (1 + abs(best.theta[None]))
    distinct = apart.any(-1) | (best.status != Status.CONVERGED.value)
    rivals = answers & (optima.status == Status.CONVERGED.value) & distinct
    rival = _lowest(optima, jnp.where(rivals, merit, jnp.inf))
    missing = jnp.where(rivals.any(), 0, jnp.inf).astype(scale.dtype)
    return Solution(best, rival._replace(value=rival.value + missing, merit=rival.merit + missing))


def blank_unless_found(solution: Solution, valid: Array) -> Solution:
    """NaN in place of the best optimum, if the function is not valid or had no finite value."""
    best = solution.best
    found = valid & jnp.isfinite(best.value)
    failure = jnp.where(valid, Status.NOT_CONVERGED.value, Status.INVALID_DATA.value)
    best = best._replace(
        theta=jnp.where(found, best.theta, jnp.nan),
        value=jnp.where(found, best.value, jnp.nan),
        status=jnp.where(found, best.status, failure).astype(jnp.int32),
        side=jnp.where(found, best.side, 0),
    )
    return solution._replace(best=best)


def _lowest(optima: Optimum, merit: Array) -> Optimum:
    index = jnp.argmin(jnp.where(jnp.isnan(merit), jnp.inf, merit))
    return jax.tree.map(lambda part: part[index], optima)
