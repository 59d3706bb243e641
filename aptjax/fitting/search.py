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
from aptjax.estimators.likelihood import negative_loglik
from aptjax.families.anchors import Anchors
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.coordinates import Coordinates, anchors_of, theta_derivatives
from aptjax.fitting.levels import Levels
from aptjax.fitting.problem import Derivatives, Problem, symmetric
from aptjax.fitting.starts import start_count, starts_of
from aptjax.models.model import Model
from aptjax.optimise.integers import Counts, minimise_over_counts
from aptjax.optimise.linear_algebra import combination
from aptjax.optimise.multistart import minimise
from aptjax.optimise.optima import Optimum, Solution, are_distinct, blank_unless_found, choose
from aptjax.optimise.solvers import Solver
from aptjax.optimise.status import Status
from aptjax.optimise.termination import State
from aptjax.optimise.tolerances import tolerances
from aptjax.runtime.devices import Block
from aptjax.runtime.kernels import kernel
from aptjax.runtime.loops import while_loop
from aptjax.runtime.subexpressions import stored

# A search stalls just short of a limit that is no face of its box.
_NEARLY = 0.999


def search(solver: Solver, block: Block, problem: Problem, samples: Sample) -> Solution:
    """The solution for each sample along the first axis."""
    model = problem.model
    samples, anchors, valid = _survey(samples, problem.constraints)
    levels = problem.levels(samples)
    scale = levels.scale

    def optima_under(constraints: Constraints, wanted: Array) -> Optimum:
        """Where each start of each wanted sample ends: the axes are sample, then start."""
        coordinates = Coordinates(anchors, constraints)
        starts, boxes, useful = starts_of(model, coordinates, wanted)

        def one_level(now: _Level) -> _Level:
            at_level = levels._replace(is_condensed=now.is_condensed)
            objective = _Objective(
                problem, block.tile(levels.width), at_level, coordinates, scale, now.is_condensed
            )
            return _next_level(
                now, minimise(objective, now.starts, boxes, now.wanted, solver, block.slots)
            )

        first = _first_level(starts, useful, levels._replace(rows=None, covariates=None))
        states = while_loop(lambda now: now.busy, one_level, first).states
        optima = _optima(model, coordinates, states, scale)
        if problem.estimator.seeks_root:
            return _ranked_as_roots(model, optima, samples, scale)
        return optima

    if model.continuous.all():
        return _choose(optima_under(problem.constraints, valid), valid, scale)
    position = int(np.argmin(model.continuous))
    return minimise_over_counts(
        lambda count: optima_under(*_holding_count(position, problem.constraints, count)),
        (start_count(model), len(model.parameters)),
        position,
        _counts(model, position, problem.constraints),
        valid,
        scale,
    )


def hessians_at(block: Block, problem: Problem, samples: Sample, theta: np.ndarray) -> np.ndarray:
    """Each concrete sample's Hessian in theta. A block at a time, so the search's kernels serve."""
    levels, parts = problem.levels(_survey(samples, problem.constraints)[0]), []
    for first in range(0, len(theta), block.slots):
        index = np.minimum(first + np.arange(block.slots, dtype=np.int32), len(theta) - 1)
        at, tile = tuple(theta[index].T), block.tile(levels.width)
        found = problem.derivatives(levels, index, at, tile, hessian=True)
        parts.append(np.array(symmetric(found.second)).T)
    return np.concatenate(parts)


class _Level(NamedTuple):
    """One round of searches: the first from every start, and the next from where those ended."""

    starts: Array
    wanted: Array
    is_condensed: Array
    states: State
    busy: Array


@kernel()
def _first_level(starts: Array, wanted: Array, levels: Levels) -> _Level:
    states = jax.vmap(jax.vmap(State.at))(starts)
    return _Level(starts, wanted, levels.can_condense, states, jnp.asarray(True))


@kernel()
@functools.partial(jax.vmap, in_axes=(_Level(0, 0, 0, 0, None), 0), out_axes=0)
def _each_next(level: _Level, found: State) -> _Level:
    ran = level.wanted.any()
    states = jax.tree.map(lambda new, old: jnp.where(ran, new, old), found, level.states)
    wanted = level.wanted & level.is_condensed & are_distinct(found)
    return _Level(found.point, wanted, jnp.asarray(False), states, wanted.any())


@kernel()
def _next_level(level: _Level, found: State) -> _Level:
    level = _each_next(level, found)
    return level._replace(busy=level.busy.any())


@dataclass(frozen=True)
class _Objective:
    """A problem as the optimiser sees it: a function of the search coordinates for each sample."""

    problem: Problem
    tile: int
    levels: Levels
    coordinates: Coordinates
    scale: Array
    is_rough: Array
    index: Any = None

    def take(self, index: Array) -> Self:
        coordinates, scale, is_rough = _take((self.coordinates, self.scale, self.is_rough), index)
        return replace(self, coordinates=coordinates, scale=scale, is_rough=is_rough, index=index)

    def evaluate(self, points: Array, *, hessian: bool) -> "_ChainRule":
        theta = theta_derivatives(self.problem.model, hessian, self.coordinates, points)
        outer = self.problem.derivatives(
            self.levels, self.index, theta.value, self.tile, hessian=hessian
        )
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
def _take(tree: Any, index: Array) -> Any:
    """These samples' entries, with the slots as their last axis."""
    return jax.tree.map(lambda part: part.at[index].get(mode="promise_in_bounds").T, tree)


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
