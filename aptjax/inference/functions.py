"""A user's function of distributions as a quantity: traced once, and known by what it computes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.families.family import Theta
from aptjax.inference.quantities import Guide, Quantity
from aptjax.inference.scales import Scale
from aptjax.runtime.computations import Computation
from aptjax.runtime.devices import host
from aptjax.runtime.kernels import kernel

# The points in one call. Few, since each may take an integral.
_SLAB, _LONG_SLAB = 16, 256
# A probability may pass an end of its range by rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Traced:
    """A function of theta that gives some figures."""

    computation: Computation

    @classmethod
    def of(cls, function: Callable[..., Any], size: int) -> "Traced":
        """`function` takes the `size` entries of theta."""
        point = [jax.ShapeDtypeStruct((), np.float64)] * size
        try:
            with host():
                return cls(Computation.of(lambda *theta: _numbers(function(*theta)), *point))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise TypeError(
                "The function must be one that JAX can trace. Write it with jax.numpy in place "
                "of numpy, math and float(), and with jax.numpy.where in place of `if`."
            ) from error

    @property
    def shape(self) -> tuple[int, ...]:
        return self.computation.jaxpr.outvars[0].aval.shape

    def __call__(self, theta: Theta) -> Array:
        """The flattened figures at one point."""
        return jnp.ravel(self.computation(*theta)[0])

    def with_gradient(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The figures along a new axis, in place of theta's last; and then their gradients."""
        rows = theta.reshape(-1, theta.shape[-1])
        slabs = np.resize(rows, (-(-len(rows) // _SLAB), _SLAB, rows.shape[-1]))
        with host():
            parts = [_sloped(self, slab) for slab in slabs]
            value, gradient = (
                np.concatenate(x)[: len(rows)].reshape(theta.shape[:-1] + x[0].shape[1:])
                for x in zip(*parts, strict=True)
            )
        return np.where(np.isnan(theta).any(-1, keepdims=True), np.nan, value), gradient

    def values(self, theta: np.ndarray) -> np.ndarray:
        """A row of figures for each of many rows of theta."""
        slabs = np.resize(theta, (-(-len(theta) // _LONG_SLAB), _LONG_SLAB, theta.shape[-1]))
        with host():
            found = np.concatenate([_values(self, slab) for slab in slabs])[: len(theta)]
        return np.where(np.isnan(theta).any(-1, keepdims=True), np.nan, found)

    def scale_over(self, theta: np.ndarray) -> list[Scale]:
        """For each figure: the narrowest usual range that holds its values at all these points."""
        values = self.with_gradient(theta)[0].reshape(-1, int(np.prod(self.shape)))
        signed, large = (values < 0).any(0), (values > 1 + _ROUNDING).any(0)
        return [
            Scale() if is_signed else Scale(0.0, np.inf if is_large else 1.0)
            for is_signed, is_large in np.column_stack([signed, large])
        ]


class Figures(Quantity):
    """Some of a function's figures, by their flat positions, which share a scale."""

    may_diverge = True

    def __init__(self, function: Traced, positions: np.ndarray, scale: Scale) -> None:
        self.function, self.positions = function, positions
        self.scale, self.count = scale, len(positions)

    def evaluate(self, theta: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = np.arange(theta[..., 0].size).reshape(theta.shape[:-1])
        found = self.function.with_gradient(theta.reshape(-1, theta.shape[-1]))
        value, gradient = (part[points, self.positions[column]] for part in found)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return self.scale.place(value, np), self.scale.slope(value)[..., None] * gradient

    def guide(self, column: np.ndarray) -> Guide:
        return _Figure(self.function, self.scale, self.positions[column])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Figure:
    function: Traced = field(metadata={"static": True})
    scale: Scale = field(metadata={"static": True})
    position: Any

    def __call__(self, theta: Theta) -> Array:
        """By its Taylor series at theta itself, which has the two derivatives that are taken."""
        point = jnp.stack(theta)
        at = lax.stop_gradient(point)
        value, gradient, hessian = self._derivatives(at)
        step = point - at
        return value + (step * (gradient + (hessian * step).sum(-1) / 2)).sum()

    def _derivatives(self, point: Array) -> tuple[Array, ...]:
        def place(at: Array) -> tuple[Array, Array]:
            return (self.scale.place(self.function(tuple(at))[self.position], jnp),) * 2

        def slope(at: Array) -> tuple[Array, tuple[Array, Array]]:
            gradient, value = jax.jacfwd(place, has_aux=True)(at)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(point)
        # An infinite slope times a step of zero would turn an infinite value into NaN.
        return value, *(jnp.where(jnp.isinf(value), 0, x) for x in (gradient, hessian))


@kernel(static=1)
def _sloped(function: Traced, points: Array) -> tuple[Array, Array]:
    def twice(point: Array) -> tuple[Array, Array]:
        return (function(tuple(point)),) * 2

    gradient, value = jax.vmap(jax.jacfwd(twice, has_aux=True))(points)
    return value, gradient


@kernel(static=1, cost=_LONG_SLAB)
def _values(function: Traced, points: Array) -> Array:
    return jax.vmap(lambda point: function(tuple(point)))(points)


def _numbers(result: Any) -> Array:
    try:
        array = jnp.asarray(result)
    except (TypeError, ValueError):
        array = jnp.zeros(0)
    if not array.size or jnp.iscomplexobj(array):
        raise TypeError(
            "The function must return a real number, or an array or list of them, but returned "
            f"{'no numbers' if isinstance(result, Array | list) else type(result).__name__}. "
            "For example: lambda dist: dist.mean()."
        )
    return array.astype(np.float64)
