"""The record of a fit: a problem, its data and its optima. Inference is functions of this."""

import functools
import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.batch import Batch, as_batch
from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Estimator
from aptjax.estimators.likelihood import mle, negative_loglik
from aptjax.estimators.methods import needs_rows
from aptjax.families.distribution import Family
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.designs import long_steps
from aptjax.fitting.problem import Problem
from aptjax.models.model import Model
from aptjax.optimise.optima import Optimum, Solution
from aptjax.optimise.solvers import Solver
from aptjax.optimise.status import Status
from aptjax.runtime.chunks import Chunk, take
from aptjax.runtime.kernels import kernel
from aptjax.runtime.native import for_each_sample

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Every array here is NumPy's, and its first axis is the sample of the flattened batch."""

    problem: Problem
    solver: Solver
    batch: Batch
    solution: Solution
    fixed: dict[str, Any]
    """As the user gave them, like `bounds`, and so with the batch's own shape."""
    bounds: dict[str, Any]

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def family(self) -> Family:
        return self.problem.model.family

    @property
    def estimator(self) -> Estimator:
        return self.problem.estimator

    @property
    def constraints(self) -> Constraints:
        return self.problem.constraints

    @property
    def best(self) -> Optimum:
        return self.solution.best

    @property
    def shape(self) -> tuple[int, ...]:
        return self.batch.shape

    @property
    def converged(self) -> np.ndarray:
        return self.best.status == Status.CONVERGED

    @property
    def unbounded(self) -> np.ndarray:
        return self.best.unbounded & ~np.isnan(self.best.value)

    @property
    def has_likelihood(self) -> bool:
        """Whether the method has an observed information and a profile."""
        return self.estimator.likelihood_factor is not None

    @property
    def likelihood_factor(self) -> np.ndarray:
        """What puts the objective on a log-likelihood's scale."""
        assert self.estimator.likelihood_factor is not None
        return self.estimator.likelihood_factor(self.batch.failures.astype(float))

    @functools.cached_property
    def as_fitted(self) -> Batch:
        """The data as the method saw them: with weights as repeated rows, if need be."""
        return self.batch.repeated() if needs_rows(self.estimator, self.batch) else self.batch

    @functools.cached_property
    def long_steps(self) -> np.ndarray:
        return long_steps(self.model, self.batch)

    @property
    def estimates(self) -> np.ndarray:
        """Theta as users get it. Searches go on from `best.theta`, which is never at an end."""
        return self.model.settled(self.best.theta, *self.constraints[:2])

    @property
    def values(self) -> np.ndarray:
        """The parameters' values, along a second axis."""
        columns = []
        for (name, parameter), theta_i in zip(
            self.model.parameters.items(), self.estimates.T, strict=True
        ):
            with np.errstate(over="ignore"):
                value = parameter.value(theta_i, np).reshape(self.shape)
            # A trip through the logarithm must not move a value that the user gave.
            ends = (self.fixed[name],) if name in self.fixed else self.bounds.get(name, ())
            for end in (np.asarray(end, float) for end in ends if end is not None):
                value = np.where(np.isclose(value, end, rtol=1e-12, atol=0), end, value)
            columns.append(value.ravel())
        return np.stack(columns, axis=-1)

    @functools.cached_property
    def loglik(self) -> np.ndarray:
        """The log-likelihood at the estimates, whatever the method."""
        if self.estimator == mle and self.problem.penalty is None:
            return -self.best.value

        def of_chunk(chunk: Chunk, samples: Sample) -> Array:
            theta = chunk.padded(self.best.theta[chunk.indices])
            return _logliks(self.model, samples, theta, chunk.used)

        batch = self.batch.with_covariates(self.model.variables)
        usable = self.best.status != Status.INVALID_DATA
        return batch.map(of_chunk, usable, self.problem.depth)

    @property
    def ranked_loglik(self) -> np.ndarray:
        """For ranking models: NaN if it is unbounded, and so only where the search stopped."""
        return np.where(self.unbounded, np.nan, self.loglik)

    def range_of(self, name: str) -> np.ndarray:
        """The least and the greatest value that a parameter may take: a row for each."""
        parameter = self.model.parameters[name]
        ends = zip(self.bounds.get(name, (None, None)), parameter.ends, strict=True)
        given = [np.broadcast_to(own if end is None else end, self.shape) for end, own in ends]
        lower, upper = np.clip(np.reshape(given, (2, -1)).astype(float), *parameter.ends)
        return np.array([np.ceil(lower), np.floor(upper)] if parameter.integer else [lower, upper])

    def shaped(self, per_sample: np.ndarray) -> Any:
        """A copy with the batch's shape in place of the first axis; for one sample, a scalar."""
        return per_sample.reshape(self.shape + per_sample.shape[1:]).copy()[()]

    def select(self, index: Any) -> Self:
        """The record of some samples, chosen as from an array of the batch's shape."""
        chosen = np.arange(len(self.batch)).reshape(self.shape)[index]
        if not chosen.size:
            raise IndexError("That index chooses no sample.")
        flat = np.ravel(chosen)
        batch = replace(self.batch.take(flat), shape=np.shape(chosen))
        if not batch.shape and batch.sizes[0]:
            batch = as_batch(batch.sample(0))  # without the columns that only other samples need

        def own(value: Any) -> Any:
            return np.broadcast_to(value, self.shape)[index] if np.ndim(value) else value

        fixed = {name: own(value) for name, value in self.fixed.items()}
        bounds = {name: tuple(map(own, pair)) for name, pair in self.bounds.items()}
        problem, solution = take((self.problem, self.solution), flat)
        return replace(
            self, problem=problem, batch=batch, solution=solution, fixed=fixed, bounds=bounds
        )

    def at_rival(self, where: np.ndarray) -> Self:
        """With the best other interior optimum in place of the best, in these samples."""
        if not where.any():
            return self
        rival = self.solution.rival
        best = replaced(self.best, where, rival)
        missing = where & ~np.isfinite(rival.value)
        best.theta[missing], best.value[missing] = np.nan, np.nan
        best.side[missing], best.unbounded[missing] = 0, False
        best.status[missing] = np.maximum(self.best.status[missing], Status.NOT_CONVERGED)
        rival = rival._replace(value=np.where(where, np.inf, rival.value))
        return replace(self, solution=Solution(best, rival))


def for_each_record(function: Callable[..., Found]) -> Callable[..., Found]:
    """Remember the results for as long as the record, which is the first argument, lives."""
    known: weakref.WeakKeyDictionary[Record, dict[Any, Found]] = weakref.WeakKeyDictionary()

    @functools.wraps(function)
    def remembered(record: Record, *options: Any) -> Found:
        own = known.setdefault(record, {})
        if options not in own:
            own[options] = function(record, *options)
        return own[options]

    return remembered


def replaced(optimum: Optimum, where: np.ndarray, other: Optimum) -> Optimum:
    """A copy, with `other` in these samples."""
    return jax.tree.map(lambda own, new: np.where(where, new.T, own.T).T, optimum, other)


@kernel(static=1, cost=math.inf)
def _logliks(model: Model, samples: Sample, theta: Array, count: Array) -> Array:
    def of_one(sample: Sample, at: Array) -> Array:
        value = negative_loglik(model, tuple(at), sample.padded())
        return jnp.where(jnp.isnan(at).any(), jnp.nan, -value)

    return for_each_sample(of_one, samples, theta, count=count)
