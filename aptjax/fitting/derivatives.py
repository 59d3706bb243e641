"""Exact first and second derivatives of elementwise functions of theta."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.interpreters import ad

from aptjax.families.family import Theta
from aptjax.fitting.graph import Graph, evaluated, traced
from aptjax.fitting.tangents import pushed_forward

Units = tuple[Array | None, ...]
"""Derivatives are per this much of each entry of theta, or per 1 for None. For an entry that is a
time, or a rate, that keeps them from overflowing in an extreme unit of time."""


class Derivatives(NamedTuple):
    """A function's value and derivatives.

    Each axis that runs over theta is a tuple, and `second` is the Hessian's upper triangle, by
    rows. But a model with coefficients may have many, so for it they are arrays, and whole.
    """

    value: Any
    first: Any
    second: Any = None


def differentiated(
    function: Callable[[Theta], Any], theta: Theta, hessian: bool, units: Units | None = None
) -> Derivatives:
    """As tuples."""
    body, structure = traced(function, theta)
    graph = Graph(lambda call: call.params["jaxpr"] if call.primitive.name == "jit" else None)
    inputs = graph.numbered(theta)
    directions = [
        {number: graph.given(jnp.ones_like(theta_i) if unit is None else unit)}
        for number, theta_i, unit in zip(inputs, theta, units or (None,) * len(theta), strict=True)
    ]

    def along_each(tree: Any) -> tuple[Any, tuple[Any, ...]]:
        """`tree` holds the numbers of the function's results, and perhaps of their derivatives."""
        numbers, shape = jax.tree.flatten(tree)
        numbers, tangents = pushed_forward(graph, numbers, directions)
        zeros = list(map(graph.zero, body.out_avals)) * (len(numbers) // len(body.out_avals))
        filled = (
            [z if t is None else t for t, z in zip(each, zeros, strict=True)] for each in tangents
        )
        rebuilt = functools.partial(jax.tree.unflatten, shape)
        return rebuilt(numbers), tuple(map(rebuilt, filled))

    found = Derivatives(*along_each(structure.unflatten(graph.add(body, inputs))))
    if hessian:
        (value, gradient), rows = along_each((found.value, found.first))
        found = Derivatives(value, gradient, [row[i:] for i, (_, row) in enumerate(rows)])
    values = evaluated(graph.needed_for(jax.tree.leaves(found)), graph.values)
    return jax.tree.map(lambda number: ad.instantiate_zeros(values[number]), found)


def symmetric(triangle: list[Theta]) -> list[Theta]:
    """A whole matrix from its upper triangle."""
    return [(*(triangle[j][i - j] for j in range(i)), *row) for i, row in enumerate(triangle)]


def differentiated_together(
    function: Callable[[Theta], Array], theta: Theta, hessian: bool, units: Units
) -> Derivatives:
    """As arrays, from one trace however long theta is. `units` is for its first entries."""
    steps = [1 if unit is None else unit for unit in units] + [1] * (len(theta) - len(units))
    point = jnp.stack(theta)
    lengths = jnp.stack([jnp.ones_like(point[0]) * step for step in steps])
    axes = jnp.eye(len(theta), dtype=point.dtype) * lengths

    def along_each(function: Callable[[Array], Any], at: Array) -> tuple[Any, Any]:
        return jax.vmap(lambda axis: jax.jvp(function, (at,), (axis,)), out_axes=(None, 0))(axes)

    sloped = functools.partial(along_each, lambda at: function(tuple(jnp.unstack(at))))
    if not hessian:
        return Derivatives(*sloped(point))
    (value, gradient), (_, second) = along_each(sloped, point)
    return Derivatives(value, gradient, second)
