"""A traced formula as terms: each operation by its rule, or else by JAX's own."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal

from aptjax.families.custom import terms
from aptjax.families.custom.rounding import Rounded, is_real, rounded_call
from aptjax.families.custom.terms import Chosen, Given, Power, Term, negative
from aptjax.runtime.computations import Computation, trace
from aptjax.runtime.loops import varying_alike

# Operations that only move numbers about, and so add no rounding.
_EXACT = {
    *(
        "abs",
        "broadcast_in_dim",
        "concatenate",
        "copy",
        "dynamic_slice",
        "gather",
        "pad",
        "reshape",
    ),
    *("rev", "select_n", "slice", "split", "squeeze", "stack", "stop_gradient", "transpose"),
}


def as_terms(computation: Computation, inputs: Sequence[Term]) -> Term:
    """The result of a function of scalars."""
    computation.check_unchanged()
    (result,) = _read(computation.jaxpr, computation.constants, inputs)
    return result


def _read(jaxpr: Any, constants: Sequence[Any], inputs: Sequence[Term]) -> list[Term]:
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known.update((x, _constant(c, x.aval)) for x, c in zip(jaxpr.constvars, constants, strict=True))

    def term(atom: Any) -> Term:
        return _constant(atom.val, atom.aval) if isinstance(atom, Literal) else known[atom]

    for equation in jaxpr.eqns:
        operands = list(map(term, equation.invars))
        results = _results(equation, operands)
        for result in results:
            result.is_fixed |= all(operand.is_fixed for operand in operands)
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(term, jaxpr.outvars))


def _results(equation: Any, operands: list[Term]) -> list[Term]:
    name, params = equation.primitive.name, equation.params
    if name == "jit":
        return _read(params["jaxpr"].jaxpr, params["jaxpr"].consts, operands)
    if equation.effects or not all(is_real(x.aval) for x in equation.outvars):
        return _unopened(equation, operands)
    if name == "cond" and len(params["branches"]) == 2:
        no, yes = (_read(body.jaxpr, body.consts, operands[1:]) for body in params["branches"])
        return [Chosen(operands[0].value.value > 0, *pair) for pair in zip(yes, no, strict=True)]
    if name == "select_n" and len(operands) == 3:
        return [Chosen(operands[0].value.value > 0, operands[2], operands[1])]
    if name == "convert_element_type" and operands[0].constant is not None:
        return [_constant(operands[0].constant, equation.outvars[0].aval)]
    if name in _RULES and len({x.aval.dtype for x in (*equation.invars, *equation.outvars)}) == 1:
        result = _RULES[name](*operands, **params)
        return _unopened(equation, operands) if result is None else [result]
    return _unopened(equation, operands)


def _constant(value: Any, kind: Any) -> Term:
    dtype = jax.dtypes.canonicalize_dtype(kind.dtype)
    array = jnp.asarray(value, dtype)
    term = terms.exactly(array) if kind.shape else terms.number(np.asarray(value).item(), dtype)
    term.is_fixed = True
    return term


def _unopened(equation: Any, operands: list[Term]) -> list[Term]:
    """An operation with no other form. Its slope is JAX's rule, which is itself read as terms."""
    primitive, kinds = equation.primitive, [atom.aval for atom in equation.invars]

    def function(*values: Array) -> Sequence[Array]:
        found = primitive.bind(*varying_alike(values), **primitive.get_bind_params(equation.params))
        return found if primitive.multiple_results else [found]

    @functools.cache
    def values() -> list[Rounded]:
        # A fixed number is as the formula states it. A slope may have fewer axes than its value.
        given = [
            Rounded(
                jnp.broadcast_to(x.value.value, kind.shape), None if x.is_fixed else x.value.error
            )
            for x, kind in zip(operands, kinds, strict=True)
        ]
        return rounded_call(function, given, is_exact=primitive.name in _EXACT)

    @functools.cache
    def slopes() -> Sequence[Term | None]:
        steps = {i: x.slope for i, x in enumerate(operands) if is_real(kinds[i]) and x.slope}
        real = [k for k, x in enumerate(equation.outvars) if is_real(x.aval)]
        if not (steps and real):
            return [None] * len(equation.outvars)

        def along(at: list[Array], changes: dict[int, Array]) -> list[Array]:
            def of_moving(own: dict[int, Array]) -> list[Array]:
                found = function(*(own.get(i, x) for i, x in enumerate(at)))
                return [found[k] for k in real]

            return jax.jvp(of_moving, ({i: at[i] for i in changes},), (changes,))[1]

        rule = trace(along, kinds, {i: kinds[i] for i in steps})
        found = _read(rule.jaxpr, rule.consts, [*operands, *steps.values()])
        return list(map(dict(zip(real, found, strict=True)).get, range(len(equation.outvars))))

    def term(place: int) -> Term:
        return Given(lambda: values()[place], slope=lambda: slopes()[place])

    if equation.effects:
        values()
    return list(map(term, range(len(equation.outvars))))


def _add(first: Term, second: Term) -> Term:
    for term, other in (first, second), (second, first):
        if other.constant in (1, -1):
            return term.plus(int(other.constant))
    return terms.Sum(first, second)


def _subtract(first: Term, second: Term) -> Term:
    return first.plus(-1) if second.constant == 1 else _add(first, negative(second))


def _extreme(sign: int, first: Term, second: Term) -> Term:
    """The larger, or for a `sign` of −1 the smaller.

    Users clip a value to keep rounding from passing an end. So a constant wins only if it surely
    does, or else the value's slope and its error would be lost with it.
    """
    own, other = (first, second) if first.constant is None else (second, first)
    lead = (_subtract(other, own) if sign > 0 else _subtract(own, other)).value
    return Chosen(lead.value > lead.bound, other, own)


def _power(base: Term, exponent: Term) -> Term | None:
    if exponent.is_fixed and exponent.constant is None and base.sign <= 0:
        return None  # an exponent from a table may be whole, and then its base may be negative
    if exponent.constant is not None and float(exponent.constant).is_integer():
        return Power(base, int(exponent.constant))
    return terms.RealPower(base, exponent)


def _tanh(term: Term, **_: Any) -> Term | None:
    if term.sign <= 0:
        return None
    small = negative(terms.Sum(term, term)).exp
    return terms.product(negative(small.plus(-1)), Power(small.plus(1), -1))


_RULES: dict[str, Callable[..., Term | None]] = {
    "convert_element_type": lambda x, **_: x,
    "neg": negative,
    "add": _add,
    "add_any": _add,
    "sub": _subtract,
    "mul": lambda x, y, **_: terms.product(x, y),
    "div": lambda x, y: terms.product(x, Power(y, -1)),
    "max": functools.partial(_extreme, 1),
    "min": functools.partial(_extreme, -1),
    "pow": _power,
    "integer_pow": lambda x, y: Power(x, y),
    "square": lambda x: Power(x, 2),
    "sqrt": lambda x, **_: terms.RealPower(x, terms.number(0.5, x.value.value.dtype)),
    "exp": lambda x, **_: x.exp,
    "expm1": lambda x, **_: x.exp.plus(-1),
    "log": lambda x, **_: terms.logarithm(x),
    "log1p": lambda x, **_: terms.logarithm(x.plus(1)),
    "logistic": lambda x, **_: Power(negative(x).exp.plus(1), -1),
    "tanh": _tanh,
}
