"""The result of `fit`."""

import functools
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.batch import Batch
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

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """One fit, or a batch of them. Each figure is NumPy float64 with the batch's shape.

    >>> import aptjax as apt
    >>> apt.fit(apt.Exponential, [[1.0, 2.0, 3.0], [2.0, 6.0]]).params["rate"].round(6)
    array([0.5 , 0.25])
    """

    _search: Search
    _batch: Batch
    _constraints: Constraints
    """Like `_solution`, with one row per sample of the flattened batch."""
    _solution: Solution
    _fixed: dict[str, Any]
    _bounds: dict[str, Any]

    @property
    def family(self) -> Family:
        return self._search.family

    @property
    def method(self) -> str:
        return self._search.estimator.name

    @property
    def n(self) -> Any:
        """The number of observations; with weights, their sum."""
        return self._shaped(self._batch.units)

    @property
    def params(self) -> dict[str, Any]:
        """The estimates and the fixed values. On a boundary: the best finite point searched."""
        values = {}
        for (name, parameter), leaves in zip(
            self.family.parameters.items(), self._solution.best.leaves.T, strict=True
        ):
            value = parameter.value(leaves, np).reshape(self._batch.shape)
            # A trip through the logarithm must not move a value that the user gave.
            ends = (self._fixed[name],) * 2 if name in self._fixed else self._bounds.get(name, ())
            for end in (np.asarray(end, float) for end in ends if end is not None):
                value = np.where(np.isclose(value, end, rtol=1e-12, atol=0), end, value)
            values[name] = value[()]
        return values

    @property
    def dist(self) -> Distribution:
        """The fitted distribution."""
        leaves = map(self._shaped, self._solution.best.leaves.T)
        return Distribution(self.family, list(leaves), list(self.params.values()))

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
        return self._shaped(-map_samples(function, self._batch, self._solution.best.leaves))

    @property
    def status(self) -> Any:
        """A `Status`; for a batch, an array of their integers."""
        status = self._shaped(self._solution.best.status)
        return status if self._batch.shape else Status(status)

    @property
    def converged(self) -> Any:
        return self._shaped(self._solution.best.status == Status.CONVERGED)

    def to_frame(self) -> "pd.DataFrame":
        """A row per sample: n, status, objective, loglik, and a column per parameter."""
        import pandas as pd

        names = np.array([status.name.lower() for status in Status])
        columns = {
            "n": self.n,
            "status": names[self._solution.best.status],
            "objective": self.objective,
            "loglik": self.loglik,
            **self.params,
        }
        shape = self._batch.shape
        index = pd.MultiIndex.from_product(list(map(range, shape))) if len(shape) > 1 else None
        return pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index=index)

    def _shaped(self, per_sample: np.ndarray) -> Any:
        """A copy with the batch's shape in place of the first axis; for one sample, a scalar."""
        return per_sample.reshape(self._batch.shape + per_sample.shape[1:]).copy()[()]

    def __repr__(self) -> str:
        if not self._batch.shape:
            return f"<Fit by {self.method}, {self.status.name}: {self.dist!r}>"
        counts = sorted(Counter(self._solution.best.status.tolist()).items())
        tally = ", ".join(f"{count:,} {Status(status).name}" for status, count in counts)
        return f"<Fit of {self.family.name} by {self.method}, shape {self._batch.shape}: {tally}>"


@stage(static=1)
def _negative_logliks(family: Family, samples: Sample, leaves: Array) -> Array:
    def of_one(sample: Sample, at: Array) -> Array:
        value = negative_loglik(family, tuple(at), sample.padded())
        return jnp.where(jnp.isnan(at).any(), jnp.nan, value)

    return jax.vmap(of_one)(samples, leaves)
