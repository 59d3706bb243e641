"""A problem: a model, an estimator and perhaps a penalty, with its exact derivatives."""

from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Estimator
from aptjax.families.family import Theta
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.derivatives import (
    Derivatives,
    Units,
    differentiated,
    differentiated_together,
    symmetric,
)
from aptjax.fitting.merging import merged
from aptjax.fitting.sums import summed
from aptjax.fitting.tiles import Tiles
from aptjax.models.model import Model


class Penalty(Protocol):
    """A term that is added to the objective: a pytree, with an entry per sample in each array."""

    def __call__(self, model: Model, theta: Theta) -> Array:
        """Its value for one sample."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """What is minimised, for each sample of a flat batch.

    The model and the estimator are compiled in. The constraints and the penalty are arrays with an
    entry for each sample, so changing their values compiles nothing.
    """

    model: Model = field(metadata={"static": True})
    estimator: Estimator = field(metadata={"static": True})
    constraints: Constraints
    penalty: Penalty | None = None

    @property
    def depth(self) -> int:
        """About how many times a plain sample's memory one of these takes: a power of two."""
        return 1 << (len(self.model.parameters) - self.model.own_count).bit_length()

    def holding(self, position: np.ndarray, theta_i: np.ndarray) -> Self:
        """With one more parameter fixed in each sample. This is how a parameter is profiled."""
        lower, upper, init = self.constraints
        here = np.arange(lower.shape[-1]) == position[:, None]
        lower, upper = (np.where(here, theta_i[:, None], end) for end in (lower, upper))
        return replace(self, constraints=Constraints(lower, upper, init))

    def starting_at(self, theta: np.ndarray) -> Self:
        """With these as the one more start that `init` gives."""
        return replace(self, constraints=self.constraints._replace(init=theta))

    def derivatives(
        self, tiles: Tiles, is_rough: Array, theta: Theta, units: Units, hessian: bool
    ) -> Derivatives:
        """One sample's objective, its gradient in theta and perhaps its Hessian."""
        found = summed(self.model, self.estimator, tiles, is_rough, theta, units, hessian)
        if self.penalty is None:
            return found

        def of_penalty(penalty: Penalty, theta: Theta, units: Units) -> Derivatives:
            way = differentiated_together if self.model.parts else differentiated
            return way(lambda at: penalty(self.model, at), theta, hessian, units)

        return jax.tree.map(jnp.add, found, merged(of_penalty, self.penalty, theta, units))

    def hessian(self, sample: Sample, theta: Array) -> Array:
        """Of one sample's objective."""
        tiles = Tiles.of(self.model, self.estimator, sample.padded(), self.constraints.fixed)
        units, no = (None,) * self.model.own_count, jnp.asarray(False)
        found = self.derivatives(
            tiles._replace(condensed=None), no, tuple(theta), units, True
        ).second
        return found if self.model.parts else jnp.array(symmetric(found))
