"""After each iteration: whether a descent has ended, with what status, or else where it goes on."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.linear_algebra import max_norm
from aptjax.optimise.objective import FAR, Box
from aptjax.optimise.status import Status
from aptjax.optimise.tolerances import tolerances
from aptjax.optimise.trust_region import (
    Iterate,
    Progress,
    Region,
    has_arrived,
    is_free,
    is_near_an_optimum,
)

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.0, 3.0, 1e-9
# A descent whose start has no finite value tries this many other points, this far apart.
_MOST_RESTARTS, _RESTART_DISTANCE = 24, 1.5
# An iteration's Hessian still holds at its best point if that is within this distance of its start.
_NEARBY = 0.15
# For a rough optimum, it does within this one.
_ROUGH_MOVE = 1.0
# An iteration that moves less than this has stood still.
_STILL = 5e-3
# On the way to a limit, Newton steps stay longer than this.
_CLOSE = 0.3
# The most that a flat valley is taken to bend, per unit of the coordinates.
_VALLEY_BEND = 4.0
# An iteration that moves this far and gains nothing is following a coordinate to its limit.
_DRIFT = 0.02
# A value this many times the objective's scale is far above any optimum, up an exponential slope.
_STEEP = 1e6
# A descent that still gains after this many iterations is crawling.
_PATIENCE = 2


class Ending(NamedTuple):
    """Where a descent ended."""

    point: Array
    value: Array
    gradient: Array
    side: Array
    status: Array

    @classmethod
    def none_at(cls, point: Array) -> "Ending":
        return State.at(point).result


class State(NamedTuple):
    """One descent, between iterations."""

    point: Array
    """The best point so far."""
    value: Array
    gradient: Array
    resume: Array
    """Where the next iteration starts: `point`, unless the descent extrapolates or restarts."""
    radius: Array
    iterations: Array
    idle: Array
    """How many iterations in a row have gained nothing."""
    side: Array
    """−1 or 1 for each coordinate that was seen running to a limit, or that ended on one."""
    status: Array
    done: Array

    @classmethod
    def at(cls, point: Array) -> "State":
        zero, zeros = jnp.zeros_like(point[0]), jnp.zeros_like(point)
        return cls(
            point=point,
            value=zero + jnp.inf,
            gradient=zeros,
            resume=point,
            radius=zero + _FIRST_RADIUS,
            iterations=zero,
            idle=zero,
            side=zeros,
            status=zero + Status.NOT_CONVERGED.value,
            done=zero > 0,
        )

    @property
    def result(self) -> Ending:
        return Ending(self.point, self.value, self.gradient, self.side, self.status)


class _Outcome(NamedTuple):
    """What one iteration found."""

    best: Iterate
    accepted: Array
    """Whether `best` becomes the descent's point."""
    gained: Array
    moved: Array
    negligible: Array
    """A gain that is too small to matter."""
    slopes: Array
    """At `best`, along the preconditioner's directions."""
    newton_step: Array
    """From `best`, with this iteration's Hessian."""
    newton_length: Array
    predicted: Array
    """What that step should gain."""
    curved: Array
    """Whether the curvature is positive beyond doubt, as at an isolated optimum."""
    hessian_holds: Array


