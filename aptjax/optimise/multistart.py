"""The global search: scans show where the basins are, and descents find their floors.

It goes in rounds, each of descents and then of scans:

    0   For each scanned coordinate, hold it at the start and settle the others. Scan it both ways.
    1   Descend from every dip. Where the scans lost their way, descend from all over the box too.
    2…  From the best optimum that some coordinate's scan did not lead to, scan that coordinate, and
        descend from the new dips.

All that needs only a few digits. The last round polishes the optima that could matter.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.optimise.descent import Starts, descend
from aptjax.optimise.objective import CENTRAL, FAR, Box, Objective
from aptjax.optimise.scan import Findings, Routes, Spot, scan
from aptjax.optimise.solvers import Solver
from aptjax.optimise.status import Status
from aptjax.optimise.termination import Ending, State
from aptjax.optimise.tolerances import tolerances
from aptjax.runtime.kernels import kernel
from aptjax.runtime.loops import cond, fori_loop, while_loop

# Rounds that may scan: for any function, and for one whose scans lost their way.
_ROUNDS, _ROUNDS_IF_LOST = 2, 5
# Points within this distance in every coordinate are taken to be in one basin.
_SAME_BASIN = 0.3
# Shares of the objective's scale. An end or an optimum this far above the best is not followed up,
_PROMISING = 0.02
# rough values are off by far less than this,
_ROUGH_ERROR = 0.002
# and a start this far above the best optimum was no guide to the function.
_MISLEADING = 0.3
# Scans have lost their way if they failed to settle at this many stations.
_MOST_UNSETTLED = 4
# Starts all over the box: this many for each scanned coordinate. Their pattern overhangs the box by
# this factor, so that some lie on its faces.
_SPREAD, _OVERHANG = 8, 1.3


class _Places(NamedTuple):
    """Points of one function, along a first axis. One that is not there has an infinite value."""

    point: Array
    value: Array
    is_interior: Array
    """Whether it is an isolated optimum."""
    scanned: Array
    """For each coordinate: whether a scan along it has been here, or has no need to."""


class _Round(NamedTuple):
    """One function, at the start of a round."""

    starts: Starts
    wanted: Array
    scanned: Array
    """For each start, as in `_Places`."""
    optima: _Places
    """The best distinct ones so far, lowest first."""
    first_value: Array
    """The highest value from which round 0 scanned."""
    is_lost: Array


class _Progress(NamedTuple):
    number: Array
    is_rough: Array
    round: _Round
    endings: Ending
    busy: Array


class _Plan(NamedTuple):
    """What is the same for all functions."""

    scanned: tuple[bool, ...]

    @property
    def axes(self) -> np.ndarray:
        """A row for each scanned coordinate, that marks it."""
        return np.eye(len(self.scanned), dtype=bool)[list(self.scanned)]

    @property
    def spread(self) -> np.ndarray:
        """Halton's points in the unit box. One coordinate needs none: its scan goes everywhere."""
        count = sum(self.scanned)
        primes = (p for p in itertools.count(2) if all(p % q for q in range(2, p)))
        numbers = np.arange(1, 1 + _SPREAD * count * (count > 1))
        points = np.zeros((len(numbers), len(self.scanned)))
        for position, base in zip(np.flatnonzero(self.scanned), primes, strict=False):
            powers = base ** np.arange(10)[:, None]
            points[:, position] = (numbers // powers % base / (base * powers)).sum(0)
        return np.clip(0.5 + _OVERHANG * (points - 0.5), 0, 1)


def optimum_count(scanned: tuple[bool, ...]) -> int:
    """How many optima `minimise` keeps for each function."""
    return 2 + 2 * min(sum(scanned), 3)


def minimise(
    objective: Objective,
    starts: Array,
    wanted: Array,
    scanned: tuple[bool, ...],
    solver: Solver,
    slots: int,
) -> Ending:
    """Each function's best optima. `optima.choose` picks from them.

    The axes of `starts` are function, start and coordinate. Scans go out from the first, along the
    `scanned` coordinates, and without it a function sits out. Any others are only descended from.
    """
    plan, box, scale = _Plan(scanned), objective.box, objective.scale

    def one_round(now: _Progress) -> _Progress:
        functions = objective.roughly(now.is_rough)
        endings = descend(functions, now.round.starts, now.round.wanted, solver, slots)
        now, routes, going, any_going = _after_descents(plan, now, endings, box, scale)

        def with_scans() -> _Progress:
            findings = scan(functions, routes, going, slots)
            return _after_scans(plan, now, routes, findings, starts, wanted, box, scale)

        if not any(scanned):
            return _polishing(now, scale)
        return cond(any_going, with_scans, lambda: _polishing(now, scale))

    first = _first_round(plan, starts, wanted, box, objective.is_irregular)
    return while_loop(lambda now: now.busy, one_round, first).endings


@kernel(static=1)
def _first_round(
    plan: _Plan, starts: Array, wanted: Array, box: Box, is_irregular: Array
) -> _Progress:
    kept = optimum_count(plan.scanned)
    width = kept + starts.shape[1] - 1 + len(plan.spread)
    held = np.zeros((width, len(plan.scanned)), bool)
    held[: len(plan.axes)] = plan.axes

    def of_one(
        starts: Array, wanted: Array, box: Box, is_irregular: Array
    ) -> tuple[_Round, Ending]:
        point = jnp.broadcast_to(starts[0], held.shape)
        going = wanted[0] & (held & (box.low < box.high)[None]).any(-1)
        # With nothing to scan, round 0 is a plain descent.
        going = going.at[0].set(going[0] | wanted[0] & ~going.any())
        if not any(plan.scanned):
            point, going = _padded((starts, wanted), width)
        scanned = jnp.broadcast_to(~plan.axes.any(0) | (box.low == box.high), held.shape)
        nothing = jax.vmap(State.at)(point, held).result
        nothing = jax.tree.map(lambda part: part[:kept], nothing)
        optima = _Places(nothing.point, nothing.value, nothing.value < 0, scanned[:kept])
        first = _Round(
            Starts(point, jnp.asarray(held)),
            going,
            scanned,
            optima,
            nothing.value[0],
            wanted[0] & is_irregular & (len(plan.spread) > 0),
        )
        return first, nothing

    number, yes = jnp.int32(not any(plan.scanned)), jnp.asarray(True)
    return _Progress(number, yes, *jax.vmap(of_one)(starts, wanted, box, is_irregular), yes)


@kernel(static=1)
def _after_descents(
    plan: _Plan, now: _Progress, endings: Ending, box: Box, scale: Array
) -> tuple[_Progress, Routes, Array, Array]:
    """Keep the best optima, and choose the scans: two for each scanned coordinate."""
    is_first, count = now.number == 0, len(plan.axes)

    def of_one(
        own: _Round, endings: Ending, box: Box, scale: Array
    ) -> tuple[_Round, Routes, Array]:
        value = jnp.where(jnp.isfinite(endings.value) & ~is_first, endings.value, jnp.inf)
        # Of the points on a plateau, one at its limit is the one to keep.
        value -= jnp.where(
            endings.status == Status.BOUNDARY.value, tolerances(scale.dtype).rough * scale, 0
        )
        found = _Places(endings.point, value, endings.status == Status.CONVERGED.value, own.scanned)
        optima = _distinct(_joined(own.optima, found), len(own.optima.value), scale)
        lowest = optima.value[0]
        is_lost = own.is_lost | (own.first_value > lowest + _MISLEADING * scale) & (count > 1)

        is_open = ~optima.scanned.all(-1) & (optima.value < lowest + _PROMISING * scale)
        is_open &= now.number < jnp.where(is_lost, _ROUNDS_IF_LOST, _ROUNDS)
        base = jnp.argmax(is_open)
        chosen = (jnp.arange(len(is_open)) == base) & is_open
        scanned = jnp.where(is_first, own.scanned[0], optima.scanned[base])
        going = jnp.where(is_first, own.wanted.any(), is_open.any()) & (
            plan.axes & ~scanned[None]
        ).any(-1)
        # A coordinate that no scan follows must not begin out on a plateau, where it would stay.
        near = jnp.clip(
            endings.point[:count],
            *(jnp.clip(box.centre + side * CENTRAL, box.low, box.high)[None] for side in (-1, 1)),
        )
        point = jnp.where(plan.axes.any(0)[None], endings.point[:count], near)
        point = jnp.where(is_first, point, optima.point[base][None])
        lowest = jnp.where(is_first, endings.value.min(), lowest)
        heading = np.concatenate([-1 * plan.axes, 1 * plan.axes]).astype(point.dtype)
        routes = Routes(jnp.tile(point, (2, 1)), jnp.asarray(heading), jnp.full(2 * count, lowest))
        highest = jnp.where(own.wanted, endings.value, -jnp.inf).max()
        own = own._replace(
            optima=optima._replace(scanned=optima.scanned | chosen[:, None]),
            first_value=jnp.where(is_first, highest, own.first_value),
            is_lost=is_lost,
        )
        return own, routes, jnp.tile(going, 2)

    own, routes, going = jax.vmap(of_one)(now.round, endings, box, scale)
    kept = jax.tree.map(lambda part: part[:, : optimum_count(plan.scanned)], endings)
    spreads = (now.number == 1) & own.is_lost.any()
    any_going = now.is_rough & (going.any() | is_first | spreads)
    return now._replace(round=own, endings=kept, busy=now.is_rough), routes, going, any_going


@kernel(static=1)
def _after_scans(
    plan: _Plan,
    now: _Progress,
    routes: Routes,
    findings: Findings,
    starts: Array,
    wanted: Array,
    box: Box,
    scale: Array,
) -> _Progress:
    """The next starts: the best new dips; in round 1 the caller's; in round 2 the spread."""
    is_first = now.number == 0

    def of_one(
        own: _Round,
        endings: Ending,
        routes: Routes,
        findings: Findings,
        starts: Array,
        wanted: Array,
        box: Box,
        scale: Array,
    ) -> _Round:
        dip, second, end, unsettled = findings
        noise, needless = (
            tolerances(scale.dtype).rough * scale,
            ~plan.axes.any(0) | (box.low == box.high),
        )
        dips = jnp.minimum(dip.value.min(), second.value.min())
        lowest = jnp.minimum(routes.lowest[0], dips)
        end = end._replace(
            value=jnp.where(end.value < lowest + _PROMISING * scale, end.value, jnp.inf)
        )
        # Where round 0 began is a start too, and the first, if nothing else is clearly lower.
        origin = jnp.argmin(endings.value)
        height = jnp.fmin(endings.value[origin], jnp.finfo(scale.dtype).max) - 10 * noise
        is_start = is_first & wanted[0] & (height <= jnp.minimum(dips, end.value.min()))
        start = Spot(endings.point[origin][None], jnp.where(is_start, height, jnp.inf)[None])
        point, value = _joined(dip, second, end, start)
        scanned = jnp.vstack([*[routes.heading != 0] * 3, needless]) | needless[None]
        known = _same_basin(point[:, None], own.optima.point[None])
        known &= own.optima.value[None] < value[:, None] + _ROUGH_ERROR * scale
        # Counted as isolated, so that two dips are never one only because they are as low.
        new = _Places(
            point, jnp.where(known.any(-1), jnp.inf, value), jnp.ones(len(value), bool), scanned
        )
        new = _distinct(new, len(own.optima.value), scale)

        is_lost = own.is_lost | is_first & (unsettled.sum() >= _MOST_UNSETTLED) & (
            len(plan.axes) > 1
        )
        low, high = (jnp.clip(box.centre + side * FAR, box.low, box.high) for side in (-1, 1))
        spread = low[None] + plan.spread.astype(low.dtype) * (high - low)[None]
        spread = jnp.where(needless[None], starts[:1], spread)
        point = jnp.vstack([new.point, starts[1:], spread])
        going = jnp.hstack(
            [
                new.value < jnp.inf,
                wanted[1:] & is_first,
                jnp.full(len(spread), is_lost & (now.number == 1)),
            ]
        )
        scanned = _padded(new.scanned, len(point)) | needless[None]
        return own._replace(
            starts=Starts(point, jnp.zeros(point.shape, bool)),
            wanted=going,
            scanned=scanned,
            is_lost=is_lost,
        )

    own = jax.vmap(of_one)(now.round, now.endings, routes, findings, starts, wanted, box, scale)
    return now._replace(number=now.number + 1, round=own)


@kernel()
def _polishing(now: _Progress, scale: Array) -> _Progress:
    """The last round's starts: every optimum that could be the best, or its rival."""

    def of_one(own: _Round, scale: Array) -> _Round:
        point, value, is_interior, _ = own.optima
        is_close = value < value[0] + _ROUGH_ERROR * scale
        # A rival is interior, so an optimum on a boundary matters only if it may be the best.
        going = (value < jnp.inf) & (
            is_close | is_interior & (jnp.cumsum(is_interior, dtype=jnp.int32) <= 3)
        )
        point, going = _padded((point, going), len(own.wanted))
        return own._replace(starts=Starts(point, jnp.zeros(point.shape, bool)), wanted=going)

    return now._replace(is_rough=jnp.asarray(False), round=jax.vmap(of_one)(now.round, scale))


def _distinct(places: _Places, count: int, scale: Array) -> _Places:
    """The lowest few, each standing for all that are the same as it."""
    is_central = jnp.abs(places.point).max(-1) < CENTRAL
    noise = 2 * tolerances(scale.dtype).rough * scale

    def keep_lowest(rank: Array, state: tuple[Array, _Places]) -> tuple[Array, _Places]:
        left, kept = state
        index = jnp.argmin(left)
        lowest = jax.tree.map(lambda part: part[index], places._replace(value=left))
        # The points of a plateau are as good as each other, but a central one says more.
        level = (left < lowest.value + noise) & ~places.is_interior & ~lowest.is_interior
        same = _same_basin(places.point, lowest.point[None]) | level & (
            is_central == is_central[index]
        )
        scanned = (places.scanned & (same & (left < jnp.inf))[:, None]).any(0) | lowest.scanned
        kept = jax.tree.map(
            lambda part, new: part.at[rank].set(new), kept, lowest._replace(scanned=scanned)
        )
        return jnp.where(same, jnp.inf, left), kept

    return fori_loop(count, keep_lowest, (places.value, _padded(places, count)))[1]


def _same_basin(one: Array, other: Array) -> Array:
    """Beyond `FAR`, a coordinate is as good as at its limit."""
    return (jnp.abs(jnp.clip(one, -FAR, FAR) - jnp.clip(other, -FAR, FAR)) < _SAME_BASIN).all(-1)


def _joined(*trees: Any) -> Any:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *trees)


def _padded(tree: Any, length: int) -> Any:
    """Cut, or filled up with zeros, along the first axis."""

    def padded(part: Array) -> Array:
        return jnp.pad(
            part[:length], [(0, max(length - len(part), 0))] + [(0, 0)] * (part.ndim - 1)
        )

    return jax.tree.map(padded, tree)
