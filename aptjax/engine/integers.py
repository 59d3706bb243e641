"""The search over a whole-numbered parameter, such as Erlang's stages.

The first pass lets the parameter be real. The best whole value lies next to one of that pass's
optima, so those neighbours are fitted in turn, each from every start. A pattern search around the
best then runs until the values on both sides of it have been tried.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.engine.constraints import Constraints
from aptjax.engine.solution import Optimum, Solution, blank_unless_found, choose
from aptjax.engine.stages import repeat_while, stage
from aptjax.engine.starts import start_count
from aptjax.engine.status import Status
from aptjax.engine.tolerances import tolerances
from aptjax.families.family import Family

_MOST_PASSES = 64
_LEVELS = 20


class _Walk(NamedTuple):
    """One sample's progress."""

    solution: Solution
    relaxed: Optimum
    tried: Array
    candidate: Array
    """The value for the next pass: NaN for the first, and 0 when none is left."""
    level: Array
    """The pattern search's next stride is below 2^level; 0 until the pattern search begins."""


class _Passes(NamedTuple):
    made: Array
    walks: _Walk
    held: Constraints
    """The constraints for the next pass."""
    wanted: Array
    busy: Array


def search_integers(
    family: Family,
    optima_under: Callable[[Constraints, Array], Optimum],
    constraints: Constraints,
    valid: Array,
    scale: Array,
) -> Solution:
    """Each sample's solution. `optima_under` runs every start of the samples that are wanted."""

    def one_pass(passes: _Passes) -> _Passes:
        optima = optima_under(passes.held, passes.wanted)
        return _after_pass(family, passes, optima, constraints, scale)

    passes = repeat_while(
        lambda passes: passes.busy, one_pass, _first_pass(family, constraints, valid, scale)
    )
    return _conclude(family, passes.walks, constraints, valid)


def _position(family: Family) -> int:
    return next(i for i, parameter in enumerate(family.parameters.values()) if parameter.integer)


def _allowed(family: Family, constraints: Constraints) -> tuple[Array, Array]:
    position = _position(family)
    ends = list(family.parameters.values())[position].search_range(constraints.lower.dtype)
    least = jnp.maximum(jnp.round(jnp.exp(constraints.lower[:, position])), 1)
    most = jnp.minimum(jnp.round(jnp.exp(constraints.upper[:, position])), round(math.exp(ends[1])))
    return least, jnp.maximum(most, least)


def _next_pass(family: Family, count: Array, walks: _Walk, constraints: Constraints) -> _Passes:
    candidate = walks.candidate[:, None]
    here = (jnp.arange(len(family.parameters)) == _position(family)) & (candidate > 0)
    held = constraints._replace(
        lower=jnp.where(here, jnp.log(candidate), constraints.lower),
        upper=jnp.where(here, jnp.log(candidate), constraints.upper),
    )
    wanted = walks.candidate != 0
    return _Passes(count, walks, held, wanted, wanted.any() & (count < _MOST_PASSES))


@stage(static=1)
def _first_pass(family: Family, constraints: Constraints, valid: Array, scale: Array) -> _Passes:
    least, most = _allowed(family, constraints)
    shape = len(valid), start_count(family)
    zeros = jnp.zeros((*shape, len(family.parameters)), scale.dtype)
    # Made from an argument, or XLA would spend seconds folding `choose` of a constant.
    nothing = jnp.broadcast_to(jnp.where(valid, jnp.inf, scale + jnp.inf)[:, None], shape)
    zeros = jnp.broadcast_to(jnp.isnan(nothing).astype(scale.dtype)[..., None], zeros.shape)
    status = jnp.full(shape, Status.NOT_CONVERGED.value, jnp.int32)
    blank = Optimum(zeros, zeros, nothing, status, zeros.astype(jnp.int8), nothing < 0, nothing)
    walks = _Walk(
        solution=jax.vmap(choose)(blank, scale),
        relaxed=blank,
        tried=jnp.zeros((len(valid), _MOST_PASSES), scale.dtype),
        candidate=jnp.where(valid, jnp.where(least == most, least, jnp.nan), 0),
        level=jnp.zeros(len(valid), jnp.int32),
    )
    return _next_pass(family, jnp.int32(0), walks, constraints)


