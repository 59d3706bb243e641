"""The generator that a user's formula defines."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.families.custom.continuation import DEPTHS, continued, line_at
from aptjax.families.custom.formula import Formula, elementwise, off_zero
from aptjax.families.custom.probe import Probe, check_cdf, implied_cdf
from aptjax.families.custom.reading import Reading
from aptjax.families.custom.terms import Power, Product, Tail, negative, number
from aptjax.families.family import Theta, formula_error
from aptjax.families.generator import Generator, Mapped
from aptjax.special.tails import Tails

# Where a new formula is tried. The first and last stand for the ends of the range.
_LOGITS = np.array([-300, *np.linspace(-9, 9, 31), 300])


@functools.lru_cache(maxsize=64)
def generator_of(formula: Formula) -> Generator:
    """Raises unless the formula maps [0, 1] onto itself."""
    cdf = Probe(
        formula,
        lambda logit, theta: implied_cdf(formula, formula(Tails.from_logit(logit), theta)),
    )
    check_cdf(cdf, "base.cdf", _LOGITS, 1 / (1 + np.exp(-_LOGITS)))
    declared = tuple((key, off_zero(parameter)) for key, parameter in formula.declared)
    return _Defined(formula.owner, f"defined by its {formula.kind}", declared, _Apply(formula))


class _Defined(Generator):
    has_formula = True

    def current(self) -> Generator:
        assert isinstance(self.apply, _Apply)
        now = self.apply.formula.current()
        return self if now is self.apply.formula else generator_of(now)

    def logit(self, base: Tails, theta: Theta, *, rough: bool) -> Array:
        assert isinstance(self.apply, _Apply)
        if rough:
            return elementwise(_rough_logit, self.apply.formula, *base, *theta)
        return self.apply(base, *theta).tails.ordered_logit


@dataclass(frozen=True)
class _Apply:
    formula: Formula

    def __call__(self, base: Tails, *theta: Array) -> Mapped:
        logpdf, loghazard, *tails = elementwise(_at, self.formula, *base, *theta)
        return Mapped(Tails(*tails), logpdf, loghazard, per_cumhazard=True)


def _rough_logit(formula: Formula, *inputs: Array) -> Array:
    return _read(formula, inputs[4:], Tails(*inputs[:4])).rough_logit


def _at(formula: Formula, *inputs: Array) -> tuple[Array, ...]:
    base, theta, dtype = Tails(*inputs[:4]), inputs[4:], inputs[0].dtype
    read = functools.partial(_read, formula, theta)
    reading = read(base)
    for side, (depth, is_needed) in _anchors(formula, dtype).items():
        line = line_at(read, side, jnp.asarray(depth, dtype))
        better = continued(reading, base, side, line, depth)
        # The hazard's limits lie further out than any formula holds. A fit does not read them.
        reading = better if is_needed else reading._replace(loghazard=better.loghazard)
    # Between formula and line lies a band in which both are rough, so all the allowance is needed.
    logpdf, loghazard, tails = reading.checked(formula_error(dtype))
    return logpdf, loghazard, *tails


def _read(formula: Formula, theta: Theta, base: Tails) -> Reading:
    """Slopes are per unit of the base's cumulative hazard, along which none of the four cancels."""
    cdf, sf = Tail(base.cdf, base.logcdf), Tail(base.sf, base.logsf)
    cdf.other, sf.other = sf, cdf
    cdf.slope, sf.slope = sf, negative(sf)
    cdf.log.slope = Product(sf, Power(cdf, -1))
    sf.log.slope = number(-1, base.cdf.dtype)
    return formula.read([cdf, sf, cdf.log, sf.log], theta)


@functools.lru_cache(maxsize=128)
def _anchors(formula: Formula, dtype: Any) -> dict[int, tuple[float, bool]]:
    """By side: the depth at which the line is surest, and whether more than the hazard needs it.

    Both are judged at typical parameters. A poor choice for others costs digits, never the truth.
    """

    def errors(depths: Array, theta: Theta) -> Array:
        def at(side: int, depth: Array) -> Array:
            read = functools.partial(_read, formula, theta)
            power = line_at(read, side, depth).power
            # Data can lie where the upper tail underflows, but hardly where the lower does.
            far = read(Tails.from_logit(3 * depth if side > 0 else -depth / 2))
            lost = [jnp.where(jnp.isfinite(x.value), x.bound / (1 + x.size), 1) for x in far[:3]]
            return jnp.stack([power.bound / power.value, jnp.max(jnp.stack(lost))])

        return jnp.stack([jax.vmap(functools.partial(at, side))(depths) for side in (-1, 1)])

    probe = Probe(formula, errors, dtype)
    found = np.nan_to_num(probe(DEPTHS, probe.typical), nan=np.inf)
    anchors, eps = {}, float(np.finfo(dtype).eps)
    for side, (of_line, of_formula) in zip((-1, 1), found.swapaxes(1, 2), strict=True):
        is_needed = bool(of_formula.max() > 1000 * eps)
        if of_line.min() < formula_error(dtype):
            # Of those that are as good, the middle one leaves most room for other parameters.
            good = DEPTHS[of_line <= max(2 * of_line.min(), 1000 * eps)]
            anchors[side] = float(good[(len(good) - 1) // 2]), is_needed
    return anchors
