"""A problem: a model, an estimator and perhaps a penalty, with its exact derivatives."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.sample import Sample
from aptjax.estimators.estimator import Estimator, Tile
from aptjax.families.family import Theta
from aptjax.fitting.constraints import Constraints
from aptjax.fitting.levels import Levels
from aptjax.models.model import Model
from aptjax.runtime.chunks import take
from aptjax.runtime.kernels import kernel
from aptjax.runtime.loops import fori_loop
from aptjax.runtime.subexpressions import merged


class Penalty(Protocol):
    """A term that is added to the objective: a pytree, with an entry per sample in each array."""

    def __call__(self, model: Model, theta: Theta) -> Array:
        """Its value for one sample."""


class Derivatives(NamedTuple):
    """A function's value and derivatives. Each axis that runs over theta is a tuple."""

    value: Any
    first: Any
    second: Any = None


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

    def holding(self, position: np.ndarray, theta_i: np.ndarray) -> Self:
        """With one more parameter fixed in each sample. This is how a parameter is profiled."""
        lower, upper, init = self.constraints
        here = np.arange(lower.shape[-1]) == position[:, None]
        lower, upper = (np.where(here, theta_i[:, None], end) for end in (lower, upper))
        return replace(self, constraints=Constraints(lower, upper, init))

    def levels(self, samples: Sample) -> Levels:
        """Each padded sample's rows, set to be read in full."""
        return _levels(self.model, self.estimator, samples, self.constraints)

    def derivatives(
        self, levels: Levels, index: Array, theta: Theta, tile: int, *, hessian: bool
    ) -> Derivatives:
        """The objective of each sample in `index`, its gradient in theta and perhaps its Hessian."""
        found = _summed(self.model, self.estimator, tile, hessian, levels, index, theta)
        if self.penalty is None:
            return found
        return _penalised(self.model, hessian, self.penalty, index, theta, found)


@kernel(static=2)
def _levels(
    model: Model, estimator: Estimator, samples: Sample, constraints: Constraints
) -> Levels:
    return jax.vmap(functools.partial(Levels.of, estimator, model))(samples, constraints.fixed)


@kernel(static=4)
def _summed(
    model: Model,
    estimator: Estimator,
    tile: int,
    hessian: bool,
    levels: Levels,
    index: Array,
    theta: Theta,
) -> Derivatives:
    """A tile of rows at a time, so that the work follows their number and stays in cache."""

    @jax.jit
    @jax.vmap
    def of_tiles(tile: Tile, theta: Theta) -> Derivatives:
        return _differentiated(lambda at: estimator.tile_total(model, at, tile), theta, hessian)

    count, tiles_at = levels.tiles(index, tile, estimator.overlap)

    def add_tile(number: Array, total: Derivatives) -> Derivatives:
        return jax.tree.map(jnp.add, total, merged(of_tiles, tiles_at(number), theta))

    shapes = jax.eval_shape(of_tiles, tiles_at(count), theta)
    return fori_loop(count, add_tile, jax.tree.map(jnp.zeros_like, shapes), theta)


@kernel(static=2)
def _penalised(
    model: Model, hessian: bool, penalty: Penalty, index: Array, theta: Theta, plain: Derivatives
) -> Derivatives:
    def of_one(penalty: Penalty, theta: Theta) -> Derivatives:
        return _differentiated(functools.partial(penalty, model), theta, hessian)

    return jax.tree.map(jnp.add, plain, merged(jax.vmap(of_one), take(penalty, index), theta))


def _differentiated(function: Callable[[Theta], Array], theta: Theta, hessian: bool) -> Derivatives:
    """`second` is the Hessian's upper triangle: each row from its diagonal on."""
    if not hessian:
        return Derivatives(*jax.value_and_grad(function)(theta))
    # Traced once, and then pushed forward along each parameter alone, so that no zero is
    # multiplied.
    with_gradient, triangle = jax.jit(jax.value_and_grad(function)), []
    for i, theta_i in enumerate(theta):

        def along(moved: Array, i: int = i) -> Any:
            return with_gradient((*theta[:i], moved, *theta[i + 1 :]))

        (value, gradient), (_, row) = jax.jvp(along, (theta_i,), (jnp.ones_like(theta_i),))
        triangle.append(row[i:])
    return Derivatives(value, gradient, triangle)


def symmetric(triangle: list[Theta]) -> list[Theta]:
    """A whole matrix from its upper triangle."""
    return [(*(triangle[j][i - j] for j in range(i)), *row) for i, row in enumerate(triangle)]
