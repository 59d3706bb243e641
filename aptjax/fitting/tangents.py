"""Forward derivatives of a graph along several directions, by JAX's own rule for each operation.

Nested `jax.jvp` calls trace a whole formula again for each pair of directions, the parts that
nobody reads included, and that would be most of a first fit's wait. Here only the operations that
are needed have their rule traced, once, and it is copied for each direction.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Literal, jaxprs_in_params

from aptjax.fitting.graph import Graph, applied

Direction = dict[int, int]
"""The tangent of each value that moves, both by their numbers."""


class _Rule(NamedTuple):
    body: Any
    """From the operands and the tangents of those that move, to the results and their tangents."""
    moves: list[bool]
    """Which results do."""


def pushed_forward(
    graph: Graph, outputs: Sequence[int], directions: Sequence[Direction]
) -> tuple[list[int], list[list[int | None]]]:
    """The outputs, and for each direction their tangents: None where one vanishes.

    A custom rule computes its own results, so the outputs may have new numbers.
    """
    tangents = [dict(direction) for direction in directions]
    renamed: dict[int, int] = {}
    rules: dict[Any, _Rule] = {}
    for equation, operands, results in graph.needed_for(outputs):
        given = tuple(renamed.get(i, i) for i in operands)
        moves = tuple(any(i in each for each in tangents) for i in operands)
        if not any(moves) or not any(_is_real(result.aval) for result in equation.outvars):
            renamed.update(zip(results, graph.results(equation, given), strict=True))
            continue
        avals = tuple(operand.aval for operand in equation.invars)
        key = equation.primitive, tuple(equation.params.items()), moves, avals
        rule = rules.get(key) or rules.setdefault(key, _rule(*key))
        moving = list(itertools.compress(zip(operands, avals, strict=True), moves))
        for each in tangents:
            if each.keys().isdisjoint(operands):
                continue
            steps = [each[i] if i in each else graph.zero(aval) for i, aval in moving]
            found = graph.add(rule.body, [*given, *steps])
            renamed.update(zip(results, found[: len(results)], strict=True))
            pairs = itertools.compress(zip(results, found[len(results) :], strict=True), rule.moves)
            each.update(pair for pair in pairs if not graph.is_zero(pair[1]))
    return [renamed.get(i, i) for i in outputs], [list(map(each.get, outputs)) for each in tangents]


def _rule(primitive: Any, params: Any, moves: tuple[bool, ...], avals: tuple[Any, ...]) -> _Rule:
    arguments = avals, tuple(itertools.compress(avals, moves))
    if any(jaxprs_in_params(dict(params))):
        body = jax.make_jaxpr(functools.partial(_jvp, primitive, params, moves))(*arguments)
    else:  # these recur in every formula, so `jit` remembers them
        body = _remembered_jvp.trace(primitive, params, moves, *arguments).jaxpr
    reached = set(body.jaxpr.invars[len(avals) :])

    def is_reached(atom: Any) -> bool:
        return not isinstance(atom, Literal) and atom in reached

    for equation in body.jaxpr.eqns:
        if any(map(is_reached, equation.invars)):
            reached.update(equation.outvars)
    outputs = body.jaxpr.outvars
    return _Rule(body, [is_reached(x) and _is_real(x.aval) for x in outputs[len(outputs) // 2 :]])


def _jvp(primitive: Any, params: Any, moves: tuple[bool, ...], operands: Any, tangents: Any) -> Any:
    def of_moving(*moving: Any) -> Sequence[Any]:
        places = dict(zip(itertools.compress(itertools.count(), moves), moving, strict=True))
        return applied(primitive, dict(params), itertools.starmap(places.get, enumerate(operands)))

    return jax.jvp(of_moving, tuple(itertools.compress(operands, moves)), tangents)


_remembered_jvp = jax.jit(_jvp, static_argnums=(0, 1, 2))


def _is_real(aval: Any) -> bool:
    return jnp.issubdtype(aval.dtype, jnp.inexact)
