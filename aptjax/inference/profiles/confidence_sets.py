"""Where many curves of deviance lie below a cutoff, found with a few batched evaluations.

All the curves are scanned at once. A curve that is still below the cutoff at the end of its scan
is followed outwards, and then every crossing is narrowed down, each round again as one batch.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from aptjax.runtime.chunks import take

# A curve that gains less than this over a doubling of a distance that is already this many of its
# units has levelled off.
_LEVEL_GAIN, _LEVEL_DISTANCE = 1e-3, 30.0
_MOST_ROUNDS, _MOST_LOCAL_ROUNDS = 40, 12
# The narrowest that a bracket gets, as a share of its first width.
_FINEST, _FINEST_JUMP = 1e-9, 2e-3
# In the square root of the deviance, so about this many standard errors.
_TOLERANCE = 1e-6


class Points(NamedTuple):
    """Points on curves, along one axis."""

    curve: np.ndarray
    asked: np.ndarray
    reached: np.ndarray
    """Where the point lies, which for a whole number or a soft constraint is only near `asked`."""
    deviance: np.ndarray
    theta: np.ndarray
    side: np.ndarray
    status: np.ndarray


class Curves(NamedTuple):
    """What is known of each curve beforehand. `low` and `high` are as far as it can be followed."""

    centre: Points
    unit: np.ndarray
    low: np.ndarray
    high: np.ndarray
    whole: np.ndarray
    """Whether its axis is the logarithm of a whole number."""


class Pieces(NamedTuple):
    """Stretches below the cutoff, in order of curve and then of place."""

    lower: Points
    """`reached` is infinite at an end that never crosses."""
    upper: Points
    visited: Points

    def hull(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The outermost ends of each of `count` curves."""
        lower, upper = np.full((2, count), np.nan)
        np.fmin.at(lower, self.lower.curve, self.lower.reached)
        np.fmax.at(upper, self.upper.curve, self.upper.reached)
        return lower, upper


Visit = Callable[[np.ndarray, np.ndarray, np.ndarray | None], Points]
"""Evaluates these curves at these places. Given a theta for each, it may search only near that,
which is quick, but can put a point too high."""


def cutoff(level: float) -> float:
    """The deviance at the ends of an interval: a quantile of chi-squared with one degree."""
    return float(special.chdtri(1, 1 - level))


def pieces_below(
    limit: float, visit: Visit, curves: Curves, scan: np.ndarray, *, may_jump: bool = False
) -> Pieces:
    """`scan` has a row of places for each curve, with NaN for none.

    A curve `may_jump` where an optimum is ruled out. Only halving finds that, so fewer digits do.
    """
    scan = np.sort(np.clip(scan, curves.low[:, None], curves.high[:, None]))
    new = (np.diff(scan, prepend=-np.inf) > 0) & (scan != curves.centre.asked[:, None])
    points = curves.centre
    if new.any():
        points = _merged(points, visit(np.nonzero(new)[0], scan[new], None))
    points = _followed_outwards(limit, visit, curves, points)

    inside, (first, last) = points.deviance <= limit, _outermost(points)
    starts = np.flatnonzero(inside & (first | ~np.roll(inside, 1)))
    stops = np.flatnonzero(inside & (last | ~np.roll(inside, -1)))
    within, side = np.append(starts, stops), np.repeat([-1, 1], len(starts))
    crosses = np.append(~first[starts], ~last[stops])
    ends = take(points, within)._replace(reached=side * np.inf)
    brackets = take(points, within[crosses]), take(points, (within + side)[crosses])
    assign(ends, crosses, _crossings(limit, visit, curves, *brackets, may_jump))
    return Pieces(take(ends, side < 0), take(ends, side > 0), points)


def _merged(*parts: Points) -> Points:
    points = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
    return take(points, np.lexsort((points.asked, points.curve)))


def assign(points: Points, where: np.ndarray, new: Points) -> None:
    for column, values in zip(points, new, strict=True):
        column[where] = values


def _outermost(points: Points) -> tuple[np.ndarray, np.ndarray]:
    return np.diff(points.curve, prepend=-1) != 0, np.diff(points.curve, append=-1) != 0


