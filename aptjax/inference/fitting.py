"""`fit`: concrete data in, checked, and the engine's answers out in float64."""

import copy
import warnings
from typing import Any

import jax
import numpy as np

from aptjax.data.batch import Batch, as_batch
from aptjax.data.validation import diagnosis
from aptjax.engine.batching import solve
from aptjax.engine.constraints import Bounds, Values, constraints_for
from aptjax.engine.search import Search
from aptjax.engine.solvers import as_solver
from aptjax.errors import DataError, FitWarning
from aptjax.estimators.estimator import Estimator
from aptjax.estimators.methods import as_estimator, check_usable
from aptjax.families.distribution import Distribution
from aptjax.families.expressions import as_family
from aptjax.families.family import Family
from aptjax.inference.result import Fit
from aptjax.inference.verdicts import warning_text
from aptjax.inference.weights import needs_rows, weights_fault
from aptjax.special.arrays import is_concrete
from aptjax.special.compilation import is_outermost


def fit(
    family: Family | str,
    data: Any,
    method: str = "mle",
    *,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
    init: Values | Distribution | None = None,
    solver: Any = None,
) -> Fit:
    """Fit a family to one sample, or to many at once. No starting value is needed.

    Args:
        family: such as `apt.APE`, or its name.
        data: times of shape `(n,)` or `(..., n)`, `Lifetimes`, or a list of samples of any lengths.
        method: "mle", "mps", "ols", "wls", "cvm", "ad", "percentile", "log_percentile",
            "moments" or "lmoments".
        fixed: values for parameters that are known: one number each, or one per sample.
        bounds: `(lower, upper)` for any parameter, with None for an open end.
        init: one more start, tried beside the family's own. It may name only some parameters.
        solver: an optax optimiser, to take the steps in place of jaxopt's L-BFGS.

    Raises:
        DataError: if a lone sample cannot be fitted. In a batch it gets `Status.INVALID_DATA`.

    Warns:
        FitWarning: once, if any status is not `CONVERGED`.

    >>> import aptjax as apt
    >>> fit = apt.fit(apt.EAPE, apt.datasets.load("kevlar"))
    >>> print(fit.status.name, f"{fit.params['alpha']:.2f} {fit.loglik:.3f}")
    CONVERGED 3.63 -102.260
    """
    result = fit_quietly(family, data, method, fixed=fixed, bounds=bounds, init=init, solver=solver)
    if not np.all(result.converged):
        warnings.warn(warning_text(result), FitWarning, stacklevel=2)
    return result


def fit_quietly(
    family: Family | str,
    data: Any,
    method: str = "mle",
    *,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
    init: Values | Distribution | None = None,
    solver: Any = None,
) -> Fit:
    """`fit` without the warning, for callers that report statuses in their own way."""
    search = Search(as_family(family), as_estimator(method), as_solver(solver))
    batch = as_batch(data)
    fixed, bounds, init = jax.tree.map(_on_host, (fixed, bounds, init))
    if not is_outermost():
        raise TypeError("Under jit or scan, use apt.estimate, or else call fit beforehand.")
    constraints = constraints_for(search.family, batch.shape, fixed, bounds, init)
    constraints = jax.tree.map(lambda part: part.reshape(len(batch), -1), constraints)
    if not batch.shape and (fault := diagnosis(batch.sample(0), int((~constraints.fixed).sum()))):
        raise DataError(fault)
    solution = solve(search, usable_by(search.estimator, batch), constraints)
    return Fit(search, batch, constraints, solution, dict(fixed or {}), dict(bounds or {}))


def usable_by(estimator: Estimator, batch: Batch) -> Batch:
    """The batch in a form that the method can use: with weights as repeated rows, if need be."""
    if needs_rows(estimator, batch):
        if not batch.shape and (fault := weights_fault(estimator, batch)):
            raise DataError(fault)
        batch = batch.repeated()
    check_usable(estimator, batch.rows)
    return batch


def _on_host(value: Any) -> Any:
    if not is_concrete(value):
        raise TypeError("Under jit, vmap or grad, use apt.estimate: fit needs concrete options.")
    return np.array(value, np.float64) if isinstance(value, jax.Array) else copy.copy(value)
