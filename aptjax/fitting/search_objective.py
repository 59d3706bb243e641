"""A problem as the optimiser sees it: a function of one sample's search coordinates."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.data.lifetimes import Lifetimes
from aptjax.fitting.chain_rule import in_coordinates, theta_at
from aptjax.fitting.coordinates import Coordinates
from aptjax.fitting.problem import Problem
from aptjax.fitting.tiles import Tiles
from aptjax.optimise.objective import Box, Evaluation, Objective

# For a likelihood, this is one unit of its logarithm for each failure.
_BARRIER = 1.0


def objective_for(
    problem: Problem, data: Lifetimes, tiles: Tiles, coordinates: Coordinates, box: Box
) -> Objective:
    # Every root is as low as any other, however high the ridge between them.
    barrier = math.inf if problem.estimator.seeks_root else _BARRIER
    evaluate = functools.partial(_evaluate, problem, tiles, coordinates)
    return Objective(evaluate, box, tiles.full.scale, barrier, _is_irregular(data))


@functools.partial(jax.jit, static_argnames="hessian")
def _evaluate(
    problem: Problem,
    tiles: Tiles,
    coordinates: Coordinates,
    point: Array,
    is_rough: Array,
    *,
    hessian: bool,
) -> Evaluation:
    theta, units, inner = theta_at(problem.model, coordinates, point, hessian)
    outer = problem.derivatives(tiles, is_rough, theta, units, hessian)
    return in_coordinates(coordinates.whitening, inner, outer)


def _is_irregular(data: Lifetimes) -> Array:
    """Truncation and intervals hide parts of a distribution, which frees its limits."""
    hides = False if data.entry is None else data.entry > 0
    hides |= False if data.upper is None else (data.upper > data.time) & (data.upper < jnp.inf)
    hides |= False if data.cutoff is None else data.cutoff < jnp.inf
    return jnp.any(hides)
