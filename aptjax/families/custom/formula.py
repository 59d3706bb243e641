"""A user's formula with its declared parameters, and the checks that need no numbers."""

import dataclasses
import inspect
import keyword
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.families.catalogue import FAMILIES, GENERATORS
from aptjax.families.family import Theta
from aptjax.families.parameters import Parameter, Positive
from aptjax.special.elementary import log
from aptjax.special.tails import Tails

Declared = tuple[tuple[str, Parameter], ...]
Function = Callable[..., Any]

# Tables of estimates put these columns beside the parameters'. `self` cannot be a keyword.
RESERVED = ("truth", "n", "method", "rep", "status", "objective", "loglik", "family", "self")


@dataclass(frozen=True)
class Formula:
    """A function of one argument and of the parameters' values, called with theta."""

    owner: str
    kind: str
    declared: Declared
    function: Function = field(compare=False)
    token: uuid.UUID = field(default_factory=uuid.uuid4)
    """Its identity. A function that is sent to another process arrives as a different object."""

    def __post_init__(self) -> None:
        names = [name for name, _ in self.declared]
        if not callable(self.function):
            raise TypeError(f"{self.label} must be a function, but is {self.function!r:.60}.")
        signature = inspect.signature(self.function)
        try:
            signature.bind(None, **dict.fromkeys(names))
        except TypeError as cause:
            raise TypeError(
                f"{self.label} must take one argument and then the declared parameters by name "
                f"({', '.join(names)}), but takes {signature}: {cause}."
            ) from None

    @property
    def label(self) -> str:
        return f"{self.owner}'s {self.kind}"

    def __call__(self, argument: Any, theta: Theta) -> Array:
        values = {
            name: parameter.value(theta_i, jnp)
            for (name, parameter), theta_i in zip(self.declared, theta, strict=True)
        }
        inputs = jax.tree.leaves((argument, theta))
        try:
            result = self.function(argument, **values)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError, ValueError) as cause:
            if isinstance(cause, ValueError) and "truth value" not in str(cause):
                raise
            raise TypeError(
                f"JAX cannot trace {self.label}. Write it with jax.numpy in place of numpy, scipy "
                "and math, and with jnp.where in place of if."
            ) from cause
        shape = jnp.broadcast_shapes(*map(jnp.shape, inputs))
        if not isinstance(result, Array) or result.ndim > len(shape):
            raise TypeError(f"{self.label} must return one number for each element of its input.")
        return jnp.broadcast_to(result.astype(jnp.result_type(*inputs)), shape)

    def with_slope(self, argument: Any, direction: Any, theta: Theta) -> tuple[Tails, Array]:
        """The tails that the formula gives, and the log slope of the tail's log that it states."""
        sign = 1 if self.kind == "cumhazard" else -1
        depth, slope = jax.jvp(lambda at: sign * self(at, theta), (argument,), (direction,))
        tails = Tails.from_cumhazard(depth, log(depth))
        return (tails.flipped(), log(-slope)) if self.kind == "logcdf" else (tails, log(slope))

    def densities(self, tails: Tails, log_slope: Array) -> tuple[Array, Array]:
        """The log density and log hazard, from what `with_slope` returned."""
        if self.kind == "logcdf":
            return log_slope + tails.logcdf, log_slope + tails.logit
        return log_slope + tails.logsf, log_slope


def the_formula(owner: str, parameters: Any, **candidates: Function | None) -> Formula:
    """The one formula among `candidates`, once the name and the declarations have been checked."""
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
    return Formula(owner, kind, _checked_declarations(owner, parameters), function)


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
