"""The global search of one function: scans show where the basins are, and descents find floors.

It works through an agenda of starts, lowest first. Each is descended from, and what that finds
depends on what the descent held:

    one scanned coordinate     a point of its profile, which is scanned; the dips join the agenda
    all that are not scanned   a place to start from again, with nothing held
    nothing                    an optimum

When the agenda is empty, a *round* is over, and the next is planned. Rounds need only a few digits,
but for the last, which polishes the optima that could matter.

A search is *lost* if its scans could not keep to the profile, or its start proved to be far off. It
then descends from all over the box. An irregular function is lost from the start. Its free descents
mostly slide onto one wide plateau, and holding them back is what leads to its narrow basins.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.optimise.agenda import PROMISING, Layout
from aptjax.optimise.basins import Basins, is_isolated, same_basin
from aptjax.optimise.descent import Start, descend
from aptjax.optimise.linear_algebra import either
from aptjax.optimise.objective import CENTRAL, FAR, Box, Objective
from aptjax.optimise.scan import Spot, scan
from aptjax.optimise.solvers import Solver
from aptjax.optimise.termination import Ending
from aptjax.runtime.loops import put, put_rows, while_loop

# How many rounds may scan.
_ROUNDS, _ROUNDS_IF_LOST = 2, 5
# The rounds that descend from all over the box: freely, and held back.
_FREE_SPREAD, _HELD_SPREAD = 1, 2
# Shares of the objective's scale. Rough values are off by far less than this,
_ROUGH_ERROR = 0.002
# and a start this far above the best optimum was far off.
_FAR_OFF = 0.3
# Scans have not kept to the profile if they failed to settle at this many stations.
_MOST_UNSETTLED = 4
# The best interior optimum and its rival are among this many of the roughly best.
_INTERIOR = 3


class _Search(NamedTuple):
    agenda: Spot
    """A value of inf marks a row that is empty or done, and −inf one whose value is not known."""
    basins: Basins
    base: Spot
    first_value: Array
    """At the highest point from which the first round scanned."""
    unsettled: Array
    round: Array
    is_lost: Array
    is_rough: Array


def optima_kept(scanned: tuple[bool, ...]) -> int:
    return 2 + 2 * min(sum(scanned), 3)


def minimise(
    objective: Objective, starts: Array, wanted: Array, scanned: tuple[bool, ...], solver: Solver
) -> Ending:
    """The best few optima, along a first axis. `optima.choose` picks from those.

    Scans go out from the first of the `starts`, along the `scanned` coordinates, and if that is not
    `wanted` there are none. Any others are only descended from.
    """
    layout = Layout(scanned, given=len(starts) - any(scanned))
    box, scale = objective.box, objective.scale
    is_irregular = wanted[0] & objective.is_irregular

    def from_next_start(now: _Search) -> _Search:
        now, row, start = _next_start(layout, now, box, scale)
        ending = descend(objective, start, solver, now.is_rough)
        now = _after_descent(layout, now, row, start, ending, box, scale)
        if not any(scanned):
            return now
        # A coordinate that no scan follows must not begin out on a plateau, where it would stay.
        is_first = (now.round == 0) & ~np.array(scanned)
        point = jnp.where(is_first, box.within(CENTRAL).clip(ending.point), ending.point)
        lowest = jnp.where(now.round == 0, now.base.value, now.basins.lowest)
        scans = now.is_rough & (row < layout.scans) & (start.held & (box.low < box.high)).any()
        spots, unsettled = scan(objective, point, start.held, lowest, scans)
        agenda = put_rows(now.agenda, layout.first_spot(row), spots, only_if=scans)
        return now._replace(agenda=agenda, unsettled=now.unsettled + unsettled)

    def one_round(now: _Search) -> _Search:
        now = while_loop(_has_starts, from_next_start, now)
        return _planned(layout, now, starts[0], wanted[0], is_irregular, box, scale)

    return while_loop(_has_starts, one_round, _begin(layout, starts, wanted, box)).basins.endings


def _has_starts(now: _Search) -> Array:
    return now.agenda.value.min() < jnp.inf


def _needless(layout: Layout, box: Box) -> Array:
    return (box.low == box.high) | ~np.array(layout.scanned)


def _due(is_wanted: Array, dtype: np.dtype) -> Array:
    """An agenda's values, for starts whose own are not known."""
    return jnp.where(is_wanted, -jnp.inf, jnp.inf).astype(dtype)


