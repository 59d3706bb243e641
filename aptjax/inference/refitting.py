"""Running a fit's own search again, on other data or under tighter constraints."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from aptjax.data.batch import Batch
from aptjax.engine.batching import solve
from aptjax.engine.constraints import Constraints
from aptjax.engine.solution import Optimum, Solution
from aptjax.inference.weights import needs_rows

if TYPE_CHECKING:
    from aptjax.inference.result import Fit

# Compiling the engine as one graph pays off only over many more fits than one analysis makes.
_WORTH_ONE_GRAPH = 200_000


def rows_of(tree: Any, index: Any) -> Any:
    """Every array of a pytree, indexed alike."""
    return jax.tree.map(lambda part: part[index], tree)


def as_fitted(fit: "Fit") -> Batch:
    """The data as the fit's method saw them: with weights as repeated rows, if need be."""
    batch = fit._batch
    return batch.repeated() if needs_rows(fit._search.estimator, batch) else batch


def refit(fit: "Fit", batch: Batch, constraints: Constraints) -> Optimum:
    """The best optimum of each sample, by the fit's family, method and solver."""
    return _solve(fit, batch, constraints).best


def refit_resamples(fit: "Fit", resamples: Batch, owners: np.ndarray) -> Optimum:
    """Under the constraints of the samples that they imitate.

    A point on the way to an unbounded likelihood estimates nothing, so any interior optimum wins.
    """
    best, rival = _solve(fit, resamples, rows_of(fit._constraints, owners))
    return replaced(best, best.unbounded & np.isfinite(rival.value), rival)


def replaced(optimum: Optimum, where: np.ndarray, other: Optimum) -> Optimum:
    """A copy, with `other` in these samples."""
    return jax.tree.map(lambda own, new: np.where(where, new.T, own.T).T, optimum, other)


def _solve(fit: "Fit", batch: Batch, constraints: Constraints) -> Solution:
    return solve(fit._search, batch, constraints, one_graph=len(batch) >= _WORTH_ONE_GRAPH)


def holding(constraints: Constraints, position: np.ndarray, leaf: np.ndarray) -> Constraints:
    """With one more parameter fixed in each row."""
    here = np.arange(constraints.lower.shape[-1]) == position[:, None]
    return constraints._replace(
        lower=np.where(here, leaf[:, None], constraints.lower),
        upper=np.where(here, leaf[:, None], constraints.upper),
    )
