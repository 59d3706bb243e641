"""Fits as a pure function."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.data.lifetimes import Lifetimes
from aptjax.data.sample import arrange
from aptjax.data.validation import can_be_fitted
from aptjax.engine.constraints import Bounds, Constraints, Values, constraints_for
from aptjax.engine.search import Search
from aptjax.engine.solution import Optimum
from aptjax.engine.status import Status
from aptjax.estimators.methods import as_estimator
from aptjax.estimators.objective import as_lifetimes
from aptjax.families.distribution import Distribution
from aptjax.families.expressions import as_family
from aptjax.families.family import Family
from aptjax.special.arrays import float_dtype


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Estimate:
    """What `estimate` returns: a pytree whose arrays have the batch's shape."""

    dist: Distribution
    objective: Array
    status: Array
    """`Status` values, as integers."""

    @property
    def params(self) -> dict[str, Array]:
        return self.dist.params

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED


def estimate(
    family: Family | str,
    data: Any,
    method: str = "mle",
    *,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
    init: Values | Distribution | None = None,
) -> Estimate:
    """`fit`'s pure twin: the same search, under `jit` and `vmap`, in the caller's precision.

    A sample that cannot be fitted gets NaN and `Status.INVALID_DATA`, and nothing warns.

    >>> import aptjax as apt, jax
    >>> rate = jax.jit(lambda times: apt.estimate(apt.Exponential, times).params["rate"])
    >>> print(f"{rate(jax.numpy.array([1.0, 2.0, 3.0])):.3f}")
    0.500
    """
    family, estimator = as_family(family), as_estimator(method)
    lifetimes = as_lifetimes(data, estimator)
    constraints = constraints_for(family, lifetimes.shape[:-1], fixed, bounds, init)
    dtype = float_dtype(*jax.tree.leaves(lifetimes))
    operands = jax.tree.map(lambda x: jnp.asarray(x, dtype), (lifetimes, constraints))
    best = _estimate(Search(family, estimator), *operands)
    leaves = jnp.unstack(best.leaves, axis=-1)
    return Estimate(Distribution(family, leaves), best.value, best.status)


@functools.partial(jax.jit, static_argnums=0)
def _estimate(search: Search, data: Lifetimes, constraints: Constraints) -> Optimum:
    shape = data.shape[:-1]
    data, constraints = jax.tree.map(
        lambda x: x.reshape(math.prod(shape), x.shape[-1]), (data, constraints)
    )
    present = jnp.ones(data.shape, bool)
    samples = arrange(data, present, can_be_fitted(data, present, (~constraints.fixed).sum(-1)))
    best = search(samples, constraints).best
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), best)
