"""The share of the units that are of one kind, and the sum of two kinds' functions."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aptjax.families.family import AbstractFamily, Functions, Theta, Time, formula_error
from aptjax.families.parameters import Parameter
from aptjax.special.arrays import namespace
from aptjax.special.elementary import log_sum
from aptjax.special.tails import Tails

# Stands for the logit of a share of exactly 1, since an infinite theta means no bound or no fit.
ALL = 2.0**100
NONE = -20.0
"""A fitted share whose logarithm is below this is on its way to 0, which a search cannot reach.

The difference matters, since any share at all that never fails makes the mean infinite.
"""


@dataclass(frozen=True, kw_only=True)
class Share(Parameter):
    """A probability, held as its logit so that it keeps its digits next to 1."""

    may_be_all: bool = True

    can_settle: ClassVar[bool] = True
    open_ended: ClassVar[bool] = False
    held_as: ClassVar[str] = "logit"

    @property
    def requirement(self) -> str:
        return "between 0 and 1" if self.may_be_all else "at least 0 and below 1"

    @property
    def ends(self) -> tuple[float, float]:
        return 0.0, 1.0

    def allows(self, value: Any, xp: ModuleType) -> Any:
        return (value >= 0) & (value <= 1 if self.may_be_all else value < 1)

    def to_theta(self, value: Any, xp: ModuleType) -> Any:
        is_end = (value == 0) | (value == 1)
        inside = xp.where(is_end, 0.5, value)
        return xp.where(is_end, (2 * value - 1) * ALL, xp.log(inside) - xp.log1p(-inside))

    def settled(self, theta_i: Any) -> Any:
        xp = namespace(theta_i)
        is_all = (theta_i > -NONE) & self.may_be_all
        return xp.where(theta_i < NONE, -ALL, xp.where(is_all, ALL, theta_i))

    def value(self, theta_i: Any, xp: ModuleType) -> Any:
        with np.errstate(invalid="ignore"):
            return xp.exp(-xp.logaddexp(0, -theta_i))


def shares(logit: Array) -> Tails:
    """A share as the cdf, and the rest as the survival value."""
    tails = Tails.from_logit(logit)
    return tails._replace(
        logcdf=jnp.where(logit <= -ALL, -jnp.inf, tails.logcdf),
        logsf=jnp.where(logit >= ALL, -jnp.inf, tails.logsf),
    )


def depth(family: AbstractFamily, theta: Theta, time: Time) -> Array:
    """How far into either tail a time lies, as −log of that tail. It has no derivatives."""
    tails = family.functions(*lax.stop_gradient((theta, time))).tails
    tails = tails.with_rough_logs() if family.has_formula else tails
    found = -jnp.minimum(tails.logcdf, tails.logsf)
    return jnp.where(jnp.isnan(found), jnp.inf, found)


def of_part(
    family: AbstractFamily, theta: Theta, time: Time, own_depth: Array, other_depth: Array
) -> Functions:
    """One kind's functions. Where it is so remote that it adds nothing, they are constant.

    Its derivatives would overflow there, at times that are ordinary for the other kind.
    """
    remote = own_depth > jnp.maximum(other_depth, float(jnp.finfo(time.log.dtype).max) ** 0.25)

    def masked(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.where(remote, lax.stop_gradient(x), x), tree)

    functions = masked(family.functions(*masked((theta, time))))
    # Past overflow, a formula gives inf − inf.
    logpdf = jnp.where(own_depth == jnp.inf, -jnp.inf, functions.logpdf)
    return functions._replace(logpdf=logpdf)


def blended(family: AbstractFamily, share: Tails, first: Functions, second: Functions) -> Functions:
    """Of a population in which `share` are of the first kind."""
    if not family.has_formula:
        return _blended(share, first, second)
    # A tail whose digits are lost does no harm beside one that is far above the rounding of 1.
    rough = (part._replace(tails=part.tails.with_rough_logs()) for part in (first, second))
    logpdf, loghazard, tails = _blended(share, *rough)
    floor = math.log(10 * jnp.finfo(logpdf.dtype).eps / formula_error(logpdf.dtype))
    logcdf, logsf = (
        jnp.where(jnp.isnan(one + other) & (own < floor), jnp.nan, own)
        for own, one, other in zip(tails[2:], first.tails[2:], second.tails[2:], strict=True)
    )
    loghazard = jnp.where(jnp.isnan(loghazard), logpdf - logsf, loghazard)
    return Functions(logpdf, loghazard, tails._replace(logcdf=logcdf, logsf=logsf))


def _blended(share: Tails, first: Functions, second: Functions) -> Functions:
    def mean(weights: Tails, one: Array, other: Array) -> Array:
        pairs = (weights.logcdf, one), (weights.logsf, other)
        return log_sum(*(jnp.where(w == -jnp.inf, w, w + x) for w, x in pairs))

    alive = share.logcdf + first.tails.logsf, share.logsf + second.tails.logsf
    # Where even the logarithms overflow, the survivors are those with the lower hazard.
    prevails = (share.sf == 0) | (share.cdf > 0) & (first.loghazard < second.loghazard)
    are_gone = jnp.maximum(*alive) == -jnp.inf
    odds = jnp.where(are_gone, jnp.where(prevails, jnp.inf, -jnp.inf), alive[0] - alive[1])
    return Functions(
        mean(share, first.logpdf, second.logpdf),
        mean(Tails.from_logit(odds), first.loghazard, second.loghazard),
        Tails.from_logs(mean(share, first.tails.logcdf, second.tails.logcdf), log_sum(*alive)),
    )
