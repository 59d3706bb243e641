"""The rows that a block of searches reads: condensed or in full, and a tile at a time.

Both kinds come as tiles of one shape, so one compiled objective serves both.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Condensed, Estimator, Rows, Tile, Unknowns

# A sample is condensed only if it has more than this many rows for each condensed row, or *node*.
_LEAST_GAIN = 2.5


class SampleRows(NamedTuple):
    """Each sample's rows, in full and condensed."""

    full: Rows
    condensed: Condensed | None
    can_condense: Array

    @classmethod
    def of(
        cls, estimator: Estimator, continuous: Any, sample: Sample, fixed: Array
    ) -> "SampleRows":
        """For one padded sample."""
        full, few = estimator.rows(sample, Unknowns.of(continuous, fixed)), None
        # The error of condensing grows with a sample's size, and falls fast with the nodes.
        nodes = 16 if full.width <= 256 else 32 if full.width <= 2048 else 64
        is_long = full.width > _LEAST_GAIN * nodes
        if estimator.condense and sample.data.covariates is None and is_long:
            few = estimator.condense(sample, full, nodes)
        if few is None:
            return cls(full, None, full.size < 0)
        return cls(full, few, (full.size > int(_LEAST_GAIN * len(few.weight))) & few.weight.any())


class Tiles(NamedTuple):
    """What the slots of a block read. A tile's axes are slot, then row."""

    rows: SampleRows
    samples: Any
    """Each slot's sample."""
    occupied: Any
    """Which slots' results anybody reads."""
    is_condensed: Any
    """One flag for the whole block."""

    def number_of(self, width: int, overlap: int) -> Array:
        """How many tiles of `width` rows there are, if each repeats `overlap` rows of the last."""
        full, few, _ = self.rows
        stride = max(width - overlap, 1)
        count = jnp.maximum((full.size[self.samples].max() - overlap + stride - 1) // stride, 1)
        if few is None:
            return count
        return jnp.where(self.is_condensed, -(-few.weight.shape[-1] // width), count)

    def tile(self, number: Array, width: int, overlap: int) -> Tile:
        """Each slot's tile of its own `number`."""
        full, few, _ = self.rows
        size = full.size[self.samples].astype(full.scale.dtype)

        def of_full() -> tuple[Any, ...]:
            first = number * max(width - overlap, 1)
            start = jnp.minimum(first, full.width - width)
            place = jnp.arange(1, width + 1, dtype=size.dtype)
            rank = start.astype(size.dtype)[:, None] + place[None]
            # Each tile counts only the rows that no earlier tile had.
            is_new = rank > jnp.where(number == 0, 0, first + overlap).astype(size.dtype)[:, None]
            weight = (is_new & (rank <= size[:, None])).astype(size.dtype)
            columns, design = self._fetch((full.columns, full.design), start, width)
            return columns, rank, weight, design

        def of_condensed() -> tuple[Any, ...]:
            assert few is not None
            padding = [(0, 0), (0, -few.weight.shape[-1] % width)]
            padded = jax.tree.map(lambda column: jnp.pad(column, padding, "edge"), few)
            padded = padded._replace(weight=jnp.pad(few.weight, padding))
            return *self._fetch(padded, number * width, width), None

        found = of_full() if few is None else lax.cond(self.is_condensed, of_condensed, of_full)
        columns, rank, weight, design = found
        return Tile(columns, rank, size, weight, design)

    def _fetch(self, columns: Any, start: Array, width: int) -> Any:
        def of_one(sample: Array, start: Array) -> Any:
            def cut(x: Array) -> Array:
                corner = sample.astype(start.dtype), *(0 * start,) * (x.ndim - 2), start
                return lax.dynamic_slice(x, corner, (1, *x.shape[1:-1], width))[0]

            return jax.tree.map(cut, columns)

        return jax.vmap(of_one)(self.samples, start)
