"""Generators: maps of [0, 1] onto itself that turn any family's cdf into a new family's."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.baseline import Baseline
from aptjax.families.distribution import Family
from aptjax.families.family import AbstractFamily, Choose, Functions, Stratum, Theta, Time
from aptjax.families.limits import End, Limit
from aptjax.families.parameters import Parameter
from aptjax.families.short_names import SHORT_NAMES
from aptjax.special.elementary import log_range
from aptjax.special.roots import increasing_root
from aptjax.special.tails import Tails

MAX_NESTING = 8
"""The most generators on one baseline: far more than data can identify, yet quick to compile."""
TOO_DEEP = f"A family can stack at most {MAX_NESTING} generators on its baseline. Use fewer."


class Mapped(NamedTuple):
    """A generator's map T at the base's cdf G."""

    tails: Tails
    log_slope: Array
    """log T'(G), which is the log of the ratio of the densities."""
    log_hazard_ratio: Array | None = None
    """The log of the ratio of the hazards. None will do if 1 − T is a power of 1 − G near 1."""
    per_cumhazard: bool = False
    """Whether `log_slope` is the slope against −log S, which cancels nothing where S underflows."""


@dataclass(frozen=True, repr=False)
class Generator:
    """Call it on a family to get a new family. Its functions take its own part of theta."""

    name: str
    formula: str
    declared: tuple[tuple[str, Parameter], ...]
    apply: Callable[..., Mapped]
    """(base tails, *theta) -> Mapped"""
    invert: Callable[..., Tails] | None = None
    """(tails, *theta) -> base tails. Without it, `apply` is inverted numerically."""
    rough_invert: Callable[..., Tails] | None = None
    """A cheap and smooth approximation of `invert`, to seed that inversion."""
    limits: tuple[tuple[End, str], ...] = ()
    """What it does to a baseline at each end, as a key of that baseline's `limits`."""

    has_formula: ClassVar[bool] = False

    def current(self) -> "Generator":
        """As `Family.current`."""
        return self

    def logit(self, base: Tails, theta: Theta, *, rough: bool) -> Array:
        """What a base's probability is solved from. A `rough` one need not hold far in a tail."""
        return self.apply(base, *theta).tails.logit

    def __call__(self, base: Family) -> Family:
        return Generated(self, self._checked(base))

    def _checked(self, base: Family) -> Family:
        if not isinstance(base, Family):
            raise TypeError(
                f"{self.name} takes a family, as in {self.name}(Weibull), but got {base!r}."
            )
        depth, inner = 1, base
        while isinstance(inner, Generated):
            depth, inner = depth + 1, inner.base
        if depth > MAX_NESTING:
            raise ValueError(TOO_DEEP)
        return base

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True, repr=False)
class Generated(Family):
    """A generator applied to a family."""

    generator: Generator
    base: Family
    given_name: str | None = None
    """It counts in equality, or JAX's caches could hand back a distribution under another name."""

    @functools.cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        inner = self.base.parameters
        own: dict[str, Parameter] = {}
        for name, parameter in self.generator.declared:
            candidates = itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2)))
            own[next(free for free in candidates if free not in {*inner, *own})] = parameter
        return {**own, **inner}

    @property
    def expression(self) -> str:
        return f"{self.generator.name}({self.base.name})"

    @property
    def name(self) -> str:
        expression = self.expression
        return self.given_name or SHORT_NAMES.get(expression, expression)

    def limit(self, sides: Sequence[int]) -> Limit | None:
        own = list(zip(dict(self.generator.declared), sides, strict=False))
        if any(side for _, side in own):
            known = dict(self.base.limits) if isinstance(self.base, Baseline) else {}
            return next((known.get(key) for end, key in self.generator.limits if end in own), None)
        inner = self.base.limit(sides[len(own) :])
        if inner is None or not inner.is_family:
            return None
        expression = f"{self.generator.name}({inner.name})"
        family = None if inner.family is None else self.generator(inner.family)
        return Limit(SHORT_NAMES.get(expression, expression), fixed=inner.fixed, family=family)

    @property
    def has_formula(self) -> bool:
        return self.generator.has_formula or self.base.has_formula

    def current(self) -> Family:
        generator, base = self.generator.current(), self.base.current()
        if generator is self.generator and base is self.base:
            return self
        return dataclasses.replace(self, generator=generator, base=base)

    @property
    def has_scale(self) -> bool:
        return self.base.has_scale

    @property
    def is_defective(self) -> bool:
        return self.base.is_defective

    @property
    def components(self) -> tuple[AbstractFamily, ...]:
        return self.base.components

    @property
    def level(self) -> int | None:
        inner = self.base.level
        return None if inner is None else len(self.generator.declared) + inner

    def _split(self, theta: Theta) -> tuple[Theta, Theta]:
        count = len(self.generator.declared)
        return theta[:count], theta[count:]

    def location(self, theta: Theta) -> Array | None:
        return self.base.location(self._split(theta)[1])

    def functions(self, theta: Theta, time: Time) -> Functions:
        own, inner = self._split(theta)
        base = self.base.functions(inner, time)
        mapped = self.generator.apply(base.tails, *own)
        log_hazard_ratio = mapped.log_hazard_ratio
        if log_hazard_ratio is None:
            log_hazard_ratio = self._log_hazard_ratio(base.tails, own)
        logpdf = (base.loghazard if mapped.per_cumhazard else base.logpdf) + mapped.log_slope
        tails = mapped.tails
        if self.base.has_formula:
            # A map could rebuild a lost tail from the other one, and get only its rounding errors.
            tails = tails._replace(
                logcdf=jnp.where(jnp.isnan(base.tails.logcdf), jnp.nan, tails.logcdf),
                logsf=jnp.where(jnp.isnan(base.tails.logsf), jnp.nan, tails.logsf),
            )
        return Functions(logpdf, base.loghazard + log_hazard_ratio, tails)

    def at_infinity(self, theta: Theta) -> Tails:
        own, inner = self._split(theta)
        base = self.base.at_infinity(inner)
        # Every map takes 1 to 1, but its formula need not hold there.
        all_fail = base.logsf == -jnp.inf
        harmless = Tails.from_logit(jnp.zeros_like(base.cdf)).where(all_fail, base)
        return base.where(all_fail, self.generator.apply(harmless, *own).tails)

    def strata(self, theta: Theta, probability: Tails) -> list[Stratum]:
        if not self.components:
            return super().strata(theta, probability)
        own, inner = self._split(theta)

        def log_slope(time: Time) -> Array:
            base = self.base.functions(inner, time).tails
            mapped = self.generator.apply(base, *own)
            return mapped.log_slope - (base.logsf if mapped.per_cumhazard else 0)

        strata = self.base.strata(inner, probability)
        return [Stratum(time, log_share + log_slope(time)) for time, log_share in strata]

    def _log_hazard_ratio(self, base: Tails, own: Theta) -> Array:
        # Past underflow the ratio has reached its limit, and going on would only cancel digits.
        floor = -log_range(base.logsf.dtype)
        base = base._replace(logsf=jnp.where(base.logsf < floor, floor, base.logsf))
        mapped = self.generator.apply(base, *own)
        return mapped.log_slope + ((0 if mapped.per_cumhazard else base.logsf) - mapped.tails.logsf)

    def inverse(self, theta: Theta, probability: Tails) -> Time:
        own, inner = self._split(theta)
        return self.base.inverse(inner, self._invert(probability, own))

    def _invert(self, probability: Tails, own: Theta, *, rough: bool = False) -> Tails:
        generator = self.generator
        if rough and generator.rough_invert is not None:
            return generator.rough_invert(probability, *own)
        if generator.invert is not None:
            return generator.invert(probability, *own)
        seed = generator.rough_invert(probability, *own) if generator.rough_invert else probability
        shape = jnp.broadcast_shapes(probability.cdf.shape, *(theta_i.shape for theta_i in own))

        def residual(logit: Array) -> Array:
            mapped = generator.logit(Tails.from_logit(logit), own, rough=rough)
            return jnp.arcsinh(mapped) - jnp.arcsinh(probability.logit)

        return Tails.from_logit(increasing_root(residual, jnp.broadcast_to(seed.logit, shape)))

    def place(self, anchors: Anchors, choose: Choose) -> Theta:
        chosen: dict[str, Array] = {}
        for position, (name, parameter) in enumerate(self.generator.declared):
            centre = jnp.zeros_like(anchors.log_middle)
            origin = parameter.origin(anchors, chosen) if parameter.origin else centre
            chosen[name] = choose(position, origin, anchors)
        own = tuple(chosen.values())
        return own + self.base.place(
            self._base_anchors(anchors, own),
            lambda position, origin, seen: choose(position + len(own), origin, seen),
        )

    def _base_anchors(self, anchors: Anchors, own: Theta) -> Anchors:
        return anchors.pulled_back(lambda tails: self._invert(tails, own, rough=True))
