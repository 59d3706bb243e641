"""What every family provides, to distributions and to fitting."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.limits import Limit
from aptjax.special.elementary import exp, log
from aptjax.special.tails import Tails

Theta = tuple[Array, ...]
"""The parameter vector. It holds the logarithm of each positive parameter."""

Choose = Callable[[int, Array, Anchors], Array]
"""Given a parameter's position, the origin of its search coordinate and the anchors: theta_i."""


def formula_error(dtype: Any) -> float:
    """The most by which a logarithm from a user's formula is off: 1e-4, or 2e-2 in float32.

    Where rounding could have done more, the formula gives NaN.
    """
    return float(jnp.finfo(dtype).eps) ** 0.25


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

    def or_never(self, is_never: Array, *inputs: Array) -> Self:
        """Infinite where a probability is never reached, and NaN where an input is."""
        undefined = sum(map(jnp.isnan, inputs)) > 0
        parts = (jnp.where(is_never, jnp.inf, part) for part in self)
        return type(self)(*(jnp.where(undefined, jnp.nan, part) for part in parts))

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


class Stratum(NamedTuple):
    """A part of a distribution, at one probability within that part."""

    time: Time
    log_share: Array | float


class AbstractFamily(ABC):
    """The contract between a family and the rest of the package. It is internal, and may change.

    Theta has an entry for each parameter, in order. Times are positive, finite and measured from
    `location`. The public subclass, `distribution.Family`, adds what users call.
    """

    @abstractmethod
    def functions(self, theta: Theta, time: Time) -> Functions:
        """The density, the hazard and the tails at a time."""

    @abstractmethod
    def inverse(self, theta: Theta, probability: Tails) -> Time:
        """The quantile, which is infinite at a probability that is never reached."""

    @abstractmethod
    def place(self, anchors: Anchors, choose: Choose) -> Theta:
        """Offer `choose` each parameter's origin in turn, and return the theta that it chose."""

    def location(self, theta: Theta) -> Array | None:
        """Where the support starts, or None if it starts at zero whatever the parameters."""
        return None

    @property
    def is_log_concave(self) -> bool:
        """Whether log time has a location, a scale, and a density whose logarithm is concave."""
        return False

    @property
    def is_defective(self) -> bool:
        """Whether some units may never fail."""
        return False

    @property
    def has_formula(self) -> bool:
        """Whether a user's formula is part of it. Far in a tail, its logarithms may then be NaN."""
        return False

    def at_infinity(self, theta: Theta) -> Tails:
        """The limits of the tails: the shares of the units that ever fail, and that never do."""
        return Tails.certain(theta[0])

    @property
    def components(self) -> tuple["AbstractFamily", ...]:
        """The two families that it mixes, if it does. Theta ends with a weight and then theirs."""
        return ()

    def strata(self, theta: Theta, probability: Tails) -> list[Stratum]:
        """Quantiles that are smooth in the probability, as those of a mixture itself are not.

        The mean of h(X) is the integral, over the probability, of the sum of share·h(time).
        """
        return [Stratum(self.inverse(theta, probability), 0.0)]

    @abstractmethod
    def limit(self, sides: Sequence[int]) -> Limit | None:
        """What the family tends to, if that is known, as parameters run to these sides."""

    @property
    @abstractmethod
    def level(self) -> int | None:
        """The position of the parameter whose origin matches the central anchor, if one does.

        It moves the whole distribution along the axis of time, and is usually a scale.
        """
