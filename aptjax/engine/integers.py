"""The search over a whole-numbered parameter, such as Erlang's stages.

The first pass lets the parameter be real. The best whole value lies next to one of that pass's
optima, so those neighbours are fitted in turn, each from every start. A pattern search around the
best then runs until the values on both sides of it have been tried.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.engine.constraints import Constraints
from aptjax.engine.solution import Optimum, Solution, choose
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


def search_integers(
    family: Family,
    optima_under: Callable[[Constraints, Array], Optimum],
    constraints: Constraints,
    valid: Array,
    scale: Array,
) -> Solution:
    """Each sample's solution. `optima_under` runs every start of the samples that are wanted."""
    parameters = list(family.parameters.values())
    position = next(i for i, parameter in enumerate(parameters) if parameter.integer)
    largest = round(math.exp(parameters[position].search_range(scale.dtype)[1]))
    lower, upper = constraints.lower[:, position], constraints.upper[:, position]
    least = jnp.maximum(jnp.round(jnp.exp(lower)), 1)
    most = jnp.maximum(jnp.minimum(jnp.round(jnp.exp(upper)), largest), least)

    def one_pass(state: tuple[Array, _Walk]) -> tuple[Array, _Walk]:
        passes, walks = state
        here = (jnp.arange(len(parameters)) == position) & (walks.candidate[:, None] > 0)
        leaf = jnp.log(walks.candidate)[:, None]
        held = constraints._replace(
            lower=jnp.where(here, leaf, constraints.lower),
            upper=jnp.where(here, leaf, constraints.upper),
        )
        optima = optima_under(held, walks.candidate != 0)
        record = jax.vmap(_record, (None, None, 0, 0, 0, 0, 0))
        return passes + 1, record(position, passes, walks, optima, least, most, scale)

    blank = jax.tree.map(
        lambda like: jnp.zeros(like.shape, like.dtype),
        jax.eval_shape(optima_under, constraints, valid),
    )
    blank = blank._replace(value=blank.value + jnp.inf, merit=blank.merit + jnp.inf)
    start = _Walk(
        solution=jax.vmap(choose)(blank, scale),
        relaxed=blank,
        tried=jnp.zeros((len(valid), _MOST_PASSES), scale.dtype),
        candidate=jnp.where(valid, jnp.where(least == most, least, jnp.nan), 0),
        level=jnp.zeros(len(valid), jnp.int32),
    )
    _, walks = lax.while_loop(
        lambda state: (state[0] < _MOST_PASSES) & (state[1].candidate != 0).any(),
        one_pass,
        (jnp.int32(0), start),
    )

    best = walks.solution.best
    count = jnp.round(jnp.exp(best.leaves[:, position]))
    side = jnp.where(count >= most, 1, jnp.where((count <= least) & (least > 1), -1, 0))
    side *= least < most
    status = jnp.where(
        (side != 0) & (best.status < Status.NO_SOLUTION), Status.BOUNDARY, best.status
    )
    best = best._replace(
        edge=best.edge.at[:, position].set(side.astype(best.edge.dtype)),
        status=jnp.where(walks.candidate != 0, Status.NOT_CONVERGED, status).astype(jnp.int32),
    )
    return walks.solution._replace(best=best)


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
    count = jnp.round(jnp.exp(solution.best.leaves[position]))
    elsewhere = jnp.round(jnp.exp(pooled.leaves[:, position])) != count
    solution = choose(pooled._replace(merit=jnp.where(elsewhere, jnp.inf, pooled.merit)), scale)
    tried = walk.tried.at[passes].set(walk.candidate)

    real = jnp.exp(relaxed.leaves[:, position])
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
