"""A user's function, held as what it computed when it was traced, and known by that alone.

This is the only form in which users' code gets into a compiled program. A Python function is no
identity, since it may read a variable or an array that changes. Nor is its lowered text, which
leaves out large constants, callbacks and rules of differentiation.
"""

import dataclasses
import functools
import hashlib
import weakref
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from aptjax.runtime.fingerprints import PACKAGE, Named, Nameless, name_of

# A rule of differentiation may call a function with a rule of its own, and so on. A chain that has
# not come back to itself within this many steps has no name.
_LONGEST_CHAIN = 6


class Computation(Named):
    """Two are equal only if their values and their derivatives of every order are.

    So a new lambda finds the programs of the last one like it. One that holds something with no
    name, such as a callback, equals only those that hold the very same, and is never kept on disk.
    """

    def __init__(self, jaxpr: Any, constants: Sequence[Any] = ()) -> None:
        """Without its `constants`, the jaxpr takes them as its first arguments."""
        self.jaxpr = jaxpr
        # JAX refers to a NumPy array without copying it, and its owner may write to it later.
        self.constants = [np.array(x) if isinstance(x, np.ndarray) else x for x in constants]
        parts = [_of_jaxpr(jaxpr, ()), *map(_of_array, self.constants)]
        self._digest, self._unnamed, self._arrays = _joined(parts)

    @classmethod
    def of(cls, function: Callable[..., Any], *examples: Any) -> "Computation":
        """What the function computes now, for arguments like these."""
        closed = trace(function, *examples)
        return cls(closed.jaxpr, closed.consts)

    @property
    def digest(self) -> str:
        """Of all that can be named. It is the same in any process with this version of JAX."""
        return self._digest

    @property
    def lasting_name(self) -> str:
        if self._unnamed:
            raise Nameless(self)
        return self._digest

    def check_unchanged(self) -> None:
        """An array inside a jitted function or a rule cannot be copied, only watched."""
        if _have_changed(self._arrays):
            raise ValueError(
                "An array that your function reads inside jax.jit or a custom rule has been "
                "changed in place since this result was made. Fit again, or leave that array as "
                "it was and make a new one."
            )

    def __call__(self, *arguments: Any) -> list[Any]:
        """The flat results, for flat arguments of the types that it was traced with."""
        self.check_unchanged()
        inputs, count = [*self.constants, *arguments], len(self.jaxpr.constvars)
        return jax.core.eval_jaxpr(self.jaxpr, inputs[:count], *inputs[count:])

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Computation):
            return False
        return (self._digest, self._unnamed) == (other._digest, other._unnamed)


def trace(function: Callable[..., Any], *examples: Any) -> Any:
    """The closed jaxpr of a call made now. JAX would recall its last trace of the same function."""
    return jax.make_jaxpr(lambda *arguments: function(*arguments))(*examples)


class _Identity(NamedTuple):
    digest: str
    unnamed: tuple[Any, ...] = ()
    """What the digest leaves out, which has to be equal as well."""
    arrays: tuple[tuple[np.ndarray, str], ...] = ()
    """The NumPy arrays that went into it, each with its own digest at that time."""


# JAX reuses the jaxpr of a jitted function, so a long one such as an integral's is read only once.
_known: weakref.WeakKeyDictionary[Any, dict[Any, _Identity]] = weakref.WeakKeyDictionary()


def _of_jaxpr(jaxpr: Any, chain: tuple[str, ...] | None) -> _Identity:
    """`chain` names the rules that led here. With None, rules are left out: only values count."""
    known = _known.setdefault(jaxpr, {})
    if chain in known and not _have_changed(known[chain].arrays):
        return known[chain]
    numbers: dict[Any, int] = {}
    parts: list[_Identity] = []

    def of_atom(atom: Any) -> Any:
        if isinstance(atom, Literal):
            parts.append(_of_array(atom.val))
            return None, atom.aval
        return numbers.setdefault(atom, len(numbers)), atom.aval

    lines = [[*map(of_atom, (*jaxpr.constvars, *jaxpr.invars))]]
    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        lines.append([name, *map(of_atom, equation.invars), *map(of_atom, equation.outvars)])
        if name == "custom_jvp_call":
            parts.append(_of_custom_call(equation, chain))
        elif type(params.get("_prim")).__module__.startswith("jax."):
            parts.append(_of_compound(equation, chain))
        else:
            parts.append(_of_value(sorted(params.items()), chain))
    lines.append([*map(of_atom, jaxpr.outvars)])
    known[chain] = found = _joined([_Identity(repr(lines)), *parts])
    return found


