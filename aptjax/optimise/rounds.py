"""Where one function's search goes next. It runs in rounds, each of descents and then of scans.

    round   descends from                               and then scans
    0       the first start, with each scanned          each of those coordinates, from where its
            coordinate held in turn                     descent ended
    1       the dips, and the caller's other starts     the coordinates whose scans did not lead to
    2       the new dips; all over the box if *lost*    the best optimum, from there
    3       if lost, the new dips. If *irregular*, all over the box again, with the coordinates
            that are not scanned held at their start
    4       if lost, the new dips; and from where those held descents ended
    5       if lost, the new dips

A search is lost if its scans could not keep to the profile, or its start proved to be far off.
An irregular function is lost from the start. Its free descents mostly slide onto one wide plateau,
and holding them back is what leads to its narrow basins.
"""

import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.optimise.basins import Candidates, distinct, resized, same_basin, together
from aptjax.optimise.descent import Starts
from aptjax.optimise.objective import CENTRAL, FAR, Box
from aptjax.optimise.scan import Findings, Routes, Spot
from aptjax.optimise.status import Status
from aptjax.optimise.termination import Ending
from aptjax.optimise.tolerances import tolerances

# How many rounds may scan.
_ROUNDS, _ROUNDS_IF_LOST = 2, 5
# The rounds that descend from all over the box: freely, held back, and on from where those ended.
_FREE_SPREAD, _HELD_SPREAD, _RELEASED_SPREAD = 2, 3, 4
# Shares of the objective's scale. An end or an optimum this far above the best is not followed up,
_PROMISING = 0.02
# rough values are off by far less than this,
_ROUGH_ERROR = 0.002
# and a start this far above the best optimum was far off.
_FAR_OFF = 0.3
# Scans have not kept to the profile if they failed to settle at this many stations.
_MOST_UNSETTLED = 4
# Starts all over the box: this many for each scanned coordinate. Their pattern overhangs the box by
# this factor, so that some lie on its faces.
_SPREAD, _OVERHANG = 8, 1.3
# The best interior optimum and its rival are among this many of the roughly best.
_INTERIOR = 3


class Task(NamedTuple):
    """What is given of one function."""

    starts: Array
    wanted: Array
    box: Box
    scale: Array
    is_irregular: Array

    @property
    def noise(self) -> Array:
        return tolerances(self.scale.dtype).rough * self.scale

    def near_centre(self, distance: float) -> tuple[Array, Array]:
        low, high, centre = self.box
        return jnp.clip(centre - distance, low, high), jnp.clip(centre + distance, low, high)


class Search(NamedTuple):
    """One function's search, at the start of a round."""

    starts: Starts
    """Once the round's descents are over, their points are where those ended."""
    wanted: Array
    scanned: Array
    """For each start, as in `Candidates`."""
    optima: Candidates
    base: Spot
    """The lowest point from which round 0 scanned."""
    first_value: Array
    """The value at the highest."""
    is_lost: Array


