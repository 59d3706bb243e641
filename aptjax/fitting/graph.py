"""A traced formula as numbered values, in which no operation is ever done twice."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal
from jax.interpreters import ad

_LARGEST_TABLE = 4096
# The primitives whose result is zero if all their operands are.
_LINEAR = {"neg", "add", "add_any", "sub", "broadcast_in_dim", "reshape", "squeeze", "slice"}


class Operation(NamedTuple):
    equation: Any
    operands: tuple[int, ...]
    results: range


def traced(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
    """A closed jaxpr of one call, and the structure of its results."""
    with jax.disable_jit(False):
        body, result = jax.make_jaxpr(jax.jit(function), return_shape=True)(*arguments)
    return body, jax.tree.structure(result)


def applied(primitive: Any, params: dict[str, Any], operands: Iterable[Any]) -> Sequence[Any]:
    found = primitive.bind(*operands, **primitive.get_bind_params(params))
    return found if primitive.multiple_results else [found]


def evaluated(
    operations: Iterable[Operation],
    values: list[Any],
    finish: Callable[[int, Any], Any] = lambda _, value: value,
) -> list[Any]:
    """`values`, with the operations' results filled in. `finish` sees each with its number."""
    values = list(values)
    for equation, operands, results in operations:
        given = (ad.instantiate_zeros(values[i]) for i in operands)
        found = applied(equation.primitive, equation.params, given)
        values[results.start : results.stop] = map(finish, results, found)
    return values


class Graph:
    """Operations in order. `body_of` gives the closed jaxpr to put in an equation's place, if any.

    Printing, or writing to a reference, can be neither merged nor dropped, so a call that does
    either stays whole.
    """

    def __init__(self, body_of: Callable[[Any], Any]) -> None:
        self.values: list[Any] = []
        self._operations: list[Operation] = []
        self._known: dict[Hashable, range] = {}
        self._body_of = body_of

    def numbered(self, values: Sequence[Any]) -> range:
        """New values. None stands for one that is computed, or given, later."""
        self.values += values
        return range(len(self.values) - len(values), len(self.values))

    def given(self, value: Any) -> int:
        key: Hashable = id(value)
        # Each trace of a derivative rule makes its constants anew, so they are known by content.
        if not isinstance(value, jax.core.Tracer) and np.size(value) <= _LARGEST_TABLE:
            key = jax.typeof(value), np.asarray(value).tobytes()
        return self._once(key, value)

    def zero(self, aval: Any) -> int:
        """A derivative that vanishes. Unlike the number 0, it makes any product vanish too."""
        return self._once(aval, ad.Zero(aval))

    def is_zero(self, number: int) -> bool:
        return isinstance(self.values[number], ad.Zero)

    def add(self, body: Any, inputs: Sequence[int]) -> list[int]:
        """Take in a closed jaxpr, and return the numbers of its outputs."""
        jaxpr = body.jaxpr
        numbers = dict(zip(jaxpr.invars, inputs, strict=True))
        numbers.update(zip(jaxpr.constvars, map(self.given, body.consts), strict=True))

        def number(atom: Any) -> int:
            return self.given(atom.val) if isinstance(atom, Literal) else numbers[atom]

        for equation in jaxpr.eqns:
            results = self.results(equation, tuple(map(number, equation.invars)))
            numbers.update(zip(equation.outvars, results, strict=True))
        return list(map(number, jaxpr.outvars))

    def results(self, equation: Any, operands: tuple[int, ...]) -> Sequence[int]:
        """Take in one equation."""
        if not equation.effects and (body := self._body_of(equation)) is not None:
            return self.add(body, operands)
        if (number := self._from_zeros(equation, operands)) is not None:
            return [number]
        key = equation.primitive, operands, *equation.params.items()
        if key not in self._known:
            self._known[key] = self.numbered([None] * len(equation.outvars))
            self._operations.append(Operation(equation, operands, self._known[key]))
        return self._known[key]

    def needed_for(self, outputs: Iterable[int]) -> list[Operation]:
        needed, used = set(outputs), []
        for operation in reversed(self._operations):
            if not needed.isdisjoint(operation.results):
                needed.update(operation.operands)
                used.append(operation)
        return used[::-1]

    def _once(self, key: Hashable, value: Any) -> int:
        if key not in self._known:
            self._known[key] = self.numbered([value])
        return self._known[key][0]

    def _from_zeros(self, equation: Any, operands: tuple[int, ...]) -> int | None:
        """The result, if zeros among the operands leave nothing to compute."""
        if not any(zeros := list(map(self.is_zero, operands))):
            return None
        name, aval = equation.primitive.name, equation.outvars[0].aval
        match name, zeros:
            case ("mul", _) | ("div", [True, _]) | ("select_n", [_, True, True]):
                return self.zero(aval)
            case _ if name in _LINEAR and all(zeros):
                return self.zero(aval)
            case ("add" | "add_any", _) | ("sub", [_, True]):
                other = zeros.index(False)
                return operands[other] if equation.invars[other].aval.shape == aval.shape else None
        return None
