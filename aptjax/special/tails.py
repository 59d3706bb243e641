"""A probability held together with its complement, so that neither tail is ever 1 − the other."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from aptjax.special.elementary import exp, expm1, log, log1p, log_near_one, negative_part

# Below this logarithm, p, −log1p(−p) and −expm1(−p) are the same float64.
_LINEAR_TAIL = -38.0


class Tails(NamedTuple):
    """A cdf and a survival value and their logarithms, each to full relative accuracy.

    Formulas fill in all four, and the compiler drops the ones that nobody reads.
    """

    cdf: Array
    sf: Array
    logcdf: Array
    logsf: Array

    @classmethod
    def from_cdf(cls, cdf: Array) -> Self:
        return cls(cdf, 1 - cdf, log(cdf), log1p(-cdf))

    @classmethod
    def certain(cls, like: Array) -> Self:
        zero = jnp.zeros_like(like)
        return cls(zero + 1, zero, zero, zero - jnp.inf)

    @classmethod
    def from_logs(cls, logcdf: Array, logsf: Array) -> Self:
        """From logarithms of which only the smaller need be accurate."""
        lower = logcdf < logsf
        log_small = jnp.where(lower, logcdf, logsf)
        small = exp(log_small)
        return cls(small, 1 - small, log_small, log1p(-small)).flipped_unless(lower)

    @classmethod
    def from_cumhazard(cls, cumhazard: Array, log_cumhazard: Array) -> Self:
        """From −log sf and its logarithm, which carries the lower tail once that underflows."""
        return cls(*_from_cumhazard(cumhazard, log_cumhazard))

    @classmethod
    def from_logit(cls, logit: Array) -> Self:
        return cls(*_from_logit(logit))

    @classmethod
    def from_products(
        cls, cdf: Array, sf: Array, cdf_parts: tuple[Array, Array], sf_parts: tuple[Array, Array]
    ) -> Self:
        """From both tails, each also given as exp(parts[0])·parts[1] in case it underflows."""
        return cls(cdf, sf, _log_tail(cdf, sf, *cdf_parts), _log_tail(sf, cdf, *sf_parts))

    @property
    def logit(self) -> Array:
        return self.logcdf - self.logsf

    @property
    def ordered_logit(self) -> Array:
        """For finding roots: infinite where a user's formula has lost its small tail's digits."""
        logit = self.logit
        return jnp.where(
            jnp.isnan(logit), jax.lax.stop_gradient((self.cdf - self.sf) * jnp.inf), logit
        )

    @property
    def log_cumhazard(self) -> Array:
        linear = self.logcdf < _LINEAR_TAIL
        return jnp.where(linear, self.logcdf, log(jnp.where(linear, 1, -self.logsf)))

    def with_rough_logs(self) -> Self:
        """Where a user's formula has lost a logarithm: that of the tail, good to a rounding."""

        def rough(tail: Array, own: Array) -> Array:
            is_lost = jnp.isnan(own)
            found = jnp.log(jnp.where(is_lost & (tail != 0), tail, 1))
            return jnp.where(is_lost, jnp.where(tail == 0, -jnp.inf, found), own)

        return self._replace(logcdf=rough(self.cdf, self.logcdf), logsf=rough(self.sf, self.logsf))

    def change(self, logit_change: Array) -> Self:
        """The tangents of all four, given the logit's.

        This is accurate in both tails without a branch. Differentiating the formulas instead
        repeats each of their branches in every derivative, which costs more than all the rest.
        """
        lower, upper = self.sf * logit_change, -self.cdf * logit_change
        return type(self)(self.cdf * lower, self.sf * upper, lower, upper)

    def flipped(self) -> Self:
        """The complementary probability."""
        return type(self)(self.sf, self.cdf, self.logsf, self.logcdf)

    def flipped_unless(self, keep: Array) -> Self:
        return self.where(keep, self.flipped())

    def where(self, keep: Array, otherwise: "Tails") -> Self:
        pairs = zip(self, otherwise, strict=True)
        return type(self)(*(jnp.where(keep, own, other) for own, other in pairs))

    def raised(self, log_power: Array) -> Self:
        """The tails of cdf^power."""
        mirror = self.flipped()
        return self.from_cumhazard(
            -exp(log_power) * mirror.logsf, log_power + mirror.log_cumhazard
        ).flipped()


@jax.custom_jvp
def _from_cumhazard(cumhazard: Array, log_cumhazard: Array) -> Tails:
    cdf, sf = -expm1(-cumhazard), exp(-cumhazard)
    logcdf = jnp.where(log_cumhazard < _LINEAR_TAIL, log_cumhazard, log_near_one(cdf, -sf))
    return Tails(cdf, sf, logcdf, -cumhazard)


@_from_cumhazard.defjvp
def _from_cumhazard_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Tails, Tails]:
    (cumhazard, log_cumhazard), (step, log_step) = primals, tangents
    tails, linear = _from_cumhazard(*primals), log_cumhazard < _LINEAR_TAIL
    elasticity = jnp.where(linear, 1, cumhazard * tails.sf) / jnp.where(linear, 1, tails.cdf)
    # 1 − cdf, rather than sf, saves an exponential where only the cdf is read.
    return tails, Tails((1 - tails.cdf) * step, -tails.sf * step, elasticity * log_step, -step)


@jax.custom_jvp
def _from_logit(logit: Array) -> Tails:
    log_odds = negative_part(logit)
    odds = exp(log_odds)
    large, log_large = 1 / (1 + odds), -log1p(odds)
    return Tails(large, odds * large, log_large, log_odds + log_large).flipped_unless(logit > 0)


_from_logit.defjvps(lambda step, tails, _: tails.change(step))


def _log_tail(tail: Array, complement: Array, log_scale: Array, factor: Array) -> Array:
    large = tail > 0.5
    return jnp.where(large, 0, log_scale) + log_near_one(
        jnp.where(large, tail, factor), jnp.where(large, -complement, factor - 1)
    )
