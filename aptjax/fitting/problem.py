"""A problem: a model, an estimator and perhaps a penalty, with its exact derivatives."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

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
)
from aptjax.fitting.merging import merged
from aptjax.fitting.sums import summed
from aptjax.fitting.tiles import SampleRows, Tiles
from aptjax.models.model import Model
from aptjax.runtime.chunks import take
from aptjax.runtime.devices import Block, layout
from aptjax.runtime.kernels import kernel

_WIDE_TILE = 256


class Penalty(Protocol):
    """A term that is added to the objective: a pytree, with an entry per sample in each array."""

    def __call__(self, model: Model, theta: Theta) -> Array:
        """Its value, elementwise over its own arrays and theta's."""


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

    def block_for(self, samples: int, width: int, *, traced: bool = False) -> Block:
        """Narrow tiles suit condensed rows, and a model with coefficients has none."""
        block = layout().block_for(samples, width, traced=traced)
        if not self.model.parts:
            return block
        widest = min(layout().pass_size // block.slots, max(width // 4, _WIDE_TILE))
        return block._replace(tile=max(block.tile, widest))

    def holding(self, position: np.ndarray, theta_i: np.ndarray) -> Self:
        """With one more parameter fixed in each sample. This is how a parameter is profiled."""
        lower, upper, init = self.constraints
        here = np.arange(lower.shape[-1]) == position[:, None]
        lower, upper = (np.where(here, theta_i[:, None], end) for end in (lower, upper))
        return replace(self, constraints=Constraints(lower, upper, init))

    def starting_at(self, theta: np.ndarray) -> Self:
        """With these as the one more start that `init` gives."""
        return replace(self, constraints=self.constraints._replace(init=theta))

    def rows(self, samples: Sample) -> SampleRows:
        """Each padded sample's rows, in full and condensed."""
        found = _rows(
            tuple(self.model.continuous.tolist()), self.estimator, samples, self.constraints
        )
        if not self.model.parts:
            return found
        design = _designs(self.model, samples.data.covariates)
        return found._replace(full=found.full._replace(design=design))

    def derivatives(
        self, tiles: Tiles, width: int, theta: Theta, units: Units, *, hessian: bool
    ) -> Derivatives:
        """Each slot's objective, its gradient in theta and perhaps its Hessian."""
        found = summed(self.model, self.estimator, width, hessian, tiles, theta, units)
        if self.penalty is None:
            return found
        return _penalised(self.model, hessian, self.penalty, tiles.samples, theta, units, found)


@kernel(static=2)
def _rows(
    continuous: tuple[bool, ...], estimator: Estimator, samples: Sample, constraints: Constraints
) -> SampleRows:
    return jax.vmap(functools.partial(SampleRows.of, estimator, continuous))(
        samples, constraints.fixed
    )


@kernel(static=1)
def _designs(model: Model, covariates: Any) -> Array:
    return jax.vmap(model.design)(covariates)


@kernel(static=2)
def _penalised(
    model: Model,
    hessian: bool,
    penalty: Penalty,
    index: Array,
    theta: Theta,
    units: Units,
    plain: Derivatives,
) -> Derivatives:
    def of_slots(penalty: Penalty, theta: Theta, units: Units) -> Derivatives:
        way = differentiated_together if model.parts else differentiated
        return way(lambda at: penalty(model, at), theta, hessian, units)

    return jax.tree.map(jnp.add, plain, merged(of_slots, take(penalty, index), theta, units))
