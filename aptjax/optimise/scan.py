"""A scan: a function's profile along one coordinate, followed each way to the end of the box.

This is predictor-corrector continuation. At each *station* along the axis, Newton steps settle the
other coordinates; the Hessian then predicts where they go next. The profile's values and slopes at
two stations show whether it has a *dip* between them, which is where a descent should start.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.linear_algebra import combination, either, max_norm, precondition
from aptjax.optimise.objective import CENTRAL, Box, Evaluation, Objective
from aptjax.optimise.tolerances import tolerances
from aptjax.optimise.trust_region import is_free
from aptjax.runtime.loops import put, while_loop

# The distance between stations is about 1. It shrinks to this where the others are hard to settle,
_SHORTEST_STRIDE = 0.7
# may grow to this share of the distance from the centre, and is at most this share of the box.
_GROWTH, _OF_BOX = 0.5, 1 / 6
# Two wells can lie close together. So near the centre, where the profile is within this share of
# the scale of its lowest value, and its slope within this share, strides are this short.
_LOW, _GENTLE, _FINE_STRIDE = 0.003, 0.02, 0.5
_MOST_TRIES, _RADIUS = 4, 2.0
# Where they do not settle, the scan may be losing a narrow valley. So it goes back, to try a stride
# of this share of the last: this many times in all, and only after a stride that is this long.
_RETREAT, _MOST_RETREATS, _WORTH_RETREATING = 1 / 3, 8, 0.05
# After that, its strides recover by this factor at each station.
_RECOVERY = 1.3
# The others have settled when they can gain less than this share of the objective's scale, or than
# this share of the profile's height above its lowest point.
_SETTLED, _SETTLED_ALOFT = 1e-3, 0.2
# On a plateau a coordinate has no slope to come back by, when it begins to matter again. So a
# spring of this share of the scale keeps it at the plateau's edge.
_SPRING = 1e-4
# Between steep stations a cubic can plunge. It is believed down to this share of the scale.
_DEEPEST = 0.01

DIPS = 4
"""A scan reports so many of its lowest dips, and then its two ends."""


class Spot(NamedTuple):
    """A point on a profile. Its value is infinite if there is none."""

    point: Array
    value: Array


class _Station(NamedTuple):
    point: Array
    value: Array
    slope: Array
    """The profile's. It is NaN if the other coordinates did not settle."""
    tangent: Array
    """How the point moves for each unit along the axis."""

    @property
    def is_settled(self) -> Array:
        return ~jnp.isnan(self.slope)


class _Leg(NamedTuple):
    """A scan's way to one end, so far."""

    heading: Array
    """−1 or 1 in the coordinate that is scanned, and 0 in the others."""
    last: _Station
    stride: Array
    """To the next station. It is 0 before the first."""
    retreats: Array
    is_rising: Array
    """Whether the last change that was more than noise was upwards."""


class _Scan(NamedTuple):
    leg: _Leg
    other_leg: _Leg
    """The way to the upper end, which begins at the same first station."""
    lowest: Array
    spots: Spot
    unsettled: Array
    done: Array


class _Try(NamedTuple):
    """One of the Newton steps that settle a station."""

    point: Array
    """Where the next evaluation is."""
    best: _Station
    number: Array


def scan(
    objective: Objective, start: Array, axis: Array, lowest: Array, is_wanted: Array
) -> tuple[Spot, Array]:
    """The dips and the ends, and at how many stations the other coordinates did not settle.

    `axis` marks the coordinate, and `lowest` is the function's lowest value so far. An end that the
    profile rises towards is left out.
    """
    box, scale = objective.box, objective.scale

    def one_station(now: _Scan) -> _Scan:
        def one_try(tried: _Try) -> _Try:
            found = objective.evaluate(tried.point, jnp.asarray(True), hessian=True)
            return _corrected(tried, found, now.leg.heading, now.lowest, box, scale)

        def goes_on(tried: _Try) -> Array:
            return ~tried.best.is_settled & (tried.number < _MOST_TRIES)

        tried = while_loop(goes_on, one_try, _predicted(now.leg, box))
        return _advance(now, tried.best, tried.number, box, scale, objective.barrier)

    zero, heading = jnp.zeros_like(lowest), -axis.astype(start.dtype)
    leg = _Leg(heading, _unsettled(start, zero + jnp.inf, heading), zero, zero, zero > 0)
    spots = Spot(jnp.tile(start, (DIPS + 2, 1)), jnp.full(DIPS + 2, zero + jnp.inf))
    first = _Scan(leg, leg, lowest, spots, zero, ~is_wanted)
    end = while_loop(lambda now: ~now.done, one_station, first)
    return end.spots, end.unsettled


