"""What the searches found, and the choice among them."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.engine.constraints import Constraints
from aptjax.engine.descent import Descent
from aptjax.engine.stages import stage
from aptjax.engine.status import Status
from aptjax.engine.tolerances import tolerances
from aptjax.estimators.likelihood import negative_loglik
from aptjax.families.family import Family

# Optima closer than this, in every leaf and relative to its size, are one optimum.
_SAME_OPTIMUM = 0.02
# Within this distance of the anchors, no parameter is anywhere near a limit.
_CENTRAL = 3.0
# A search stalls just short of a limit that is no face of its box.
_NEARLY = 0.999


class Optimum(NamedTuple):
    """Where one search ended."""

    theta: Any
    """Along a last axis, in the family's order."""
    point: Any
    """The same place in search coordinates."""
    value: Any
    status: Any
    edge: Any
    """For each parameter: −1 or 1 if it is on, or running to, its lower or upper limit."""
    unbounded: Any
    """Whether the objective is still falling steadily at such a limit."""
    merit: Any
    """What ranks optima, lowest first: the value, or among roots, −log-likelihood."""


class Solution(NamedTuple):
    """The answer for one sample."""

    best: Optimum
    rival: Optimum
    """The best interior optimum other than `best`. Its value is inf if there is none."""


def optima_of(family: Family, constraints: Constraints, states: Descent, scale: Array) -> Optimum:
    """Finished searches in terms of the parameters. Axes are sample, then start."""
    return _optima_of(_limits(family, scale.dtype), constraints, states, scale)


class _Limits(NamedTuple):
    least: np.ndarray
    """The lowest leaf that the search can reach."""
    most: np.ndarray
    open_ended: np.ndarray


@functools.cache
def _limits(family: Family, dtype: np.dtype) -> _Limits:
    parameters = family.parameters.values()
    least, most = np.array([p.theta_range(dtype) for p in parameters], dtype).T
    return _Limits(least, most, np.array([p.open_ended for p in parameters]))


@stage()
def _optima_of(limits: _Limits, constraints: Constraints, states: Descent, scale: Array) -> Optimum:
    def of_one(constraints: Constraints, state: Descent, scale: Array) -> Optimum:
        lower, upper, _ = constraints
        theta = state.theta
        # A measured parameter can reach the end of what the precision holds inside its box.
        above, below = theta >= limits.most * _NEARLY, theta <= limits.least * _NEARLY
        limit = jnp.where(limits.open_ended, above.astype(int) - below, 0)
        limit *= ~constraints.fixed
        edge = jnp.where(limit != 0, limit, state.heading).astype(jnp.int8)
        falling = -edge * state.gradient > 100 * tolerances(scale.dtype).slack * scale
        no_bound = (limit == 0) & jnp.isinf(jnp.where(edge > 0, upper, lower))
        return Optimum(
            theta=jnp.clip(jnp.clip(theta, limits.least, limits.most), lower, upper),
            point=state.point,
            value=state.value,
            status=jnp.where(edge.any(), Status.BOUNDARY.value, state.status).astype(jnp.int32),
            edge=edge,
            unbounded=(falling & no_bound & limits.open_ended).any(),
            merit=state.value,
        )

    return jax.vmap(jax.vmap(of_one, (None, 0, None)))(constraints, states, scale)


@stage(static=1)
def ranked_as_roots(family: Family, optima: Optimum, samples: Sample, scale: Array) -> Optimum:
    """Only a root is an answer, and of several, the likeliest is best."""

    def unlikeliness(sample: Sample, theta: Array) -> Array:
        return jax.lax.map(lambda at: negative_loglik(family, tuple(at), sample), theta)

    is_root = optima.value < tolerances(scale.dtype).gain * scale[:, None]
    # A root under which an observation is impossible is still a root.
    merit = jnp.fmin(jax.vmap(unlikeliness)(samples, optima.theta), jnp.finfo(scale.dtype).max / 2)
    return optima._replace(
        status=jnp.where(is_root, optima.status, Status.NO_SOLUTION.value),
        merit=jnp.where(is_root, merit, optima.value),
    )


@stage()
@jax.vmap
def choose_each(optima: Optimum, valid: Array, scale: Array) -> Solution:
    return blank_unless_found(choose(optima, scale), valid)


def blank_unless_found(solution: Solution, valid: Array) -> Solution:
    best = solution.best
    found = valid & jnp.isfinite(best.value)
    failure = jnp.where(valid, Status.NOT_CONVERGED.value, Status.INVALID_DATA.value)
    best = best._replace(
        theta=jnp.where(found, best.theta, jnp.nan),
        value=jnp.where(found, best.value, jnp.nan),
        status=jnp.where(found, best.status, failure).astype(jnp.int32),
        edge=best.edge * found,
    )
    return solution._replace(best=best)


def choose(optima: Optimum, scale: Array) -> Solution:
    """The best of one sample's optima, which lie along a first axis, and its rival."""
    limits = tolerances(optima.value.dtype)
    # Where several searches reach the same value, believe the one with the firmest verdict. A
    # ridge that is already flat at the centre reaches the boundary too, but gains nothing by it.
    central = jnp.abs(optima.point).max(-1) < _CENTRAL
    doubt = jnp.select(
        [optima.status == Status.CONVERGED, optima.status == Status.FLAT],
        [limits.gain / 2, jnp.where(central, -limits.slack, limits.gain)],
        jnp.where(optima.status == Status.NOT_CONVERGED, limits.slack, 0),
    )
    merit = optima.merit + doubt.astype(scale.dtype) * scale
    answers = jnp.isfinite(merit) & (optima.status != Status.NO_SOLUTION)
    best = _lowest(optima, jnp.where(answers | ~answers.any(), merit, jnp.inf))
    apart = jnp.abs(optima.theta - best.theta) > _SAME_OPTIMUM * (1 + jnp.abs(best.theta))
    distinct = apart.any(-1) | (best.status != Status.CONVERGED)
    rivals = answers & (optima.status == Status.CONVERGED) & distinct
    rival = _lowest(optima, jnp.where(rivals, merit, jnp.inf))
    missing = jnp.where(rivals.any(), 0, jnp.inf).astype(scale.dtype)
    return Solution(best, rival._replace(value=rival.value + missing, merit=rival.merit + missing))


def _lowest(optima: Optimum, merit: Array) -> Optimum:
    index = jnp.argmin(jnp.where(jnp.isnan(merit), jnp.inf, merit))
    return jax.tree.map(lambda part: part[index], optima)
