"""One round for a block of searches: whiten with the exact Hessian, then take a few steps.

Every array's last axis is the slot.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.engine.chart import Box
from aptjax.engine.solvers import Solver, Walk
from aptjax.engine.stages import repeat, stage
from aptjax.engine.surface import Reading, Surface
from aptjax.engine.tolerances import tolerances
from aptjax.engine.vectors import longest, total
from aptjax.engine.whitening import Whitening, whiten
from aptjax.special.elementary import stored

# All of a round's steps together stay within this many radii.
_ROUND_RADII = 2.0


class Trial(NamedTuple):
    """A point that was evaluated."""

    point: Array
    theta: Array
    value: Array
    gradient: Array
    steepness: Array
    """The squared length of the whitened gradient."""


class Frame(NamedTuple):
    """What stays the same throughout a round."""

    start: Trial
    jacobian: Array
    """Of the leaves at the start, a row for each coordinate."""
    free: Array
    whitening: Whitening
    low: Array
    high: Array
    noise: Array
    first_stride: Array


class Progress(NamedTuple):
    """How far a round has come."""

    best: Trial
    first_helped: Array
    """Whether the first step, the capped Newton step, went downhill."""
    wanted: Array
    """The point that the solver wants next."""
    point: Array
    """The nearest to it that is allowed."""


class _Steps(NamedTuple):
    progress: Progress
    walk: Walk
    is_first: Array


def run_round(
    solver: Solver, surface: Surface, boxes: Box, points: Array, radii: Array
) -> tuple[Frame, Progress]:
    def step(steps: _Steps) -> _Steps:
        return _step(solver, frames, steps, surface.read(steps.progress.point))

    reading = surface.read(points, hessian=True)
    frames, steps = _begin(solver, reading, boxes, points, radii, surface.tables.scale)
    return frames, repeat(solver.steps, step, steps).progress


def is_free(box: Box, point: Array, gradient: Array) -> Array:
    """Which coordinates are neither fixed nor pressed against a face of the box."""
    pressed = (point <= box.low) & (gradient >= 0) | (point >= box.high) & (gradient <= 0)
    return (box.low < box.high) & ~pressed


@stage(static=1)
def _begin(
    solver: Solver, reading: Reading, box: Box, point: Array, radius: Array, scale: Array
) -> tuple[Frame, _Steps]:
    limits = tolerances(point.dtype)
    gradient, hessian = reading.gradient, reading.hessian
    free = is_free(box, point, gradient)
    whitening = whiten(hessian, gradient, free, radius, limits.floor * scale, limits.noise)
    start, whitened = _trial(whitening, point, reading, free)
    low = jnp.maximum(box.low, point - _ROUND_RADII * radius)
    high = jnp.minimum(box.high, point + _ROUND_RADII * radius)
    walk = solver.start(reading.value, whitened)
    wanted = stored(point + whitening.move(walk.proposal))
    first = jnp.clip(wanted, low, high)
    frame = Frame(
        start=start,
        jacobian=jnp.stack(reading.theta.first, axis=1),
        free=free,
        whitening=whitening,
        low=low,
        high=high,
        noise=limits.noise * (scale + jnp.abs(reading.value)),
        first_stride=longest(first - point),
    )
    progress = Progress(start, jnp.zeros(radius.shape, bool), wanted, first)
    return frame, _Steps(progress, walk, jnp.asarray(True))


@stage(static=1)
def _step(solver: Solver, frame: Frame, steps: _Steps, reading: Reading) -> _Steps:
    best, first_helped, wanted, point = steps.progress
    held = reading.gradient * (wanted - point) < 0
    trial, whitened = _trial(frame.whitening, point, reading, frame.free & ~held)
    # Between values that tie but for rounding, the gradient tells which is nearer the optimum.
    ties = trial.value <= best.value + frame.noise
    better = (trial.value < best.value - frame.noise) | ties & (trial.steepness < best.steepness)
    walk = solver.tell(steps.walk, reading.value, whitened)
    wanted = stored(frame.start.point + frame.whitening.move(stored(walk.proposal)))
    progress = Progress(
        best=jax.tree.map(lambda new, old: jnp.where(better, new, old), trial, best),
        first_helped=jnp.where(steps.is_first, ties, first_helped),
        wanted=wanted,
        point=jnp.clip(wanted, frame.low, frame.high),
    )
    return _Steps(progress, walk, jnp.asarray(False))


def _trial(
    whitening: Whitening, point: Array, reading: Reading, movable: Array
) -> tuple[Trial, Array]:
    value, gradient = reading.value, reading.gradient
    whitened = stored(whitening.gradient(jnp.where(movable, gradient, 0)))
    steepness = stored(total(whitened * whitened))
    value = jnp.where(jnp.isfinite(value + steepness), value, jnp.inf)
    return Trial(point, jnp.stack(reading.theta.value), value, gradient, steepness), whitened
