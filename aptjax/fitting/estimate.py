"""Fits as a pure, differentiable function."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.batch import check_not_a_column
from aptjax.data.lifetimes import Lifetimes, with_covariates
from aptjax.estimators.methods import as_estimator, check_can_fit
from aptjax.estimators.objective import as_lifetimes
from aptjax.families.distribution import Distribution, Family
from aptjax.fitting.constraints import Bounds, Values, constraints_for
from aptjax.fitting.priors import Priors, given_priors, problem_with
from aptjax.fitting.pure import differentiable_optima
from aptjax.models.regression import Regression, as_model, as_subject, by_row
from aptjax.optimise.solvers import as_solver
from aptjax.optimise.status import Status
from aptjax.runtime.tracing import require_unforked, unchecked
from aptjax.special.arrays import float_dtype


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Estimate:
    """What `estimate` returns: a pytree whose arrays have the batch's shape.

    >>> import aptjax as apt, jax
    >>> result = apt.estimate(apt.Exponential, jax.numpy.array([1.0, 2.0, 3.0]))
    >>> print(f"{result.params['rate']:.3f}", result.converged)
    0.500 True
    """

    dist: Distribution
    """The fitted distributions: for a regression, one for each row."""
    objective: Array
    """The method's objective there: −log-likelihood for "mle"."""
    status: Array
    """`Status` values, as integers."""
    _values: tuple[Array, ...] = field(default=(), repr=False)
    """A regression's parameters, which its rows' distributions do not hold."""
    _names: tuple[str, ...] = field(default=(), repr=False, metadata={"static": True})

    @property
    def params(self) -> dict[str, Array]:
        """The parameters by name, the fixed ones included."""
        return dict(zip(self._names, self._values, strict=True)) or self.dist.params

    @property
    def converged(self) -> Array:
        """Where the status is `CONVERGED`: the mask for a loss over a batch."""
        return self.status == Status.CONVERGED


@unchecked()
def estimate(
    family: Family | Regression | str,
    data: Any,
    method: str = "mle",
    *,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
    init: Values | Distribution | None = None,
    solver: Any = None,
    prior: Priors | None = None,
) -> Estimate:
    """`fit`'s pure twin: the same search and options, as a JAX function in the times' precision.

    It works under `jit`, `vmap`, `scan` and `shard_map`. A sample that cannot be fitted gets NaN
    and `Status.INVALID_DATA`, and nothing warns.

    The parameters and the objective have derivatives of any order, in either mode, in the data,
    covariates included, in `fixed` and `bounds`, and in a prior's parameters. They come from the
    implicit function theorem: where E(θ, x) = 0 defines the optimum, dθ/dx = −(∂E/∂θ)⁻¹ ∂E/∂x. A
    parameter on a bound stays on it. Unless the status is `CONVERGED` or `BOUNDARY`, the fitted
    parameters' derivatives are zero.

    The exponential rate is n / Σx, so each time's derivative is −n / (Σx)²:

    >>> import aptjax as apt, jax
    >>> rate = lambda times: apt.estimate(apt.Exponential, times).params["rate"]
    >>> value, slopes = jax.value_and_grad(rate)(jax.numpy.array([1.0, 2.0, 3.0]))
    >>> print(f"{value:.3f} {slopes[0]:.3f}")
    0.500 -0.083
    """
    require_unforked()
    subject, estimator, solver = as_subject(family), as_estimator(method), as_solver(solver)
    model = as_model(subject, data.covariates if isinstance(data, Lifetimes) else None)
    check_can_fit(estimator, is_regression=bool(model.parts))
    lifetimes = with_covariates(as_lifetimes(data, estimator), model.variables)
    check_not_a_column(lifetimes.shape)
    constraints = constraints_for(model, lifetimes.shape[:-1], fixed, bounds, init)
    dtype = float_dtype(data.time if isinstance(data, Lifetimes) else data)
    priors = given_priors(model, lifetimes.shape[:-1], prior, fixed, dtype)
    problem = problem_with(model, estimator, constraints, priors)
    # A time that the precision cannot hold becomes infinite, and its sample invalid.
    with np.errstate(over="ignore"):
        problem, lifetimes = jax.tree.map(lambda x: jnp.asarray(x, dtype), (problem, lifetimes))
    best = differentiable_optima(problem, lifetimes, solver)
    theta = tuple(jnp.unstack(model.settled(best.theta, *problem.constraints[:2]), axis=-1))
    if not model.parts:
        return Estimate(Distribution(model.family, theta), best.value, best.status)
    values = tuple(p.value(x, jnp) for p, x in zip(model.parameters.values(), theta, strict=True))
    dist = by_row(model, theta, lifetimes.covariates, is_fitted=True)
    return Estimate(dist, best.value, best.status, values, tuple(model.parameters))
