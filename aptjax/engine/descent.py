"""The state of each search in a block, and the verdict on it after each round.

Every array's last axis is the slot.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from aptjax.engine.chart import Box
from aptjax.engine.rounds import Frame, Progress, Trial, is_free
from aptjax.engine.stages import stage
from aptjax.engine.status import Status
from aptjax.engine.tolerances import tolerances
from aptjax.engine.vectors import any_of, longest, total
from aptjax.special.arrays import combination
from aptjax.special.elementary import stored

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.0, 3.0, 1e-9
_MOST_PROBES, _PROBE_STRIDE = 24, 1.5
# A round's Hessian speaks for its last point only if the round moved less than this.
_NEARBY = 0.15
# The most that a flat valley is taken to bend, per unit of the coordinates.
_VALLEY_BEND = 4.0
# A round that moves this far and gains nothing is following a parameter to its limit.
_DRIFT = 0.02
# A coordinate this far from where the anchors put it is taken to be on its way to a limit.
_FAR = 8.0
# No change of unit makes an objective this many times its scale: only a far-off start does.
_WALL = 1e6


class Descent(NamedTuple):
    """The state of one search."""

    point: Array
    """The best point so far."""
    theta: Array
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
        zero, none = jnp.zeros_like(point[0]), jnp.zeros_like(point)
        return cls(
            point=point,
            theta=none,
            value=zero + jnp.inf,
            gradient=none,
            resume=point,
            radius=zero + _FIRST_RADIUS,
            rounds=zero,
            idle=zero,
            heading=none,
            status=zero + Status.NOT_CONVERGED.value,
            done=jnp.zeros(zero.shape, bool),
        )


class _Findings(NamedTuple):
    """What one round found."""

    best: Trial
    gained: Array
    moved: Array
    next_step: Array
    """The Newton step from `best`."""
    expected: Array
    """What that step should gain."""
    weakest: Array
    """The least curvature that is certainly there."""
    trusted: Array
    """Whether the round's Hessian holds at `best`."""
    radius: Array


@stage(static=1)
def conclude(
    most_rounds: int, state: Descent, frame: Frame, progress: Progress, box: Box, scale: Array
) -> Descent:
    """Each search's state after a round."""
    limits = tolerances(state.point.dtype)
    found = _findings(frame, progress, box, state.radius)
    negligible = limits.gain * scale + limits.noise * jnp.abs(found.best.value)
    stride = stored(longest(found.next_step))

    # Only a leap can end worse than it began, rounding aside.
    leapt = any_of(state.resume != state.point)
    kept = jnp.isfinite(found.best.value) & (
        ~leapt | (found.best.value <= state.value + negligible)
    )
    # An objective that only levels off has curvature too, but its steps never shrink.
    curved = (found.weakest > limits.singular * scale) & (stride < _DRIFT / 2)
    converged = kept & curved & found.trusted & (stride < limits.step)
    # The last step is taken unseen, and errs by as much as the Hessian has changed.
    converged &= (found.expected < negligible) & (stride * found.moved < limits.step / 1000)
    is_idle = ~(found.gained > negligible)
    idle = jnp.where(is_idle & kept & ~leapt, state.idle + 1, 0)

    # An objective that levels off is followed to the face of the box in one leap, once.
    running = kept & is_idle & (found.moved > _DRIFT) & (stride > _DRIFT / 4)
    running &= ~any_of(state.heading != 0)
    leading = jnp.abs(found.next_step) > stride / 2
    heading = jnp.where(running & leading, jnp.sign(found.next_step), state.heading)

    stationary = kept & (found.expected < limits.slack * scale + negligible)
    settled = (idle >= 2) & (found.expected < negligible) & ~running
    stuck = (found.radius < _SMALLEST_RADIUS) | (idle >= 8)
    lost = ~jnp.isfinite(jnp.minimum(found.best.value, state.value))
    hopeless = lost & (state.rounds >= _MOST_PROBES)
    done = converged | kept & (settled | stuck) | hopeless | (state.rounds >= most_rounds)

    polished = jnp.clip(found.best.point + found.next_step, box.low, box.high)
    point = jnp.where(converged, polished, jnp.where(kept, found.best.point, state.point))
    theta = jnp.where(kept, found.best.theta, state.theta)
    polish = combination(polished - found.best.point, frame.jacobian)
    theta += jnp.where(converged, polish, 0)
    resume = jnp.where(running, _leap(box, point, found.next_step), point)
    # Down an exponential wall a Newton step gains only a factor of e, so each stride is doubled.
    on_wall = kept & (found.best.value > _WALL * scale) & (found.gained > found.best.value)
    resume = jnp.where(on_wall, jnp.clip(3 * point - 2 * state.point, box.low, box.high), resume)
    status, edge = _verdict(box, point, heading, stationary, curved)
    return Descent(
        point=point,
        theta=theta,
        value=jnp.where(kept, found.best.value, state.value),
        gradient=jnp.where(kept, found.best.gradient, state.gradient),
        resume=jnp.where(lost, _probe(box, point, state.rounds), resume),
        radius=jnp.where(kept, found.radius, state.radius),
        rounds=state.rounds + 1,
        idle=idle,
        heading=jnp.where(done, edge, heading),
        status=jnp.where(hopeless, Status.NOT_CONVERGED.value, status).astype(point.dtype),
        done=done,
    )


