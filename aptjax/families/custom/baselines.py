"""The baseline that a user's formula defines."""

import functools
import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.baseline import Baseline
from aptjax.families.custom.formula import Formula, elementwise, off_zero
from aptjax.families.custom.probe import Probe, check_cdf, check_quantile, implied_cdf
from aptjax.families.custom.reading import Reading
from aptjax.families.custom.terms import Exponential, Power, exactly, number
from aptjax.families.distribution import Family
from aptjax.families.family import Functions, Theta, Time, formula_error
from aptjax.families.parameters import Between
from aptjax.special.roots import increasing_root
from aptjax.special.tails import Tails

# Where a new formula is tried. The first and last stand for the ends of the range.
_TIMES = np.array([1e-100, *np.geomspace(1e-4, 1e4, 31), 1e100])


@functools.lru_cache(maxsize=64)
def baseline_of(formula: Formula, ppf: Formula | None) -> Family:
    """Raises unless the formula is a distribution, and `ppf` its inverse."""
    cdf = Probe(formula, lambda x, theta: implied_cdf(formula, formula(x, theta)))
    check_cdf(cdf, "x", _TIMES, _TIMES)
    _check_units(cdf)
    if ppf is not None:
        check_quantile(cdf, ppf)
    level, direction = _find_level(cdf)
    declared = tuple(
        (key, parameter if key == level else off_zero(parameter))
        for key, parameter in formula.declared
    )
    title, seed = f"defined by its {formula.kind}", ppf and _RoughLogQuantile(ppf)
    evaluate = _Evaluate(formula)
    return _Defined(formula.owner, title, declared, evaluate, None, seed, level, direction)


@dataclass(frozen=True)
class _Evaluate:
    formula: Formula

    def __call__(self, time: Time, *theta: Array) -> Functions:
        logpdf, loghazard, *tails = elementwise(_at, self.formula, *time, *theta)
        return Functions(logpdf, loghazard, Tails(*tails))


def _at(formula: Formula, *inputs: Array) -> tuple[Array, ...]:
    # A generator that is stacked on it may multiply the error.
    allowed = formula_error(inputs[0].dtype) / 10
    logpdf, loghazard, tails = _read(formula, *inputs).checked(allowed)
    return logpdf, loghazard, *tails


def _rough_logit(formula: Formula, *inputs: Array) -> Array:
    return _read(formula, *inputs).rough_logit


def _read(formula: Formula, value: Array, log: Array, *theta: Array) -> Reading:
    x = Exponential(exactly(log), value)
    x.slope = number(1, log.dtype)
    x.rate = x.log.slope = Power(x, -1)
    return formula.read([x], theta)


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

    @property
    def has_formula(self) -> bool:
        return True

    def current(self) -> Family:
        assert isinstance(self.evaluate, _Evaluate)
        seed, formula = self.rough_log_quantile, self.evaluate.formula
        ppf = seed.ppf if isinstance(seed, _RoughLogQuantile) else None
        now = formula.current(), ppf and ppf.current()
        return self if now == (formula, ppf) else baseline_of(*now)

    def logit(self, theta: Theta, time: Time) -> Array:
        assert isinstance(self.evaluate, _Evaluate)
        return elementwise(_rough_logit, self.evaluate.formula, *time, *theta)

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
            logit = self.logit(tuple(theta[name] for name in self.parameters), middle)
            return self.direction * (jnp.arcsinh(logit) - jnp.arcsinh(anchors.middle.logit))

        shape = jnp.broadcast_shapes(guess.shape, *map(jnp.shape, chosen.values()))
        return increasing_root(residual, jnp.broadcast_to(guess, shape))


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