def _unsettled(point: Array, value: Array, heading: Array) -> _Station:
    return _Station(point, value, jnp.full_like(value, jnp.nan), heading)


def _left(point: Array, heading: Array, box: Box) -> Array:
    """The distance to the face that the scan heads for."""
    return jnp.sum(heading * (jnp.where(heading > 0, box.high, box.low) - point))


@jax.jit
def _predicted(leg: _Leg, box: Box) -> _Try:
    last, heading, left = leg.last, leg.heading, _left(leg.last.point, leg.heading, box)
    # The last stride overshoots and is clipped, so that rounding cannot leave it short of the face.
    along = jnp.where(left < 1.5 * leg.stride, jnp.where(heading != 0, 2 * left, left), leg.stride)
    # If the prediction has no value, the retries fall back towards leaving the others as they were.
    fallback = _unsettled(box.clip(last.point + along * heading), left + jnp.inf, heading)
    return _Try(box.clip(last.point + along * last.tangent), fallback, jnp.zeros_like(left))


@jax.jit
def _corrected(
    tried: _Try, found: Evaluation, heading: Array, lowest: Array, box: Box, scale: Array
) -> _Try:
    point, best, count = tried.point, tried.best, tried.number + 1
    spring = jnp.where(heading == 0, _SPRING * scale, 0)

    def tension(at: Array) -> Array:
        return jnp.sum(spring * jnp.square(at - box.centre)) / 2

    value = found.value + tension(point)
    gradient = found.gradient + spring * (point - box.centre)
    hessian = found.hessian + jnp.eye(len(point), dtype=point.dtype) * spring
    free = is_free(box, point, gradient) & (heading == 0)
    others = precondition(hessian, gradient, free, _RADIUS, _SPRING * scale, 0.0)
    slopes = others.gradient(jnp.where(free, gradient, 0))
    gain = jnp.sum(slopes * slopes) / 2
    corrected = box.clip(point - others.step(slopes))
    coupling = combination(heading, hessian)
    slope = jnp.sum(heading * gradient + coupling * (corrected - point))
    drift = others.step(others.gradient(jnp.where(free, coupling, 0)))

    is_better = jnp.isfinite(value + gain) & (value <= best.value + tension(best.point))
    aloft = jnp.fmax(value - gain - lowest, 0)
    is_settled = is_better & (gain < jnp.maximum(_SETTLED * scale, _SETTLED_ALOFT * aloft))
    is_settled &= jnp.isfinite(slope + max_norm(drift))
    is_settled &= (max_norm(corrected - point) < _RADIUS / 2) | (count >= _MOST_TRIES)
    height = value - gain - tension(corrected)
    settled = _Station(corrected, height, slope, heading - drift.clip(-_RADIUS, _RADIUS))
    best = either(is_better, _unsettled(point, found.value, heading), best)
    retry = jnp.where(is_better, corrected, (point + best.point) / 2)
    return _Try(retry, either(is_settled, settled, best), count)


