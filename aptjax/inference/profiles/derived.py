"""Profile intervals of a quantity: where its curves start, how far they go, and how they end."""

from dataclasses import replace

import numpy as np

from aptjax.fitting.record import Record
from aptjax.inference.confidence import Confidence
from aptjax.inference.joint import Joint
from aptjax.inference.profiles.confidence_sets import (
    Curves,
    Pieces,
    Points,
    assign,
    cutoff,
    pieces_below,
)
from aptjax.inference.profiles.curves import NEAR, can_be_profiled, homes_of, refit
from aptjax.inference.profiles.pulls import QuantityCurves
from aptjax.inference.quantities import Quantity
from aptjax.optimise.status import Status
from aptjax.runtime.chunks import take

# Units from the estimate. Beyond this, a logarithm is as good as infinite.
_FURTHEST = 700.0
# A slope of fewer units than this is only rounding.
_FLAT = 1e-9
# Units from an ordinary value, at which to try a point that stands in for an infinite estimate.
_TOWARDS_INFINITY = (1, 3, 6, 12)
# An estimate this many units from the value at the data's own scale ran away with that scale.
_RAN_AWAY = 30.0


def quantity_limits(
    joint: Joint, quantity: Quantity, place: np.ndarray, gradient: np.ndarray, asked: Confidence
) -> tuple[np.ndarray, str]:
    """The ends as places, with the axes end, sample and figure; and a note on them.

    `place` is the estimate. Its `gradient` only guides the search.
    """
    settled = joint.fixed.all(-1, keepdims=True)
    limits = np.where(settled | np.isinf(place), place, np.full((2, 1, 1), np.nan))
    has_optimum = np.array(joint.each(list(map(can_be_profiled, joint.records)))).T
    sample, column = np.nonzero(has_optimum.all(-1, keepdims=True) & ~settled & ~np.isnan(place))
    start = _finite_starts(joint, quantity, sample, column, place[sample, column])
    place, home = place.copy(), np.hstack(joint.each(list(map(_theta_at_home, joint.records))))
    if (ran := np.flatnonzero((home != joint.theta)[sample].any(-1))).size:
        # The search's last point stands for a limit, so the curve starts where it bends instead.
        figures, near = (sample[ran], column[ran]), home[sample[ran]]
        there = quantity.evaluate(near, column[ran])[0]
        with np.errstate(invalid="ignore"):
            away = (place[figures] - there) / _units(joint, quantity, *figures, near)
            is_far = np.isfinite(there) & (np.abs(away) > _RAN_AWAY)
            place[figures] = np.where(is_far, away * np.inf, place[figures])
        start[ran[is_far]] = near[is_far]
    moves = ~np.isnan(start).any(-1)
    sample, column, start = sample[moves], column[moves], start[moves]
    if not (count := len(sample)):
        return limits, ""

    estimate = place[sample, column]
    beyond = np.where(np.isinf(estimate), np.sign(estimate), 0)
    unit = _units(joint, quantity, sample, column, start)
    failures = np.array(joint.each([record.batch.failures for record in joint.records])).T
    variances = joint.variances(gradient)[:, sample, column].T
    is_known = np.isfinite(variances) & (np.nansum(variances, -1) > 0)[:, None]
    variances = np.where(is_known, variances, unit[:, None] ** 2 / failures[sample])
    variances[beyond != 0] = unit[beyond != 0, None] ** 2
    profiles = QuantityCurves(joint, quantity, sample, column, start, variances)

    limit = cutoff(asked.central)
    centre = _centres(profiles, beyond * unit, limit)
    profiles = replace(profiles, start=np.where(np.isnan(centre.theta), start, centre.theta))
    low, high = (
        centre.asked + side * _FURTHEST * unit * (is_wanted & (beyond != side))
        for side, is_wanted in zip((-1, 1), asked.wanted, strict=True)
    )
    curves = Curves(centre, unit, low, high, whole=np.zeros(count, bool))
    scan = centre.asked[:, None] + np.outer(np.sqrt(limit * variances.sum(-1)), NEAR)
    diverges = np.zeros((2, count), bool)

    def visit(curve: np.ndarray, target: np.ndarray, near: np.ndarray | None) -> Points:
        points = profiles.visit(curve, target, near)
        if quantity.may_diverge and near is None:
            poles = profiles.poles_beyond(points, limit)
            for found, flags, extent in zip(poles, diverges, (low, high), strict=True):
                # That end is settled, so the curve need be followed no further.
                flags[curve[found]], extent[curve[found]] = True, target[found]
        return points

    may_jump = any(record.family.components for record in joint.records)
    pieces = pieces_below(limit, visit, curves, scan, may_jump=may_jump)
    ends = np.where(diverges, [[-np.inf], [np.inf]], _outer_ends(profiles, pieces, unit, limit))
    # Where the data allow no finite value, the interval is the estimate alone.
    is_estimate = (beyond != 0) & (np.isnan(ends) | (beyond == np.array([[-1], [1]])))
    limits[:, sample, column] = np.where(is_estimate, estimate, ends)
    return limits, _note(pieces, asked)