_rule = functools.partial(jax.jit, static_argnums=0)


@_rule
def _begin(layout: Layout, starts: Array, wanted: Array, box: Box) -> _Search:
    given = slice(len(starts) - layout.given, None)
    point = put_rows(jnp.tile(starts[0], (layout.rows, 1)), layout.first_given, starts[given])
    scans = (layout.held & ~_needless(layout, box)).any(-1)
    # If they are all fixed, holding one changes nothing.
    scans |= ~scans.any() & (np.arange(layout.rows) == 0) & any(layout.scanned)
    is_due = put_rows(scans & wanted[0], layout.first_given, wanted[given])
    zero = jnp.zeros_like(starts[0, 0])
    return _Search(
        agenda=Spot(point, _due(is_due, zero.dtype)),
        basins=Basins.empty(optima_kept(layout.scanned), starts[0]),
        base=Spot(starts[0], zero + jnp.inf),
        first_value=zero - jnp.inf,
        unsettled=zero,
        round=jnp.int32(0),
        is_lost=zero > 0,
        is_rough=zero == 0,
    )


@_rule
def _next_start(
    layout: Layout, now: _Search, box: Box, scale: Array
) -> tuple[_Search, Array, Start]:
    """The lowest. It is not wanted if it lies in a known basin, or too high to be of use."""
    row, basins = jnp.argmin(now.agenda.value).astype(jnp.int32), now.basins
    point, value = now.agenda.point[row], now.agenda.value[row]
    is_known = basins.holding(point) & (basins.endings.value < value + _ROUGH_ERROR * scale)
    found_by = jnp.asarray(layout.found_by)[row]
    basins = basins._replace(scanned=basins.scanned | is_known[:, None] & found_by)
    allowance = jnp.asarray(layout.allowance, scale.dtype)[row]
    is_too_high = value > basins.lowest + allowance * scale
    holds_back = (now.round == _HELD_SPREAD) & (row >= layout.first_spread) & (value == -jnp.inf)
    held = jnp.asarray(layout.held)[row] | holds_back & ~np.array(layout.scanned)
    # A later scan sets out from an optimum, which is on the profile already.
    is_on_profile = now.is_rough & (now.round > 0) & (row < layout.scans)
    start = Start(point, held & now.is_rough, ~(is_known.any() | is_too_high | is_on_profile))
    return now._replace(basins=basins), row, start


@_rule
def _after_descent(
    layout: Layout, now: _Search, row: Array, start: Start, ending: Ending, box: Box, scale: Array
) -> _Search:
    is_held, largest = start.held.any(), jnp.finfo(scale.dtype).max
    # A descent that was held back goes on freely from where it ended.
    is_released = is_held & (row >= layout.first_spread)
    agenda = put(now.agenda, row, Spot(ending.point, jnp.where(is_released, -largest, jnp.inf)))

    is_first = is_held & (now.round == 0)
    base = either(is_first & (ending.value <= now.base.value), Spot(*ending[:2]), now.base)
    # The base is a start too, if nothing is lower, or there is nothing else.
    as_start = Spot(base.point, jnp.fmin(base.value, largest))
    agenda = put(agenda, layout.base, as_start, only_if=is_first)

    # A descent with a coordinate held has found no optimum.
    found = ending._replace(value=jnp.where(is_held, jnp.inf, ending.value))
    scanned = jnp.asarray(layout.found_by)[row] | _needless(layout, box)
    basins = now.basins.with_optimum(found, scanned, scale, jnp.where(now.is_rough, -1, row))
    first_value = jnp.where(is_first, jnp.maximum(now.first_value, ending.value), now.first_value)
    return now._replace(agenda=agenda, basins=basins, base=base, first_value=first_value)


