"""What an estimation method is: a table made from the sample, and a term for each of its rows.

The objective is the sum of the terms. That lets the engine walk a table in tiles that fit in cache,
with one compiled kernel for every sample size up to the table's width.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.data.sample import Sample
from aptjax.families.family import Family, Theta


class Table(NamedTuple):
    """All that an objective needs from one sample, whatever the parameters."""

    columns: Any
    """A pytree of arrays with one entry per row."""
    size: Array
    """How many rows count."""
    scale: Array
    """The objective's usual curvature. The engine's tolerances are fractions of it."""


class Rows(NamedTuple):
    """Consecutive rows of a table."""

    columns: Any
    rank: Array
    """1 for the table's first row; floating."""
    size: Array
    """The table's size; floating."""


class Unknowns(NamedTuple):
    """How many continuous parameters a fit has."""

    declared: int
    free: Array


@dataclass(frozen=True, repr=False)
class Estimator:
    """An estimation method."""

    name: str
    table: Callable[[Sample, Unknowns], Table]
    terms: Callable[[Family, Theta, Rows], Array]
    accepts: frozenset[str] = frozenset()
    """The columns of `Lifetimes`, beside `time`, that it can use."""
    needs_order: bool = True
    overlap: int = 0
    """How many rows before its own a term reads."""
    seeks_root: bool = False
    """Whether only an objective of zero is an answer."""

    def total(self, family: Family, theta: Theta, table: Table) -> Array:
        """The objective."""
        return self.tile_total(family, theta, table, 0, table_width(table))

    def tile_total(
        self, family: Family, theta: Theta, table: Table, index: Array | int, width: int
    ) -> Array:
        """The share of the objective that falls in one tile of `width` rows."""
        stride = width - self.overlap
        start = jnp.minimum(index * stride, table_width(table) - width)
        position = start + jnp.arange(width)
        columns = jax.tree.map(lambda c: lax.dynamic_slice_in_dim(c, start, width), table.columns)
        dtype = table.scale.dtype
        rows = Rows(columns, (position + 1).astype(dtype), table.size.astype(dtype))
        first_own = jnp.where(index == 0, 0, index * stride + self.overlap)
        own = (position >= first_own) & (position < table.size)
        return jnp.where(own, self.terms(family, theta, rows), 0).sum()

    def tile_count(self, size: Array, width: int) -> Array:
        """How many tiles cover `size` rows."""
        stride = max(width - self.overlap, 1)
        return jnp.maximum((size - self.overlap + stride - 1) // stride, 1)

    def __repr__(self) -> str:
        return self.name


def table_width(table: Table) -> int:
    return jax.tree.leaves(table.columns)[0].shape[-1]
