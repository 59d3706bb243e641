"""Scans: a function's profile along one coordinate, followed to the end of the box.

This is predictor-corrector continuation. At each *station* along the axis, Newton steps settle the
other coordinates; the Hessian then predicts where they go next. The profile's values and slopes at
two stations show whether it has a *dip* between them, which is where a descent should start.

Inside a block, every array's last axis is the slot.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.linear_algebra import combination, max_norm, precondition, total
from aptjax.optimise.objective import CENTRAL, Box, Evaluation, Objective
from aptjax.optimise.queue import run_jobs
from aptjax.optimise.tolerances import tolerances
from aptjax.optimise.trust_region import is_free
from aptjax.runtime.kernels import kernel
from aptjax.runtime.subexpressions import stored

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


class Routes(NamedTuple):
    """Scans to make. The first axes are function and scan."""

    point: Array
    heading: Array
    """−1 or 1 in the coordinate that is scanned, and 0 in the others."""
    lowest: Array
    """The function's lowest value so far."""


class Spot(NamedTuple):
    """A point on a profile. Its value is infinite if there is none."""

    point: Array
    value: Array


class Findings(NamedTuple):
    dip: Spot
    """The lowest."""
    second_dip: Spot
    end: Spot
    """The face of the box, unless the profile rises towards it."""
    unsettled: Array
    """At how many stations the other coordinates did not settle."""


class _Scan(NamedTuple):
    heading: Array
    resume: Array
    """Where the next evaluation is."""
    tried: Spot
    """The best point so far at this station."""
    tries: Array
    last: Spot
    """The station before."""
    last_slope: Array
    """NaN if that did not settle."""
    last_tangent: Array
    retreats: Array
    rising: Array
    """Whether the last change that was more than noise was upwards."""
    lowest: Array
    result: Findings
    done: Array


class _Station(NamedTuple):
    """What one evaluation says of the profile."""

    spot: Spot
    slope: Array
    tangent: Array
    settled: Array
    tried: Spot
    retry: Array


def scan(objective: Objective, routes: Routes, wanted: Array, slots: int) -> Findings:
    """What each wanted scan finds."""

    def one_evaluation(function: Array, occupied: Array, now: _Scan) -> _Scan:
        chosen = objective.take(function)
        found = chosen.evaluate(now.resume, occupied, hessian=True)
        return _advance(objective.barrier, now, found, chosen.box, chosen.scale)

    return run_jobs(slots, _begin, one_evaluation, routes, wanted)


def _begin(routes: Routes) -> _Scan:
    zero = jnp.zeros_like(routes.lowest)
    nowhere, no = Spot(routes.point, zero + jnp.inf), zero > 0
    return _Scan(
        heading=routes.heading,
        resume=routes.point,
        tried=nowhere,
        tries=zero,
        last=nowhere,
        last_slope=zero + jnp.nan,
        last_tangent=routes.heading,
        retreats=zero,
        rising=no,
        lowest=routes.lowest,
        result=Findings(nowhere, nowhere, nowhere, zero),
        done=no,
    )


@kernel(static=1)
def _advance(barrier: float, now: _Scan, found: Evaluation, box: Box, scale: Array) -> _Scan:
    here = _station(now, found, box, scale)
    (point, value), heading = here.spot, now.heading
    moves_on = here.settled | (now.tries >= _MOST_TRIES - 1)
    noise = tolerances(scale.dtype).rough * scale
    rising = jnp.where(jnp.abs(value - now.last.value) > noise, value > now.last.value, now.rising)
    rising = jnp.where(jnp.abs(here.slope) > noise, here.slope > 0, rising)
    lowest = jnp.minimum(now.lowest, value)

    left = stored(total(heading * (jnp.where(heading > 0, box.high, box.low) - point)))
    # A scan that began where the function has no value goes on until it has one.
    hopeless = ~(value < lowest + barrier * scale) & (now.last.value < jnp.inf)
    done = moves_on & ((left <= 0) | hopeless)
    behind = stored(total(heading * (point - now.last.point)))
    is_low = (value < lowest + _LOW * scale) & (jnp.abs(here.slope) < _GENTLE * scale)
    stride = stored(_stride(now, point, behind, box, is_low))
    stride = jnp.where(left < 1.5 * stride, 2 * left, stride)

    def ahead(direction: Array) -> Array:
        onward = jnp.where(heading != 0, stride, jnp.minimum(stride, left))
        return jnp.clip(point + onward * direction, box.low, box.high)

    dip = _dip(now, here, behind, scale)
    first, second, _, unsettled = now.result
    # Where the others did not settle, the profile itself may be as low as anywhere.
    at_end = jnp.where(here.settled, jnp.where(rising, jnp.inf, value), lowest)
    findings = Findings(
        dip=_either(dip.value < first.value, dip, first),
        second_dip=_either(
            dip.value < first.value, first, _either(dip.value < second.value, dip, second)
        ),
        end=Spot(point, jnp.where((left <= 0) & (value < jnp.inf), at_end, jnp.inf)),
        unsettled=jnp.where(here.settled, unsettled, unsettled + 1),
    )
    # If the prediction has no value, the retries fall back towards leaving the others as they were.
    fallback = Spot(ahead(heading), jnp.full_like(value, jnp.inf))
    onward = now._replace(
        resume=ahead(here.tangent),
        tried=fallback,
        tries=0 * now.tries,
        last=here.spot,
        last_slope=here.slope,
        last_tangent=here.tangent,
        rising=rising,
        lowest=lowest,
        result=findings,
        done=done,
    )
    retry = now._replace(resume=here.retry, tried=here.tried, tries=now.tries + 1)
    retreats = moves_on & ~here.settled & ~jnp.isnan(now.last_slope)
    retreats &= (now.retreats < _MOST_RETREATS) & (behind > _WORTH_RETREATING)
    nearer = _RETREAT * behind
    retreat = now._replace(
        resume=jnp.clip(now.last.point + nearer * now.last_tangent, box.low, box.high),
        tried=Spot(now.last.point + nearer * heading, fallback.value),
        tries=0 * now.tries,
        retreats=now.retreats + 1,
    )
    return _either(retreats, retreat, _either(moves_on, onward, retry))