@functools.partial(jax.jit, static_argnums=0)
def advance(
    most_iterations: tuple[int, int],
    state: State,
    region: Region,
    progress: Progress,
    scale: Array,
    is_rough: Array,
) -> State:
    """A descent's state after an iteration."""
    box, (most_if_rough, most) = region.box, most_iterations
    found = _outcome(state, region, progress.best, box, scale)
    best, accepted = found.best, found.accepted
    radius = _next_radius(state.radius, region, progress, found.moved)
    converged = _has_converged(found) | is_rough & _has_roughly_converged(found, region, scale)
    running = _is_running_away(state, found)
    gained_nothing = ~(found.gained > found.negligible) & ~jnp.any(state.resume != state.point)
    idle = jnp.where(gained_nothing & accepted, state.idle + 1, 0)

    # Inside the box, a second idle iteration may yet find the way off a plateau.
    on_face = jnp.any(((best.point <= box.low) | (best.point >= box.high)) & (box.low < box.high))
    settled = (idle >= jnp.where(on_face, 1, 2)) & (found.predicted < found.negligible) & ~running
    stuck = (radius < _SMALLEST_RADIUS) | (idle >= 8)
    lost = ~jnp.isfinite(jnp.minimum(best.value, state.value))
    done = converged | accepted & (settled | stuck) | (state.iterations >= most)
    done |= is_rough & ~lost & (_is_level(found, scale) | (state.iterations >= most_if_rough))
    done |= lost & (state.iterations >= _MOST_RESTARTS)

    # The last Newton step is so short that it is taken without evaluating its end.
    stepped = box.clip(best.point + found.newton_step)
    point = jnp.where(converged, stepped, jnp.where(accepted, best.point, state.point))
    # A sum of squares that the step takes to zero must not pass it by a rounding error.
    gain = jnp.where(converged, jnp.minimum(found.predicted, jnp.abs(best.value)), 0)
    leading = running & (jnp.abs(found.newton_step) > found.newton_length / 2)
    side = jnp.where(leading, jnp.sign(found.newton_step), state.side)
    status, final_side = _status(found, box, point, side, scale, is_rough & converged)

    resume = jnp.where(running, _extrapolated(box, point, found.newton_step), point)
    # On an exponential slope a Newton step gains only a factor of e, and along a narrow, curved
    # valley it is very short. There the next iteration starts ahead, by twice the last move.
    steep = (best.value > _STEEP * scale) & (found.gained > best.value)
    crawls = (state.iterations >= _PATIENCE) & (state.value - best.value > found.negligible)
    hurries = accepted & (steep | crawls & ~running & (state.value < jnp.inf))
    resume = jnp.where(hurries, box.clip(3 * point - 2 * state.point), resume)
    # A leap that was too long is tried shorter, until an ordinary iteration would go as far.
    leap = state.resume - state.point
    resume = jnp.where(~accepted & (max_norm(leap) > 2 * state.radius), point + leap / 3, resume)
    return State(
        point=point,
        value=jnp.where(accepted, best.value - gain, state.value),
        gradient=jnp.where(accepted, best.gradient, state.gradient),
        resume=jnp.where(lost, _restart(box, point, state.iterations), resume),
        radius=jnp.where(accepted, radius, state.radius),
        iterations=state.iterations + 1,
        idle=idle,
        side=jnp.where(done, final_side, side),
        status=jnp.where(lost, Status.NOT_CONVERGED.value, status).astype(point.dtype),
        done=done,
    )


def _outcome(state: State, region: Region, best: Iterate, box: Box, scale: Array) -> _Outcome:
    limits = tolerances(best.point.dtype)
    start, free, preconditioner = region.start, region.free, region.preconditioner
    negligible = limits.gain * scale + limits.noise * jnp.abs(best.value)
    slopes = preconditioner.gradient(jnp.where(free, best.gradient, 0))
    newton_step = preconditioner.newton_step(slopes)
    newton_length, moved = max_norm(newton_step), max_norm(best.point - start.point)
    # Off the floor of a curved valley, the gradient itself shows up as curvature along the valley.
    spurious = _VALLEY_BEND * max_norm(jnp.where(free, start.gradient, 0))
    positive = preconditioner.least_curvature - spurious > limits.singular * scale
    # Rounding aside, only an iteration that began by extrapolating can end worse than the last.
    no_worse = ~jnp.any(state.resume != state.point) | (best.value <= state.value + negligible)
    return _Outcome(
        best=best,
        accepted=jnp.isfinite(best.value) & no_worse,
        gained=start.value - best.value,
        moved=moved,
        negligible=negligible,
        slopes=slopes,
        newton_step=newton_step,
        newton_length=newton_length,
        predicted=preconditioner.newton_gain(slopes),
        # An objective that only levels off has curvature too, but its Newton steps never shrink.
        curved=positive & (newton_length < _DRIFT / 2),
        hessian_holds=(moved < _NEARBY) & ~jnp.any(is_free(box, best.point, best.gradient) != free),
    )