def _of_custom_call(equation: Any, chain: tuple[str, ...] | None) -> _Identity:
    params = equation.params
    values, rule = _of_value(params["call_jaxpr"], None), params["jvp_jaxpr_fun"]
    if chain is None:
        return values
    # Our own rules read nothing but their arguments, and `environment` pins their code.
    place = rule.debug_info.func_src_info.partition(f" at {PACKAGE}")[2]
    if place.startswith(("/", "\\")):
        return _joined([values, _Identity(place)])
    if params["symbolic_zeros"]:  # then it is another rule for each set of arguments that move
        return _joined([values, _Identity("", (rule,))])
    # JAX remembers this trace, so the rule that is named is the one that it will use.
    moving = len(equation.invars) - params["num_consts"]
    jaxpr, constants, _ = rule.call_wrapped(*[False] * moving)
    return _with_rule(values, jaxpr, constants, chain)


def _of_compound(equation: Any, chain: tuple[str, ...] | None) -> _Identity:
    """Later versions of JAX hold some calls, such as `custom_root`, as an object with methods."""
    call = equation.params["_prim"]
    values = _of_value(trace(call.expand, *call.in_avals), None)
    if chain is None:
        return values

    def with_slopes(operands: list[Any], steps: dict[int, Any]) -> Any:
        def of_real(real: dict[int, Any]) -> Any:
            bind = functools.partial(equation.primitive.bind, **equation.params)
            return bind(*(real.get(i, x) for i, x in enumerate(operands)))

        return jax.jvp(of_real, ({i: operands[i] for i in steps},), (steps,))

    types = [atom.aval for atom in equation.invars]
    real = {i: kind for i, kind in enumerate(types) if jnp.issubdtype(kind.dtype, jnp.inexact)}
    rule = trace(with_slopes, types, real)
    return _with_rule(values, rule.jaxpr, rule.consts, chain)


def _with_rule(values: _Identity, rule: Any, constants: Any, chain: tuple[str, ...]) -> _Identity:
    step = _joined([values, _of_jaxpr(rule, None), *map(_of_array, constants)])
    # A rule nearly always calls its own function, and from there on it only repeats itself.
    if step.digest in chain:
        return _joined([step, _Identity(str(chain.index(step.digest)))])
    if len(chain) == _LONGEST_CHAIN:
        return _joined([step, _Identity("", (rule,))])
    return _joined([step, _of_jaxpr(rule, (*chain, step.digest))])


def _of_value(value: Any, chain: tuple[str, ...] | None) -> _Identity:
    """Of an operation's settings."""
    if isinstance(value, ClosedJaxpr):
        return _joined([_of_jaxpr(value.jaxpr, chain), *map(_of_array, value.consts)])
    if isinstance(value, Jaxpr):
        return _of_jaxpr(value, chain)
    if type(value) in (tuple, list):
        return _joined([_of_value(part, chain) for part in value])
    try:
        return _Identity(name_of(value))
    except Nameless:
        return _Identity("", (_in_this_process(value),))


def _in_this_process(value: Any, depth: int = 4) -> Any:
    """A key for a callback. An inner function is made anew at each trace, from the same code."""
    if depth and isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [*cells, *(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        return (
            value.__code__,
            _Same(value.__globals__),
            *(_in_this_process(x, depth - 1) for x in parts),
        )
    if depth and dataclasses.is_dataclass(value) and type(value).__module__.startswith("jax."):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return type(value), *(_in_this_process(x, depth - 1) for x in parts)
    if type(value) in (bool, int, float, str):
        return repr(value)
    # JAX's own settings can be compared, as it does itself. Its arrays cannot.
    is_setting = type(value).__module__.startswith("jax") and not isinstance(
        value, jax.Array | np.ndarray
    )
    return value if is_setting else _Same(value)


class _Same:
    """Equal only for the very same object, which it keeps alive."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.value is other.value


def _of_array(value: Any) -> _Identity:
    if isinstance(value, jax.core.Tracer):
        return _Identity("", (object(),))
    if isinstance(value, jax.Array):
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        return _Identity(_digest_of(value))
    if isinstance(value, np.ndarray) and value.ndim:
        return _Identity(digest := _digest_of(value), (), ((value, digest),))
    if isinstance(value, np.ndarray | np.generic | int | float | complex):
        return _Identity(_digest_of(value))
    return _Identity("", (object(),))


def _digest_of(value: Any) -> str:
    array = np.asarray(value)
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"


def _have_changed(arrays: Sequence[tuple[np.ndarray, str]]) -> bool:
    return any(_digest_of(array) != digest for array, digest in arrays)


def _joined(parts: Sequence[_Identity]) -> _Identity:
    digest = hashlib.sha256(repr([part.digest for part in parts]).encode()).hexdigest()
    arrays = {id(pair[0]): pair for part in parts for pair in part.arrays}
    return _Identity(digest, tuple(x for part in parts for x in part.unnamed), (*arrays.values(),))
