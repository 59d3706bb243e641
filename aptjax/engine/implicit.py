"""Derivatives of an optimum, by the implicit function theorem.

The free leaves θ satisfy equations E(θ, data) = 0, so dθ = −(∂E/∂θ)⁻¹ · dE, where dE is the change
at constant θ. The objective is stationary in θ, so its own change is taken at constant θ too. The
rule is linear in the tangents, which gives reverse mode, and it reads the optimum through itself,
which gives every higher order.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.data.lifetimes import Lifetimes
from aptjax.data.sample import Sample, arrange
from aptjax.engine.constraints import Constraints
from aptjax.engine.search import Search
from aptjax.engine.sharding import over_samples
from aptjax.engine.solution import Optimum
from aptjax.engine.status import Status
from aptjax.estimators.estimator import Estimator, Unknowns
from aptjax.families.family import Family
from aptjax.special.varying import varying_alike

# Numbers per column in one chunk. On a CPU, its many temporaries should fit the cache.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 2**14, 2**22


class Inputs(NamedTuple):
    """What an optimum depends on, or a change in that."""

    data: Lifetimes
    lower: Array
    upper: Array


class _Place(NamedTuple):
    theta: Array
    edge: Array
    status: Array


def differentiable(
    search: Search, best: Optimum, data: Lifetimes, constraints: Constraints
) -> tuple[Array, Array]:
    """The leaves and the value of `best`, as functions of the data and the constraints."""
    inputs = varying_alike(Inputs(data, constraints.lower, constraints.upper))
    return _optimum(search.family, search.estimator, best, inputs)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _optimum(
    family: Family, estimator: Estimator, best: Optimum, inputs: Inputs
) -> tuple[Array, Array]:
    return best.theta, best.value


@_optimum.defjvp
def _optimum_jvp(
    family: Family, estimator: Estimator, primals: tuple[Optimum, Inputs], tangents: tuple[Any, Any]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    best, inputs = primals
    theta, value = _optimum(family, estimator, best, inputs)
    place = _Place(theta, best.edge, best.status)
    return (theta, value), _changes(family, estimator, place, inputs, tangents[1])


@functools.partial(jax.jit, static_argnums=(0, 1))
def _changes(
    family: Family, estimator: Estimator, place: _Place, inputs: Inputs, change: Inputs
) -> tuple[Array, Array]:
    def in_order(data: Lifetimes) -> Lifetimes:
        return arrange(data, jnp.ones(data.shape, bool), True).data

    def of_chunk(place: _Place, inputs: Inputs, change: Inputs) -> tuple[Array, Array]:
        # A method that needs no order keeps its rows of weight zero, whose weights have an effect.
        if estimator.needs_order:
            data, moved = jax.jvp(in_order, (inputs.data,), (change.data,))
            inputs, change = inputs._replace(data=data), change._replace(data=moved)
        return jax.vmap(functools.partial(_change, family, estimator))(place, inputs, change)

    numbers = _CPU_CHUNK if jax.default_backend() == "cpu" else _ACCELERATOR_CHUNK
    most = max(numbers // inputs.data.shape[-1], 16)
    return over_samples(of_chunk, place.status.shape, most, place, inputs, change)


def _change(
    family: Family, estimator: Estimator, place: _Place, inputs: Inputs, change: Inputs
) -> tuple[Array, Array]:
    """The change in one sample's leaves and value.

    Every mask here is a `where` on the way in and another on the way out. A failed sample's NaNs
    then reach no result in either mode, whereas a product with zero would spread them.
    """
    found = (place.status != Status.NOT_CONVERGED) & (place.status != Status.INVALID_DATA)
    theta, data = jax.tree.map(
        lambda x: jnp.where(found, x, lax.stop_gradient(x)), (place.theta, inputs.data)
    )
    unknown = _continuous(family) & (inputs.lower != inputs.upper)
    free = unknown & (place.edge == 0)
    conditions = functools.partial(_conditions, family, estimator, unknown.sum())
    slope, jacobian = jax.jacfwd(conditions)(theta, data)

    solved = (place.status == Status.CONVERGED) | (place.status == Status.BOUNDARY)
    if estimator.seeks_root:
        # With a parameter on a bound, the equations outnumber the rest, and the root is lost.
        solved &= (free == unknown).all()
    else:
        jacobian = jnp.where(free[:, None], jacobian, 0)
    found &= (jnp.isfinite(jacobian) | ~free).all()
    slope, jacobian = (jnp.where(jnp.isfinite(x), x, 0) for x in (slope, jacobian))
    inverse, regular = _inverse(jacobian, free)

    change = jax.tree.map(lambda x: jnp.where(found, x, 0), change)
    held = jnp.where(_continuous(family), _change_of_bounds(place, inputs, change), 0)
    value, equations = jax.jvp(functools.partial(conditions, theta), (data,), (change.data,))[1]
    equations = jnp.where(inverse.any(0), equations + (jacobian * held).sum(-1), 0)
    moved = jnp.where(found & solved & regular, -(inverse * equations).sum(-1), 0)
    return held + moved, jnp.where(found, value + (slope * held).sum(), 0)


def _conditions(
    family: Family, estimator: Estimator, unknowns: Array, theta: Array, data: Lifetimes
) -> tuple[Array, Array]:
    """The objective, and equations that hold at its optimum."""
    continuous = _continuous(family)
    sample = Sample(data, jnp.asarray(data.shape[-1]))
    table = estimator.table(sample, Unknowns(int(continuous.sum()), unknowns))

    def total(theta: Array, columns: Any) -> Array:
        pairs = zip(theta, continuous, strict=True)
        at = tuple(leaf if moves else lax.stop_gradient(leaf) for leaf, moves in pairs)
        return estimator.total(family, at, table._replace(columns=columns))

    if not estimator.seeks_root:
        return jax.value_and_grad(total)(theta, table.columns)
    # The Hessian of a sum of squares has the square of the equations' condition number, and their
    # leftover residuals can swamp it. Its slope in each target is a multiple of that one residual.
    value, slopes = jax.value_and_grad(total, 1)(theta, table.columns)
    return value, slopes.target


def _change_of_bounds(place: _Place, inputs: Inputs, change: Inputs) -> Array:
    """A leaf moves with the value that it is fixed at, or the bound that it rests on."""
    near = jnp.finfo(place.theta.dtype).eps ** 0.5 * (1 + jnp.abs(place.theta))
    on_lower = (inputs.lower == inputs.upper) | (place.edge < 0) & (
        place.theta - inputs.lower < near
    )
    on_upper = (place.edge > 0) & (inputs.upper - place.theta < near)
    return jnp.where(on_lower, change.lower, jnp.where(on_upper, change.upper, 0))


def _inverse(matrix: Array, used: Array) -> tuple[Array, Array]:
    """The left inverse of the columns that are `used`, and whether those are independent.

    This is modified Gram-Schmidt, unrolled: it needs no pivots, and no parameter's unit matters.
    """
    matrix = jnp.where(used, matrix, 0)
    largest = lax.stop_gradient(jnp.abs(matrix).max(-1, keepdims=True))
    balance = 1 / jnp.where(largest > 0, largest, jnp.inf)
    columns = list((matrix * balance).T)
    least = [jnp.square(4 * jnp.finfo(matrix.dtype).eps * column).sum() for column in columns]
    recipes = list(jnp.eye(len(columns), dtype=matrix.dtype))
    remainder = jnp.eye(len(matrix), dtype=matrix.dtype) * balance
    inverse, regular = jnp.zeros_like(matrix.T), jnp.asarray(True)
    for i, floor in enumerate(least):
        length = jnp.square(columns[i]).sum()
        regular &= (length > floor) | ~used[i]
        dual = jnp.where(length > floor, columns[i], 0) / jnp.where(length > floor, length, 1)
        shares = (dual[:, None] * remainder).sum(0)
        remainder -= jnp.outer(columns[i], shares)
        inverse += jnp.outer(recipes[i], shares)
        for j in range(i + 1, len(columns)):
            share = (dual * columns[j]).sum()
            columns[j] -= share * columns[i]
            recipes[j] -= share * recipes[i]
    return inverse, regular


def _continuous(family: Family) -> np.ndarray:
    return np.array([not parameter.integer for parameter in family.parameters.values()])
