"""Linear algebra for a few coordinates, where a call to LAPACK would cost more than the objective.

A short axis is unrolled, which runs faster. A longer one is a loop or a reduction, so that the time
to compile does not grow with the number of parameters.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.runtime.loops import fori_loop

MOST_UNROLLED = 5
# Rounding errors in a pivot are at most this many times those in the Hessian's diagonal.
_ERROR_GROWTH = 30


def max_norm(vector: Array) -> Array:
    return jnp.abs(vector).max()


def diagonal(matrix: Array) -> Array:
    """`jnp.diagonal`, without its choice between platforms, which no native call can hold."""
    return jnp.where(jnp.eye(len(matrix), matrix.shape[1], dtype=bool), matrix, 0).sum(-1)


def combination(weights: Any, vectors: Any) -> Array:
    """Σ weights[i]·vectors[i], over the first axis of two arrays or over two sequences."""
    if len(weights) <= MOST_UNROLLED and not hasattr(vectors, "shape"):
        return functools.reduce(jnp.add, map(jnp.multiply, weights, vectors))
    weights, vectors = jnp.asarray(weights), jnp.asarray(vectors)
    return (jnp.expand_dims(weights, range(1, 1 + vectors.ndim - weights.ndim)) * vectors).sum(0)


def for_each_coordinate(size: int, body: Callable[[Any, Any], Any], state: Any) -> Any:
    if size > MOST_UNROLLED:
        return fori_loop(size, body, state)
    return functools.reduce(lambda now, index: body(index, now), range(size), state)


def either(condition: Array, one: Any, other: Any) -> Any:
    """`where` for whole pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)


class Preconditioner(NamedTuple):
    """Directions in which the Hessian, once made positive definite, is the identity."""

    basis: Array
    """A row per direction, scaled so that a unit gradient step is the trust-region step."""
    damping: Array
    """How many times shorter each direction's step is than it would be with a radius of 1."""
    least_curvature: Array
    """Along any free direction, less its rounding error; inf if no direction is free."""

    def gradient(self, gradient: Array) -> Array:
        """The slopes along the directions."""
        return combination(gradient, self.basis.T)

    def step(self, coefficients: Array) -> Array:
        """The change in the coordinates that these multiples of the directions make."""
        return combination(coefficients, self.basis)

    def newton_step(self, slopes: Array) -> Array:
        """Undamped, so that a small radius cannot make a slope look like an optimum."""
        return -self.step(slopes * self.damping)

    def newton_gain(self, slopes: Array) -> Array:
        """What that step gains on the quadratic model."""
        return jnp.sum(jnp.square(slopes) * self.damping) / 2


@jax.jit
def precondition(
    hessian: Array, gradient: Array, free: Array, radius: Array, floor: Array, noise: float
) -> Preconditioner:
    """A modified LDLᵀ factorisation, whose pivots are raised until no step exceeds `radius`.

    It runs from the last coordinate to the first, so put those with most curvature last. Each
    later direction then follows the valley of those before it, and its step is limited separately.
    A long way to go in one direction thus does not slow the others. No pivot is below `floor`.
    """
    size = len(gradient)
    hessian = jnp.where(free & free[:, None] & jnp.isfinite(hessian), hessian, 0)
    position = jnp.arange(size)

    def eliminate(count: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        schur, directions, pivots, damping, least_curvature = state
        i = size - 1 - count
        direction, row = directions[i], schur[i]
        curvature, length = row[i], max_norm(direction)
        certain = (curvature - _ERROR_GROWTH * noise * jnp.abs(hessian[i, i])) / length**2
        slope = jnp.abs(jnp.sum(direction * gradient)) * length
        least = jnp.maximum(curvature, floor)
        pivot = jnp.maximum(least, slope / radius)
        # Only true curvature makes a valley: following a raised pivot's would magnify noise.
        ratio = jnp.where((position < i) & (curvature > floor), row / pivot, 0)[:, None]
        return (
            schur - ratio * row,
            directions - ratio * direction,
            jnp.where(position == i, pivot, pivots),
            jnp.where(position == i, pivot / jnp.maximum(least, slope), damping),
            jnp.where(free[i], jnp.minimum(least_curvature, certain), least_curvature),
        )

    axes, ones = jnp.eye(size, dtype=gradient.dtype), jnp.ones_like(gradient)
    start = hessian, jnp.where(free, axes, 0), ones, ones, jnp.full_like(gradient[0], jnp.inf)
    _, directions, pivots, damping, least_curvature = for_each_coordinate(size, eliminate, start)
    basis = directions / jnp.sqrt(pivots)[:, None]
    return Preconditioner(basis, jnp.maximum(damping, 1), least_curvature)
