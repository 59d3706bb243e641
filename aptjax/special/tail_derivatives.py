"""Derivatives of any order, in either mode, for the incomplete gamma and beta functions.

A tail probability obeys a differential equation in its argument, so derivatives in the argument
are closed forms. Only those in the shapes pass through the recurrence that computes it, once per
shape rather than once per direction that the caller differentiates in.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

Arrays = tuple[Array, ...]
State = Any  # A pytree of arrays, all of the broadcast shape of the arguments.
Evaluate = Callable[[Arrays, Arrays], State]
Slope = Callable[[State, Arrays, Arrays], State]


def with_derivatives(evaluate: Evaluate, slope: Slope) -> Evaluate:
    """Give `evaluate(shapes, argument)` a derivative rule that can itself be differentiated.

    `slope(state, shapes, argument)` is the derivative of the result in `argument[0]`. The other
    entries of `argument` restate the same position, so their tangents are not counted again.
    `evaluate` is only ever differentiated forwards: it may loop, and its unselected branches
    may hold anything.
    """
    function = jax.custom_jvp(evaluate)

    def rule(primals: tuple[Arrays, Arrays], tangents: Any) -> tuple[State, State]:
        shapes, argument = primals
        shape_steps, (argument_step, *_) = tangents
        moving = [i for i, step in enumerate(shape_steps) if not isinstance(step, SymbolicZero)]
        if moving:
            state, partials = with_derivatives(*_extend(evaluate, slope, moving))(shapes, argument)
        else:
            state, partials = function(shapes, argument), []
        steps = [shape_steps[i] for i in moving]
        if not isinstance(argument_step, SymbolicZero):
            partials, steps = [*partials, slope(state, shapes, argument)], [*steps, argument_step]
        if not steps:
            return state, jax.tree.map(jnp.zeros_like, state)

        def chain(*rates: Array) -> Array:
            first, *rest = (rate * step for rate, step in zip(rates, steps, strict=True))
            return sum(rest, first)

        return state, jax.tree.map(chain, *partials)

    function.defjvp(rule, symbolic_zeros=True)
    return function


def _extend(evaluate: Evaluate, slope: Slope, moving: list[int]) -> tuple[Evaluate, Slope]:
    """The same pair for the larger state (state, its partial derivatives in the moving shapes)."""

    def directions(shapes: Arrays) -> list[Arrays]:
        return [tuple(jnp.full_like(s, i == j) for j, s in enumerate(shapes)) for i in moving]

    def extended_evaluate(shapes: Arrays, argument: Arrays) -> State:
        return _push_forward(lambda s: evaluate(s, argument), shapes, directions(shapes))

    def extended_slope(extended: State, shapes: Arrays, argument: Arrays) -> State:
        state, partials = extended
        along = list(zip(partials, directions(shapes), strict=True))
        return _push_forward(lambda pair: slope(pair[0], pair[1], argument), (state, shapes), along)

    return extended_evaluate, extended_slope


def _push_forward(function: Callable[[Any], State], at: Any, along: list[Any]) -> State:
    """The value and a list of directional derivatives, from one pass through `function`."""
    if len(along) == 1:
        value, rate = jax.jvp(function, (at,), (along[0],))
        return value, [rate]
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *along)
    value, rates = jax.vmap(lambda d: jax.jvp(function, (at,), (d,)), out_axes=(None, 0))(stacked)
    return value, [jax.tree.map(lambda rate, i=i: rate[i], rates) for i in range(len(along))]
