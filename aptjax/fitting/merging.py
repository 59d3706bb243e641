"""A formula rewritten so that XLA computes each of its values once, in loops that vectorise."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from aptjax.fitting.graph import Graph, Operation, evaluated, traced
from aptjax.runtime.devices import prefers_polynomials
from aptjax.runtime.storing import Node, to_store
from aptjax.runtime.subexpressions import stored
from aptjax.special import elementary

# The calls that can be opened, and the parameter that holds each one's body.
_BODIES = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
# A user's formula may use JAX's own of these, which keep its whole loop from vectorising.
_VECTORISED = {"log": elementary.log, "log1p": elementary.log1p, "expm1": elementary.expm1}
# For fewer numbers than this, the gain is not worth the longer formula.
_MANY = 100


def merged(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` without repeated or unused operations.

    Derivatives repeat much of a formula, and XLA does not find all the repeats. Custom derivative
    rules are lost, so take every derivative inside `function`.
    """
    return merged_partial(function, arguments, ())()


def merged_partial(
    function: Callable[..., Any], fixed: tuple[Any, ...], examples: tuple[Any, ...]
) -> Callable[..., Any]:
    """`partial(merged, function, *fixed)`, for a loop to call with arguments like `examples`.

    Whatever depends on the `fixed` arguments alone is computed now, and not in each iteration.
    """
    body, structure = traced(function, *fixed, *examples)
    graph = Graph(_body_of)
    later = graph.numbered([None] * len(jax.tree.leaves(examples)))
    outputs = graph.add(body, [*map(graph.given, jax.tree.leaves(fixed)), *later])
    size = max((math.prod(example.shape) for example in jax.tree.leaves(examples)), default=0)
    early, late = _split(graph.needed_for(outputs), later, size)
    scalars = {
        i for i, value in enumerate(graph.values) if value is not None and not np.ndim(value)
    }
    marked = _to_store(early, [*outputs, *(i for each in late for i in each.operands)], scalars)
    marked |= _to_store(late, outputs, scalars)

    def finish(number: int, value: Any) -> Any:
        return stored(value) if number in marked else value

    known = evaluated(early, graph.values, finish)

    def rest(*arguments: Any) -> Any:
        values = [*known[: later.start], *jax.tree.leaves(arguments), *known[later.stop :]]
        values = evaluated(late, values, finish)
        return structure.unflatten(values[i] for i in outputs)

    return rest


def _body_of(equation: Any) -> Any:
    name = equation.primitive.name
    if name in _VECTORISED:
        aval = equation.invars[0].aval
        if aval.size >= _MANY and prefers_polynomials(aval):
            return jax.make_jaxpr(_VECTORISED[name])(aval)
    return equation.params[_BODIES[name]] if name in _BODIES else None


def _split(
    operations: list[Operation], later: range, size: int
) -> tuple[list[Operation], list[Operation]]:
    """The operations to run before the `later` values are known, and the rest."""
    waiting, early, late = set(later), [], []
    for operation in operations:
        # Reading an array of the loop's own `size` costs more than broadcasting it again.
        is_small = all(variable.aval.size != size for variable in operation.equation.outvars)
        if is_small and waiting.isdisjoint(operation.operands):
            early.append(operation)
        else:
            waiting.update(operation.results)
            late.append(operation)
    return early, late


def _to_store(operations: list[Operation], outputs: Iterable[int], scalars: set[int]) -> set[int]:
    """What follows from `scalars` alone costs nothing to repeat, so it is left out of the plan."""
    nodes, constants = {}, set(scalars)
    for equation, operands, results in operations:
        if constants.issuperset(operands):
            constants.update(results)
            continue
        operands = tuple(i for i in operands if i not in constants)
        for number, variable in zip(results, equation.outvars, strict=True):
            nodes[number] = Node(equation.primitive.name, operands, variable.aval)
    return to_store(nodes, outputs)