def _findings(frame: Frame, progress: Progress, box: Box, radius: Array) -> _Findings:
    start, best, free, whitening = frame.start, progress.best, frame.free, frame.whitening
    whitened = stored(whitening.gradient(jnp.where(free, best.gradient, 0)))
    moved = stored(longest(best.point - start.point))
    # Off the floor of a curved valley, the gradient itself shows up as curvature along it.
    spurious = _VALLEY_BEND * longest(jnp.where(free, start.gradient, 0))
    trusted = (moved < _NEARBY) & ~any_of(is_free(box, best.point, best.gradient) != free)
    grown = jnp.clip(2 * moved, radius, _LARGEST_RADIUS)
    shrunk = jnp.fmax(jnp.fmin(frame.first_stride, radius) / 4, jnp.minimum(moved, radius / 2))
    return _Findings(
        best=best,
        gained=start.value - best.value,
        moved=moved,
        # A small radius must not make a slope look like an optimum.
        next_step=stored(-whitening.move(whitened * whitening.caution)),
        expected=total(jnp.square(whitened) * whitening.caution) / 2,
        weakest=whitening.weakest - spurious,
        trusted=trusted,
        radius=jnp.where(progress.first_helped, grown, shrunk),
    )


def _probe(box: Box, start: Array, attempt: Array) -> Array:
    """Somewhere else to try when the objective is not finite at the start, as when a moment
    diverges there: each way along each axis in turn, and then further out."""
    # Floating `divmod` would call the C library for each slot.
    pair = jnp.floor(attempt / 2)
    lap = jnp.floor((pair + 0.5) / len(start))
    axis, backwards = pair - lap * len(start), attempt - 2 * pair
    stride = _PROBE_STRIDE * (lap + 1) * (1 - 2 * backwards)
    on_axis = jnp.arange(len(start), dtype=start.dtype)[:, None] == axis
    return jnp.clip(start + stride * on_axis, box.low, box.high)


def _leap(box: Box, point: Array, step: Array) -> Array:
    """Where the line along `step` meets the face that its longest component heads for."""
    leading = jnp.abs(step) == longest(step)
    face = jnp.where(step > 0, box.high, box.low)
    length = longest(jnp.where(leading, (face - point) / step, 0))
    return jnp.where(leading, face, jnp.clip(point + length * step, box.low, box.high))


def _verdict(
    box: Box, point: Array, heading: Array, stationary: Array, curved: Array
) -> tuple[Array, Array]:
    """The status of a search that ends here, and the side on which each coordinate ends."""
    movable = box.low < box.high
    face = jnp.where(point >= box.high, 1, jnp.where(point <= box.low, -1, 0)) * movable
    offset = point - jnp.clip(box.centre, box.low, box.high)
    far = jnp.where(jnp.abs(offset) > _FAR, jnp.sign(offset), 0)
    escaping = jnp.where(far != 0, far, heading)
    at_rest = jnp.where((face != 0) | curved, face, escaping)
    edge = jnp.where(stationary, at_rest, far)
    interior = jnp.where(curved, Status.CONVERGED.value, Status.FLAT.value)
    status = jnp.where(stationary, interior, Status.NOT_CONVERGED.value)
    return jnp.where(any_of(edge != 0), Status.BOUNDARY.value, status), edge