@stage(static=1)
def _after_pass(
    family: Family, passes: _Passes, optima: Optimum, constraints: Constraints, scale: Array
) -> _Passes:
    record = jax.vmap(functools.partial(_record, _position(family), passes.made))
    walks = record(passes.walks, optima, *_allowed(family, constraints), scale)
    return _next_pass(family, passes.made + 1, walks, constraints)


@stage(static=1)
def _conclude(family: Family, walks: _Walk, constraints: Constraints, valid: Array) -> Solution:
    """A count is on a boundary at a user's bound or at its ceiling, but not at its natural 1."""
    position, (least, most) = _position(family), _allowed(family, constraints)
    best = walks.solution.best
    count = jnp.round(jnp.exp(best.theta[:, position]))
    side = jnp.where(count >= most, 1, jnp.where((count <= least) & (least > 1), -1, 0))
    side *= least < most
    bounded = (side != 0) & (best.status < Status.NO_SOLUTION)
    status = jnp.where(bounded, Status.BOUNDARY.value, best.status)
    best = best._replace(
        edge=best.edge.at[:, position].set(side.astype(best.edge.dtype)),
        status=jnp.where(walks.candidate != 0, Status.NOT_CONVERGED.value, status),
    )
    return jax.vmap(blank_unless_found)(walks.solution._replace(best=best), valid)


def _record(
    position: int,
    passes: Array,
    walk: _Walk,
    optima: Optimum,
    least: Array,
    most: Array,
    scale: Array,
) -> _Walk:
    """Take in one pass's optima, and pick the next value to try."""
    is_relaxed = jnp.isnan(walk.candidate)
    relaxed = jax.tree.map(lambda a, b: jnp.where(is_relaxed, a, b), optima, walk.relaxed)
    ignored = jnp.where(is_relaxed, jnp.inf, 0).astype(scale.dtype)
    whole = optima._replace(value=optima.value + ignored, merit=optima.merit + ignored)
    pooled = jax.tree.map(
        lambda a, b, new: jnp.concatenate([a[None], b[None], new]), *walk.solution, whole
    )
    solution = choose(pooled, scale)
    # Another count is a neighbour of the best, not a second mode, so a rival shares the best's.
    count = jnp.round(jnp.exp(solution.best.theta[position]))
    elsewhere = jnp.round(jnp.exp(pooled.theta[:, position])) != count
    solution = choose(pooled._replace(merit=jnp.where(elsewhere, jnp.inf, pooled.merit)), scale)
    tried = walk.tried.at[passes].set(walk.candidate)

    real = jnp.exp(relaxed.theta[:, position])
    promising = relaxed.value < solution.best.value - tolerances(scale.dtype).slack * scale
    beside = jnp.clip(jnp.stack([jnp.floor(real), jnp.ceil(real)]), least, most).ravel()
    level = walk.level + ((count == walk.candidate) & (walk.level > 0))
    levels = jnp.repeat(jnp.arange(_LEVELS, dtype=jnp.int32), 2)
    around = count + (jnp.tile(jnp.array([1, -1]), _LEVELS) << levels).astype(count.dtype)
    candidates = jnp.concatenate([beside, around])
    usable = jnp.concatenate(
        [
            jnp.tile(promising, 2),
            (levels < jnp.maximum(level, 1)) & jnp.isfinite(solution.best.value),
        ]
    )
    usable &= (candidates >= least) & (candidates <= most) & (candidates[:, None] != tried).all(-1)

    # First the neighbours of the best relaxed optimum, and last the shortest strides.
    rank = (relaxed.value < relaxed.value[:, None]).sum(-1)
    urgency = jnp.concatenate([jnp.tile(rank, 2) - len(rank) - _LEVELS, -levels])
    pick = jnp.argmin(jnp.where(usable, urgency, 1))
    next_level = jnp.concatenate([jnp.zeros(len(beside), jnp.int32), levels + 1])[pick]
    candidate = jnp.where(usable.any() & (walk.candidate != 0), candidates[pick], 0)
    return _Walk(solution, relaxed, tried, candidate, next_level)
