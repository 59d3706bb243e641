"""Directions in which a small Hessian is the identity, in unrolled arithmetic.

Batched LAPACK calls would cost more than the objective does. Every array's last axis is the slot.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from aptjax.engine.vectors import longest, total
from aptjax.special.arrays import combination
from aptjax.special.elementary import stored


class Whitening(NamedTuple):
    basis: Array
    """A row per direction, scaled so that a unit gradient step is a capped Newton step."""
    caution: Array
    """How many times shorter each direction's step is than it would be with a radius of 1."""
    weakest: Array
    """The least curvature along a free direction, less its rounding error; inf if there is none."""

    def gradient(self, gradient: Array) -> Array:
        return combination(gradient, jnp.unstack(self.basis, axis=1))

    def move(self, coefficients: Array) -> Array:
        return combination(coefficients, self.basis)


def whiten(
    hessian: Array, gradient: Array, free: Array, radius: Array, floor: Array, noise: float
) -> Whitening:
    """An LDLᵀ factorisation whose pivots are raised until no step is longer than `radius`.

    It runs from the last coordinate, a baseline's stiff scale, to the first, a generator's soft
    shape. Each later direction then follows the valley of those before it and is capped on its
    own, so a long way to go in one does not slow the others.
    """
    size = len(gradient)
    hessian = jnp.where(free & free[:, None] & jnp.isfinite(hessian), hessian, 0)
    schur = [[hessian[i, j] for j in range(i + 1)] for i in range(size)]
    directions = list(jnp.eye(size, dtype=gradient.dtype)[..., None] * free)
    caution = []
    weakest = jnp.asarray(jnp.inf, gradient.dtype)
    for i in reversed(range(size)):
        direction, curvature = directions[i], schur[i][i]
        length = longest(direction)
        certain = (curvature - 30 * noise * jnp.abs(hessian[i, i])) / length**2
        weakest = jnp.where(free[i], jnp.minimum(weakest, certain), weakest)
        slope, least = jnp.abs(total(direction * gradient)) * length, jnp.maximum(curvature, floor)
        pivot = jnp.maximum(least, slope / radius)
        caution.append(jnp.maximum(pivot / jnp.maximum(least, slope), 1))
        for j in range(i):
            # Only true curvature makes a valley: following a raised pivot's would magnify noise.
            ratio = jnp.where(curvature > floor, schur[i][j] / pivot, 0)
            directions[j] -= ratio * direction
            for m in range(j + 1):
                schur[j][m] -= ratio * schur[i][m]
        directions[i] = direction / jnp.sqrt(pivot)
    return Whitening(
        stored(jnp.stack(directions)), stored(jnp.stack(caution[::-1])), stored(weakest)
    )