def _station(now: _Scan, found: Evaluation, box: Box, scale: Array) -> _Station:
    point, heading, limits = now.resume, now.heading, tolerances(scale.dtype)
    spring = jnp.where(heading == 0, _SPRING * scale, 0)

    def tension(at: Array) -> Array:
        return total(spring * jnp.square(at - box.centre)) / 2

    value = stored(found.value + tension(point))
    gradient = stored(found.gradient + spring * (point - box.centre))
    hessian = found.hessian + jnp.eye(len(point), dtype=point.dtype)[..., None] * spring
    free = is_free(box, point, gradient) & (heading == 0)
    radius = jnp.full_like(scale, _RADIUS)
    others = precondition(hessian, gradient, free, radius, _SPRING * scale, limits.noise)
    slopes = stored(others.gradient(jnp.where(free, gradient, 0)))
    gain = stored(total(slopes * slopes) / 2)
    corrected = stored(jnp.clip(point - others.step(slopes), box.low, box.high))
    coupling = stored(combination(heading, hessian))
    slope = total(heading * gradient + coupling * (corrected - point))
    drift = others.step(stored(others.gradient(jnp.where(free, coupling, 0))))

    better = jnp.isfinite(value + gain) & (value <= now.tried.value)
    tried = _either(better, Spot(point, value), now.tried)
    aloft = jnp.fmax(value - gain - now.lowest, 0)
    settled = better & (gain < jnp.maximum(_SETTLED * scale, _SETTLED_ALOFT * aloft))
    settled &= jnp.isfinite(slope + max_norm(drift))
    settled &= (max_norm(corrected - point) < _RADIUS / 2) | (now.tries >= _MOST_TRIES - 1)
    best = _either(settled, Spot(corrected, value - gain), tried)
    return _Station(
        spot=Spot(stored(best.point), stored(best.value - tension(best.point))),
        slope=stored(jnp.where(settled, slope, jnp.nan)),
        tangent=heading - jnp.where(settled, jnp.clip(drift, -_RADIUS, _RADIUS), 0),
        settled=settled,
        tried=tried,
        retry=jnp.where(better, corrected, (point + now.tried.point) / 2),
    )


def _stride(now: _Scan, point: Array, behind: Array, box: Box, is_low: Array) -> Array:
    """Twice the last if the others settled at once, the same after one retry, and else half."""
    axis = jnp.abs(now.heading)
    offset = total(axis * jnp.abs(point - box.centre))
    longest = jnp.where(
        is_low & (offset < CENTRAL - _FINE_STRIDE / 2),
        _FINE_STRIDE,
        jnp.maximum(_GROWTH * offset, 1),
    )
    longest = jnp.minimum(longest, _OF_BOX * total(axis * (box.high - box.low)))
    wished = jnp.where(now.tries == 0, 2 * behind, jnp.where(now.tries == 1, behind, behind / 2))
    shortest = jnp.minimum(_SHORTEST_STRIDE, _RECOVERY * behind)
    return jnp.minimum(jnp.where(behind > 0, jnp.maximum(wished, shortest), 1), longest)


def _dip(now: _Scan, here: _Station, behind: Array, scale: Array) -> Spot:
    """The minimum, if any, of the cubic with the profile's values and slopes at two stations."""
    rise, noise = here.spot.value - now.last.value, tolerances(scale.dtype).rough * scale
    before, after = now.last_slope * behind, here.slope * behind
    square, cube = 3 * rise - 2 * before - after, before + after - 2 * rise
    share = stored(-before / (square + jnp.sqrt(square * square - 3 * cube * before)))
    is_dip = (share > 0) & (share < 1) & (jnp.abs(before) + jnp.abs(after) > noise)
    # A profile that only levels off makes the cubic overshoot, but it moves on at a fair pace.
    fair = jnp.maximum(
        jnp.minimum(abs(before), abs(after)), jnp.maximum(abs(before), abs(after)) / 5
    )
    is_dip &= (before * after <= 0) | (rise * jnp.sign(before) < fair)
    between = now.last.point + share * (here.spot.point - now.last.point)
    lower = jnp.minimum(now.last.value, here.spot.value)
    # Without both slopes, there are only the values to go by.
    is_low = jnp.isnan(before + after) & (behind > 0)
    turns = is_low & ~now.rising & (rise > 0) & (now.last.value < jnp.inf)
    falls = is_low & (rise < 0) & ~(here.slope < 0) & (here.settled | (lower < now.lowest))
    point = jnp.where(is_dip, between, jnp.where(turns, now.last.point, here.spot.point))
    floor = now.last.value + share * (before + share * (square + share * cube))
    value = jnp.where(is_dip, jnp.maximum(floor, lower - _DEEPEST * scale), lower)
    return Spot(point, stored(jnp.where(is_dip | turns | falls, value, jnp.inf)))


def _either(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)
