"""F = weight·G₁ + (1 − weight)·G₂"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.families.anchors import Anchors
from aptjax.families.combinations.share import Share, blended, depth, of_part, shares
from aptjax.families.distribution import Family
from aptjax.families.family import Choose, Functions, Stratum, Theta, Time
from aptjax.families.generator import Generated
from aptjax.families.limits import Limit
from aptjax.families.parameters import Parameter
from aptjax.special.elementary import log_range
from aptjax.special.roots import increasing_root
from aptjax.special.tails import Tails

FORMULA = "F = weight*G_1 + (1 - weight)*G_2"


@dataclass(frozen=True, repr=False)
class Mixture(Family):
    """Two families, each for a share of the units."""

    first: Family
    second: Family
    given_name: str | None = None

    @functools.cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        own = {
            f"{name}_{number}": parameter
            for number, component in enumerate(self.components, 1)
            for name, parameter in component.parameters.items()
        }
        return {"weight": Share(), **own}

    @property
    def expression(self) -> str:
        return f"mixture({self.first.name}, {self.second.name})"

    @property
    def name(self) -> str:
        return self.given_name or self.expression

    @property
    def components(self) -> tuple[Family, Family]:
        return self.first, self.second

    @property
    def has_scale(self) -> bool:
        return self.first.has_scale and self.second.has_scale

    @property
    def has_formula(self) -> bool:
        return self.first.has_formula or self.second.has_formula

    def current(self) -> Family:
        first, second = self.first.current(), self.second.current()
        if first is self.first and second is self.second:
            return self
        return dataclasses.replace(self, first=first, second=second)

    @property
    def level(self) -> None:
        """No one parameter moves both components."""

    def parts(self, theta: Sequence[Any]) -> list[tuple[Family, tuple[Any, ...]]]:
        """Each component with its own entries, from a theta that ends with this family's."""
        own, count = tuple(theta)[1 - len(self.parameters) :], len(self.first.parameters)
        return [(self.first, own[:count]), (self.second, own[count:])]

    def functions(self, theta: Theta, time: Time) -> Functions:
        share, (first, second) = shares(theta[0]), self.parts(theta)
        one, other = depth(*first, time), depth(*second, time)
        return blended(
            self,
            share,
            of_part(*first, time, one, jnp.where(share.logsf == -jnp.inf, jnp.inf, other)),
            of_part(*second, time, other, jnp.where(share.logcdf == -jnp.inf, jnp.inf, one)),
        )

    def inverse(self, theta: Theta, probability: Tails) -> Time:
        # The quantile lies between the components' own, and on the side of any gap that this finds.
        held, target = lax.stop_gradient((theta, probability))
        times = [stratum.time for stratum in self.strata(held, target)]
        one, other = (time.log for time in times)
        is_first = jnp.where(one < other, target.logit < held[0], -target.logit < held[0])
        guess = jnp.where(jnp.isnan(sum(held)), jnp.nan, jnp.where(is_first, one, other))

        def residual(log_time: Array) -> Array:
            tails = self.functions(theta, Time.from_log(log_time)).tails
            logit = tails.ordered_logit if self.has_formula else tails.logit
            return jnp.arcsinh(logit) - jnp.arcsinh(probability.logit)

        time = Time.from_log(increasing_root(residual, guess))
        # Where a component's own quantile is out of range, a user's formula may give only noise.
        own = jnp.where(is_first, times[0].value, times[1].value)
        is_far = (abs(time.log) > 0.95 * log_range(own.dtype)) & ((own == 0) | (own == jnp.inf))
        return time._replace(value=jnp.where(is_far, own, time.value))

    def strata(self, theta: Theta, probability: Tails) -> list[Stratum]:
        share = shares(theta[0])
        pairs = zip(self.parts(theta), (share.logcdf, share.logsf), strict=True)
        return [Stratum(part.inverse(own, probability), log) for (part, own), log in pairs]

    def place(self, anchors: Anchors, choose: Choose) -> Theta:
        """Each component is measured from where it would fit the whole sample alone."""
        theta: Theta = (choose(0, jnp.zeros_like(anchors.log_middle), anchors),)
        for component in self.components:
            theta += component.place(anchors, functools.partial(_after, len(theta), choose))
        return theta

    def limit(self, sides: Sequence[int]) -> Limit | None:
        if not sides[0]:
            return None
        left, own = self.parts(sides[: len(self.parameters)])[sides[0] < 0]
        return left.limit(own) if any(own) else Limit(left.name, family=left)


def _after(count: int, choose: Choose, position: int, origin: Array, anchors: Anchors) -> Array:
    return choose(count + position, origin, anchors)


def mixture(first: Family, second: Family) -> Family:
    """The family in which a share `weight` of the units follows `first`, and the rest `second`.

    Their parameters take the suffixes `_1` and `_2`. A fit is the best optimum at which neither has
    collapsed onto a few failures, and two components of one family are in order of their medians.

    >>> import aptjax as apt
    >>> family = apt.mixture(apt.Exponential, apt.LogNormal)
    >>> list(family.parameters)
    ['weight', 'rate_1', 'mu_2', 'sigma_2']
    >>> print(f"{family(weight=0.2, rate_1=1.0, mu_2=3.0, sigma_2=0.5).cdf(2.0):.4f}")
    0.1729
    """
    for component in (first, second):
        if not isinstance(component, Family):
            raise TypeError(
                "mixture takes two families, without parameters, as in mixture(Weibull, Weibull), "
                f"but got {component!r:.60}."
            )
        if component.components:
            raise ValueError(
                f"A mixture has two components, so {component.name} cannot be one of them."
            )
        if component.is_defective:
            raise ValueError(
                f"Every unit of a mixture's component must fail, but not all of {component.name} "
                "do. Put that share outside, as in cured(mixture(Weibull, Weibull))."
            )
        if component.location(tuple(np.zeros(len(component.parameters)))) is not None:
            raise ValueError(
                f"A mixture's components must start at zero, but {component.name} does not. "
                "Shift both together, as in shifted(mixture(Weibull, Weibull))."
            )
    # Fits put equal components in order, and one family under two names needs that too.
    family = Mixture(first, first if unnamed(first) == unnamed(second) else second)
    if sum(parameter.integer for parameter in family.parameters.values()) > 1:
        raise ValueError(
            f"{family.name} would have two whole-numbered parameters, and a fit can search only "
            "one. Use Gamma in place of Erlang."
        )
    return family


def unnamed(family: Family) -> Family:
    """The family without the names that a user gave to it or to its parts."""
    if isinstance(family, Generated):
        return replace(family, base=unnamed(family.base), given_name=None)
    if isinstance(family, Mixture):
        return Mixture(unnamed(family.first), unnamed(family.second))
    return family


def mixture_in(family: Family) -> Mixture:
    """For a family that has components: the mixture whose theta ends its own."""
    while isinstance(family, Generated):
        family = family.base
    assert isinstance(family, Mixture)
    return family
