"""F = (1 − cured)·G

It maps G as a generator does, but onto less than [0, 1].
"""

import math
from collections.abc import Callable, Mapping, Sequence

import jax.numpy as jnp
from jax import Array

from aptjax.families.anchors import Anchors
from aptjax.families.combinations.share import Share, blended, depth, of_part, shares
from aptjax.families.distribution import Family
from aptjax.families.family import Functions, Theta, Time
from aptjax.families.generator import Generated, Generator, Mapped
from aptjax.families.limits import Limit
from aptjax.special.elementary import log_difference, log_sum, softplus
from aptjax.special.tails import Tails

# The share of a sample's failures that lie below its upper anchor.
_BELOW_ANCHOR = 0.85


class Cured(Generated):
    """A family in which a share of the units never fails."""

    @property
    def is_defective(self) -> bool:
        return True

    def with_lifetime(self, change: Callable[[Family], Family]) -> Family:
        return Cured(self.generator, self.base.with_lifetime(change))

    def functions(self, theta: Theta, time: Time) -> Functions:
        share, inner = shares(theta[0]), theta[1:]
        never = Tails.certain(time.log).flipped()
        nobody = jnp.where(share.logcdf == -jnp.inf, jnp.inf, 0)
        failing = of_part(self.base, inner, time, depth(self.base, inner, time), nobody)
        return blended(self, share, Functions(never.logcdf, never.logcdf, never), failing)

    def at_infinity(self, theta: Theta) -> Tails:
        return _apply(self.base.at_infinity(theta[1:]), theta[0]).tails

    def inverse(self, theta: Theta, probability: Tails) -> Time:
        share = shares(theta[0])
        # 1 − 0.7 is a little more than 0.3, which must not make that quantile finite.
        beyond = probability.logsf <= share.logcdf * (1 - 16 * jnp.finfo(share.cdf.dtype).eps)
        logcdf, logsf = probability.logcdf, log_difference(probability.logsf, share.logcdf)
        logs = (jnp.where(beyond, math.log(0.5), part - share.logsf) for part in (logcdf, logsf))
        time = self.base.inverse(theta[1:], Tails.from_logs(*logs))
        return time.or_never(beyond, probability.logit, *theta)

    def limit(self, sides: Sequence[int]) -> Limit | None:
        if sides[0] >= 0:
            return super().limit(sides)
        if any(sides[1:]):
            return self.base.limit(sides[1:])
        return Limit(self.base.name, family=self.base)

    def _base_anchors(self, anchors: Anchors, own: Theta) -> Anchors:
        # No fewer can fail than were seen to. The smooth maximum keeps the coordinates smooth.
        seen = _log_seen(anchors)
        log_failing = seen + softplus(8 * (shares(own[0]).logsf - seen)) / 8
        return anchors.pulled_back(lambda tails: Tails.from_cdf(tails.cdf * jnp.exp(-log_failing)))


class _Cure(Generator):
    def __call__(self, base: Family) -> Family:
        return Cured(self, self._checked(base))


def _apply(base: Tails, logit: Array) -> Mapped:
    share = shares(logit)
    logsf = log_sum(share.logcdf, share.logsf + base.logsf)
    return Mapped(Tails.from_logs(share.logsf + base.logcdf, logsf), share.logsf)


def _log_seen(anchors: Anchors) -> Array:
    """About the log of the share that has failed by the end of the data."""
    return anchors.outer.logcdf[1] - math.log(_BELOW_ANCHOR)


def _origin(anchors: Anchors, chosen: Mapping[str, Array]) -> Array:
    """The survivors at the end of the data, or a tenth if there are fewer."""
    return -Tails.from_cdf(jnp.exp(_log_seen(anchors)).clip(max=0.9)).logit


_CURED = Share(may_be_all=False, origin=_origin, reach=(-30.0, 20.0))

cured = _Cure("cured", "F = (1 - cured)*G", (("cured", _CURED),), _apply)
