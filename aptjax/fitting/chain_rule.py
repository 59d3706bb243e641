"""From a point to theta, and from derivatives in theta back to those at the point."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.family import Theta
from aptjax.fitting.coordinates import Coordinates, uncentred
from aptjax.fitting.derivatives import Derivatives, Units, differentiated, symmetric
from aptjax.fitting.merging import merged
from aptjax.fitting.whitening import Whitening
from aptjax.models.model import Model
from aptjax.optimise.linear_algebra import combination
from aptjax.optimise.objective import Evaluation
from aptjax.runtime.subexpressions import stored
from aptjax.special.elementary import exp


def theta_at(
    model: Model, coordinates: Coordinates, point: Array, hessian: bool
) -> tuple[Theta, Units, Derivatives]:
    """Theta; the units that derivatives in the own parameters should have; and their own.

    Those last are in their coordinates and the central predictors.
    """

    def with_derivatives(coordinates: Coordinates, at: Theta) -> tuple[Theta, Units, Derivatives]:
        def own_theta(at: Theta) -> Theta:
            point, centre = at[: model.own_count], at[model.own_count :]
            return uncentred(model, coordinates.central(model, point, centre), centre)

        def in_units(each: Theta) -> Theta:
            return tuple(
                x if unit is None else x / unit for x, unit in zip(each, units, strict=True)
            )

        units = _units(model, coordinates.anchors)
        theta, first, second = differentiated(own_theta, at, hessian)
        bends = [tuple(map(in_units, row)) for row in second] if hessian else None
        return theta, units, Derivatives(None, tuple(map(in_units, first)), bends)

    own, coefficients, predictors = coordinates.parted(model, point)
    theta, units, inner = merged(with_derivatives, coordinates, (*own, *map(stored, predictors)))
    return tuple(map(stored, (*theta, *coefficients))), units, inner


@jax.jit
def in_coordinates(
    whitening: Whitening | None, inner: Derivatives, outer: Derivatives
) -> Evaluation:
    """The chain rule, which is the same for all families with as many parameters."""
    if whitening is not None:
        return _by_matrices(whitening.directions, inner, outer)
    gradient, hessian = merged(_by_entries, inner, outer)
    hessian = None if hessian is None else jnp.array(symmetric(hessian))
    return Evaluation(outer.value, jnp.stack(gradient), hessian)


def _by_entries(inner: Derivatives, outer: Derivatives) -> tuple[Any, Any]:
    """For a few parameters, each entry by itself."""
    jacobian = jax.tree.map(stored, inner.first)
    gradient = [combination(outer.first, column) for column in jacobian]
    if outer.second is None:
        return gradient, None
    halfway = [[combination(row, column) for row in symmetric(outer.second)] for column in jacobian]
    return gradient, [
        [
            combination(outer.first, bend) + combination(halfway[i], jacobian[j])
            for j, bend in enumerate(row, i)
        ]
        for i, row in enumerate(inner.second)
    ]


def _by_matrices(directions: Array, inner: Derivatives, outer: Derivatives) -> Evaluation:
    """For any number of coefficients, which are linear in their coordinates."""
    size, own = len(directions), len(inner.first[0])
    count = directions.shape[1] - size
    # What each coordinate does to the variables of `inner`, and then to theta.
    axes = jnp.eye(own, own + count, dtype=directions.dtype)
    shifts = jnp.pad(directions[:, size:], [(0, 0), (own, 0)])
    steps = jnp.concatenate([axes, shifts])
    linear = jnp.pad(directions[:, :size], [(own, 0), (0, 0)])
    jacobian = stored(jnp.hstack([_product(steps, jnp.array(inner.first)), linear]))
    gradient = _product(jacobian, outer.first[:, None])[:, 0]
    if outer.second is None:
        return Evaluation(outer.value, gradient)
    bends = [tuple(combination(outer.first[:own], bend) for bend in row) for row in inner.second]
    hessian = _sandwich(jacobian, outer.second) + _sandwich(steps, jnp.array(symmetric(bends)))
    return Evaluation(outer.value, gradient, hessian)


def _product(left: Array, right: Array) -> Array:
    return stored(combination(left.T[:, :, None], right[:, None]))


def _sandwich(outside: Array, middle: Array) -> Array:
    return _product(_product(outside, middle), outside.T)


def _units(model: Model, anchors: Anchors) -> Units:
    powers = (parameter.theta_unit for parameter in model.family.parameters.values())
    return tuple(exp(power * anchors.log_middle) if power else None for power in powers)
