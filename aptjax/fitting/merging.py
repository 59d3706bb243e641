"""A traced formula, rewritten so that XLA computes each of its values once, in vectorised loops."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from aptjax.runtime.devices import prefers_polynomials
from aptjax.runtime.storing import Node, to_store
from aptjax.runtime.subexpressions import stored
from aptjax.special import elementary

# The calls that can be opened, and the parameter that holds each one's body.
_BODIES = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
_LARGEST_TABLE = 4096
# A user's formula may use JAX's logarithm, which keeps its whole loop from vectorising.
_VECTORISED = {"log": elementary.log, "log1p": elementary.log1p}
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
    traced, result = jax.make_jaxpr(function, return_shape=True)(*fixed, *examples)
    graph = _Graph()
    later = graph.numbered([None] * len(jax.tree.leaves(examples)))
    outputs = graph.add(traced, [*map(graph.given, jax.tree.leaves(fixed)), *later])
    if graph.has_effects:  # printing, or writing to a reference, can be neither merged nor dropped
        return functools.partial(function, *fixed)
    size = max((math.prod(example.shape) for example in jax.tree.leaves(examples)), default=0)
    early, late = graph.split(outputs, later, size)
    marked = graph.to_store(early, [*outputs, *(i for each in late for i in each.operands)])
    marked |= graph.to_store(late, outputs)
    known = _evaluated(early, graph.values, marked)

    def rest(*arguments: Any) -> Any:
        values = [*known[: later.start], *jax.tree.leaves(arguments), *known[later.stop :]]
        values = _evaluated(late, values, marked)
        return jax.tree.unflatten(jax.tree.structure(result), [values[i] for i in outputs])

    return rest


class _Operation(NamedTuple):
    equation: Any
    operands: tuple[int, ...]
    results: range


def _evaluated(operations: list[_Operation], values: list[Any], marked: set[int]) -> list[Any]:
    values = list(values)
    for equation, operands, results in operations:
        primitive = equation.primitive
        options = primitive.get_bind_params(equation.params)
        found = primitive.bind(*(values[i] for i in operands), **options)
        for number, value in zip(
            results, found if primitive.multiple_results else [found], strict=True
        ):
            values[number] = stored(value) if number in marked else value
    return values


def _is_worth_vectorising(aval: Any) -> bool:
    return aval.size >= _MANY and prefers_polynomials(aval)


class _Graph:
    """Operations in order, over values that are known by their numbers."""

    def __init__(self) -> None:
        self.values: list[Any] = []
        self.operations: list[_Operation] = []
        self.known: dict[Hashable, range] = {}
        self.has_effects = False

    def given(self, value: Any) -> int:
        key: Hashable = id(value)
        # Each trace of a derivative rule makes its constants anew, so they are known by content.
        if not isinstance(value, jax.core.Tracer) and np.size(value) <= _LARGEST_TABLE:
            key = jax.typeof(value), np.asarray(value).tobytes()
        if key not in self.known:
            self.known[key] = self.numbered([value])
        return self.known[key][0]

    def add(self, body: Any, inputs: Sequence[int]) -> list[int]:
        """Take in a closed jaxpr, and return the numbers of its outputs."""
        jaxpr = body.jaxpr
        numbers = dict(zip(jaxpr.invars, inputs, strict=True))
        numbers.update(zip(jaxpr.constvars, map(self.given, body.consts), strict=True))

        def number(atom: Any) -> int:
            return self.given(atom.val) if isinstance(atom, Literal) else numbers[atom]

        for equation in jaxpr.eqns:
            results = self._results(equation, tuple(map(number, equation.invars)))
            numbers.update(zip(equation.outvars, results, strict=True))
        return list(map(number, jaxpr.outvars))

    def split(
        self, outputs: list[int], later: range, size: int
    ) -> tuple[list[_Operation], list[_Operation]]:
        """What the outputs need: the operations to run before the `later` values, and the rest."""
        needed, used = set(outputs), []
        for operation in reversed(self.operations):
            if not needed.isdisjoint(operation.results):
                needed.update(operation.operands)
                used.append(operation)
        waiting, early, late = set(later), [], []
        for operation in reversed(used):
            # Reading an array of the loop's own `size` costs more than broadcasting it again.
            is_small = all(variable.aval.size != size for variable in operation.equation.outvars)
            if is_small and waiting.isdisjoint(operation.operands):
                early.append(operation)
            else:
                waiting.update(operation.results)
                late.append(operation)
        return early, late

    def to_store(self, operations: list[_Operation], outputs: Iterable[int]) -> set[int]:
        """Constants cost nothing to read or to repeat, so they are left out of the plan."""
        nodes: dict[int, Node] = {}
        constants = {
            i for i, value in enumerate(self.values) if np.shape(value) == () and value is not None
        }
        for equation, operands, results in operations:
            if constants.issuperset(operands):
                constants.update(results)
                continue
            operands = tuple(i for i in operands if i not in constants)
            for number, variable in zip(results, equation.outvars, strict=True):
                nodes[number] = Node(equation.primitive.name, operands, variable.aval)
        return to_store(nodes, outputs)

    def _results(self, equation: Any, operands: tuple[int, ...]) -> Sequence[int]:
        name = equation.primitive.name
        if name in _BODIES:
            return self.add(equation.params[_BODIES[name]], operands)
        if name in _VECTORISED and _is_worth_vectorising(aval := equation.invars[0].aval):
            return self.add(jax.make_jaxpr(_VECTORISED[name])(aval), operands)
        self.has_effects |= bool(equation.effects)
        key = equation.primitive, operands, *equation.params.items()
        if key not in self.known:
            self.known[key] = self.numbered([None] * len(equation.outvars))
            self.operations.append(_Operation(equation, operands, self.known[key]))
        return self.known[key]

    def numbered(self, values: list[Any]) -> range:
        self.values += values
        return range(len(self.values) - len(values), len(self.values))
