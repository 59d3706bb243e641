"""A sample's rows at two levels: condensed, to find the basins, and in full, to finish in them.

Both lie in the same arrays, the condensed rows first, and differ only in the range that is read. So
one compiled objective serves both.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Condensed, Estimator, Tile, rows_for
from aptjax.models.model import Model

# A sample is condensed only if it has more than this many rows for each node.
_LEAST_GAIN = 2.5


class Levels(NamedTuple):
    """For one sample, or for many along a first axis."""

    rows: Condensed
    covariates: Any
    size: Array
    """The sample's own number of rows."""
    scale: Array
    nodes: Array
    """How many condensed rows come first."""
    is_condensed: Array
    """Whether those are the ones to read."""

    @classmethod
    def of(cls, estimator: Estimator, model: Model, sample: Sample, fixed: Array) -> "Levels":
        full = rows_for(estimator, model, sample, fixed)
        rank = jnp.arange(1, full.width + 1, dtype=full.scale.dtype)
        rows, few = Condensed(full.columns, rank, jnp.ones_like(rank)), None
        if estimator.condense is not None and full.covariates is None:
            few = estimator.condense(sample, full, _node_count(full.width))
        if few is not None:
            rows = jax.tree.map(jnp.append, few, rows)
        nodes = jnp.full_like(full.size, len(rows.rank) - full.width)
        return cls(rows, full.covariates, full.size, full.scale, nodes, nodes < 0)

    @property
    def width(self) -> int:
        return self.rows.rank.shape[-1]

    @property
    def can_condense(self) -> Array:
        return (self.nodes > 0) & (2 * self.size > int(2 * _LEAST_GAIN) * self.nodes)

    def tiles(self, index: Array, width: int, overlap: int) -> tuple[Array, Callable[[Any], Tile]]:
        """How many tiles cover the samples in `index`, and the function that fetches each of them.

        A term may read the `overlap` rows before its own, so tiles share that many.
        """
        is_condensed, nodes, size = self.is_condensed[index], self.nodes[index], self.size[index]
        first = jnp.where(is_condensed, 0, nodes)
        stop = jnp.where(is_condensed, nodes, nodes + size)
        stride = max(width - overlap, 1)

        def tile(number: Any, sample: Array, first: Array, stop: Array) -> tuple[Any, ...]:
            start = jnp.minimum(first + number * stride, self.width - width)
            rows, covariates = jax.tree.map(
                lambda column: lax.dynamic_slice(column, (sample, start), (1, width))[0],
                (self.rows, self.covariates),
            )
            rows, covariates = lax.optimization_barrier((rows, covariates))
            position = start + jnp.arange(width, dtype=start.dtype)
            own_from = first + jnp.where(number == 0, 0, number * stride + overlap)
            weight = jnp.where((position >= own_from) & (position < stop), rows.weight, 0)
            return rows.columns, rows.rank, weight, covariates

        def tiles(number: Any) -> Tile:
            each = jax.vmap(tile, (None, 0, 0, 0))
            columns, rank, weight, covariates = each(number, index.astype(first.dtype), first, stop)
            return Tile(columns, rank, size.astype(rank.dtype), weight, covariates, is_condensed)

        return jnp.maximum(((stop - first).max() - overlap + stride - 1) // stride, 1), tiles


def _node_count(width: int) -> int:
    """The error of condensing grows with a sample's size, and falls as the nodes' fourth power."""
    return 16 if width <= 256 else 32 if width <= 2048 else 64
