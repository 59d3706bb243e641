"""One iteration of a descent.

The exact Hessian at the starting point gives a preconditioner. In its directions the solver takes a
few steps, inside the trust region, and the best point that it visits is kept. The first step is the
Newton step, shortened to the region's radius. Once it has arrived it takes no more.
`termination` then judges the result.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.linear_algebra import Preconditioner, either, max_norm, precondition
from aptjax.optimise.objective import Box, Evaluation, Objective
from aptjax.optimise.solvers import Solver, SolverState
from aptjax.optimise.tolerances import tolerances
from aptjax.runtime.loops import while_loop

# All of an iteration's steps together stay within this many radii of its start, for up to three
# coordinates. Each direction may add a radius, so with more the region grows in proportion.
# Otherwise it would cut the Newton step short in only some coordinates, and so turn it uphill.
_REACH = 2.0
ROUGH_STEP = 5e-3
"""A rough optimum is near enough once the next Newton step is shorter than this,"""
# and promises less than this share of the scale. In a narrow valley even a short step promises
# much, and may not give it.
_ROUGH_GAIN = 2e-4


class Iterate(NamedTuple):
    """A point that was evaluated."""

    point: Array
    value: Array
    """Infinite wherever the value or the gradient is not finite."""
    gradient: Array
    steepness: Array
    """The squared length of the preconditioned gradient."""


class Region(NamedTuple):
    """The trust region, and all else that stays the same throughout an iteration."""

    start: Iterate
    box: Box
    free: Array
    preconditioner: Preconditioner
    low: Array
    high: Array
    noise: Array
    """Values that differ by less than this are equal but for rounding."""
    first_step: Array
    """The length of the Newton step, as it was taken."""


class Progress(NamedTuple):
    """How far an iteration has come."""

    best: Iterate
    newton_helped: Array
    """Whether the first step went downhill."""
    proposed: Array
    """The point that the solver wants next."""
    point: Array
    """The nearest point to that inside the region."""


class _Steps(NamedTuple):
    progress: Progress
    solver_state: SolverState
    taken: Array
    busy: Array


def iterate(
    solver: Solver, objective: Objective, point: Array, radius: Array, is_rough: Array
) -> tuple[Region, Progress]:
    def step(steps: _Steps) -> _Steps:
        found = objective.evaluate(steps.progress.point, is_rough, hessian=False)
        return _step(solver, region, steps, found, objective.scale, is_rough)

    found = objective.evaluate(point, is_rough, hessian=True)
    region, steps = _begin(solver, found, objective.box, point, radius, objective.scale, is_rough)
    return region, while_loop(lambda steps: steps.busy, step, steps).progress


def has_arrived(newton_length: Array, moved: Array) -> Array:
    """Whether the next Newton step is so short that its end need not be evaluated."""
    shortest = tolerances(moved.dtype).step
    # That step errs by its length times the change in the Hessian, which grows with the move.
    # The error should be a thousandth of the tolerance, so that estimates have eight digits.
    return (newton_length < shortest) & (newton_length * moved < shortest / 1000)


def _has_roughly_arrived(preconditioner: Preconditioner, slopes: Array, scale: Array) -> Array:
    is_short = max_norm(preconditioner.newton_step(slopes)) < ROUGH_STEP
    return is_short & (preconditioner.newton_gain(slopes) < _ROUGH_GAIN * scale)


def is_near_an_optimum(preconditioner: Preconditioner, slopes: Array, scale: Array) -> Array:
    is_curved = preconditioner.least_curvature > tolerances(scale.dtype).singular * scale
    return is_curved & _has_roughly_arrived(preconditioner, slopes, scale)


def is_free(box: Box, point: Array, gradient: Array) -> Array:
    """Which coordinates are neither fixed nor pressed against a face of the box."""
    pressed = (point <= box.low) & (gradient >= 0) | (point >= box.high) & (gradient <= 0)
    return (box.low < box.high) & ~pressed


@functools.partial(jax.jit, static_argnums=0)
def _begin(
    solver: Solver,
    found: Evaluation,
    box: Box,
    point: Array,
    radius: Array,
    scale: Array,
    is_rough: Array,
) -> tuple[Region, _Steps]:
    limits = tolerances(point.dtype)
    value, gradient = found.value, found.gradient
    free = is_free(box, point, gradient)
    preconditioner = precondition(
        found.hessian, gradient, free, radius, limits.floor * scale, limits.noise
    )
    start, slopes = _iterate_at(preconditioner, point, value, gradient, free)
    reach = _REACH * max(len(point) / 3, 1) * radius
    low, high = jnp.maximum(box.low, point - reach), jnp.minimum(box.high, point + reach)
    solver_state = solver.start(value, slopes)
    proposed = point + preconditioner.step(solver_state.proposal)
    first = jnp.clip(proposed, low, high)
    noise = limits.noise * (scale + jnp.abs(value))
    region = Region(start, box, free, preconditioner, low, high, noise, max_norm(first - point))
    progress = Progress(start, radius < 0, proposed, first)
    is_there = is_rough & is_near_an_optimum(preconditioner, slopes, scale)
    return region, _Steps(progress, solver_state, jnp.int32(0), ~is_there)


@functools.partial(jax.jit, static_argnums=0)
def _step(
    solver: Solver, region: Region, steps: _Steps, found: Evaluation, scale: Array, is_rough: Array
) -> _Steps:
    best, newton_helped, proposed, point = steps.progress
    value, gradient = found.value, found.gradient
    # A coordinate that the region has stopped cannot follow its gradient.
    movable = region.free & ~(gradient * (proposed - point) < 0)
    new, slopes = _iterate_at(region.preconditioner, point, value, gradient, movable)
    # Between values that tie but for rounding, the gradient tells which is nearer the optimum.
    no_worse = new.value <= best.value + region.noise
    better = (new.value < best.value - region.noise) | no_worse & (new.steepness < best.steepness)
    solver_state = solver.tell(steps.solver_state, value, slopes)
    step = region.preconditioner.step(solver_state.proposal)
    proposed = region.start.point + step
    progress = Progress(
        best=either(better, new, best),
        newton_helped=jnp.where(steps.taken == 0, no_worse, newton_helped),
        proposed=proposed,
        point=jnp.clip(proposed, region.low, region.high),
    )
    newton_length = max_norm(region.preconditioner.newton_step(slopes))
    arrived = is_rough & _has_roughly_arrived(region.preconditioner, slopes, scale)
    arrived |= has_arrived(newton_length, max_norm(point - region.start.point))
    taken = steps.taken + 1
    return _Steps(progress, solver_state, taken, ~(better & arrived) & (taken < solver.steps))


def _iterate_at(
    preconditioner: Preconditioner, point: Array, value: Array, gradient: Array, movable: Array
) -> tuple[Iterate, Array]:
    """The iterate, and the slopes along the preconditioner's directions."""
    slopes = preconditioner.gradient(jnp.where(movable, gradient, 0))
    steepness = jnp.sum(slopes * slopes)
    value = jnp.where(jnp.isfinite(value + steepness), value, jnp.inf)
    return Iterate(point, value, gradient, steepness), slopes
