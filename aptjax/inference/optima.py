"""What the search found for each sample, read in the user's terms. `Fit` builds on it."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.batch import Batch, as_batch
from aptjax.data.lifetimes import Lifetimes
from aptjax.data.sample import Sample
from aptjax.engine.batching import map_samples
from aptjax.engine.constraints import Constraints
from aptjax.engine.search import Search
from aptjax.engine.solution import Solution
from aptjax.engine.stages import stage
from aptjax.engine.status import Status
from aptjax.estimators.likelihood import mle, negative_loglik
from aptjax.families.distribution import Distribution
from aptjax.families.family import Family
from aptjax.inference.empirical import failed_in, units_of
from aptjax.inference.refitting import replaced, rows_of


@dataclass(frozen=True, eq=False, repr=False)
class Optima:
    """The estimates and statuses of a batch, with the data and the options behind them."""

    _search: Search
    _batch: Batch
    _constraints: Constraints
    """Like `_solution`, with one row per sample of the flattened batch."""
    _solution: Solution
    _fixed: dict[str, Any]
    _bounds: dict[str, Any]

    @property
    def family(self) -> Family:
        """The family that was fitted."""
        return self._search.family

    @property
    def method(self) -> str:
        """The method's name, such as "mle"."""
        return self._search.estimator.name

    @property
    def n(self) -> Any:
        """The number of observations; with weights, their sum."""
        return self._shaped(self._batch.units)

    @property
    def failures(self) -> Any:
        """How many of the `n` are not right-censored."""
        return self._shaped(self._failures)

    @property
    def k(self) -> Any:
        """The number of free parameters."""
        return self._shaped((~self._constraints.fixed).sum(-1))

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape: () for one sample."""
        return self._batch.shape

    @property
    def data(self) -> Lifetimes:
        """One sample's observations."""
        return jax.tree.map(np.copy, self._lone("data")._batch.sample(0))

    @property
    def fixed(self) -> dict[str, Any]:
        """The parameters that were not estimated, with their values."""
        held = zip(self.params.items(), self._constraints.fixed.all(0), strict=True)
        return {name: value for (name, value), is_fixed in held if is_fixed}

    @property
    def params(self) -> dict[str, Any]:
        """The estimates and the fixed values. On a boundary: the best finite point searched."""
        values = {}
        for (name, parameter), theta in zip(
            self.family.parameters.items(), self._solution.best.theta.T, strict=True
        ):
            value = parameter.value(theta, np).reshape(self._batch.shape)
            # A trip through the logarithm must not move a value that the user gave.
            ends = (self._fixed[name],) * 2 if name in self._fixed else self._bounds.get(name, ())
            for end in (np.asarray(end, float) for end in ends if end is not None):
                value = np.where(np.isclose(value, end, rtol=1e-12, atol=0), end, value)
            values[name] = value[()]
        return values

    @property
    def dist(self) -> Distribution:
        """The fitted distribution."""
        theta = map(self._shaped, self._solution.best.theta.T)
        return Distribution(self.family, list(theta), list(self.params.values()))

    @property
    def objective(self) -> Any:
        """The value that the method minimised."""
        return self._shaped(self._solution.best.value)

    @functools.cached_property
    def loglik(self) -> Any:
        """The log-likelihood at the estimates, whatever the method."""
        if self._search.estimator is mle:
            return -self.objective
        function = functools.partial(_negative_logliks, self.family)
        return self._shaped(-map_samples(function, self._batch, self._solution.best.theta))

    @property
    def status(self) -> Any:
        """A `Status`; for a batch, an array of their integers."""
        status = self._shaped(self._solution.best.status)
        return status if self._batch.shape else Status(status)

    @property
    def converged(self) -> Any:
        """Whether the status is `CONVERGED`."""
        return self._shaped(self._solution.best.status == Status.CONVERGED)

    @property
    def unbounded(self) -> Any:
        """Whether the objective improves without limit, so that no optimum exists."""
        return self._shaped(self._solution.best.unbounded & ~np.isnan(self._solution.best.value))

    @functools.cached_property
    def rival(self) -> Self | None:
        """The best other interior optimum: a second mode, or a boundary fit's best interior point.

        None if one sample has none. In a batch, such a sample has NaN and `NOT_CONVERGED`.
        """
        if not self.shape and not np.isfinite(self._solution.rival.value[0]):
            return None
        return self._at_rival(np.ones(len(self._batch), bool))

    def __getitem__(self, index: Any) -> Self:
        """Samples of a batch, chosen as from an array of its shape."""
        if not self.shape:
            raise TypeError("This is one sample's fit. For an estimate, use .params[name].")
        chosen = np.arange(len(self._batch)).reshape(self.shape)[index]
        if not chosen.size:
            raise IndexError("That index chooses no sample.")
        flat = np.ravel(chosen)
        batch = replace(self._batch.take(flat), shape=np.shape(chosen))
        if not batch.shape and batch.sizes[0]:
            batch = as_batch(batch.sample(0))  # without the columns that only other samples need

        def own(value: Any) -> Any:
            return np.broadcast_to(value, self.shape)[index] if np.ndim(value) else value

        fixed = {name: own(value) for name, value in self._fixed.items()}
        bounds = {name: tuple(map(own, pair)) for name, pair in self._bounds.items()}
        constraints, solution = rows_of((self._constraints, self._solution), flat)
        return type(self)(self._search, batch, constraints, solution, fixed, bounds)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("This is one sample's fit. For its number of observations, use .n.")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def _lone(self, wanted: str) -> Self:
        if self.shape:
            raise ValueError(f"{wanted} is for one sample. Choose one of the batch, as in fit[0].")
        return self

    def _at_rival(self, where: np.ndarray) -> Self:
        """With the best other interior optimum in place of the best, in these samples."""
        if not where.any():
            return self
        rival = self._solution.rival
        best = replaced(self._solution.best, where, rival)
        missing = where & ~np.isfinite(rival.value)
        best.theta[missing], best.value[missing] = np.nan, np.nan
        best.edge[missing], best.unbounded[missing] = 0, False
        best.status[missing] = np.maximum(self._solution.best.status[missing], Status.NOT_CONVERGED)
        rival = rival._replace(value=np.where(where, np.inf, rival.value))
        return replace(self, _solution=Solution(best, rival))

    def _range_of(self, name: str) -> np.ndarray:
        """The least and the greatest value that a parameter may take in each sample."""
        parameter = self.family.parameters[name]
        ends = zip(self._bounds.get(name, (None, None)), parameter.ends, strict=True)
        given = [np.broadcast_to(own if end is None else end, self.shape) for end, own in ends]
        lower, upper = np.clip(np.reshape(given, (2, -1)).astype(float), *parameter.ends)
        return np.array([np.ceil(lower), np.floor(upper)] if parameter.integer else [lower, upper])

    @property
    def _values(self) -> np.ndarray:
        """`params`, with axes sample and parameter."""
        return np.stack([np.ravel(value) for value in self.params.values()], axis=-1)

    @functools.cached_property
    def _failures(self) -> np.ndarray:
        rows = self._batch.rows
        counts = np.where(failed_in(rows), units_of(rows), 0)
        return self._batch.total(counts).astype(self._batch.units.dtype)

    def _shaped(self, per_sample: np.ndarray) -> Any:
        """A copy with the batch's shape in place of the first axis; for one sample, a scalar."""
        return per_sample.reshape(self._batch.shape + per_sample.shape[1:]).copy()[()]


@stage(static=1)
def _negative_logliks(family: Family, samples: Sample, theta: Array) -> Array:
    def of_one(sample: Sample, at: Array) -> Array:
        value = negative_loglik(family, tuple(at), sample.padded())
        return jnp.where(jnp.isnan(at).any(), jnp.nan, value)

    return jax.vmap(of_one)(samples, theta)
