"""What an estimator is: rows made from a sample, and a term for each row.

The objective is the sum of the terms. It can therefore be taken a tile of rows at a time, which
fits in cache, and one compiled kernel serves every sample size up to the rows' width.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.data.sample import Sample
from aptjax.families.family import Family, Theta
from aptjax.models.model import Model


class Rows(NamedTuple):
    """All that an objective needs from one sample, whatever the parameters."""

    columns: Any
    """A pytree of arrays with one entry per row."""
    size: Array
    """How many rows count."""
    scale: Array
    """The objective's usual curvature. The optimiser's tolerances are fractions of it."""
    covariates: Any = None

    @property
    def width(self) -> int:
        """How many rows there is room for."""
        return jax.tree.leaves(self.columns)[0].shape[-1]


class Tile(NamedTuple):
    """Consecutive rows."""

    columns: Any
    rank: Array
    """1 for the sample's first row; floating."""
    size: Array
    """How many of all the sample's rows count; floating."""


class Unknowns(NamedTuple):
    """How many continuous parameters a fit has."""

    declared: int
    free: Array


@dataclass(frozen=True, repr=False)
class Estimator:
    """An estimation method."""

    name: str
    rows: Callable[[Sample, Unknowns], Rows]
    terms: Callable[[Family, Theta, Tile], Array]
    accepts: frozenset[str] = frozenset()
    """The columns of `Lifetimes`, beside `time`, that it can use."""
    needs_order: bool = True
    overlap: int = 0
    """How many rows before its own a term reads."""
    seeks_root: bool = False
    """Whether only an objective of zero is an answer."""
    likelihood_factor: Callable[[Any], Any] | None = None
    """Given the number of failures: what makes the objective act as a negative log-likelihood.

    A method that has one gets standard errors from its Hessian, and profile intervals.
    """

    def total(self, model: Model, theta: Theta, rows: Rows) -> Array:
        """The objective."""
        return self.tile_total(model, theta, rows, 0, rows.width)

    def tile_total(
        self, model: Model, theta: Theta, rows: Rows, index: Array | int, width: int
    ) -> Array:
        """The share of the objective that falls in one tile of `width` rows."""
        stride = width - self.overlap
        start = jnp.minimum(index * stride, rows.width - width)
        position = start + jnp.arange(width, dtype=jnp.int32)
        columns, covariates = jax.tree.map(
            lambda column: lax.dynamic_slice_in_dim(column, start, width),
            (rows.columns, rows.covariates),
        )
        dtype = rows.scale.dtype
        tile = Tile(columns, (position + 1).astype(dtype), rows.size.astype(dtype))
        terms = self.terms(model.family, model.predict(theta, covariates), tile)
        # Tiles overlap, so each counts only the rows that no earlier tile had.
        first_own = jnp.where(index == 0, 0, index * stride + self.overlap)
        return jnp.where((position >= first_own) & (position < rows.size), terms, 0).sum()

    def tile_count(self, size: Array, width: int) -> Array:
        """How many tiles cover `size` rows."""
        stride = max(width - self.overlap, 1)
        return jnp.maximum((size - self.overlap + stride - 1) // stride, 1)

    def __repr__(self) -> str:
        return self.name


def rows_for(estimator: Estimator, model: Model, sample: Sample, fixed: Any = False) -> Rows:
    """The rows of one padded sample, when these of the model's parameters are fixed."""
    unknowns = Unknowns(int(model.continuous.sum()), jnp.sum(model.continuous & (fixed == 0)))
    return estimator.rows(sample, unknowns)._replace(covariates=sample.covariates)
