"""A baseline or a generator from one formula."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.baseline import Baseline
from aptjax.families.custom.formula import Formula, Function, off_zero, the_formula
from aptjax.families.custom.probe import Probe, check_cdf, check_quantile, implied_cdf
from aptjax.families.distribution import Family
from aptjax.families.family import Functions, Theta, Time
from aptjax.families.generator import Generator, Mapped
from aptjax.families.parameters import Between, Parameter
from aptjax.special.roots import increasing_root
from aptjax.special.tails import Tails

# Where a new formula is tried. The first and last of each stand for the ends of the range.
_TIMES = np.array([1e-100, *np.geomspace(1e-4, 1e4, 31), 1e100])
_LOGITS = np.array([-300, *np.linspace(-9, 9, 31), 300])


def define_baseline(
    name: str,
    parameters: Mapping[str, Parameter],
    *,
    logcdf: Function | None = None,
    logsf: Function | None = None,
    cumhazard: Function | None = None,
    ppf: Function | None = None,
) -> Family:
    """A new family on x > 0, from its parameters and one of `logcdf`, `logsf` and `cumhazard`.

    That function takes x and then the parameters by name, and is written with `jax.numpy`. The
    density, hazard, quantiles, sampling, properties and every estimator follow from it. `ppf`, a
    function of p and the parameters, is optional and only saves time.

    >>> import aptjax as apt
    >>> Rayleigh = apt.define_baseline(
    ...     "Rayleigh",
    ...     {"scale": apt.Positive(unit=1)},
    ...     cumhazard=lambda x, scale: (x / scale) ** 2 / 2,
    ... )
    >>> print(f"{Rayleigh(scale=2.0).ppf(0.5):.4f}")
    2.3548
    """
    formula = the_formula(name, parameters, logcdf=logcdf, logsf=logsf, cumhazard=cumhazard)
    cdf = Probe(formula, lambda x, theta: implied_cdf(formula, formula(x, theta)))
    check_cdf(cdf, "x", _TIMES, _TIMES)
    _check_units(cdf)
    seed = None
    if ppf is not None:
        seed = _RoughLogQuantile(Formula(name, "ppf", formula.declared, ppf))
        check_quantile(cdf, seed.ppf)
    level, direction = _find_level(cdf)
    declared = tuple(
        (key, parameter if key == level else off_zero(parameter))
        for key, parameter in formula.declared
    )
    title = f"defined by its {formula.kind}"
    return _Defined(name, title, declared, _Evaluate(formula), None, seed, level, direction)


@dataclass(frozen=True)
class _Evaluate:
    formula: Formula

    def __call__(self, time: Time, *theta: Array) -> Functions:
        tails, log_slope = self.formula.with_slope(time.value, jnp.ones_like(time.value), theta)
        return Functions(*self.formula.densities(tails, log_slope), tails)


@dataclass(frozen=True)
class _RoughLogQuantile:
    """The user's quantile only seeds the inversion, since p cannot express the far upper tail."""

    ppf: Formula

    def __call__(self, probability: Tails, *theta: Array) -> Array:
        limits = jnp.finfo(probability.cdf.dtype)
        x = self.ppf(jnp.clip(probability.cdf, limits.tiny, 1 - limits.eps), theta)
        return jnp.log(jnp.where((x > 0) & (x < jnp.inf), x, 1))


@dataclass(frozen=True, repr=False)
class _Defined(Baseline):
    """A baseline with no origins of its own: one parameter is solved to match the central anchor.

    That is the scale if there is one. Otherwise it is any parameter that sweeps the cdf from 0
    to 1, so that a search starts near the data whatever their unit.
    """

    level_name: str | None = None
    direction: int = 0
    """1 if the cdf rises with the level parameter, and −1 if it falls."""

    def inverse(self, theta: Theta, probability: Tails) -> Time:
        time = super().inverse(theta, probability)
        # Where x underflows or overflows the root is only noise, so it becomes 0 or inf.
        limits = jnp.finfo(time.value.dtype)
        least = float(limits.tiny) / float(limits.eps) ** 0.5
        value = jnp.where(time.value > 1 / least, jnp.inf, time.value)
        return time._replace(value=jnp.where(value < least, 0, value))

    @property
    def level(self) -> int | None:
        return None if self.level_name is None else list(self.parameters).index(self.level_name)

    def _origin(self, name: str, anchors: Anchors, chosen: dict[str, Array]) -> Array:
        parameter = self.parameters[name]
        guess = parameter.unit * anchors.log_middle
        if name != self.level_name:
            return guess
        if self.rough_log_quantile is not None and parameter.unit and self._scale_count == 1:
            return super()._origin(name, anchors, chosen)

        def residual(coordinate: Array) -> Array:
            theta = {**chosen, name: parameter.from_search(coordinate, anchors)}
            middle = Time.from_log(anchors.log_middle)
            logit = self.evaluate(middle, *map(theta.get, self.parameters)).tails.logit
            return self.direction * (jnp.arcsinh(logit) - jnp.arcsinh(anchors.middle.logit))

        return increasing_root(residual, guess)


