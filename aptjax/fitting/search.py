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
from aptjax.fitting.problem import Derivatives, Problem, symmetric
from aptjax.fitting.starts import start_count, starts_of
from aptjax.fitting.tiles import Tiles
from aptjax.models.model import Model
from aptjax.optimise.integers import Counts, minimise_over_counts
from aptjax.optimise.linear_algebra import combination
from aptjax.optimise.multistart import minimise
from aptjax.optimise.optima import Optimum, Solution, blank_unless_found, choose, worth_polishing
from aptjax.optimise.solvers import Solver
from aptjax.optimise.status import Status
from aptjax.optimise.termination import State
from aptjax.optimise.tolerances import tolerances
from aptjax.runtime.devices import Block
from aptjax.runtime.kernels import is_hasty, kernel
from aptjax.runtime.loops import while_loop
from aptjax.runtime.subexpressions import stored

# Where theta is clipped to what the precision holds, a search stalls just short of that value.
_NEARLY = 0.999


def search(solver: Solver, block: Block, problem: Problem, samples: Sample) -> Solution:
    """The solution for each sample along the first axis."""
    model = problem.model
    samples, anchors, valid = _survey(samples, problem.constraints)
    rows = problem.rows(samples)
    scale, width = rows.full.scale, min(block.tile, rows.full.width)

    def optima_under(constraints: Constraints, wanted: Array) -> Optimum:
        """Where each start of each wanted sample ends: the axes are sample, then start."""
        coordinates = Coordinates(anchors, constraints)
        starts, boxes, useful = starts_of(model, coordinates, wanted)

        def one_phase(now: _Phase) -> _Phase:
            tiles = Tiles(rows, None, now.is_condensed)
            objective = _Objective(problem, width, tiles, coordinates, scale, now.is_condensed)
            found = minimise(objective, now.starts, boxes, now.wanted, solver, block.slots)
            return _next_phase(now, found, useful, rows.can_condense, scale)

        first = _first_phase(starts, useful, rows.can_condense)
        states = while_loop(lambda now: now.busy, one_phase, first).states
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
    rows = problem.rows(_survey(samples, problem.constraints)[0])
    parts: list[np.ndarray] = []
    for first in range(0, len(theta), block.slots):
        index = np.minimum(first + np.arange(block.slots, dtype=np.int32), len(theta) - 1)
        tiles, width = Tiles(rows, index, np.asarray(False)), min(block.tile, rows.full.width)
        found = problem.derivatives(tiles, width, tuple(theta[index].T), hessian=True)
        parts.append(np.array(symmetric(found.second)).T)
    return np.concatenate(parts)


class _Phase(NamedTuple):
    """The searches to run: first on condensed rows, and then on the full data."""

    starts: Array
    wanted: Array
    is_condensed: Array
    states: State
    """Where the last phase's searches ended."""
    busy: Array


@kernel()
def _first_phase(starts: Array, useful: Array, can_condense: Array) -> _Phase:
    any_condense = can_condense.any()
    wanted = useful & (can_condense | ~any_condense)[:, None]
    states = jax.vmap(jax.vmap(State.at))(starts)
    return _Phase(starts, wanted, any_condense, states, jnp.asarray(True))


@kernel()
def _next_phase(
    last: _Phase, found: State, useful: Array, can_condense: Array, scale: Array
) -> _Phase:
    """The rough optima are polished. A sample too short to condense starts only now."""
    wanted = useful & (jax.vmap(worth_polishing)(found, scale) | ~can_condense[:, None])
    return _Phase(found.point, wanted, jnp.asarray(False), found, last.is_condensed)


@dataclass(frozen=True)
class _Objective:
    """A problem as the optimiser sees it: a function of the search coordinates for each sample."""

    problem: Problem
    width: int
    tiles: Tiles
    coordinates: Coordinates
    scale: Array
    is_rough: Array

    def take(self, index: Array) -> Self:
        coordinates, scale = _take((self.coordinates, self.scale), index)
        tiles = self.tiles._replace(samples=index)
        return replace(self, tiles=tiles, coordinates=coordinates, scale=scale)

    def evaluate(self, points: Array, *, hessian: bool) -> "_ChainRule":
        # Where compiling is most of the wait, the Hessian's kernels serve for gradients too.
        hessian |= is_hasty()
        theta = theta_derivatives(self.problem.model, hessian, self.coordinates, points)
        outer = self.problem.derivatives(self.tiles, self.width, theta.value, hessian=hessian)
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
        could_go_further = open_ended & ~at_limit & jnp.isinf(jnp.where(side > 0, upper, lower))
        theta = jnp.clip(jnp.clip(theta, least, most), lower, upper)
        return Optimum.of(state._replace(side=side), theta, could_go_further, scale)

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
    """One pass's constraints, and its samples. A count of NaN is left free, and 0 sits out."""
    here = (jnp.arange(constraints.lower.shape[-1]) == position)[None] & (count > 0)[:, None]
    hold = functools.partial(jnp.where, here, jnp.log(jnp.where(count > 0, count, 1))[:, None])
    lower, upper, init = constraints
    return Constraints(hold(lower), hold(upper), init), count != 0
