"""From sorted samples to their best optima, as one pure function that is made of kernels.

This is where a problem meets the optimiser: it is restated in search coordinates, given its starts,
and minimised, and the optima are read back as parameters.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Rows
from aptjax.estimators.likelihood import negative_loglik
from aptjax.families.anchors import Anchors
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.coordinates import Coordinates, anchors_of, theta_derivatives
from aptjax.fitting.problem import Derivatives, Problem, symmetric
from aptjax.fitting.starts import start_count, starts_of
from aptjax.models.model import Model
from aptjax.optimise.integers import Counts, minimise_over_counts
from aptjax.optimise.linear_algebra import combination
from aptjax.optimise.multistart import minimise
from aptjax.optimise.optima import Optimum, Solution, blank_unless_found, choose
from aptjax.optimise.solvers import Solver
from aptjax.optimise.status import Status
from aptjax.optimise.termination import State
from aptjax.optimise.tolerances import tolerances
from aptjax.runtime.devices import Block
from aptjax.runtime.kernels import kernel
from aptjax.runtime.subexpressions import stored

# A search stalls just short of a limit that is no face of its box.
_NEARLY = 0.999


def search(solver: Solver, block: Block, problem: Problem, samples: Sample) -> Solution:
    """The solution for each sample along the first axis."""
    model = problem.model
    samples, anchors, valid = _survey(samples, problem.constraints)
    rows = problem.rows(samples)

    def optima_under(constraints: Constraints, wanted: Array) -> Optimum:
        """Where each start of each wanted sample ends: the axes are sample, then start."""
        coordinates = Coordinates(anchors, constraints)
        objective = _Objective(problem, block.tile(rows.width), coordinates, rows)
        starts, boxes, useful = starts_of(model, coordinates, wanted)
        states = minimise(objective, starts, boxes, useful, solver, block.slots)
        optima = _optima(model, coordinates, states, rows.scale)
        if problem.estimator.seeks_root:
            return _ranked_as_roots(model, optima, samples, rows.scale)
        return optima

    if model.continuous.all():
        return _choose(optima_under(problem.constraints, valid), valid, rows.scale)
    position = int(np.argmin(model.continuous))
    return minimise_over_counts(
        lambda count: optima_under(*_holding_count(position, problem.constraints, count)),
        (start_count(model), len(model.parameters)),
        position,
        _counts(model, position, problem.constraints),
        valid,
        rows.scale,
    )


def hessians_at(block: Block, problem: Problem, samples: Sample, theta: np.ndarray) -> np.ndarray:
    """Each concrete sample's Hessian in theta. A block at a time, so the search's kernels serve."""
    samples, anchors, _ = _survey(samples, problem.constraints)
    rows = problem.rows(samples)
    whole = _Objective(
        problem, block.tile(rows.width), Coordinates(anchors, problem.constraints), rows
    )
    parts: list[np.ndarray] = []
    for first in range(0, len(theta), block.slots):
        index = np.minimum(first + np.arange(block.slots, dtype=np.int32), len(theta) - 1)
        own = whole.take(index)
        found = own.problem.derivatives(own.rows, tuple(theta[index].T), own.tile, hessian=True)
        parts.append(np.array(symmetric(found.second)).T)
    return np.concatenate(parts)


@dataclass(frozen=True)
class _Objective:
    """A problem as the optimiser sees it: a function of the search coordinates for each sample."""

    problem: Problem
    tile: int
    coordinates: Coordinates
    rows: Rows

    @property
    def scale(self) -> Array:
        return self.rows.scale

    def take(self, index: Any) -> Self:
        penalty, structure = jax.tree.flatten(self.problem.penalty)
        coordinates, rows, penalty = _take(self.coordinates, self.rows, penalty, index)
        problem = replace(self.problem, penalty=jax.tree.unflatten(structure, penalty))
        return replace(self, problem=problem, coordinates=coordinates, rows=rows)

    def evaluate(self, points: Array, *, hessian: bool) -> "_ChainRule":
        theta = theta_derivatives(self.problem.model, hessian, self.coordinates, points)
        outer = self.problem.derivatives(self.rows, theta.value, self.tile, hessian=hessian)
        return _ChainRule(outer, theta)


class _ChainRule(NamedTuple):
    """The objective as a function of theta, and theta as a function of the coordinates.

    The two are separate kernels, so that every method shares a model's coordinates. The optimiser's
    own kernels put them together as they read these properties.
    """

    objective: Derivatives
    theta: Derivatives

    @property
    def value(self) -> Array:
        return self.objective.value

    @property
    def gradient(self) -> Array:
        return stored(combination(self.objective.first, self.theta.first))

    @property
    def hessian(self) -> Array:
        jacobian = self.theta.first
        halfway = [combination(row, jacobian)[None] for row in symmetric(self.objective.second)]
        bend = combination(self.objective.first, self.theta.second)
        return stored(bend + combination([row[:, None] for row in jacobian], halfway))


@kernel()
@jax.vmap
def _survey(sample: Sample, constraints: Constraints) -> tuple[Sample, Anchors, Array]:
    padded = sample.padded()
    return padded, anchors_of(padded), (sample.size > 0) & constraints.sound


@kernel()
def _take(coordinates: Coordinates, rows: Rows, penalty: list[Array], index: Array) -> Any:
    """The coordinates get the slots as their last axis, like the points."""
    coordinates, rows, penalty = jax.tree.map(
        lambda part: part.at[index].get(mode="promise_in_bounds"), (coordinates, rows, penalty)
    )
    return jax.tree.map(jnp.transpose, coordinates), rows, penalty


@kernel(static=1)
def _optima(model: Model, coordinates: Coordinates, states: State, scale: Array) -> Optimum:
    """Finished searches in terms of the parameters."""
    parameters = model.parameters.values()
    least, most = np.array([p.theta_range(scale.dtype) for p in parameters], scale.dtype).T
    open_ended = np.array([parameter.open_ended for parameter in parameters])

    def of_one(coordinates: Coordinates, state: State, scale: Array) -> Optimum:
        theta = jnp.stack(coordinates.theta(model, state.point))
        lower, upper, _ = constraints = coordinates.constraints
        # A parameter can reach the end of what the precision holds while still inside its box.
        limit = jnp.where(theta >= most * _NEARLY, 1, jnp.where(theta <= least * _NEARLY, -1, 0))
        at_limit = (limit != 0) & open_ended & ~constraints.fixed
        side = jnp.where(at_limit, limit, state.side)
        goes_on = open_ended & ~at_limit & jnp.isinf(jnp.where(side > 0, upper, lower))
        theta = jnp.clip(jnp.clip(theta, least, most), lower, upper)
        return Optimum.of(state._replace(side=side), theta, goes_on, scale)

    return jax.vmap(jax.vmap(of_one, (None, 0, None)))(coordinates, states, scale)


@kernel(static=1)
def _ranked_as_roots(model: Model, optima: Optimum, samples: Sample, scale: Array) -> Optimum:
    """Only a root is an answer, and of several, the one with the highest likelihood is best."""

    def of_each_start(sample: Sample, theta: Array) -> Array:
        return jax.lax.map(lambda at: negative_loglik(model, tuple(at), sample), theta)

    is_root = optima.value < tolerances(scale.dtype).gain * scale[:, None]
    # A root under which an observation is impossible is still a root.
    merit = jnp.fmin(jax.vmap(of_each_start)(samples, optima.theta), jnp.finfo(scale.dtype).max / 2)
    return optima._replace(
        status=jnp.where(is_root, optima.status, Status.NO_SOLUTION.value),
        merit=jnp.where(is_root, merit, optima.value),
    )


@kernel()
@jax.vmap
def _choose(optima: Optimum, valid: Array, scale: Array) -> Solution:
    return blank_unless_found(choose(optima, scale), valid)


@kernel(static=2)
def _counts(model: Model, position: int, constraints: Constraints) -> Counts:
    _, ceiling = list(model.parameters.values())[position].search_range(constraints.lower.dtype)
    lower, upper = (jnp.round(jnp.exp(end[:, position])) for end in constraints[:2])
    least = jnp.maximum(lower, 1)
    return Counts(least, jnp.maximum(jnp.minimum(upper, round(math.exp(ceiling))), least))


@kernel(static=1)
def _holding_count(
    position: int, constraints: Constraints, count: Array
) -> tuple[Constraints, Array]:
    """The constraints for one pass over the counts, and which samples take part in it."""
    here = (jnp.arange(constraints.lower.shape[-1]) == position)[None] & (count > 0)[:, None]
    hold = functools.partial(jnp.where, here, jnp.log(jnp.where(count > 0, count, 1))[:, None])
    lower, upper, init = constraints
    return Constraints(hold(lower), hold(upper), init), count != 0
