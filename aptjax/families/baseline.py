"""Families defined by their own formulas, on which generators build."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import jax.numpy as jnp
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.distribution import Family
from aptjax.families.family import Choose, Functions, Theta, Time
from aptjax.families.limits import End, Limit
from aptjax.families.parameters import Parameter
from aptjax.special.roots import increasing_root
from aptjax.special.tails import Tails


@dataclass(frozen=True, repr=False)
class Baseline(Family):
    """A family on the positive half-line. Its functions take theta, in the declared order."""

    title: str
    formula: str
    declared: tuple[tuple[str, Parameter], ...]
    evaluate: Callable[..., Functions]
    """(time, *theta) -> Functions"""
    quantile: Callable[..., Time] | None = None
    """(probability, *theta) -> Time. Without it, the cdf is inverted numerically."""
    rough_log_quantile: Callable[..., Array] | None = None
    """(probability, *theta) -> about log x: cheap and smooth, to seed that inversion."""
    limits: tuple[tuple[End | str, Limit], ...] = field(default=(), kw_only=True)
    is_log_concave: bool = field(default=False, kw_only=True)
    last_tails: Callable[..., Tails] | None = field(default=None, kw_only=True)
    """(*theta) -> the tails at infinity, if some units never fail."""

    @functools.cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        return dict(self.declared)

    @property
    def expression(self) -> str:
        return self.title

    def functions(self, theta: Theta, time: Time) -> Functions:
        return self.evaluate(time, *theta)

    def logit(self, theta: Theta, time: Time) -> Array:
        """What a quantile is solved from."""
        return self.evaluate(time, *theta).tails.logit

    def inverse(self, theta: Theta, probability: Tails) -> Time:
        if self.quantile is not None:
            return self.quantile(probability, *theta)
        shape = jnp.broadcast_shapes(probability.cdf.shape, *(theta_i.shape for theta_i in theta))
        guess = jnp.zeros(shape, probability.cdf.dtype)
        if self.rough_log_quantile is not None:
            guess += self.rough_log_quantile(probability, *theta)
        # A formula may ignore a NaN at the guess, as 1**NaN does.
        guess = jnp.where(jnp.isnan(sum(theta)), jnp.nan, guess)

        def residual(log_time: Array) -> Array:
            # asinh tames tails whose logit grows exponentially in log x.
            logit = self.logit(theta, Time.from_log(log_time))
            return jnp.arcsinh(logit) - jnp.arcsinh(probability.logit)

        return Time.from_log(increasing_root(residual, guess))

    @property
    def is_defective(self) -> bool:
        return self.last_tails is not None

    def at_infinity(self, theta: Theta) -> Tails:
        return super().at_infinity(theta) if self.last_tails is None else self.last_tails(*theta)

    def place(self, anchors: Anchors, choose: Choose) -> Theta:
        chosen: dict[str, Array] = {}
        # Shapes go first, because the level that matches a quantile depends on them.
        for position, name in sorted(enumerate(self.parameters), key=lambda x: x[0] == self.level):
            chosen[name] = choose(position, self._origin(name, anchors, chosen), anchors)
        return tuple(chosen[name] for name in self.parameters)

    def limit(self, sides: Sequence[int]) -> Limit | None:
        ends = list(zip(self.parameters, sides, strict=True))
        return next((limit for end, limit in self.limits if end in ends), None)

    @property
    def level(self) -> int | None:
        """The last parameter that has a unit, or else the last."""
        return max((kind.unit != 0, i) for i, kind in enumerate(self.parameters.values()))[1]

    @property
    def _scale_count(self) -> int:
        return sum(parameter.unit != 0 for parameter in self.parameters.values())

    def _origin(self, name: str, anchors: Anchors, chosen: dict[str, Array]) -> Array:
        parameter = self.parameters[name]
        if parameter.origin is not None:
            return parameter.origin(anchors, chosen)
        if self._scale_count > 1 or not parameter.unit:
            return parameter.unit * anchors.log_middle
        at_unit_scale = parameter.from_search(jnp.zeros_like(anchors.log_middle), anchors)
        theta = tuple(chosen.get(other, at_unit_scale) for other in self.parameters)
        if self.rough_log_quantile is not None:
            standard = self.rough_log_quantile(anchors.middle, *theta)
        else:
            standard = self.inverse(theta, anchors.middle).log
        return parameter.unit * (anchors.log_middle - standard)
