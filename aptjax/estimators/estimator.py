"""What an estimator is: rows made from a sample, and a term for each row.

The objective is the sum of the terms. It can therefore be taken a tile of rows at a time, which
fits in cache, and one compiled kernel serves every sample size up to the rows' width.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.families.distribution import Family
from aptjax.families.family import Theta
from aptjax.models.model import Model


class Rows(NamedTuple):
    """All that an objective needs from one sample, whatever the parameters."""

    columns: Any
    """A pytree of arrays with one entry per row."""
    size: Array
    """How many rows count."""
    scale: Array
    """The objective's usual curvature. The optimiser's tolerances are fractions of it."""
    design: Any = None
    """For a model with coefficients: the axes are coefficient and row."""

    @property
    def width(self) -> int:
        """How many rows there is room for."""
        return jax.tree.leaves(self.columns)[0].shape[-1]


class Condensed(NamedTuple):
    """A few weighted rows that stand for a whole sample's: see `condensing`."""

    columns: Any
    rank: Array
    weight: Array
    """All zero if this sample does not condense well."""


class Tile(NamedTuple):
    """Consecutive rows, which is what an estimator's terms are computed from."""

    columns: Any
    rank: Array
    """1 for the sample's first row; floating."""
    size: Array
    """The sample's number of rows; floating."""
    weight: Array
    """What each term is multiplied by. A row of weight 0 does not count, whatever its term."""
    design: Any = None


class Unknowns(NamedTuple):
    """How many continuous parameters a fit has."""

    declared: int
    free: Array

    @classmethod
    def of(cls, continuous: Any, fixed: Any) -> "Unknowns":
        return cls(int(np.sum(continuous)), jnp.sum(np.array(continuous) & (fixed == 0)))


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
    condense: Callable[[Sample, Rows, int], Condensed | None] | None = None
    """Given a sample, its rows and a number of nodes. Without it, the search reads every row."""

    def total(self, model: Model, theta: Theta, rows: Rows) -> Array:
        """The objective."""
        size = rows.size.astype(rows.scale.dtype)
        rank = jnp.arange(1, rows.width + 1, dtype=size.dtype)
        weight = (rank <= size).astype(size.dtype)
        tile, at = Tile(rows.columns, rank, size, weight), model.predict(theta, rows.design)
        return self.weighted_terms(model.row_family, at, tile).sum()

    def weighted_terms(self, family: Family, theta: Theta, tile: Tile) -> Array:
        terms = self.terms(family, theta, tile)
        return jnp.where(tile.weight > 0, tile.weight * terms, 0)

    def __repr__(self) -> str:
        return self.name


def rows_for(estimator: Estimator, model: Model, sample: Sample, fixed: Any = False) -> Rows:
    """The rows of one padded sample, given which parameters are fixed."""
    rows = estimator.rows(sample, Unknowns.of(model.continuous, fixed))
    return rows._replace(design=model.design(sample.data.covariates))