def _theta_at_home(record: Record) -> np.ndarray:
    """The estimates, fitted again with any scale that ran away held at the data's own size."""
    theta, homes = record.best.theta.copy(), homes_of(record)
    if (sample := np.flatnonzero(np.isfinite(homes).any(-1) & can_be_profiled(record))).size:
        position = np.isfinite(homes[sample]).argmax(-1)
        held = take(record.problem, sample).holding(position, homes[sample, position])
        theta[sample] = refit(record, sample, held).theta
    return theta


def _finite_starts(
    joint: Joint, quantity: Quantity, sample: np.ndarray, column: np.ndarray, place: np.ndarray
) -> np.ndarray:
    """The estimates, or the nearest theta that makes the quantity finite; NaN if none does."""
    start = joint.theta[sample]
    if (far := np.flatnonzero(np.isinf(place))).size:
        probes = joint.probes(sample[far])
        finite = np.isfinite(quantity.evaluate(probes, column[far, None])[0])
        nearest = probes[np.arange(len(far)), finite.argmax(-1)]
        start[far] = np.where(finite.any(-1, keepdims=True), nearest, np.nan)
    return start


def _centres(profiles: QuantityCurves, outwards: np.ndarray, limit: float) -> Points:
    """The estimates. For an infinite one, a point on the way to it that is within the limit."""
    theta, count = profiles.start.copy(), len(outwards)
    at, zeros = profiles.quantity.guided(theta, profiles.column), np.zeros(count)
    sides, statuses = np.zeros(theta.shape, int), np.zeros(count, int)
    centre = Points(np.arange(count), at.copy(), at.copy(), zeros, theta, sides, statuses)
    far = np.flatnonzero(outwards)
    for distance in _TOWARDS_INFINITY:
        if far.size:
            assign(centre, far, profiles.visit(far, (at + distance * outwards)[far]))
            far = far[centre.deviance[far] > limit]
    return centre


def _units(
    joint: Joint, quantity: Quantity, sample: np.ndarray, column: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """A long step on each curve: 1 for a logarithm, or else what one in the parameters makes."""
    if not quantity.scale.is_linear:
        return np.ones(len(sample))
    if quantity.is_time:
        return joint.typical_time[sample]
    steps = quantity.evaluate(start, column)[1] * joint.theta_units[sample]
    unit = np.abs(np.where(joint.fixed[sample], 0, steps)).max(-1)
    return np.where((unit > 0) & (unit < np.inf), unit, 1)


def _outer_ends(
    profiles: QuantityCurves, pieces: Pieces, unit: np.ndarray, most: float
) -> np.ndarray:
    """Each curve's lowest and highest place, by the quantity itself and no longer its guide."""
    joint, quantity, seen = profiles.joint, profiles.quantity, pieces.visited
    allowed = take(seen, seen.deviance <= most)
    is_count = np.array([parameter.integer for parameter in joint.parameters])
    limits = np.full((2, len(unit)), np.nan)
    for limit, ends, side in zip(limits, (pieces.lower, pieces.upper), (-1, 1), strict=True):
        if not len(ends.curve):
            continue
        end = _outermost(ends, side * ends.reached)
        tip = take(_outermost(seen, side * seen.asked), end.curve)
        sample, column = profiles.sample[end.curve], profiles.column[end.curve]
        # Where bounds stop the quantity short of its target, the furthest it got is the end.
        stopped = np.isinf(end.reached) & (side * (tip.asked - tip.reached) > unit[end.curve])
        place = np.where(stopped, tip.reached, end.reached)
        exact, gradient = quantity.evaluate(end.theta, column)
        with np.errstate(invalid="ignore"):
            error = exact - quantity.guided(end.theta, column)
        # A function of counts alone has no values between those that were visited.
        free = ~joint.fixed[sample]
        slopes = np.where(free & ~is_count, gradient * joint.theta_units[sample], 0)
        in_steps = (free & is_count).any(-1) & (np.abs(slopes).max(-1) < _FLAT * unit[end.curve])
        last = _outermost(allowed, side * allowed.reached).reached
        limit[end.curve] = np.where(np.isinf(place), place, np.where(in_steps, last, place + error))
    return limits


def _outermost(points: Points, height: np.ndarray) -> Points:
    """The highest point of each curve that has any."""
    points = take(points, np.lexsort((-height, points.curve)))
    return take(points, np.unique(points.curve, return_index=True)[1])


def _note(pieces: Pieces, asked: Confidence) -> str:
    count = sum(
        np.count_nonzero((ends.status == Status.NOT_CONVERGED) & np.isfinite(ends.reached))
        for ends, is_wanted in zip((pieces.lower, pieces.upper), asked.wanted, strict=True)
        if is_wanted
    )
    return f"The solver gave up at {count:,} of the ends, which may lie further out." * bool(count)
