"""The rows that a search reads: condensed or in full, and a tile at a time.

Both kinds come as tiles of one shape, so one copy of the objective in a program serves both.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Condensed, Estimator, Rows, Tile, rows_for
from aptjax.models.model import Model

# A sample is condensed only if it has more than this many rows for each condensed row, or *node*.
_LEAST_GAIN = 2.5


class Tiles(NamedTuple):
    """One sample's rows."""

    full: Rows
    condensed: Condensed | None
    can_condense: Array

    @classmethod
    def of(cls, model: Model, estimator: Estimator, sample: Sample, fixed: Array) -> Self:
        """For a padded sample."""
        full, few = rows_for(estimator, model, sample, fixed), None
        nodes = _nodes(full.width)
        # A mixture's narrow component would settle on one of the nodes.
        is_smooth = full.design is None and not model.family.components
        if estimator.condense and is_smooth and full.width > _LEAST_GAIN * nodes:
            few = estimator.condense(sample, full, nodes)
        if few is None:
            return cls(full, None, full.size < 0)
        return cls(full, few, (full.size > int(_LEAST_GAIN * len(few.weight))) & few.weight.any())

    @property
    def length(self) -> int:
        """How many rows a tile has: few enough that a formula's temporaries stay in cache."""
        width = self.full.width
        return min(_nodes(width) if self.full.design is None else design_tile(width), width)

    def number_of(self, is_rough: Array, overlap: int) -> Array:
        """How many tiles there are, if each repeats `overlap` rows of the last."""
        stride = max(self.length - overlap, 1)
        count = jnp.maximum((self.full.size - overlap + stride - 1) // stride, 1)
        if self.condensed is None:
            return count
        return jnp.where(
            is_rough & self.can_condense, len(self.condensed.weight) // self.length, count
        )

    def tile(self, number: Array, is_rough: Array, overlap: int) -> Tile:
        (full, few, _), length = self, self.length
        size = full.size.astype(full.scale.dtype)

        def cut(columns: Any, start: Array) -> Any:
            def of_one(column: Array) -> Array:
                return lax.dynamic_slice_in_dim(
                    column, start, length, -1, allow_negative_indices=False
                )

            return jax.tree.map(of_one, columns)

        def of_full() -> Tile:
            first = number * max(length - overlap, 1)
            start = jnp.minimum(first, full.width - length)
            rank = start.astype(size.dtype) + jnp.arange(1, length + 1, dtype=size.dtype)
            # Each tile counts only the rows that no earlier tile had.
            is_new = rank > jnp.where(number == 0, 0, first + overlap).astype(size.dtype)
            weight = (is_new & (rank <= size)).astype(size.dtype)
            return Tile(cut(full.columns, start), rank, size, weight, cut(full.design, start))

        def of_condensed() -> Tile:
            columns, rank, weight = cut(few, number * length)
            return Tile(columns, rank, size, weight)

        return (
            of_full()
            if few is None
            else lax.cond(is_rough & self.can_condense, of_condensed, of_full)
        )


def design_tile(width: int) -> int:
    """A power of two. Each tile of a design ends in products of matrices, so it is longer."""
    return min(max(1 << (width // 32).bit_length(), 64), 1024)


def _nodes(width: int) -> int:
    """The error of condensing grows with a sample's size, and falls fast with the nodes."""
    return 16 if width <= 256 else 32 if width <= 2048 else 64
