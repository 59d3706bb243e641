"""A long, sorted sample as a few weighted rows, on which an objective is nearly the same.

The rows are cut into runs that are short in the tails and long in the middle. The two extreme rows
stay as they are, and each other run becomes its two-point Gauss rule: two nodes and weights with
the run's total weight and first three moments. That sums any smooth term almost exactly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.data.sample import Sample
from aptjax.runtime.loops import fori_loop
from aptjax.runtime.subexpressions import stored


class Nodes(NamedTuple):
    """Weighted rows that stand for many."""

    key: Array
    """The variable in which the terms are smooth."""
    other: Array
    """A second variable, on its run's least-squares line against the key."""
    weight: Array


def gauss_nodes(
    key: Array,
    other: Array,
    first: Array | int,
    count: Array,
    nodes: int,
    weights: Array | None = None,
) -> Nodes:
    """An even number of `nodes` for the `count` rows from `first` on, whose key is sorted."""
    edges = first + _edges(count, nodes // 2 + 1, key.dtype)
    # Measured from each run's middle row, the sums below cancel no digits.
    middle = jnp.minimum((edges[:-1] + edges[1:]) // 2, jnp.maximum(first + count - 1, 0))
    width = min(len(key), max(len(key) // 256, 16), 1024)

    @jax.vmap
    def tile_sums(first: Array, stop: Array, middle: Array) -> tuple[Array, ...]:
        start = jnp.minimum(first, len(key) - width)
        position = start + jnp.arange(width, dtype=start.dtype)
        inside = (position >= first) & (position < stop)
        u, v = (
            jnp.where(inside, lax.dynamic_slice_in_dim(x, start, width) - x[middle], 0)
            for x in (key, other)
        )
        u, v = stored(u), stored(v)
        own = 1 if weights is None else lax.dynamic_slice_in_dim(weights, start, width)
        w = jnp.where(inside, own, 0).astype(key.dtype)
        return tuple((w * each).sum() for each in (1, u, u * u, u * u * u, v, u * v))

    def add_tile(number: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
        more = tile_sums(edges[:-1] + number * width, edges[1:], middle)
        return tuple(map(jnp.add, sums, more))

    zeros = tuple(jnp.zeros(len(middle), key.dtype) for _ in range(6))
    size, *sums = fori_loop(-(-jnp.diff(edges).max() // width), add_tile, zeros, key)
    u1, u2, u3, v1, uv = (each / jnp.where(size > 0, size, 1) for each in sums)
    variance = u2 - u1 * u1
    varies = variance > 0
    variance = jnp.where(varies, variance, 1)
    # The nodes are the roots of the run's second orthogonal polynomial.
    centre = jnp.where(varies, (u3 - u1 * (3 * variance + u1 * u1)) / (2 * variance), 0)
    reach = jnp.sqrt(centre * centre + variance)
    side = jnp.asarray([[-1], [1]], key.dtype)
    offset = jnp.where(varies[None], centre[None] + side * reach[None], 0)
    found = Nodes(
        (key[middle] + u1)[None] + offset,
        (other[middle] + v1)[None] + offset * ((uv - u1 * v1) / variance)[None],
        size[None] * (1 - side * (centre / reach)[None]) / 2,
    )
    # An extreme row gave two equal nodes, each of half its weight.
    found = Nodes(*(part.T.ravel()[1:-1] for part in found))
    doubled = np.where(np.isin(np.arange(nodes), [0, nodes - 1]), 2, 1).astype(key.dtype)
    return found._replace(weight=found.weight * doubled)


def with_censored(failed: Nodes, sample: Sample, log_time: Array) -> Nodes:
    """The failures' nodes, and then as many for the censored rows."""
    failures = sample.failed.sum(dtype=sample.size.dtype)
    count, weights = sample.size - failures, sample.data.weights
    censored = gauss_nodes(log_time, log_time, failures, count, len(failed.key), weights)
    return jax.tree.map(jnp.append, failed, censored)


def ranks(column: Array) -> Array:
    return jnp.arange(1, len(column) + 1, dtype=column.dtype)


def _edges(count: Array, runs: int, dtype: np.dtype) -> Array:
    """Where the runs begin and end: at equal steps in the logit of the rank."""
    n = count.astype(dtype)
    logit = jnp.log(jnp.maximum(n - 1, 1)) * np.linspace(-1, 1, runs - 1, dtype=dtype)
    inner = jnp.round(n / (1 + jnp.exp(-logit))).astype(count.dtype)
    inner = jnp.clip(inner, jnp.minimum(count, 1), jnp.maximum(count - 1, jnp.minimum(count, 1)))
    return jnp.concatenate([0 * count[None], inner, count[None]])
