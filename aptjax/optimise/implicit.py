"""The derivative of one optimum, by the implicit function theorem.

The free parameters θ satisfy equations E(θ, data) = 0, so dθ = −(∂E/∂θ)⁻¹ · dE, where dE is the
change at constant θ. The objective is stationary in θ, so its own change is taken at constant θ
too. The rule is linear in the changes, so JAX can transpose it for reverse mode.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aptjax.optimise.linear_algebra import for_each_coordinate
from aptjax.optimise.optima import Optimum
from aptjax.optimise.status import Status


class Inputs(NamedTuple):
    """What an optimum depends on, or a change in that."""

    data: Any
    lower: Array
    """Bounds on theta. A fixed parameter has its value here and in `upper`."""
    upper: Array


def change_of_optimum(
    conditions: Callable[[Array, Any], tuple[Array, Array]],
    optimum: Optimum,
    inputs: Inputs,
    change: Inputs,
    *,
    continuous: Any,
    is_root: bool,
) -> tuple[Array, Array]:
    """The change in an optimum's theta and in its value.

    `conditions(theta, data)` gives the objective and E. That is its gradient, or if the optimum
    `is_root`, the equations that it solves. Only `continuous` parameters move.

    Every mask here is a `where` on the way in and another on the way out. The NaNs of a failed
    search then reach no result in either mode, whereas a product with zero would spread them.
    """
    status = optimum.status
    found = (status != Status.NOT_CONVERGED.value) & (status != Status.INVALID_DATA.value)
    theta, data = jax.tree.map(
        lambda x: jnp.where(found, x, lax.stop_gradient(x)), (optimum.theta, inputs.data)
    )
    unknown = continuous & (inputs.lower != inputs.upper)
    free = unknown & (optimum.side == 0)
    slope, jacobian = jax.jacfwd(conditions)(theta, data)

    solved = (status == Status.CONVERGED.value) | (status == Status.BOUNDARY.value)
    if is_root:
        # With a parameter on a bound, the equations outnumber the rest, and the root is lost.
        solved &= (free == unknown).all()
    else:
        jacobian = jnp.where(free[:, None], jacobian, 0)
    found &= (jnp.isfinite(jacobian) | ~free[None]).all()
    slope, jacobian = (jnp.where(jnp.isfinite(x), x, 0) for x in (slope, jacobian))
    inverse, regular = left_inverse(jacobian, free)

    change = jax.tree.map(lambda x: jnp.where(found, x, 0), change)
    held = jnp.where(continuous, _change_of_bounds(optimum, inputs, change), 0)
    value, equations = jax.jvp(functools.partial(conditions, theta), (data,), (change.data,))[1]
    equations = jnp.where(inverse.any(0), equations + (jacobian * held[None]).sum(-1), 0)
    moved = jnp.where(found & solved & regular, -(inverse * equations[None]).sum(-1), 0)
    return held + moved, jnp.where(found, value + (slope * held).sum(), 0)


def left_inverse(matrix: Array, used: Array) -> tuple[Array, Array]:
    """The left inverse of the columns that are `used`, and whether those are independent.

    This is modified Gram-Schmidt, which needs no pivots, and to which no column's unit matters.
    """
    matrix = jnp.where(used[None], matrix, 0)
    largest = lax.stop_gradient(jnp.abs(matrix).max(-1, keepdims=True))
    balance = 1 / jnp.where(largest > 0, largest, jnp.inf)
    columns, size = (matrix * balance).T, len(used)
    rounding = jnp.square(4 * jnp.finfo(matrix.dtype).eps * columns).sum(-1)

    def orthogonalise(i: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        # Row j of `recipes` says which of the first columns make up column j as it is now.
        columns, recipes, remainder, inverse, regular = state
        length = jnp.square(columns[i]).sum()
        independent = length > rounding[i]
        dual = jnp.where(independent, columns[i], 0) / jnp.where(independent, length, 1)
        shares = (dual[:, None] * remainder).sum(0)
        overlaps = jnp.where(jnp.arange(size) > i, (dual[None] * columns).sum(-1), 0)
        return (
            columns - jnp.outer(overlaps, columns[i]),
            recipes - jnp.outer(overlaps, recipes[i]),
            remainder - jnp.outer(columns[i], shares),
            inverse + jnp.outer(recipes[i], shares),
            regular & (independent | ~used[i]),
        )

    recipes, remainder = (jnp.eye(n, dtype=matrix.dtype) for n in (size, len(matrix)))
    start = columns, recipes, remainder * balance, jnp.zeros_like(columns), jnp.asarray(True)
    return for_each_coordinate(size, orthogonalise, start)[3:]


def _change_of_bounds(optimum: Optimum, inputs: Inputs, change: Inputs) -> Array:
    """A parameter moves with the value that it is fixed at, or the bound that it rests on."""
    theta, side = optimum.theta, optimum.side
    near = float(jnp.finfo(theta.dtype).eps) ** 0.5 * (1 + jnp.abs(theta))
    on_lower = (inputs.lower == inputs.upper) | (side < 0) & (theta - inputs.lower < near)
    on_upper = (side > 0) & (inputs.upper - theta < near)
    return jnp.where(on_lower, change.lower, jnp.where(on_upper, change.upper, 0))
