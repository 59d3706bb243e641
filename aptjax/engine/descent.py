"""One round of one search: whiten with the exact Hessian, take a few steps, and judge."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.engine.chart import Box
from aptjax.engine.lbfgs import Trial, lbfgs_trials
from aptjax.engine.status import Status
from aptjax.engine.surface import Surface
from aptjax.engine.tolerances import tolerances
from aptjax.engine.whitening import whiten

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.0, 3.0, 1e-9
# All of a round's steps together stay within this many radii.
_ROUND_RADII = 2.0
_MOST_ROUNDS = 80
# A round's Hessian speaks for its last point only if the round moved less than this.
_NEARBY = 0.15
# A round that moves this far and gains nothing is following a parameter to its limit.
_DRIFT = 0.02
# A coordinate this far from where the anchors put it is taken to be on its way to a limit.
_FAR = 8.0


class Descent(NamedTuple):
    """The state of one search."""

    point: Array
    """The best point so far."""
    value: Array
    gradient: Array
    resume: Array
    """Where the next round starts: `point`, unless it leaps to a limit."""
    radius: Array
    rounds: Array
    idle: Array
    """How many rounds in a row have gained nothing."""
    heading: Array
    """−1 or 1 for each coordinate that was seen running to a limit, or ended on one."""
    status: Array
    done: Array

    @classmethod
    def at(cls, point: Array) -> "Descent":
        zero, none = jnp.zeros((), point.dtype), jnp.zeros_like(point)
        return cls(
            point=point,
            value=zero + jnp.inf,
            gradient=none,
            resume=point,
            radius=zero + _FIRST_RADIUS,
            rounds=zero,
            idle=zero,
            heading=none,
            status=zero + Status.NOT_CONVERGED.value,
            done=jnp.asarray(False),
        )


class _Round(NamedTuple):
    """What one round found."""

    best: Trial
    gained: Array
    moved: Array
    next_step: Array
    """The Newton step from `best`."""
    expected: Array
    """What that step should gain."""
    weakest: Array
    trusted: Array
    """Whether `weakest` is sure to hold at `best`."""
    radius: Array


def advance(surface: Surface, box: Box, state: Descent) -> Descent:
    """The state after one more round."""
    limits, scale = tolerances(state.point.dtype), surface.table.scale
    found = _round(surface, box, state.resume, state.radius)
    negligible = limits.gain * scale + limits.noise * jnp.abs(found.best.value)
    stride = jnp.abs(found.next_step).max()

    # Only a leap can end worse than it began.
    kept = found.best.value <= state.value + negligible
    leapt = (state.resume != state.point).any()
    curved = found.weakest > limits.singular * scale
    converged = kept & curved & found.trusted & (stride < limits.step)
    converged &= found.expected < negligible
    is_idle = ~(found.gained > negligible)
    idle = jnp.where(is_idle & kept & ~leapt, state.idle + 1, 0)

    # An objective that levels off is followed to the face of the box in one leap, once.
    running = is_idle & (found.moved > _DRIFT) & (stride > _DRIFT / 4) & ~state.heading.any()
    leading = jnp.abs(found.next_step) > stride / 2
    heading = jnp.where(running & leading, jnp.sign(found.next_step), state.heading)

    stationary = found.expected < limits.slack * scale + negligible
    settled = (idle >= 2) & (found.expected < negligible) & ~running
    stuck = (found.radius < _SMALLEST_RADIUS) | (idle >= 8) | (state.rounds >= _MOST_ROUNDS)
    hopeless = ~jnp.isfinite(found.best.value) & ~leapt
    done = converged | kept & (settled | stuck) | hopeless

    polished = jnp.clip(found.best.point + found.next_step, box.low, box.high)
    point = jnp.where(converged, polished, jnp.where(kept, found.best.point, state.point))
    status, edge = _verdict(box, point, heading, stationary, curved)
    return Descent(
        point=point,
        value=jnp.where(kept, found.best.value, state.value),
        gradient=jnp.where(kept, found.best.gradient, state.gradient),
        resume=jnp.where(running, _leap(box, point, found.next_step), point),
        radius=jnp.where(kept, found.radius, state.radius),
        rounds=state.rounds + 1,
        idle=idle,
        heading=jnp.where(done, edge, heading),
        status=jnp.where(hopeless, Status.NOT_CONVERGED.value, status).astype(point.dtype),
        done=done,
    )


def _round(surface: Surface, box: Box, origin: Array, radius: Array) -> _Round:
    limits, scale = tolerances(origin.dtype), surface.table.scale
    value, gradient, hessian = surface.curvature(origin)
    free = _is_free(box, origin, gradient)
    whitening = whiten(hessian, gradient, free, radius, limits.floor * scale, 30 * limits.noise)
    low = jnp.maximum(box.low, origin - _ROUND_RADII * radius)
    high = jnp.minimum(box.high, origin + _ROUND_RADII * radius)

    def probe(displacement: Array) -> Trial:
        wanted = origin + whitening.move(displacement)
        point = jnp.clip(wanted, low, high)
        value, gradient = surface.slope(point)
        held = (point != wanted) & (gradient * (wanted - point) < 0)
        return Trial(point, value, gradient, whitening.gradient(jnp.where(held, 0, gradient)))

    start = Trial(origin, value, gradient, whitening.gradient(gradient))
    trials = lbfgs_trials(probe, start)
    noise = limits.noise * (scale + jnp.abs(value))
    best = _best(jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), start, trials), noise)

    whitened = whitening.gradient(jnp.where(free, best.gradient, 0))
    moved = jnp.abs(best.point - origin).max()
    # Off the floor of a curved valley, the gradient itself shows up as curvature along it.
    trusted = (moved < _NEARBY) & (jnp.abs(jnp.where(free, gradient, 0)).max() < whitening.weakest)
    trusted &= (_is_free(box, best.point, best.gradient) == free).all()

    first_stride = jnp.abs(trials.point[0] - origin).max()
    grown = jnp.clip(2 * moved, radius, _LARGEST_RADIUS)
    shrunk = jnp.fmax(jnp.fmin(first_stride, radius) / 4, jnp.minimum(moved, radius / 2))
    return _Round(
        best=best,
        gained=value - best.value,
        moved=moved,
        next_step=-whitening.move(whitened),
        expected=jnp.square(whitened).sum() / 2,
        weakest=whitening.weakest,
        trusted=trusted,
        radius=jnp.where(trials.value[0] <= value + noise, grown, shrunk),
    )


def _is_free(box: Box, point: Array, gradient: Array) -> Array:
    pressed = (point <= box.low) & (gradient >= 0) | (point >= box.high) & (gradient <= 0)
    return (box.low < box.high) & ~pressed


def _best(trials: Trial, noise: Array) -> Trial:
    """The lowest trial; of those that tie but for rounding, the one with the least gradient."""
    steepness = jnp.square(trials.whitened).sum(-1)
    values = jnp.where(jnp.isfinite(trials.value + steepness), trials.value, jnp.inf)
    lowest = (values <= values.min() + noise) & (values < jnp.inf)
    index = jnp.argmin(jnp.where(lowest, steepness, jnp.inf))
    return jax.tree.map(lambda part: part[index], trials._replace(value=values))


def _leap(box: Box, point: Array, step: Array) -> Array:
    """Where the line along `step` meets the face that its longest component heads for."""
    longest = jnp.abs(step) == jnp.abs(step).max()
    face = jnp.where(step > 0, box.high, box.low)
    length = jnp.where(longest, (face - point) / step, 0).max()
    return jnp.where(longest, face, jnp.clip(point + length * step, box.low, box.high))


def _verdict(
    box: Box, point: Array, heading: Array, stationary: Array, curved: Array
) -> tuple[Array, Array]:
    """The status of a search that ends here, and the side on which each coordinate meets a limit."""
    movable = box.low < box.high
    face = jnp.where(point >= box.high, 1, jnp.where(point <= box.low, -1, 0)) * movable
    offset = point - jnp.clip(box.centre, box.low, box.high)
    far = jnp.where(jnp.abs(offset) > _FAR, jnp.sign(offset), 0)
    escaping = jnp.where(far != 0, far, heading)
    at_rest = jnp.where((face != 0) | curved, face, escaping)
    edge = jnp.where(stationary, at_rest, far)
    interior = jnp.where(curved, Status.CONVERGED.value, Status.FLAT.value)
    status = jnp.where(stationary, interior, Status.NOT_CONVERGED.value)
    return jnp.where(edge.any(), Status.BOUNDARY.value, status), edge