def _next_radius(radius: Array, region: Region, progress: Progress, moved: Array) -> Array:
    grown = jnp.clip(2 * moved, radius, _LARGEST_RADIUS)
    shrunk = jnp.fmax(jnp.fmin(region.first_step, radius) / 4, jnp.minimum(moved, radius / 2))
    return jnp.where(progress.newton_helped, grown, shrunk)


def _has_converged(found: _Outcome) -> Array:
    """The second-order conditions for an optimum hold, and the next step is all but nothing."""
    at_optimum = found.accepted & found.curved & found.hessian_holds
    exact = has_arrived(found.newton_length, found.moved)
    return at_optimum & exact & (found.predicted < found.negligible)


def _has_roughly_converged(found: _Outcome, region: Region, scale: Array) -> Array:
    is_near = is_near_an_optimum(region.preconditioner, found.slopes, scale)
    return found.accepted & is_near & (found.moved < _ROUGH_MOVE)


def _is_level(found: _Outcome, scale: Array) -> Array:
    """There is little left to gain, and no optimum close by."""
    little = jnp.maximum(found.gained, found.predicted) < tolerances(scale.dtype).rough * scale
    return found.accepted & little & ((found.newton_length > _CLOSE) | (found.moved < _STILL))


def _is_running_away(state: State, found: _Outcome) -> Array:
    """The objective has levelled off while the descent keeps moving.

    Acting on that sets `side`, so a descent extrapolates only once.
    """
    drifts = (found.moved > _DRIFT) & (found.newton_length > _DRIFT / 4)
    return found.accepted & ~(found.gained > found.negligible) & drifts & ~jnp.any(state.side != 0)


def _extrapolated(box: Box, point: Array, step: Array) -> Array:
    """Where the line along `step` meets the face that its longest component heads for."""
    leading = jnp.abs(step) == max_norm(step)
    face = jnp.where(step > 0, box.high, box.low)
    length = max_norm(jnp.where(leading, (face - point) / step, 0))
    return jnp.where(leading, face, box.clip(point + length * step))


def _restart(box: Box, start: Array, attempt: Array) -> Array:
    """Another point to try: each way along each axis in turn, and then the same further out."""
    # Attempts come in pairs, one each way, and a lap is a pair for every axis. This is `divmod`,
    # which for floats would call the C library each time. The half guards against rounding.
    pair = jnp.floor(attempt / 2)
    lap = jnp.floor((pair + 0.5) / len(start))
    axis, backwards = pair - lap * len(start), attempt - 2 * pair
    distance = _RESTART_DISTANCE * (lap + 1) * (1 - 2 * backwards)
    on_axis = jnp.arange(len(start), dtype=start.dtype) == axis
    return box.clip(start + jnp.where(on_axis, distance, 0))


def _status(
    found: _Outcome, box: Box, point: Array, heading: Array, scale: Array, is_near: Array
) -> tuple[Array, Array]:
    """The status of a descent that ends here, and the side on which each coordinate ends."""
    slack = tolerances(point.dtype).slack * scale + found.negligible
    stationary, curved = (
        is_near | found.accepted & (found.predicted < slack),
        is_near | found.curved,
    )
    # Where nothing presses a coordinate against a face, rounding errors may move it just inside.
    slip = jnp.where(curved | (box.high - box.low < FAR), 0, _DRIFT).astype(point.dtype)
    face = jnp.where(point >= box.high - slip, 1, jnp.where(point <= box.low + slip, -1, 0))
    face = jnp.where(box.low < box.high, face, 0).astype(point.dtype)
    offset = point - box.clip(box.centre)
    far = jnp.where(jnp.abs(offset) > FAR, jnp.sign(offset), 0)
    escaping = jnp.where(far != 0, far, heading)
    side = jnp.where(stationary, jnp.where((face != 0) | curved, face, escaping), far)
    interior = jnp.where(curved, Status.CONVERGED.value, Status.FLAT.value)
    status = jnp.where(stationary, interior, Status.NOT_CONVERGED.value)
    return jnp.where(jnp.any(side != 0), Status.BOUNDARY.value, status), side
