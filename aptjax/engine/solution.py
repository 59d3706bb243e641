"""What the searches found, and the choice among them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.engine.status import Status
from aptjax.engine.tolerances import tolerances

# Optima closer than this, in every leaf and relative to its size, are one optimum.
_SAME_OPTIMUM = 0.02


class Optimum(NamedTuple):
    """Where one search ended."""

    leaves: Any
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


def choose(optima: Optimum, scale: Array) -> Solution:
    """The best of one sample's optima, which lie along a first axis, and its rival."""
    limits = tolerances(optima.value.dtype)
    # Where several searches reach the same value, believe the one with the firmest verdict.
    doubt = jnp.select(
        [optima.status == Status.CONVERGED, optima.status == Status.FLAT],
        [limits.gain / 2, limits.gain],
        jnp.where(optima.status == Status.NOT_CONVERGED, limits.slack, 0),
    )
    merit = optima.merit + doubt.astype(scale.dtype) * scale
    answers = jnp.isfinite(merit) & (optima.status != Status.NO_SOLUTION)
    best = _lowest(optima, jnp.where(answers | ~answers.any(), merit, jnp.inf))
    apart = jnp.abs(optima.leaves - best.leaves) > _SAME_OPTIMUM * (1 + jnp.abs(best.leaves))
    distinct = apart.any(-1) | (best.status != Status.CONVERGED)
    rivals = answers & (optima.status == Status.CONVERGED) & distinct
    rival = _lowest(optima, jnp.where(rivals, merit, jnp.inf))
    missing = jnp.where(rivals.any(), 0, jnp.inf).astype(scale.dtype)
    return Solution(best, rival._replace(value=rival.value + missing, merit=rival.merit + missing))


def _lowest(optima: Optimum, merit: Array) -> Optimum:
    index = jnp.argmin(jnp.where(jnp.isnan(merit), jnp.inf, merit))
    return jax.tree.map(lambda part: part[index], optima)
