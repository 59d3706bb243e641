"""A user's formula with its declared parameters, and the checks that need no numbers."""

import dataclasses
import functools
import inspect
import keyword
import uuid
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.catalogue import FAMILIES, GENERATORS
from aptjax.families.custom.interpreting import as_terms
from aptjax.families.custom.reading import Reading, reading_of
from aptjax.families.custom.terms import Exponential, Term, exactly
from aptjax.families.family import Theta
from aptjax.families.parameters import Parameter, Positive
from aptjax.runtime.computations import Computation
from aptjax.runtime.devices import in_precision
from aptjax.runtime.fingerprints import Named, name_of
from aptjax.runtime.tracing import require_eager
from aptjax.special.tails import Tails

Declared = tuple[tuple[str, Parameter], ...]
Function = Callable[..., Any]

# Tables of estimates put these columns beside the parameters'. `self` cannot be a keyword.
RESERVED = ("truth", "n", "method", "rep", "status", "objective", "loglik", "family", "self")


@dataclass(frozen=True)
class Formula(Named):
    """A function of one argument and of the parameters' values, as it stood when it was traced.

    The function itself is never compiled, since a variable that it reads may change.
    """

    owner: str
    kind: str
    declared: Declared
    takes_tails: bool
    """Whether the argument is a base's tails, and not a number."""
    function: Function = field(compare=False)
    token: uuid.UUID
    """Which definition it is. A function that is sent to another process is another object."""
    double: Computation | None = None
    single: Computation | None = field(default=None, compare=False)

    @classmethod
    def of(
        cls, owner: str, kind: str, declared: Declared, takes_tails: bool, function: Function
    ) -> Self:
        formula = cls(owner, kind, declared, takes_tails, function, uuid.uuid4())
        names = [name for name, _ in declared]
        if not callable(function):
            raise TypeError(f"{formula.label} must be a function, but is {function!r:.60}.")
        signature = inspect.signature(function)
        try:
            signature.bind(None, **dict.fromkeys(names))
        except TypeError as cause:
            raise TypeError(
                f"{formula.label} must take one argument and then the declared parameters by name "
                f"({', '.join(names)}), but takes {signature}: {cause}."
            ) from None
        return formula.current()

    @property
    def label(self) -> str:
        return f"{self.owner}'s {self.kind}"

    @property
    def lasting_name(self) -> str:
        return name_of((self.kind, self.declared, self.double, self.single))

    def current(self) -> Self:
        """What the function computes now: this very object, unless that has changed."""
        if (double := self._traced(np.float64)) == self.double:
            return self
        now = dataclasses.replace(self, double=double, single=self._traced(np.float32))
        _alive[now.token, double.digest] = now
        return now

    def __call__(self, argument: Any, theta: Theta) -> Array:
        """The value, step by step as it is written."""
        pairs = zip(self.declared, theta, strict=True)
        inputs = *jax.tree.leaves(argument), *(kind.value(x, jnp) for (_, kind), x in pairs)
        return elementwise(Formula._as_written, self, *inputs)

    def _as_written(self, *inputs: Array) -> Array:
        return self._for(inputs[0].dtype)(*inputs)[0]

    def read(self, argument: Sequence[Term], theta: Theta) -> Reading:
        """At one point, in the forms that keep most digits."""
        values = [
            Exponential(exactly(x), jnp.exp(x)) if kind.held_as == "log" else _plain(kind, x)
            for (_, kind), x in zip(self.declared, theta, strict=True)
        ]
        return reading_of(self.kind, as_terms(self._for(theta[0].dtype), [*argument, *values]))

    def _for(self, dtype: Any) -> Computation:
        if (computation := self.double if dtype == np.float64 else self.single) is None:
            raise ValueError(
                f"{self.label} reads a variable whose value here is not the one that this result "
                "was made with. Fit or simulate again, and let the function capture the value."
            )
        return computation

    def _traced(self, dtype: Any) -> Computation:
        names = [name for name, _ in self.declared]

        def of_scalars(argument: Any, values: list[Array]) -> Array:
            result = self.function(argument, **dict(zip(names, values, strict=True)))
            if not isinstance(result, Array) or result.ndim:
                raise TypeError(
                    f"{self.label} must return one number for each element of its input."
                )
            return result.astype(dtype)

        scalar: Any = jax.ShapeDtypeStruct((), dtype)
        argument = Tails(*[scalar] * 4) if self.takes_tails else scalar
        try:
            with in_precision(dtype):
                return Computation.of(of_scalars, argument, [scalar] * len(names))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError, ValueError) as cause:
            if isinstance(cause, ValueError) and "truth value" not in str(cause):
                raise
            raise TypeError(
                f"JAX cannot trace {self.label}. Write it with jax.numpy in place of numpy, scipy "
                "and math, and with jnp.where in place of if."
            ) from cause

    def __reduce__(self) -> tuple[Any, ...]:
        """A trace cannot be pickled, so the other side makes its own, and checks it."""
        fields = self.owner, self.kind, self.declared, self.takes_tails, self.function, self.token
        return _unpickled, (fields, jax.__version__, self.double and self.double.digest)