def _check_units(cdf: Probe) -> None:
    units = np.array([parameter.unit for _, parameter in cdf.formula.declared])
    if not units.any():
        return
    rescaled = cdf(_TIMES * math.e, cdf.typical + units)
    if (np.abs(rescaled - cdf(_TIMES, cdf.typical))[1:-1] > 1e-6).any():
        stated = ", ".join(f"{name} has unit={kind.unit}" for name, kind in cdf.formula.declared)
        raise ValueError(
            f"{cdf.formula.owner}'s units do not fit its formula ({stated}): multiplying x by c "
            "and each parameter by c**unit must leave the cdf unchanged. A scale has unit=1 and a "
            "rate unit=-1. If no choice fits, declare no units."
        )


def _find_level(cdf: Probe) -> tuple[str | None, int]:
    """The last parameter that sweeps the cdf steadily from 0 to 1, preferring those with a unit."""
    by_unit = sorted(enumerate(cdf.formula.declared), key=lambda entry: entry[1][1].unit != 0)
    for position, (name, parameter) in reversed(by_unit):
        if isinstance(parameter, Between):
            continue
        steps = np.linspace(-16, 16, 17)
        sweep = np.array([cdf(_TIMES, cdf.moved(position, step)) for step in steps])
        central = sweep[:, np.abs(np.log(_TIMES)) < 1]
        for direction in (1, -1):
            rising = central[::direction]
            steady = (np.diff(rising, axis=0) > -1e-6).all()
            if steady and (rising[0] < 0.02).all() and (rising[-1] > 0.98).all():
                return name, direction
    return None, 0


def define_generator(
    name: str,
    parameters: Mapping[str, Parameter],
    *,
    logcdf: Function | None = None,
    logsf: Function | None = None,
    cumhazard: Function | None = None,
) -> Generator:
    """A new generator, from its parameters and one of the new `logcdf`, `logsf` and `cumhazard`.

    That function takes `base` and then the parameters by name, and is written with `jax.numpy`.
    `base.cdf`, `base.sf`, `base.logcdf` and `base.logsf` are the values of the family acted on.

    >>> import aptjax as apt
    >>> lehmann = apt.define_generator(
    ...     "lehmann", {"ratio": apt.Positive()}, logsf=lambda base, ratio: ratio * base.logsf
    ... )
    >>> print(f"{lehmann(apt.Exponential)(ratio=3.0, rate=0.5).hazard(1.0):.4f}")
    1.5000
    """
    formula = the_formula(name, parameters, logcdf=logcdf, logsf=logsf, cumhazard=cumhazard)
    for key, parameter in formula.declared:
        if parameter.unit:
            raise ValueError(
                f"A generator never sees the time, so {name}'s {key} can have no unit."
            )
    cdf = Probe(
        formula,
        lambda logit, theta: implied_cdf(formula, formula(Tails.from_logit(logit), theta)),
    )
    check_cdf(cdf, "base.cdf", _LOGITS, 1 / (1 + np.exp(-_LOGITS)))
    declared = tuple((key, off_zero(parameter)) for key, parameter in formula.declared)
    return Generator(name, f"defined by its {formula.kind}", declared, _Apply(formula))


@dataclass(frozen=True)
class _Apply:
    formula: Formula

    def __call__(self, base: Tails, *theta: Array) -> Mapped:
        # The slope is taken against the logit, along which none of the four values overflows.
        both = base.cdf * base.sf
        tails, log_slope = self.formula.with_slope(
            base, Tails(both, -both, base.sf, -base.cdf), theta
        )
        log_density, log_hazard = self.formula.densities(tails, log_slope)
        return Mapped(
            tails, log_density - base.logcdf, log_hazard - base.logcdf, per_cumhazard=True
        )