@_rule
def _planned(
    layout: Layout,
    now: _Search,
    start: Array,
    may_scan: Array,
    is_irregular: Array,
    box: Box,
    scale: Array,
) -> _Search:
    """The next round: more scans and starts if any are called for, and else the polish."""
    number, (endings, scanned), lowest = now.round + 1, now.basins, now.basins.lowest
    is_lost = is_irregular | (now.first_value > lowest + _FAR_OFF * scale)
    is_lost |= (number == 1) & (now.unsettled >= _MOST_UNSETTLED)
    is_lost = now.is_lost | is_lost & layout.can_be_lost

    # Scan again from the best optimum that only some scans led to.
    is_due = (endings.value < lowest + PROMISING * scale) & ~scanned.all(-1) & may_scan
    is_due &= number < jnp.where(is_lost, _ROUNDS_IF_LOST, _ROUNDS)
    chosen = jnp.argmin(jnp.where(is_due, endings.value, jnp.inf))
    is_wanted = (layout.held & ~scanned[chosen]).any(-1) & is_due.any()
    scanned |= (is_due & (jnp.arange(len(is_due)) == chosen))[:, None]
    point = jnp.tile(endings.point[chosen], (layout.rows, 1))
    if layout.can_be_lost:
        low, high, _ = box.within(FAR)
        spread = low + layout.spread.astype(low.dtype) * (high - low)
        point = put_rows(
            point, layout.first_spread, jnp.where(_needless(layout, box), start, spread)
        )
        holds_back = is_irregular & (not all(layout.scanned))
        spreads = is_lost & ((number == _FREE_SPREAD) | holds_back & (number == _HELD_SPREAD))
        is_wanted |= spreads & (np.arange(layout.rows) >= layout.first_spread)

    is_rough = now.is_rough & is_wanted.any()
    polishes = now.is_rough & ~is_rough
    to_polish, matters = _to_polish(layout, now, box, scale)
    point = put_rows(point, 0, jnp.where(polishes, to_polish, point[: len(matters)]))
    is_wanted = jnp.where(is_rough, is_wanted, put_rows(0 * is_wanted > 0, 0, matters & polishes))
    endings = endings._replace(value=jnp.where(polishes, jnp.inf, endings.value))
    agenda, basins = Spot(point, _due(is_wanted, scale.dtype)), Basins(endings, scanned)
    return now._replace(
        agenda=agenda, basins=basins, round=number, is_lost=is_lost, is_rough=is_rough
    )


def _to_polish(layout: Layout, now: _Search, box: Box, scale: Array) -> tuple[Array, Array]:
    """Points, and which of them could prove to be the best optimum or its rival."""
    point, value, is_interior = *now.basins.endings[:2], is_isolated(now.basins.endings)
    row = np.arange(len(value))
    is_ahead = (value < value[:, None]) | (value == value[:, None]) & (row < row[:, None])
    rank, lowest = is_ahead.sum(-1), now.basins.lowest
    # A rival is interior, so an optimum on a boundary matters only if it may be the best.
    matters = value < lowest + _ROUGH_ERROR * scale
    matters |= is_interior & ((is_ahead & is_interior).sum(-1) < _INTERIOR)
    matters &= value < jnp.inf
    # If nothing clearly beat the base, it may be the most central point of a flat ridge.
    is_unbeaten = now.base.value < lowest + _ROUGH_ERROR / 4 * scale
    is_unbeaten &= ~(same_basin(point, now.base.point) & matters).any()
    is_base = is_unbeaten & (rank == row[-1])
    # A plateau has no slope to tell of a shallow dip just before it, but its edge has.
    best = point[jnp.argmin(value)]
    edge = jnp.where(_needless(layout, box), best, box.within(FAR).clip(best))
    is_edge = (lowest < jnp.inf) & (edge != best).any() & (rank == row[-2])
    point = jnp.where(is_edge[:, None], edge, jnp.where(is_base[:, None], now.base.point, point))
    return point, matters | is_base | is_edge
