"""One function's candidate points, and telling which of them lie in the same basin."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.optimise.objective import CENTRAL, FAR
from aptjax.runtime.loops import fori_loop

# Points within this distance in every coordinate are taken to be in one basin.
_SAME_BASIN = 0.3


class Candidates(NamedTuple):
    """Along a first axis. One that is not there has an infinite value."""

    point: Array
    value: Array
    is_isolated: Array
    """False on a plateau or at a limit."""
    scanned: Array
    """For each coordinate: whether a scan along it has been here, or has no need to."""


def distinct(candidates: Candidates, count: int, noise: Array) -> Candidates:
    """The lowest few in rising order, each standing for all that are the same as it."""
    point, _, is_isolated, scanned = candidates
    is_central = jnp.abs(point).max(-1) < CENTRAL

    def keep_lowest(rank: Array, state: tuple[Array, Candidates]) -> tuple[Array, Candidates]:
        left, kept = state
        index = jnp.argmin(left)
        # The points of a plateau are as good as each other, but a central one says more.
        same = (left < left[index] + 2 * noise) & ~is_isolated & ~is_isolated[index]
        same &= is_central == is_central[index]
        same |= same_basin(point, point[index][None])
        seen = (scanned & (same & (left < jnp.inf))[:, None]).any(0)
        lowest = Candidates(point[index], left[index], is_isolated[index], seen)
        kept = jax.tree.map(lambda part, new: part.at[rank].set(new), kept, lowest)
        return jnp.where(same, jnp.inf, left), kept

    return fori_loop(count, keep_lowest, (candidates.value, resized(candidates, count)))[1]


def same_basin(one: Array, other: Array) -> Array:
    """Beyond `FAR`, a coordinate is as good as at its limit."""
    return (jnp.abs(jnp.clip(one, -FAR, FAR) - jnp.clip(other, -FAR, FAR)) < _SAME_BASIN).all(-1)


def together(*trees: Any) -> Any:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *trees)


def resized(tree: Any, length: int) -> Any:
    """Cut, or filled up with zeros, along the first axis."""

    def of_one(part: Array) -> Array:
        missing = max(length - len(part), 0)
        return jnp.pad(part[:length], [(0, missing)] + [(0, 0)] * (part.ndim - 1))

    return jax.tree.map(of_one, tree)