class Rounds(NamedTuple):
    """The rules, for functions whose marked coordinates are to be scanned."""

    scanned: tuple[bool, ...]

    @property
    def kept(self) -> int:
        """How many optima a search keeps."""
        return 2 + 2 * min(sum(self.scanned), 3)

    def first(self, task: Task) -> Search:
        """With no coordinate to scan, the caller's starts are all that there is."""
        width = self.kept + len(task.starts) - 1 + len(self._spread)
        held = jnp.asarray(np.pad(self._axes, [(0, width - len(self._axes)), (0, 0)]))
        needless = jnp.broadcast_to(self._needless(task), held.shape)
        point, wanted = resized((task.starts, task.wanted), width)
        if any(self.scanned):
            point, useful = jnp.broadcast_to(task.starts[0], held.shape), (held & ~needless).any(-1)
            # If they are all fixed, holding one changes nothing.
            wanted = task.wanted[0] & useful.at[0].set(useful[0] | ~useful.any())
        nothing = jnp.full_like(point[:, 0], jnp.inf)
        optima = resized(Candidates(point, nothing, nothing < 0, needless), self.kept)
        is_lost = task.wanted[0] & task.is_irregular & self._can_be_lost
        return Search(
            Starts(point, held),
            wanted,
            needless,
            optima,
            Spot(point[0], nothing[0]),
            nothing[0],
            is_lost,
        )

    def after_descents(self, number: Array, task: Task, now: Search, endings: Ending) -> Search:
        """Keep the best optima. A descent with a coordinate held has found none."""
        is_optimum = jnp.isfinite(endings.value) & ~now.starts.held.any(-1)
        value = jnp.where(is_optimum, endings.value, jnp.inf)
        # Of the points on a plateau, one at its limit is the one to keep.
        value -= jnp.where(endings.status == Status.BOUNDARY.value, task.noise, 0)
        is_isolated = endings.status == Status.CONVERGED.value
        found = Candidates(endings.point, value, is_isolated, now.scanned)
        optima = distinct(together(now.optima, found), self.kept, task.noise)
        highest = jnp.where(now.wanted, endings.value, -jnp.inf).max()
        first_value = jnp.where(number == 0, highest, now.first_value)
        lowest = jnp.argmin(endings.value)
        base = Spot(
            jnp.where(number == 0, endings.point[lowest], now.base.point),
            jnp.where(number == 0, endings.value[lowest], now.base.value),
        )
        was_far_off = first_value > optima.value[0] + _FAR_OFF * task.scale
        is_lost = now.is_lost | was_far_off & self._can_be_lost
        now = now._replace(starts=now.starts._replace(point=endings.point), optima=optima)
        return now._replace(base=base, first_value=first_value, is_lost=is_lost)

    def routes(
        self, number: Array, task: Task, now: Search, endings: Ending
    ) -> tuple[Search, Routes, Array]:
        """Two scans for each scanned coordinate, and which of them are wanted."""
        optima, axes, is_first = now.optima, self._axes, number == 0
        is_due = optima.value < optima.value[0] + _PROMISING * task.scale
        is_due &= ~optima.scanned.all(-1)
        is_due &= number < jnp.where(now.is_lost, _ROUNDS_IF_LOST, _ROUNDS)
        base = jnp.argmax(is_due)
        done = jnp.where(is_first, self._needless(task), optima.scanned[base])
        wanted = (axes & ~done[None]).any(-1) & task.wanted[0] & (is_first | is_due.any())
        chosen = is_due & (jnp.arange(self.kept) == base)
        now = now._replace(optima=optima._replace(scanned=optima.scanned | chosen[:, None]))

        # A coordinate that no scan follows must not begin out on a plateau, where it would stay.
        settled, (low, high) = endings.point[: len(axes)], task.near_centre(CENTRAL)
        settled = jnp.where(axes.any(0)[None], settled, jnp.clip(settled, low[None], high[None]))
        point = jnp.tile(jnp.where(is_first, settled, optima.point[base][None]), (2, 1))
        heading = jnp.asarray(np.concatenate([-1 * axes, 1 * axes]), point.dtype)
        lowest = jnp.where(is_first, now.base.value, optima.value[0])
        return now, Routes(point, heading, jnp.full(len(point), lowest)), jnp.tile(wanted, 2)

    def after_scans(
        self,
        number: Array,
        task: Task,
        now: Search,
        routes: Routes,
        found: Findings,
    ) -> Search:
        """The next round's starts."""
        strayed = (number == 0) & (found.unsettled.sum() >= _MOST_UNSETTLED)
        is_lost, needless = now.is_lost | strayed & self._can_be_lost, self._needless(task)[None]
        dips = self._new_dips(number, task, now, routes, found)
        low, high = task.near_centre(FAR)
        spread = low[None] + self._spread.astype(low.dtype) * (high - low)[None]
        spread = jnp.where(needless, task.starts[:1], spread)
        before = len(now.wanted) - len(spread)
        point, wanted = together(
            (dips.point, dips.value < jnp.inf),
            (task.starts[1:], task.wanted[1:] & (number == 0)),
            (
                jnp.where(number + 1 == _RELEASED_SPREAD, now.starts.point[before:], spread),
                jnp.full(len(spread), self.spreads_next(number, task, now)),
            ),
        )
        follows = (np.arange(len(point)) >= before)[:, None] & ~np.array(self.scanned)
        starts = Starts(point, follows & (number + 1 == _HELD_SPREAD))
        scanned = resized(dips.scanned, len(point)) | needless
        return now._replace(starts=starts, wanted=wanted, scanned=scanned, is_lost=is_lost)

    def spreads_next(self, number: Array, task: Task, now: Search) -> Array:
        """Whether the round after this one descends from all over the box."""
        holds_back = task.is_irregular & (not all(self.scanned))
        last = jnp.where(holds_back, _RELEASED_SPREAD, _FREE_SPREAD)
        return now.is_lost & (number + 1 >= _FREE_SPREAD) & (number + 1 <= last)

    def last(self, task: Task, now: Search) -> Search:
        """The starts for polishing: every optimum that could be the best, or its rival."""
        point, value, is_isolated, _ = now.optima
        # A rival is interior, so an optimum on a boundary matters only if it may be the best.
        matters = value < value[0] + _ROUGH_ERROR * task.scale
        matters |= is_isolated & (jnp.cumsum(is_isolated, dtype=jnp.int32) <= _INTERIOR)
        matters &= value < jnp.inf
        # If nothing clearly beat the base, it may be the most central point of a flat ridge.
        is_unbeaten = now.base.value < value[0] + _ROUGH_ERROR / 4 * task.scale
        is_unbeaten &= ~(same_basin(point, now.base.point[None]) & matters).any()
        is_base = is_unbeaten & (jnp.arange(self.kept) == self.kept - 1)
        point = jnp.where(is_base[:, None], now.base.point[None], point)
        # A plateau has no slope to tell of a shallow dip just before it, but its edge has.
        best, (low, high) = now.optima.point[0], task.near_centre(FAR)
        edge = jnp.where(self._needless(task), best, jnp.clip(best, low, high))
        is_edge = matters[0] & (edge != best).any() & (jnp.arange(self.kept) == self.kept - 2)
        point = jnp.where(is_edge[:, None], edge[None], point)
        point, wanted = resized((point, matters | is_base | is_edge), len(now.wanted))
        return now._replace(starts=Starts(point, jnp.zeros(point.shape, bool)), wanted=wanted)

    def _new_dips(
        self,
        number: Array,
        task: Task,
        now: Search,
        routes: Routes,
        found: Findings,
    ) -> Candidates:
        """The lowest dips and ends that lie in no known basin."""
        dips, ends = together(found.dip, found.second_dip), found.end
        ceiling = jnp.minimum(routes.lowest[0], dips.value.min()) + _PROMISING * task.scale
        spots = together(
            dips, Spot(ends.point, jnp.where(ends.value < ceiling, ends.value, jnp.inf))
        )
        # The base is a start too, if nothing is lower, or there is nothing else.
        height = jnp.fmin(now.base.value, jnp.finfo(task.scale.dtype).max)
        counts = (number == 0) & task.wanted[0] & (height <= spots.value.min())
        base = Spot(now.base.point[None], jnp.where(counts, height, jnp.inf)[None])
        point, value = together(spots, base)

        known = same_basin(point[:, None], now.optima.point[None])
        known &= now.optima.value[None] < value[:, None] + _ROUGH_ERROR * task.scale
        scanned = resized(jnp.tile(routes.heading != 0, (3, 1)), len(value))
        # As isolated points, two dips are never taken for one only because they are as low.
        isolated = jnp.ones(len(value), bool)
        new = Candidates(point, jnp.where(known.any(-1), jnp.inf, value), isolated, scanned)
        return distinct(new, self.kept, task.noise)

    def _needless(self, task: Task) -> Array:
        return (task.box.low == task.box.high) | ~np.array(self.scanned)

    @property
    def _can_be_lost(self) -> bool:
        """With one scanned coordinate, its scan goes everywhere."""
        return sum(self.scanned) > 1

    @property
    def _axes(self) -> Any:
        """A row for each scanned coordinate, that marks it."""
        return np.eye(len(self.scanned), dtype=bool)[list(self.scanned)]

    @property
    def _spread(self) -> np.ndarray:
        """Halton's points in the unit box."""
        numbers = np.arange(1, 1 + _SPREAD * sum(self.scanned) * self._can_be_lost)
        primes = (p for p in itertools.count(2) if all(p % q for q in range(2, p)))
        points = np.zeros((len(numbers), len(self.scanned)))
        for position, base in zip(np.flatnonzero(self.scanned), primes, strict=False):
            powers = base ** np.arange(8)[:, None]
            points[:, position] = (numbers // powers % base / (base * powers)).sum(0)
        return np.clip(0.5 + _OVERHANG * (points - 0.5), 0, 1)
