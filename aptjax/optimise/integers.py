"""The search over a parameter that is a count, and whose theta is the count's logarithm.

The first pass relaxes the count to a real number. The best whole value lies next to one of that
pass's optima, so those neighbours are tried in turn, a pass each. A pattern search around the best
then runs until the values on both sides of it have been tried.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.optima import Optimum, Solution, blank_unless_found, choose
from aptjax.optimise.status import Status
from aptjax.optimise.tolerances import tolerances
from aptjax.runtime.kernels import kernel
from aptjax.runtime.loops import while_loop

_MOST_PASSES = 64
# The pattern search's steps are the powers of two below 2^_LEVELS.
_LEVELS = 20


class Counts(NamedTuple):
    """For each function: the whole values that its count may take."""

    least: Array
    most: Array


class _Progress(NamedTuple):
    """For one function."""

    solution: Solution
    relaxed: Optimum
    tried: Array
    candidate: Array
    """The value for the next pass: NaN for the relaxed one, and 0 when none is left."""
    level: Array
    """The pattern search's next step is below 2^level; 0 until the pattern search begins."""


class _Passes(NamedTuple):
    made: Array
    progress: _Progress
    busy: Array


def minimise_over_counts(
    optima_at: Callable[[Array], Optimum],
    shape: tuple[int, int],
    position: int,
    counts: Counts,
    valid: Array,
    scale: Array,
) -> Solution:
    """Each function's solution.

    `optima_at` runs every start of each function, with the parameter at `position` held at the
    given count: or free where that is NaN, or not at all where it is 0. `shape` is its number of
    starts and of parameters.
    """

    def one_pass(passes: _Passes) -> _Passes:
        return _after_pass(position, passes, optima_at(passes.progress.candidate), counts, scale)

    passes = while_loop(lambda passes: passes.busy, one_pass, _begin(shape, counts, valid, scale))
    return _conclude(position, passes.progress, counts, valid)


@kernel(static=1)
def _begin(shape: tuple[int, int], counts: Counts, valid: Array, scale: Array) -> _Passes:
    # Made from an argument, or XLA would spend seconds folding `choose` of a constant.
    nothing = jnp.where(valid, jnp.inf, scale + jnp.inf)[:, None].repeat(shape[0], 1)
    zeros = jnp.isnan(nothing).astype(scale.dtype)[..., None].repeat(shape[1], 2)
    status = jnp.full(nothing.shape, Status.NOT_CONVERGED.value, jnp.int32)
    blank = Optimum(zeros, zeros, nothing, status, zeros.astype(jnp.int8), nothing < 0, nothing)
    first = jnp.where(counts.least == counts.most, counts.least, jnp.nan)
    progress = _Progress(
        solution=jax.vmap(choose)(blank, scale),
        relaxed=blank,
        tried=jnp.zeros((len(valid), _MOST_PASSES), scale.dtype),
        candidate=jnp.where(valid, first, 0),
        level=jnp.zeros(len(valid), jnp.int32),
    )
    return _Passes(jnp.int32(0), progress, valid.any())


@kernel(static=1)
def _after_pass(
    position: int, passes: _Passes, optima: Optimum, counts: Counts, scale: Array
) -> _Passes:
    update = jax.vmap(functools.partial(_update, position, passes.made))
    progress, made = update(passes.progress, optima, counts, scale), passes.made + 1
    return _Passes(made, progress, (progress.candidate != 0).any() & (made < _MOST_PASSES))


@kernel(static=1)
def _conclude(position: int, progress: _Progress, counts: Counts, valid: Array) -> Solution:
    """A count is on a boundary at either end of its range, unless that end is the natural 1."""
    best, (least, most) = progress.solution.best, counts
    count = jnp.round(jnp.exp(best.theta[:, position]))
    side = jnp.where(count >= most, 1, jnp.where((count <= least) & (least > 1), -1, 0))
    side = jnp.where(least < most, side, 0)
    bounded = (side != 0) & (best.status < Status.NO_SOLUTION.value)
    status = jnp.where(bounded, Status.BOUNDARY.value, best.status)
    best = best._replace(
        side=best.side.at[:, position].set(side.astype(best.side.dtype)),
        status=jnp.where(progress.candidate != 0, Status.NOT_CONVERGED.value, status),
    )
    return jax.vmap(blank_unless_found)(progress.solution._replace(best=best), valid)


def _update(
    position: int, made: Array, progress: _Progress, optima: Optimum, counts: Counts, scale: Array
) -> _Progress:
    """Take in one pass's optima, and pick the next value to try."""
    is_relaxed = jnp.isnan(progress.candidate)
    relaxed = jax.tree.map(lambda a, b: jnp.where(is_relaxed, a, b), optima, progress.relaxed)
    ignored = jnp.where(is_relaxed, jnp.inf, 0).astype(scale.dtype)
    whole = optima._replace(value=optima.value + ignored, merit=optima.merit + ignored)
    pooled = jax.tree.map(
        lambda a, b, new: jnp.concatenate([a[None], b[None], new]), *progress.solution, whole
    )
    # Another count is a neighbour of the best, not a second mode, so a rival shares the best's.
    count = jnp.round(jnp.exp(choose(pooled, scale).best.theta[position]))
    elsewhere = jnp.round(jnp.exp(pooled.theta[:, position])) != count
    solution = choose(pooled._replace(merit=jnp.where(elsewhere, jnp.inf, pooled.merit)), scale)
    progress = progress._replace(
        solution=solution, relaxed=relaxed, tried=progress.tried.at[made].set(progress.candidate)
    )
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
        candidate=jnp.where(usable.any() & (progress.candidate != 0), candidates[pick], 0),
        level=jnp.concatenate([jnp.zeros(len(neighbours), jnp.int32), levels + 1])[pick],
    )
