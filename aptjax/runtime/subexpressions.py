"""Ways to make XLA compute a subexpression once, in a loop that it can vectorise."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Literal

# The calls that can be opened, and the parameter that holds each one's body.
_BODIES = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
_LARGEST_TABLE = 4096


def computed_once(value: Array, source: Array) -> Array:
    """`value`, or NaN where the equally large `source` is NaN, as an array that XLA will store.

    XLA copies a chain of cheap operations into each loop that uses it, but never a division.
    Dividing a much-used value by a 1 that XLA cannot foresee saves compilation and run time.
    """
    return value / jnp.where(jnp.isnan(source), jnp.nan, jnp.ones_like(source))


def stored(value: Array) -> Array:
    """The usual form of `computed_once`. Its derivatives are NaN wherever the value is."""
    return computed_once(value, value)


def row_sums(terms: Array) -> Array:
    """Sums along the last axis.

    XLA would copy the terms' formulas into a plain sum's loop, where they do not vectorise. It
    never does that to a product of matrices.
    """
    return jnp.matmul(terms, jnp.ones(terms.shape[-1], terms.dtype), precision="highest")


def apart(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with its arguments and results stored. Not for use under a transformation.

    A loop that gathers, joins or reshapes does not vectorise any formula that is copied into it.
    """
    jitted = jax.jit(function)

    def call(*arguments: Any) -> Any:
        (first, *rest), structure = jax.tree.flatten(jitted(*arguments))
        return jax.tree.unflatten(structure, [set_xla_metadata(first, inlineable="false"), *rest])

    return call


@apart
def materialised(tree: Any) -> Any:
    """Like `stored`, for a pytree of any types."""
    return tree


@apart
def concatenated(parts: Sequence[Array]) -> Array:
    """The parts' elements, as one vector."""
    return jnp.concatenate([part.ravel() for part in parts])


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
    known = _evaluated(early, graph.values)

    def rest(*arguments: Any) -> Any:
        values = [*known[: later.start], *jax.tree.leaves(arguments), *known[later.stop :]]
        values = _evaluated(late, values)
        return jax.tree.unflatten(jax.tree.structure(result), [values[i] for i in outputs])

    return rest


class _Operation(NamedTuple):
    equation: Any
    operands: tuple[int, ...]
    results: range


def _evaluated(operations: list[_Operation], values: list[Any]) -> list[Any]:
    values = list(values)
    for equation, operands, results in operations:
        primitive = equation.primitive
        options = primitive.get_bind_params(equation.params)
        found = primitive.bind(*(values[i] for i in operands), **options)
        values[results.start : results.stop] = found if primitive.multiple_results else [found]
    return values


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

    def _results(self, equation: Any, operands: tuple[int, ...]) -> Sequence[int]:
        if equation.primitive.name in _BODIES:
            return self.add(equation.params[_BODIES[equation.primitive.name]], operands)
        self.has_effects |= bool(equation.effects)
        key = equation.primitive, operands, *equation.params.items()
        if key not in self.known:
            self.known[key] = self.numbered([None] * len(equation.outvars))
            self.operations.append(_Operation(equation, operands, self.known[key]))
        return self.known[key]

    def numbered(self, values: list[Any]) -> range:
        self.values += values
        return range(len(self.values) - len(values), len(self.values))