def _followed_outwards(limit: float, visit: Visit, curves: Curves, points: Points) -> Points:
    first, last = _outermost(points)
    tips = take(points, np.append(np.flatnonzero(first), np.flatnonzero(last)))
    side, gain = np.repeat([-1, 1], first.sum()), np.full(2 * first.sum(), np.inf)
    found = [points]
    for _ in range(_MOST_ROUNDS):
        centre, unit, low, high, _ = take(curves, tips.curve)
        distance = np.abs(tips.asked - centre.asked)
        place = np.clip(centre.asked + side * np.maximum(2 * distance, unit / 4), low, high)
        level = (distance >= _LEVEL_DISTANCE * unit) & (gain < _LEVEL_GAIN)
        going = (tips.deviance <= limit) & (side * (place - tips.asked) > 0) & ~level
        if not going.any():
            break
        found.append(visit(tips.curve[going], place[going], None))
        gain = np.abs(found[-1].deviance - tips.deviance[going])
        tips, side = found[-1], side[going]
    return _merged(*found)


def _crossings(
    limit: float, visit: Visit, curves: Curves, inner: Points, outer: Points, may_jump: bool
) -> Points:
    """Where each curve reaches the limit, between an inner and an outer point.

    Local searches find it along the inner point's own mode. Full ones start from there, and the
    first confirms it unless another mode is lower.
    """
    whole, guess = curves.whole[inner.curve], np.full(len(inner.curve), np.nan)
    if not may_jump and (smooth := np.flatnonzero(~whole)).size:
        ends = take(inner, smooth), take(outer, smooth)
        _narrow(limit, visit, *ends, whole[smooth], guess[smooth], _FINEST, is_local=True)
        inside, outside = (np.abs(_excess(limit, end)) for end in ends)
        guess[smooth] = np.where(outside < inside, ends[1].asked, ends[0].asked)
    _narrow(limit, visit, inner, outer, whole, guess, _FINEST_JUMP if may_jump else _FINEST)
    below, above = -_excess(limit, inner), _excess(limit, outer)
    share = np.where(whole, 0, below / (below + above))
    reached = inner.reached + np.where(share > 0, share * (outer.reached - inner.reached), 0)
    assign(inner, share > 0.5, take(outer, share > 0.5))
    return inner._replace(reached=reached)


def _excess(limit: float, points: Points) -> np.ndarray:
    return np.sqrt(np.maximum(points.deviance, 0)) - np.sqrt(limit)


def _narrow(
    limit: float,
    visit: Visit,
    inner: Points,
    outer: Points,
    whole: np.ndarray,
    guess: np.ndarray,
    finest: float,
    *,
    is_local: bool = False,
) -> None:
    """Move the two points in, first to any `guess`, until one of them is at the limit.

    This is false position on the root of the deviance, which is nearly straight. An end that stays
    put twice running counts for half, as in the Illinois method.
    """
    excess, moved = functools.partial(_excess, limit), np.zeros(len(inner.curve))
    below, above = -excess(inner), excess(outer)
    least_width = finest * np.abs(outer.asked - inner.asked)
    for _ in range(_MOST_LOCAL_ROUNDS if is_local else _MOST_ROUNDS):
        busy = np.minimum(-excess(inner), excess(outer)) > _TOLERANCE
        busy &= np.abs(outer.asked - inner.asked) > least_width
        busy[whole] = np.abs(np.exp(outer.reached[whole]) - np.exp(inner.reached[whole])) > 1.5
        if not (index := np.flatnonzero(busy)).size:
            break
        # Beside a wall, or on a plateau, the straight line says little, and halving is surer.
        steep = (excess(outer) > 10) | (inner.deviance < _LEVEL_GAIN) & (moved < 0)
        share = np.where(whole | steep, 0.5, below / (below + above))
        place = inner.asked + share * (outer.asked - inner.asked)
        place = np.where((moved == 0) & ~np.isnan(guess), guess, place)
        new = visit(inner.curve[index], place[index], inner.theta[index] if is_local else None)
        side = np.where(new.deviance <= limit, -1, 1)
        for end, own, other, sign in ((inner, below, above, -1), (outer, above, below, 1)):
            here = index[side == sign]
            assign(end, here, take(new, side == sign))
            own[here] = sign * excess(end)[here]
            other[here] /= np.where(moved[here] == sign, 2, 1)
        moved[index] = side
