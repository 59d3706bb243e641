"""What every family provides, to distributions and to the engine."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from aptjax.errors import unknown
from aptjax.families.anchors import Anchors
from aptjax.families.parameters import Parameter
from aptjax.special.elementary import exp, log
from aptjax.special.tails import Tails

if TYPE_CHECKING:
    from aptjax.families.distribution import Distribution

Theta = tuple[Array, ...]
Choose = Callable[[int, Array, Anchors], Array]
"""Given a parameter's position, the origin of its search coordinate and the anchors: theta_i."""

Ranks = Mapping[str, int]
"""A start, as the position of each parameter's share of it among that parameter's starts."""

_SHORT_NAMES: dict["Family", str] = {}
_USUAL_STARTS: dict["Family", Callable[[Ranks], bool]] = {}


class Time(NamedTuple):
    """A positive time with its logarithm, which stays finite where the time underflows."""

    value: Array
    log: Array

    @classmethod
    def of(cls, value: Array) -> Self:
        return cls(value, log(value))

    @classmethod
    def from_log(cls, log_value: Array) -> Self:
        return cls(exp(log_value), log_value)

    @classmethod
    def cumhazard_at(cls, probability: Tails) -> Self:
        """The time at which a unit exponential reaches `probability`."""
        return cls(-probability.logsf, probability.log_cumhazard)

    def times(self, log_factor: Array) -> Self:
        return type(self)(self.value * jnp.exp(log_factor), self.log + log_factor)

    def log1p(self) -> Self:
        return self.cumhazard_at(Tails.from_logit(self.log))

    def expm1(self) -> Self:
        return self.from_log(Tails.from_cumhazard(*self).logit)


class Functions(NamedTuple):
    """All that a distribution says about one time. The compiler drops what nobody reads."""

    logpdf: Array
    loghazard: Array
    """Its own formula, since logpdf − logsf cancels far in the upper tail."""
    tails: Tails


class Family(ABC):
    """A parametric family. Call it with its parameters, as keywords, to get a distribution.

    >>> import aptjax as apt
    >>> family = apt.exponentiated(apt.alpha_power(apt.Weibull))
    >>> list(family.parameters)
    ['power', 'alpha', 'shape', 'rate']
    >>> family(power=2.0, alpha=0.3, shape=1.5, rate=0.1)
    exponentiated(APTW)(power=2, alpha=0.3, shape=1.5, rate=0.1)

    The methods that start with an underscore are the contract between families and the rest of
    the package. They take leaves in the order of `parameters`, and times that are positive, finite
    and measured from `_location`.
    """

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, Parameter]:
        """Each parameter's declaration, by name: the outermost generator's first."""

    @property
    @abstractmethod
    def expression(self) -> str:
        """How the family is built, such as `alpha_power(Exponential)`."""

    @property
    def name(self) -> str:
        """The family's own name if it has one, or else its expression."""
        return _SHORT_NAMES.get(self) or self.expression

    @abstractmethod
    def functions(self, theta: Theta, time: Time) -> Functions: ...

    @abstractmethod
    def inverse(self, theta: Theta, probability: Tails) -> Time: ...

    @abstractmethod
    def place(self, anchors: Anchors, choose: Choose) -> Theta:
        """Offer `choose` each parameter's origin in turn, and return the leaves that it chose."""

    def location(self, theta: Theta) -> Array | None:
        """Where the support starts, or None if it starts at zero whatever the parameters."""
        return None

    def is_usual_start(self, ranks: Ranks) -> bool:
        """Whether even a large, well-spread sample needs this start."""
        return self not in _USUAL_STARTS or _USUAL_STARTS[self](ranks)

    def __call__(self, *positional: Any, **values: Any) -> "Distribution":
        from aptjax.families.distribution import Distribution

        if positional:
            example = ", ".join(f"{name}=..." for name in self.parameters)
            raise TypeError(f"Give parameters by keyword: {self.name}({example}).")
        return Distribution._from_values(self, self._in_order(values))

    def from_unconstrained(self, coordinates: Mapping[str, Any]) -> "Distribution":
        """The distribution at real coordinates; the inverse of `Distribution.unconstrained`.

        >>> import aptjax as apt
        >>> apt.APE.from_unconstrained({"alpha": 0.0, "rate": 0.0})
        APE(alpha=1, rate=1)
        """
        from aptjax.families.distribution import Distribution

        return Distribution._from_unconstrained(self, self._in_order(coordinates))

    def _in_order(self, values: Mapping[str, Any]) -> tuple[Any, ...]:
        if not isinstance(values, Mapping):
            raise TypeError(
                f"{self.name} needs a dict with the keys {', '.join(self.parameters)}, "
                f"but got {values!r:.60}."
            )
        for name in values:
            if name not in self.parameters:
                raise TypeError(unknown(f"{self.name} parameter", name, self.parameters))
        if missing := [name for name in self.parameters if name not in values]:
            raise TypeError(
                f"{self.name} needs a value for {' and '.join(missing)}. "
                f"Its parameters are: {', '.join(self.parameters)}."
            )
        return tuple(values[name] for name in self.parameters)

    @property
    def __signature__(self) -> inspect.Signature:
        keyword = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature([inspect.Parameter(name, keyword) for name in self.parameters])

    def __repr__(self) -> str:
        return self.name


def named(name: str, family: Family) -> Family:
    """Give a composed family the name by which it is shown, however it was built."""
    _SHORT_NAMES[family] = name
    return family


def limit_usual_starts(family: Family, is_usual: Callable[[Ranks], bool]) -> None:
    """Keep a family's other starts for small or concentrated samples."""
    _USUAL_STARTS[family] = is_usual
