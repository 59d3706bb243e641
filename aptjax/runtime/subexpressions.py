"""Ways to make XLA compute a subexpression once, in a loop that it can vectorise."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Literal

# The calls that can be opened, and the parameter that holds each one's body.
_BODIES = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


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


def concatenated(parts: Sequence[Array]) -> Array:
    """`concatenate`, where the parts are computed first. Not for use under a transformation.

    XLA would copy their formulas into one loop with a branch for each, which does not vectorise.
    """
    return set_xla_metadata(_concatenate(*parts), inlineable="false")


@jax.jit
def _concatenate(*parts: Array) -> Array:
    return jnp.concatenate(parts)


def merged(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` without repeated or unused operations.

    Derivatives repeat much of a formula. XLA merges repeats too, but only after it has moved a
    loop's invariants out of the loop. Each copy of the formula then reads its own copy of the
    parameters, and the copies no longer look alike.

    Custom derivative rules are lost, so take every derivative inside `function`.
    """
    traced, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
    graph = _Graph()
    outputs = graph.add(traced, [graph.given(leaf) for leaf in jax.tree.leaves(arguments)])
    if graph.has_effects:  # printing, or writing to a reference, can be neither merged nor dropped
        return function(*arguments)
    return jax.tree.unflatten(jax.tree.structure(result), graph.evaluate(outputs))


class _Graph:
    """Operations in order, over values that are known by their numbers."""

    def __init__(self) -> None:
        self.values: list[Any] = []
        self.operations: list[tuple[Any, tuple[int, ...], range]] = []
        self.known: dict[Hashable, range] = {}
        self.has_effects = False

    def given(self, value: Any) -> int:
        key: Hashable = id(value)
        if np.ndim(value) == 0 and not isinstance(value, jax.Array):
            key = jax.typeof(value), np.asarray(value).tobytes()
        if key not in self.known:
            self.known[key] = self._numbered([value])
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

    def evaluate(self, outputs: list[int]) -> list[Any]:
        needed, used = set(outputs), []
        for equation, operands, results in reversed(self.operations):
            if not needed.isdisjoint(results):
                needed.update(operands)
                used.append((equation, operands, results))
        for equation, operands, results in reversed(used):
            primitive = equation.primitive
            options = primitive.get_bind_params(equation.params)
            found = primitive.bind(*(self.values[i] for i in operands), **options)
            self.values[results.start : results.stop] = (
                found if primitive.multiple_results else [found]
            )
        return [self.values[i] for i in outputs]

    def _results(self, equation: Any, operands: tuple[int, ...]) -> Sequence[int]:
        if equation.primitive.name in _BODIES:
            return self.add(equation.params[_BODIES[equation.primitive.name]], operands)
        self.has_effects |= bool(equation.effects)
        key = equation.primitive, operands, *equation.params.items()
        if key not in self.known:
            self.known[key] = self._numbered([None] * len(equation.outvars))
            self.operations.append((equation, operands, self.known[key]))
        return self.known[key]

    def _numbered(self, values: list[Any]) -> range:
        self.values += values
        return range(len(self.values) - len(values), len(self.values))
