"""One round for a block of searches: whiten with the exact Hessian, then take a few steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.engine import lbfgs
from aptjax.engine.chart import Box
from aptjax.engine.stages import repeat, stage
from aptjax.engine.surface import Reading, Surface
from aptjax.engine.tolerances import tolerances
from aptjax.engine.whitening import Whitening, whiten

# All of a round's steps together stay within this many radii.
_ROUND_RADII = 2.0


class Trial(NamedTuple):
    """A point that was evaluated."""

    point: Array
    leaves: Array
    value: Array
    gradient: Array
    steepness: Array
    """The squared length of the whitened gradient."""


class Frame(NamedTuple):
    """What stays the same throughout a round."""

    start: Trial
    jacobian: Array
    """Of the leaves, at the start."""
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
    walk: lbfgs.Walk


# Every slot takes its steps together. Saying so lets the solver index its history without gathers.
_WALK_AXES = ("iter_num", "num_fun_eval", "num_grad_eval", "num_linesearch_iter")


def run_round(surface: Surface, boxes: Box, points: Array, radii: Array) -> tuple[Frame, Progress]:
    reading = surface.read(points, hessian=True)
    frames, steps = _begin(reading, boxes, points, radii, surface.tables.scale)
    steps = repeat(
        lbfgs.STEPS, lambda steps: _step(frames, steps, surface.read(steps.progress.point)), steps
    )
    return frames, steps.progress


def is_free(box: Box, point: Array, gradient: Array) -> Array:
    """Which coordinates are neither fixed nor pressed against a face of the box."""
    pressed = (point <= box.low) & (gradient >= 0) | (point >= box.high) & (gradient <= 0)
    return (box.low < box.high) & ~pressed


@stage()
def _begin(*block: Array) -> tuple[Frame, _Steps]:
    return jax.vmap(_begin_one, out_axes=(0, _axes(block[2])))(*block)


@stage()
def _step(frames: Frame, steps: _Steps, readings: Reading) -> _Steps:
    axes = _axes(steps.progress.point)
    return jax.vmap(_step_one, (0, axes, 0), axes)(frames, steps, readings)


def _axes(points: Array) -> _Steps:
    walk = jax.eval_shape(lbfgs.start_walk, points[0, 0], points[0])
    state = jax.tree.map(lambda _: 0, walk.state)._replace(**dict.fromkeys(_WALK_AXES))
    return _Steps(0, lbfgs.Walk(0, state))


def _begin_one(
    reading: Reading, box: Box, point: Array, radius: Array, scale: Array
) -> tuple[Frame, _Steps]:
    limits = tolerances(point.dtype)
    value, gradient = reading.value, reading.gradient
    free = is_free(box, point, gradient)
    whitening = whiten(reading.hessian, gradient, free, radius, limits.floor * scale, limits.noise)
    start, whitened = _trial(whitening, point, reading, free)
    low = jnp.maximum(box.low, point - _ROUND_RADII * radius)
    high = jnp.minimum(box.high, point + _ROUND_RADII * radius)
    walk = lbfgs.start_walk(value, whitened)
    # With no history yet, L-BFGS's first step is the negative gradient.
    wanted = point - whitening.move(whitened)
    first = jnp.clip(wanted, low, high)
    noise = limits.noise * (scale + jnp.abs(value))
    jacobian = jnp.stack(reading.leaves.first)
    frame = Frame(start, jacobian, free, whitening, low, high, noise, jnp.abs(first - point).max())
    return frame, _Steps(Progress(start, jnp.asarray(False), wanted, first), walk)


def _step_one(frame: Frame, steps: _Steps, reading: Reading) -> _Steps:
    (best, first_helped, wanted, point), walk = steps
    held = reading.gradient * (wanted - point) < 0
    trial, whitened = _trial(frame.whitening, point, reading, frame.free & ~held)
    # Between values that tie but for rounding, the gradient tells which is nearer the optimum.
    ties = trial.value <= best.value + frame.noise
    better = (trial.value < best.value - frame.noise) | ties & (trial.steepness < best.steepness)
    best = jax.tree.map(lambda new, old: jnp.where(better, new, old), trial, best)
    first_helped = jnp.where(walk.state.iter_num == 0, ties, first_helped)
    walk = lbfgs.tell(walk, reading.value, whitened)
    wanted = frame.start.point + frame.whitening.move(lbfgs.ask(walk))
    return _Steps(
        Progress(best, first_helped, wanted, jnp.clip(wanted, frame.low, frame.high)), walk
    )


def _trial(
    whitening: Whitening, point: Array, reading: Reading, movable: Array
) -> tuple[Trial, Array]:
    value, gradient = reading.value, reading.gradient
    whitened = whitening.gradient(jnp.where(movable, gradient, 0))
    steepness = sum(jnp.square(whitened))
    value = jnp.where(jnp.isfinite(value + steepness), value, jnp.inf)
    return Trial(point, jnp.stack(reading.leaves.value), value, gradient, steepness), whitened