def elementwise(function: Callable[..., Any], formula: Formula, *arrays: Array) -> Any:
    """`function(formula, *scalars)` at each element of arrays that broadcast."""
    dtype = jnp.result_type(*arrays)
    of_scalars = functools.partial(_traced_once, function, formula)
    return jnp.vectorize(of_scalars)(*(jnp.asarray(array, dtype) for array in arrays))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _traced_once(function: Callable[..., Any], formula: Formula, *scalars: Array) -> Any:
    return function(formula, *scalars)


# A formula that comes back, as it does with each task of a study, need not be traced again.
_alive: weakref.WeakValueDictionary[tuple[uuid.UUID, str | None], Formula]
_alive = weakref.WeakValueDictionary()


def _unpickled(fields: tuple[Any, ...], version: str, digest: str | None) -> Formula:
    """With no trace if the function now computes something else. `current` then gives it one."""
    untraced = Formula(*fields)
    if (known := _alive.get((untraced.token, digest))) is not None:
        return known
    formula = untraced.current()
    is_same = formula.double and (version != jax.__version__ or formula.double.digest == digest)
    return formula if digest and is_same else untraced


def _plain(parameter: Parameter, theta_i: Array) -> Term:
    # One that can be 0 has no sign, or its slope there would be sought through its logarithm.
    return exactly(parameter.value(theta_i, jnp), sign=int(parameter.ends[0] > 0))


def the_formula(
    owner: str, parameters: Any, takes_tails: bool, **candidates: Function | None
) -> Formula:
    """The one formula among `candidates`, once the name and the declarations have been checked."""
    require_eager()
    if not isinstance(owner, str) or not owner.isidentifier():
        raise ValueError(f"The name must be one word, such as 'Chen', but is {owner!r:.60}.")
    if owner in FAMILIES or owner in GENERATORS:
        raise ValueError(f"{owner} is the name of a built-in family or generator. Choose another.")
    given = {kind: function for kind, function in candidates.items() if function is not None}
    if len(given) != 1:
        raise TypeError(
            f"{owner} needs exactly one of {', '.join(candidates)}, "
            f"but got {' and '.join(given) or 'none'}."
        )
    [(kind, function)] = given.items()
    return Formula.of(owner, kind, _checked_declarations(owner, parameters), takes_tails, function)


def _checked_declarations(owner: str, parameters: Any) -> Declared:
    if not isinstance(parameters, Mapping) or not parameters:
        raise TypeError(
            f"{owner}'s parameters must be a dict of one or more ranges, such as "
            f"{{'shape': apt.Positive()}}, but are {parameters!r:.60}."
        )
    for name, parameter in parameters.items():
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise ValueError(f"{owner}'s parameter {name!r} needs a name that Python allows.")
        if name in RESERVED:
            raise ValueError(
                f"{owner} cannot have a parameter called {name!r}. "
                f"These names are reserved: {', '.join(RESERVED)}."
            )
        if not isinstance(parameter, Parameter):
            raise TypeError(
                f"Declare {owner}'s {name} as apt.Positive(), apt.Real() or "
                f"apt.Between(low, high), with the brackets, not as {parameter!r:.60}."
            )
    return tuple(parameters.items())


def off_zero(parameter: Parameter) -> Parameter:
    """Formulas often divide by a real parameter, so by default its scan steps over zero."""
    if isinstance(parameter, Positive) or parameter.unit or parameter.starts != Parameter.starts:
        return parameter
    return dataclasses.replace(parameter, starts=(0.15,))
