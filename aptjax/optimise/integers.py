"""The search over a parameter that is a count, and whose theta is the count's logarithm.

The first pass relaxes the count to a real number. The best whole value lies next to one of that
pass's optima, so those neighbours are tried in turn, a pass each. A pattern search around the best
then runs until the values on both sides of it have been tried.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.linear_algebra import either
from aptjax.optimise.optima import Optimum, Solution, blank_unless_found, choose
from aptjax.optimise.status import Status
from aptjax.optimise.tolerances import tolerances
from aptjax.runtime.loops import put, while_loop

_MOST_PASSES = 64
# The pattern search's steps are the powers of two below 2^_LEVELS.
_LEVELS = 20


class Counts(NamedTuple):
    """The whole values that a count may take."""

    least: Array
    most: Array


class _Progress(NamedTuple):
    made: Array
    """How many passes."""
    solution: Solution
    relaxed: Optimum
    tried: Array
    candidate: Array
    """The value for the next pass: NaN for the relaxed one, and 0 when none is left."""
    level: Array
    """The pattern search's next step is below 2^level; 0 until the pattern search begins."""


def minimise_over_counts(
    optima_at: Callable[[Array], Optimum],
    shape: tuple[int, int],
    position: int,
    counts: Counts,
    is_valid: Array,
    scale: Array,
) -> Solution:
    """`optima_at` searches with the parameter at `position` held at a count, or free for NaN.

    `shape` is its number of optima and of parameters.
    """

    def one_pass(now: _Progress) -> _Progress:
        return _update(position, now, optima_at(now.candidate), counts, scale)

    def goes_on(now: _Progress) -> Array:
        return (now.candidate != 0) & (now.made < _MOST_PASSES)

    end = while_loop(goes_on, one_pass, _begin(shape, counts, is_valid, scale))
    return blank_unless_found(_conclude(position, end, counts), is_valid)


def _begin(shape: tuple[int, int], counts: Counts, is_valid: Array, scale: Array) -> _Progress:
    first = jnp.where(counts.least == counts.most, counts.least, jnp.nan)
    return _Progress(
        made=jnp.int32(0),
        solution=Solution(*[Optimum.none(shape[1:], scale.dtype)] * 2),
        relaxed=Optimum.none(shape, scale.dtype),
        tried=jnp.zeros(_MOST_PASSES, scale.dtype),
        candidate=jnp.where(is_valid, first, 0),
        level=jnp.int32(0),
    )


def _conclude(position: int, progress: _Progress, counts: Counts) -> Solution:
    """A count is on a boundary at either end of its range, unless that end is the natural 1."""
    best, (least, most) = progress.solution.best, counts
    count = jnp.round(jnp.exp(best.theta[position]))
    side = jnp.where(count >= most, 1, jnp.where((count <= least) & (least > 1), -1, 0))
    side = jnp.where(least < most, side, 0)
    bounded = (side != 0) & (best.status < Status.NO_SOLUTION.value)
    status = jnp.where(bounded, Status.BOUNDARY.value, best.status)
    best = best._replace(
        side=put(best.side, position, side),
        status=jnp.where(progress.candidate != 0, Status.NOT_CONVERGED.value, status),
    )
    return progress.solution._replace(best=best)


def _update(
    position: int, progress: _Progress, optima: Optimum, counts: Counts, scale: Array
) -> _Progress:
    """Take in one pass's optima, and pick the next value to try."""
    is_relaxed = jnp.isnan(progress.candidate)
    relaxed = either(is_relaxed, optima, progress.relaxed)
    ignored = jnp.where(is_relaxed, jnp.inf, 0).astype(scale.dtype)
    whole = optima._replace(value=optima.value + ignored, merit=optima.merit + ignored)
    pooled = jax.tree.map(
        lambda a, b, new: jnp.concatenate([a[None], b[None], new]), *progress.solution, whole
    )
    # Another count is a neighbour of the best, not a second mode, so a rival shares the best's.
    count = jnp.round(jnp.exp(choose(pooled, scale).best.theta[position]))
    elsewhere = jnp.round(jnp.exp(pooled.theta[:, position])) != count
    solution = choose(pooled._replace(merit=jnp.where(elsewhere, jnp.inf, pooled.merit)), scale)
    made, tried = progress.made + 1, put(progress.tried, progress.made, progress.candidate)
    progress = progress._replace(made=made, solution=solution, relaxed=relaxed, tried=tried)
    return _with_next_candidate(position, progress, count, counts, scale)


def _with_next_candidate(
    position: int, progress: _Progress, count: Array, counts: Counts, scale: Array
) -> _Progress:
    """First the neighbours of relaxed optima that beat `count`, and then steps around `count`."""
    relaxed, best = progress.relaxed, progress.solution.best
    real = jnp.exp(relaxed.theta[:, position])
    neighbours = jnp.clip(jnp.stack([jnp.floor(real), jnp.ceil(real)]), *counts).ravel()
    promising = relaxed.value < best.value - tolerances(scale.dtype).slack * scale
    # A step that found a better count earns a longer one.
    level = progress.level + ((count == progress.candidate) & (progress.level > 0)).astype("int32")
    levels = jnp.repeat(jnp.arange(_LEVELS, dtype=jnp.int32), 2)
    steps = jnp.tile(jnp.array([1, -1], jnp.int32), _LEVELS) << levels
    within_reach = (levels < jnp.maximum(level, 1)) & jnp.isfinite(best.value)

    candidates = jnp.concatenate([neighbours, count + steps.astype(count.dtype)])
    usable = jnp.concatenate([jnp.tile(promising, 2), within_reach])
    usable &= (candidates >= counts.least) & (candidates <= counts.most)
    usable &= (candidates[:, None] != progress.tried[None]).all(-1)
    rank = (relaxed.value[None] < relaxed.value[:, None]).sum(-1, dtype=jnp.int32)
    order = jnp.concatenate([jnp.tile(rank, 2) - len(rank) - _LEVELS, -levels])
    pick = jnp.argmin(jnp.where(usable, order, 1))
    return progress._replace(
        candidate=jnp.where(usable.any(), candidates[pick], 0),
        level=jnp.concatenate([jnp.zeros(len(neighbours), jnp.int32), levels + 1])[pick],
    )