@jax.jit
def _advance(
    now: _Scan, here: _Station, tries: Array, box: Box, scale: Array, barrier: float
) -> _Scan:
    leg, noise = now.leg, tolerances(scale.dtype).rough * scale
    heading, last, lowest = leg.heading, leg.last, jnp.minimum(now.lowest, here.value)
    behind, rise = jnp.sum(heading * (here.point - last.point)), here.value - last.value
    is_rising = jnp.where(jnp.abs(rise) > noise, rise > 0, leg.is_rising)
    is_rising = jnp.where(jnp.abs(here.slope) > noise, here.slope > 0, is_rising)
    is_low = (here.value < lowest + _LOW * scale) & (jnp.abs(here.slope) < _GENTLE * scale)
    stride = _stride(here.point, heading, behind, tries, box, is_low)
    onward = _Leg(heading, here, stride, leg.retreats, is_rising)
    back = _Station(here.point, here.value, -here.slope, -here.tangent)
    other_leg = _Leg(-heading, back, stride, leg.retreats, back.slope > noise)

    retreats = last.is_settled & ~here.is_settled
    retreats &= (leg.retreats < _MOST_RETREATS) & (behind > _WORTH_RETREATING)
    retreat = leg._replace(stride=_RETREAT * behind, retreats=leg.retreats + 1)

    dip, worst = _dip(now, here, behind, scale), jnp.argmax(now.spots.value[:DIPS])
    spots = put(now.spots, worst, dip, only_if=~retreats & (dip.value < now.spots.value[worst]))
    is_at_face, is_upwards = ~(_left(here.point, heading, box) > 0), heading.sum() > 0
    # Where the others did not settle, the profile itself may be as low as anywhere.
    height = jnp.where(here.is_settled, jnp.where(is_rising, jnp.inf, here.value), lowest)
    height = jnp.where(is_at_face & (here.value < jnp.inf), height, jnp.inf)
    spots = put(spots, DIPS + is_upwards.astype(worst.dtype), Spot(here.point, height))

    # A scan that began where the function has no value goes on until it has one.
    is_hopeless = ~(here.value < lowest + barrier * scale) & (last.value < jnp.inf)
    has_ended = ~retreats & (is_at_face | is_hopeless)
    other_leg = either(leg.stride == 0, other_leg, now.other_leg)
    return _Scan(
        leg=either(has_ended, other_leg, either(retreats, retreat, onward)),
        other_leg=other_leg,
        lowest=lowest,
        spots=spots,
        unsettled=now.unsettled + (~retreats & ~here.is_settled),
        done=has_ended & is_upwards,
    )


def _stride(
    point: Array, heading: Array, behind: Array, tries: Array, box: Box, is_low: Array
) -> Array:
    """Twice the last if the others settled at once, the same after one retry, and else half."""
    offset = jnp.abs(jnp.sum(heading * (point - box.centre)))
    longest = jnp.where(
        is_low & (offset < CENTRAL - _FINE_STRIDE / 2),
        _FINE_STRIDE,
        jnp.maximum(_GROWTH * offset, 1),
    )
    longest = jnp.minimum(longest, _OF_BOX * jnp.sum(jnp.abs(heading) * (box.high - box.low)))
    wished = jnp.where(tries == 1, 2 * behind, jnp.where(tries == 2, behind, behind / 2))
    shortest = jnp.minimum(_SHORTEST_STRIDE, _RECOVERY * behind)
    return jnp.minimum(jnp.where(behind > 0, jnp.maximum(wished, shortest), 1), longest)


def _dip(now: _Scan, here: _Station, behind: Array, scale: Array) -> Spot:
    """The minimum, if any, of the cubic with the profile's values and slopes at two stations."""
    last = now.leg.last
    rise, noise = here.value - last.value, tolerances(scale.dtype).rough * scale
    before, after = last.slope * behind, here.slope * behind
    square, cube = 3 * rise - 2 * before - after, before + after - 2 * rise
    share = -before / (square + jnp.sqrt(square * square - 3 * cube * before))
    is_dip = (share > 0) & (share < 1) & (jnp.abs(before) + jnp.abs(after) > noise)
    # A cubic through two points of a monotone curve such as exp(-x) can have a false minimum. So if
    # both slopes have one sign, believe it only where the value changed less than they imply.
    implied = jnp.maximum(
        jnp.minimum(abs(before), abs(after)), jnp.maximum(abs(before), abs(after)) / 5
    )
    is_dip &= (before * after <= 0) | (rise * jnp.sign(before) < implied)
    lower = jnp.minimum(last.value, here.value)
    # Without both slopes, there are only the values to go by.
    is_blind = jnp.isnan(before + after) & (behind > 0)
    turns = is_blind & ~now.leg.is_rising & (rise > 0) & (last.value < jnp.inf)
    falls = is_blind & (rise < 0) & ~(here.slope < 0) & (here.is_settled | (lower < now.lowest))
    between = last.point + share * (here.point - last.point)
    point = jnp.where(is_dip, between, jnp.where(turns, last.point, here.point))
    floor = last.value + share * (before + share * (square + share * cube))
    value = jnp.where(is_dip, jnp.maximum(floor, lower - _DEEPEST * scale), lower)
    return Spot(point, jnp.where(is_dip | turns | falls, value, jnp.inf))
